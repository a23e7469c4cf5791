"""A scenario's options that can differ by bank or by asset, as figures for each."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from abm import rules
from abm.errors import InputError, Problem, listed, option_error, quoted, suggestion
from abm.messages import named
from abm.options import EVERY
from abm.scenario import MOST_VOLATILE, WEIGHTED_LINES, Scenario, with_settings
from abm.system import BankingSystem, Floats

NO_RATIO = -1.0
"""The ``fail_ratio`` of a bank that has none."""


_BY_BANK = {"lgd": 1.0, "min_ratio": 0.0, "target_ratio": NO_RATIO, "fail_ratio": NO_RATIO, "withdrawal": 0.0}
_FOR_ALL = ("external_recovery", "interbank_recovery", "run_off", "hoarding", "haircut", "uniform_loss", "random_loss")
NUMBERS = (*_BY_BANK, *_FOR_ALL, "price_shock", "price_floor", "depth")
"""The options that can have another value in each cascade of a batch."""


class Weights(NamedTuple):
    """Risk weights. That of ``other_assets`` may differ by bank."""

    liquid: float
    claims: float
    other_assets: float | Floats
    assets: Floats


class Funding(NamedTuple):
    """The ledger's terms. The first three may differ by bank; a ``target_ratio`` of 0 stands for ``min_ratio``."""

    target_ratio: float | Floats
    fail_ratio: float | Floats
    withdrawal: float | Floats
    run_off: float
    hoarding: float
    haircut: float
    fail_illiquid: bool


def _named(value: float | Mapping[str, float] | None) -> dict[str, float]:
    return dict(value) if isinstance(value, Mapping) else {} if value is None else {EVERY: value}


def by_bank(
    system: BankingSystem, value: float | Mapping[str, float] | None, default: float, option: str
) -> float | Floats:
    """The most specific value wins: one given for the bank by name, then its cell in a column, then the general one."""
    named = _named(value)
    general = named.pop(EVERY, default)
    if not named and option not in system.details:
        return general
    cells = system.details.get(option, np.full(len(system), np.nan))
    values = np.where(np.isnan(cells), general, cells)
    if option.endswith("ratio") and (values >= 1).any():
        banks = system.names[np.unique(np.nonzero(values >= 1)[-1])]
        cause = f"{option} must be less than 1, and is not for {listed(banks)}."
        raise InputError(Problem(system.source, cause))
    return _with_entries(values, system._positions(named, option), named)


def _with_entries(values: Floats, positions: Any, named: Mapping[str, Any]) -> Floats:
    """A value may be a column with a row for each of many cascades, and then the result has those rows too."""
    columns = {k: value for k, value in zip(positions, named.values(), strict=True) if isinstance(value, np.ndarray)}
    values[..., positions] = [0.0 if isinstance(value, np.ndarray) else value for value in named.values()]
    for position, column in columns.items():
        values = np.where(np.arange(values.shape[-1]) == position, column, values)
    return values


def by_asset(
    system: BankingSystem, value: float | Mapping[str, float] | None, default: float | Floats, option: str
) -> Floats:
    """A value for each asset."""
    named = _named(value)
    values = np.zeros(len(system.assets)) + named.pop(EVERY, default)
    for asset in named:
        if asset not in system.assets:
            lines = WEIGHTED_LINES if option == "risk_weight" else ()
            held = (
                f"The banks hold {listed(system.assets)}." if system.assets else "Give holdings, or an illiquid column."
            )
            hint = suggestion(asset, (*system.assets, *lines))
            also = f" A weight can also be given to {', '.join(lines)}." if lines else ""
            raise option_error(option, f"no bank holds {quoted(asset)}.{hint} {held}{also}")
    return _with_entries(values, [system.assets.index(asset) for asset in named], named)


def risk_weights(system: BankingSystem, scenario: Scenario) -> Weights:
    """The weights that were given; with ``match_rwa``, that of other assets is whatever makes up each bank's rwa."""
    named = scenario.risk_weight
    for asset in set(system.assets) & set(WEIGHTED_LINES) & named.keys():
        raise option_error("risk_weight", f"{quoted(asset)} is an asset and a line of the balance sheet. Rename it.")
    liquid, claims, other = (named.get(line, named.get(EVERY, 1.0)) for line in WEIGHTED_LINES)
    assets = by_asset(system, {name: w for name, w in named.items() if name not in WEIGHTED_LINES}, 1.0, "risk_weight")
    if not scenario.match_rwa:
        return Weights(liquid, claims, other, assets)
    if "other_assets" in named:
        raise option_error("match_rwa", "this sets the weight of other_assets, so give no risk_weight for them.")

    weights = Weights(liquid, claims, other, assets)
    if scenario.periods and all(len(period.get("rwa", ())) == len(system) for period in scenario.periods):
        return weights  # each period has its own
    rwa, rest = system._detail("rwa", "match_rwa"), liquid * system.liquid + system.holdings @ assets
    return weights._replace(
        other_assets=matching_weight(system, rwa - rest - claims * system.claims, system.other_assets)
    )


def matching_weight(system: BankingSystem, left: Floats, other_assets: Floats, when: str = "") -> Floats:
    """The weight at which each bank's other assets make up what is ``left`` of its rwa."""
    left[(np.abs(left) <= 1e6 * system._slack) | (~system.can_fail & (left < 0))] = 0
    faults = {
        "liquid assets, claims and holdings alone weigh more than the rwa of {}. Lower their risk_weight.": left < 0,
        "there are no other assets to make up the rwa of {}. Raise a risk_weight.": (left > 0) & (other_assets <= 0),
    }
    for cause, banks in faults.items():
        if banks.any():
            raise option_error("match_rwa", cause.format(listed(system.names[banks]) + when))
    return np.asarray(np.divide(left, other_assets, out=np.zeros(len(left)), where=left > 0))


def _target_too_low(whose: str = "") -> InputError:
    cause = "this is below " + named("min_ratio") + f"{whose}. A bank resizes to that ratio at least."
    return option_error("target_ratio", cause)


def funding_terms(system: BankingSystem, scenario: Scenario, min_ratio: float | Floats) -> Funding | None:
    """The ledger's terms, or None for the equilibrium. A column of ratios that was asked for selects the ledger too."""
    columns = [name for name in ("target_ratio", "fail_ratio") if name in system.details]
    if not (scenario._ledger or columns):
        return None
    if scenario.dynamics == "equilibrium":
        raise option_error("dynamics", f"the {columns[0]} column needs the ledger. Leave one of them out.")
    target = by_bank(system, scenario.target_ratio, NO_RATIO, "target_ratio")
    if (low := np.broadcast_to((target >= 0) & (target < min_ratio), len(system))).any():
        whose = "" if low.all() else f" for {listed(system.names[low])}"
        raise _target_too_low(whose)
    return Funding(
        target_ratio=np.maximum(target, 0.0),
        fail_ratio=by_bank(system, scenario.fail_ratio, NO_RATIO, "fail_ratio"),
        withdrawal=by_bank(system, scenario.withdrawal, 0.0, "withdrawal"),
        run_off=scenario.run_off or 0.0,
        hoarding=scenario.hoarding or 0.0,
        haircut=scenario.haircut or 0.0,
        fail_illiquid=scenario.fail_illiquid is not False,
    )


def own_terms(system: BankingSystem, scenario: Scenario, numbers: Mapping[str, Floats], ledger: bool) -> dict[str, Any]:
    """The figures of the ``NUMBERS``, where each of many cascades has its own values for some of them.

    What differs has a row for each cascade. A market's are given as its ``start`` price and ``alpha``.
    """
    given = with_settings(vars(scenario), {key: values[:, None] for key, values in numbers.items()})
    terms = {name: 0.0 if given[name] is None else given[name] for name in _FOR_ALL}
    terms |= {name: by_bank(system, given[name], default, name) for name, default in _BY_BANK.items()}
    if ledger and np.any((terms["target_ratio"] >= 0) & (terms["target_ratio"] < terms["min_ratio"])):
        raise _target_too_low()
    floor = by_asset(system, given["price_floor"], 1.0, "price_floor")
    depth, impact = by_asset(system, given["depth"], system._supply, "depth"), np.vectorize(rules.price_impact, [float])
    return terms | {
        "target_ratio": np.maximum(terms["target_ratio"], 0.0),
        "start": 1 - by_asset(system, given["price_shock"], 0.0, "price_shock"),
        "alpha": impact(rules.CURVES[scenario.demand], floor, depth),
    }


def given_volatilities(system: BankingSystem, scenario: Scenario, option: str) -> Floats:
    """``asset_volatility`` or ``equity_volatility`` by name, column or general value; NaN for a bank that has none."""
    named, column = _named(getattr(scenario, option)), system._on_demand.get(option, np.nan)
    if isinstance(column, InputError):
        raise InputError(*column.problems)
    if np.any(wild := np.asarray(column) > MOST_VOLATILE):
        cause = f"the {option} of {listed(system.names[wild])} is above {MOST_VOLATILE:.0%}. Write 35% as 0.35."
        raise InputError(Problem(system.source, cause))
    values = np.where(np.isnan(column), np.full(len(system), named.pop(EVERY, np.nan)), column)
    values[system._positions(named, option)] = list(named.values())
    return values


def asset_volatilities(system: BankingSystem, scenario: Scenario) -> Floats:
    """That of each bank's non-interbank assets. Failing one, its equity's is scaled by capital over those assets."""
    values, outside = given_volatilities(system, scenario, "asset_volatility"), system.total_assets - system.claims
    needed = system.can_fail & (system.debts > 0) & (outside > system._slack)
    if (np.isnan(values) & needed).any() or scenario.equity_volatility is not None:
        of_equity = np.where(np.isnan(values), given_volatilities(system, scenario, "equity_volatility"), np.nan)
        if (spent := needed & ~np.isnan(of_equity) & (system.capital <= 0)).any():
            cause = f"this says nothing of the assets of {listed(system.names[spent])}, whose capital is not above 0."
            raise option_error("equity_volatility", f"{cause} Give an asset_volatility for them.")
        scaled = of_equity * np.maximum(system.capital, 0) / np.where(outside > system._slack, outside, np.inf)
        values = np.where(np.isnan(values), scaled, values)
    if (missing := np.isnan(values) & needed).any():
        whose = "" if (missing == needed).all() else f" for {listed(system.names[missing])}"
        raise option_error(
            "asset_volatility",
            f"the {scenario.rule} rule needs this{whose}. Give one figure for all, a column of that name in "
            f"{system.source}, the merton command's table as volatilities, or an equity_volatility.",
        )
    return np.where(system.can_fail, np.nan_to_num(values), rules.SAFE)
