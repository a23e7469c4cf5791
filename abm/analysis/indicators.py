"""Which banks are contagious, which vulnerable, and what would a bailout cost? Souza, Tabak and Guerra (2013)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from abm.actors import Actors, actors_from, part_of, unsaid
from abm.analysis.expected_loss import expected_losses
from abm.analysis.impact import impact_measures
from abm.analysis.own_shocks import rules_on
from abm.analysis.routes import route_map
from abm.analysis.single_run import run_within
from abm.analysis.vulnerability import over_capital, vulnerability
from abm.diagnostics.notes import idle_options
from abm.engines.choice import cascades_of
from abm.engines.interface import Cascades
from abm.errors import InputError, Problem, listed, option_error, warn
from abm.messages import give, named
from abm.options.analyses import Indicators
from abm.options.typed import IndicatorOptions
from abm.results import Tables, stack_by_date
from abm.scenario import FULL_BOOK_OPTIONS, Scenario
from abm.system import BankingSystem, Floats, from_capital, no_holdings
from abm.terms import asset_volatilities
from abm.threads import Progress

_CONTAGION = ["additional_defaults", "total_contagion", "external_contagion"]
_IN_MONEY = ("contagion", "bailout", "frailty", "capital", "claims")
_FOR_CLEARING = ("external_recovery", "interbank_recovery")


@dataclass(frozen=True, eq=False, repr=False)
class IndicatorTables(Tables):
    """See docs/indicators.md. A table that does not apply is None."""

    indicators: pd.DataFrame
    totals: pd.DataFrame
    routes: pd.DataFrame
    terms: pd.DataFrame | None = None
    by_group: pd.DataFrame | None = None
    payments: pd.DataFrame | None = None
    impact: pd.DataFrame | None = None


def indicators(
    system: BankingSystem | Mapping[str, BankingSystem],
    scenario: Scenario | None = None,
    *,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[IndicatorOptions],
) -> IndicatorTables:
    """Fail each bank in turn and tabulate the harm. With a series from ``load_series``, every table has a date column.

    The default rule is the paper's short term, and ``rule="clearing"`` its long term. Other ``options`` are approach,
    rwa_ratio, shares, pds, pd and pd_covariance, and classes as for ``run``.
    """
    actors, others = actors_from(options, scenario)
    chosen = Indicators.pick(others)
    if actors.own:
        kept = "cash" if chosen.approach == "liquidity" else "buffer"
        who = "your classes" if actors.code else "behaviours"
        warn([f"For the indicators, {who} see each bank reduced to its interbank positions and its {kept}."])
    series: Mapping[Any, BankingSystem] = system if isinstance(system, Mapping) else {None: system}
    dated = {}
    for date, each in series.items():
        rules = rules_on(each, scenario, others, Indicators)
        _refuse_other_lines(each, rules)
        warn(unsaid(actors, _notes(each, rules, actors)))
        dated[date] = _one_date(each, rules, chosen, actors, threads, progress if len(series) == 1 else None)
        if progress and len(series) > 1:
            progress(len(dated), len(series))
    if chosen.approach == "solvency" and chosen.rwa_ratio and any("rwa" in each.details for each in series.values()):
        warn(
            [
                f"The buffer is capital less {chosen.rwa_ratio * 100:g}% of rwa. To use all of capital, "
                + give("rwa_ratio", 0)
                + "."
            ]
        )
    elif chosen.rwa_ratio and "rwa_ratio" in chosen.model_fields_set:
        warn([named("rwa_ratio") + " has no effect: it needs an rwa column, and the solvency approach."])
    return IndicatorTables(**stack_by_date(dated))


def _notes(system: BankingSystem, scenario: Scenario, actors: Actors) -> list[str]:
    """``idle_options`` for tables that have the long term's figures beside those of the rule asked for."""
    sized = replace(system, _sized=True)
    if not system.exposures.nnz:
        return idle_options(sized, scenario, actors)
    if not scenario._before_default:
        return idle_options(sized, scenario.replace(rule="clearing"), actors)
    own = {name: value for name, value in scenario.given().items() if name not in _FOR_CLEARING}
    return idle_options(system, Scenario(**own), actors)


def _refuse_other_lines(system: BankingSystem, scenario: Scenario) -> None:
    """Raise for an option that acts on lines of the balance sheet that the paper does without."""
    reason = "the indicators rest on capital and claims alone. For fire sales, ratios, seniority or funding, use rank."
    for name in FULL_BOOK_OPTIONS:
        if getattr(scenario, name) != Scenario.model_fields[name].default:
            raise option_error(name, reason)
        if name in system.details:
            raise InputError(Problem(system.source, f"its {name} column cannot be used: {reason}"))
    if scenario.dynamics == "ledger":
        raise option_error("dynamics", reason)


def _one_date(
    given: BankingSystem,
    scenario: Scenario,
    chosen: Indicators,
    actors: Actors,
    threads: int | None,
    progress: Progress,
) -> dict[str, pd.DataFrame]:
    given, scenario = given.netted if scenario.net else given, scenario.replace(net=False)
    system = _as_in_the_paper(given, chosen)
    unit = (system.claims.sum() or 1.0) if chosen.shares else 1.0
    if chosen.approach == "liquidity":
        if scenario.rule != "clearing" and "rule" in scenario.model_fields_set:
            raise option_error("rule", "the liquidity approach is always by clearing.")
        scenario = scenario.replace(rule="clearing")
    rules = dict.fromkeys([scenario.rule, *(("fixed", "clearing") if chosen.approach == "solvency" else ())])
    contagion = {}
    for rule in rules:
        under = scenario.replace(rule=rule)
        played = _at_full_size(given, system.capital, under) if under._by_volatility else system
        cascades = cascades_of(played, under._volatilities_in_system(), actors, threads)
        contagion[rule] = _contagion(system, cascades, progress)
        if under._by_volatility and (failed := cascades.triggers.baseline_failed).any():
            on = f" on {system.date}" if system.date else ""
            warn(
                [f"Failing{on} under the {rule} rule with no trigger, so not counted: {listed(system.names[failed])}."]
            )

    table = pd.DataFrame({"bank": system.names, **contagion[scenario.rule], **_exposure_measures(system)})
    table = table.assign(
        times_hit=table.pop("times_hit"), **vulnerability(system), capital=system.capital, claims=system.claims
    )
    # With the outside creditor, a bank owes whatever of its claims its buffer does not fund.
    leverage = over_capital(np.maximum(system.debts, system.claims - system.capital), system.capital)
    table = table.assign(leverage_with_external=leverage, amplifier_with_external=leverage > 1)
    for column in table.columns:
        if column.endswith(_IN_MONEY):
            table[column] /= unit
    impact = impact_measures(system)
    fluidity = {"impact_fluidity": impact["impact_susceptibility"].to_numpy().mean()}
    tables = {
        "totals": pd.DataFrame([_totals(table, expected_losses(system, table, chosen)) | fluidity]),
        "routes": route_map(system),
        "impact": impact,
    }
    tables["routes"]["amount"] /= unit
    if "group" in system.details:
        table.insert(1, "group", [group or "(no group)" for group in system.details["group"]])
        tables["by_group"] = pd.DataFrame(
            [{"group": group, **_totals(rows, {})} for group, rows in table.groupby("group")]
        )
    if chosen.approach == "liquidity":
        tables["payments"] = _payments(system, scenario, actors, unit)
    else:
        terms = {
            f"{term}_{column}": contagion[rule][column] / unit
            if column.endswith(_IN_MONEY)
            else contagion[rule][column]
            for column in _CONTAGION
            for term, rule in (("short", "fixed"), ("long", "clearing"))
        }
        tables["terms"] = pd.DataFrame({"bank": system.names, **terms})
    return {
        "indicators": table.sort_values("total_contagion", ascending=False, kind="stable", ignore_index=True),
        **tables,
    }


def _as_in_the_paper(system: BankingSystem, chosen: Indicators) -> BankingSystem:
    """Each bank reduced to its interbank positions and its buffer, or its cash."""
    if chosen.approach == "liquidity":
        if not system.liquid.any():
            raise InputError(
                Problem(system.source, "the liquidity approach needs each bank's cash, in a liquid column.")
            )
        nothing, capital = np.zeros(len(system)), system.liquid + system.claims - system.debts
        return replace(
            system,
            capital=capital,
            other_assets=nothing,
            external_liabilities=nothing,
            holdings=no_holdings(len(system)),
            assets=(),
        )
    buffer = system.capital
    if "rwa" in system.details and chosen.rwa_ratio:
        buffer = buffer - chosen.rwa_ratio * system._detail("rwa", "the capital buffer")
    kept = ("details", "source", "date", "_on_demand", "_table", "_has_outside")
    return from_capital(system.names, buffer, system.exposures, **{name: getattr(system, name) for name in kept})


def _at_full_size(system: BankingSystem, buffer: Floats, scenario: Scenario) -> BankingSystem:
    """Each bank with its buffer as capital, but with its real assets, since the volatility is theirs."""
    volatility = np.where(system.debts > 0, asset_volatilities(system, scenario).clip(0), 0)
    return replace(
        system,
        capital=buffer,
        external_liabilities=system.external_liabilities + (system.capital - buffer),
        _on_demand={**system._on_demand, "asset_volatility": volatility},
    )


def _contagion(system: BankingSystem, cascades: Cascades, progress: Progress) -> dict[str, Any]:
    triggers = cascades.triggers
    outcomes = triggers.outcomes(progress=progress)
    failures = triggers.failures(outcomes)

    def unpaid(owed: Floats) -> Floats:
        return np.bincount(failures["case"], (1 - failures["recovery"]) * owed[failures["bank"]], len(system)).astype(
            float
        )

    external = unpaid(system.external_liabilities)
    return {
        "additional_defaults": outcomes["defaults"],
        "total_contagion": unpaid(system.debts) + external,
        "external_contagion": external,
        "times_hit": np.bincount(failures["bank"], minlength=len(system)),
    }


def _exposure_measures(system: BankingSystem) -> dict[str, Any]:
    n, links = len(system), system.exposures.tocoo()
    excess = np.maximum(links.data - system.capital[links.row], 0)
    largest = np.zeros(n)
    np.maximum.at(largest, links.row, excess)
    leverage = over_capital(system.debts, system.capital)
    return {
        "own_bailout": np.maximum(system.claims - system.capital, 0),
        "critical_exposures": np.bincount(links.row[excess > 0], minlength=n),
        "critical_bailout": largest,
        "creditors_full_bailout": system.debts,
        "creditors_needed_bailout": np.bincount(links.col, excess, n).astype(float),
        "leverage": leverage,
        "amplifier": leverage > 1,
        "local_importance": np.bincount(links.col, over_capital(links.data, system.capital[links.row]), n).astype(
            float
        ),
    }


def _totals(rows: pd.DataFrame, expected: Mapping[str, float]) -> dict[str, Any]:
    total, external = rows["total_contagion"].sum(), rows["external_contagion"].sum()
    return {
        "banks": len(rows),
        "contagious": int((rows["additional_defaults"] > 0).sum()),
        "vulnerable": int((rows["times_hit"] > 0).sum()),
        "amplifiers": int(rows["amplifier"].sum()),
        "total_contagion": total,
        "external_contagion": external,
        "external_share": external / total if total else np.nan,
        **expected,
        "amplifiers_with_external": int(rows["amplifier_with_external"].sum()),
    }


def _payments(system: BankingSystem, scenario: Scenario, actors: Actors, unit: float) -> pd.DataFrame:
    """The period's clearing with no trigger at all."""
    banks = run_within(replace(system, _sized=True), scenario, part_of(actors)).banks
    recovery = banks["recovery"].to_numpy()
    paid, received = system.debts * recovery, system.exposures @ recovery
    amounts = {"cash": system.liquid, "due": system.debts, "paid": paid, "received": received}
    left = system.liquid + received - paid + np.asarray(banks.get("support", 0.0) - banks["loss_shock"])
    amounts["final_cash"] = left if actors.overrides("recovery_rate") else np.where(recovery < 1, 0, left)
    return pd.DataFrame({"bank": system.names, **{name: column / unit for name, column in amounts.items()}})
