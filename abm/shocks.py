"""Where every cascade starts: a scenario's shocks are drawn and applied here, for one cascade or for many."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from abm import rules
from abm.errors import option_error, quoted
from abm.randomness import streams
from abm.scenario import RANDOM_SHOCKS, Scenario, with_settings
from abm.system import SLACK, BankingSystem, Flags, Floats, Positions, tidy
from abm.terms import (
    NUMBERS,
    Funding,
    Weights,
    asset_volatilities,
    by_asset,
    by_bank,
    funding_terms,
    matching_weight,
    own_terms,
    risk_weights,
)

DRAWS_IN_A_GROUP = 32


class Period(NamedTuple):
    """What strikes as a period begins: each bank's loss, each asset's price before any sale, and the weight of each
    bank's other assets. ``equity`` and ``weighted`` assets are those of a bank that meets the shocks and nothing else.
    """

    name: str
    losses: Floats
    start_price: Floats
    other_weight: Floats
    equity: Floats
    weighted: Floats


@dataclass(frozen=True)
class Opening:
    """Balance sheets and markets just after the shock. ``system`` is netted if the scenario asks for it."""

    system: BankingSystem
    scenario: Scenario
    liquid: Floats
    holdings: sparse.csr_array
    other_assets: Floats
    external_liabilities: Floats
    loss_shock: Floats
    trigger: Flags
    wiped_out: Flags
    lgd: Floats
    slack: Floats
    start_price: Floats
    price_floor: Floats
    supply: Floats
    depth: Floats
    alpha: Floats
    """Each asset's price impact, as ``rules.price`` takes it."""
    min_ratio: float | Floats
    weights: Weights
    funding: Funding | None
    """None unless the dynamics is the ledger."""
    volatility: Floats | None
    """None unless the rule needs it."""
    set_aside: frozenset[int] = frozenset()
    """The positions of the agents that take no decision, and pay in full whatever they lose."""
    periods: tuple[Period, ...] = ()
    """The first of them has struck already."""

    @property
    def single_hit(self) -> bool:
        """Whether a claim keeps the first value below par that it is given."""
        return self.scenario.single_hit and self.scenario.rule == "debtrank"

    @property
    def timed(self) -> bool:
        """Whether the outcome depends on when each loss arrives."""
        return self.funding is not None or self.single_hit

    @property
    def has_ratio(self) -> bool:
        """Whether a capital ratio or a risk weight is in use."""
        limits = (self.min_ratio, *((self.funding.target_ratio, self.funding.fail_ratio) if self.funding else ()))
        weighted = self.scenario.risk_weight or self.scenario.match_rwa or self.periods
        return bool(weighted) or any(np.any(limit > 0) for limit in limits)

    @property
    def monotone(self) -> bool:
        """Whether, under the standard rules, a larger loss never helps any bank."""
        heaviest = max(self.weights.claims, self.weights.assets.max(initial=0), np.max(self.weights.other_assets))
        shrinks = self.scenario.write_off == "pro-rata" and self.alpha.any()  # a loss leaves less to dump
        return not (self.timed or shrinks) and bool(np.max(self.min_ratio) * heaviest <= 1)

    @property
    def max_rounds(self) -> int:
        """The round limit in force."""
        return round_limit(self.system, self.scenario)


def round_limit(system: BankingSystem, scenario: Scenario) -> int:
    """By default, enough for the longest chain of failures, and for a slow spiral besides."""
    return scenario.max_rounds or 100_000 + 2 * len(system)


def apply_shocks(system: BankingSystem, scenario: Scenario, more_losses: Floats | None = None) -> Opening:
    """Wipe-outs come first, then write-offs, then price shocks, each on what the one before has left."""
    written_off = [*_write_offs(system, scenario), *([] if more_losses is None else [more_losses])]
    given, system = system, system.netted if scenario.net else system
    holes, holdings = _holes(system, scenario), system.holdings
    kept, other, external, loss = _struck(system, scenario, holes, written_off)
    liquid = system.liquid
    if isinstance(kept, np.ndarray):
        liquid, holdings = liquid * kept, holdings.copy()
        holdings.data *= np.repeat(kept, np.diff(holdings.indptr))
    price_fall = _price_falls(system, scenario, scenario.periods[0] if scenario.periods else {})
    if price_fall.any():
        loss = loss + holdings @ price_fall

    trigger, wiped_out = np.zeros((2, len(system)), dtype=bool)
    if scenario.fail:
        trigger[system._positions(scenario.fail, "fail")] = True
    if holes is not None:
        wiped_out = ~np.isnan(holes)
    if scenario.random_fail:
        trigger[_drawn_failures(system, scenario, ~trigger & ~wiped_out, [scenario.seed])[0]] = True

    floor = by_asset(system, scenario.price_floor, 1.0, "price_floor")
    depth = by_asset(system, scenario.depth, system._supply, "depth")
    curve, min_ratio = rules.CURVES[scenario.demand], by_bank(system, scenario.min_ratio, 0.0, "min_ratio")
    opening = Opening(
        system=system,
        scenario=scenario,
        liquid=liquid,
        holdings=holdings,
        other_assets=other,
        external_liabilities=external,
        loss_shock=loss,
        trigger=trigger,
        wiped_out=wiped_out,
        lgd=np.full(len(system), by_bank(system, scenario.lgd, 1.0, "lgd")),
        slack=system._slack,
        start_price=1 - price_fall,
        price_floor=floor,
        supply=system._supply,
        depth=depth,
        alpha=np.array([rules.price_impact(curve, *market) for market in zip(floor, depth, strict=True)]),
        min_ratio=min_ratio,
        weights=risk_weights(system, scenario),
        funding=funding_terms(system, scenario, min_ratio),
        volatility=asset_volatilities(system, scenario) if scenario._by_volatility else None,
    )
    if not scenario.periods:
        return opening
    # The weights follow from the shocks that are certain, so that they are the same in every cascade of a batch.
    varies = more_losses is not None or scenario.random_loss
    periods = _path(opening, apply_shocks(given, scenario.replace(random_loss=0.0)).periods if varies else ())
    return replace(opening, periods=periods, weights=opening.weights._replace(other_assets=periods[0].other_weight))


def _price_falls(system: BankingSystem, scenario: Scenario, period: Mapping[str, Any]) -> Floats:
    """A fall that is given by name holds in every period."""
    return by_asset(system, {**period.get("price_shock", {}), **scenario.price_shock}, 0.0, "price_shock")


def _of_banks(system: BankingSystem, named: Mapping[str, float], option: str, default: float = 0.0) -> Floats:
    values = np.full(len(system), default)
    values[system._positions(named, option)] = list(named.values())
    return values


def _path(opening: Opening, weighed: tuple[Period, ...]) -> tuple[Period, ...]:
    """Follow banks that meet each period's shocks and nothing else. Periods that are ``weighed`` give the weights."""
    system, scenario, weights, periods = opening.system, opening.scenario, opening.weights, list[Period]()
    kept, other, price = np.ones(len(system)), opening.other_assets, opening.start_price
    equity, weight = system.capital - opening.loss_shock, np.full(len(system), weights.other_assets)
    for number, period in enumerate(scenario.periods):
        losses = _of_banks(system, period.get("losses", {}), "periods")
        if number:
            saleable = kept * (opening.liquid + opening.holdings @ price)
            share, other, _ = rules.write_off(losses, saleable, other, scenario.write_off == "pro-rata")
            kept, before, price = kept * share, price, 1 - _price_falls(system, scenario, period)
            equity = equity - losses - kept * (opening.holdings @ (before - price))
        rest = kept * (weights.liquid * opening.liquid + opening.holdings @ (weights.assets * price))
        rest += weights.claims * system.claims
        if weighed:
            weight = weighed[number].other_weight
        elif scenario.match_rwa and "rwa" in period:
            rwa, when = _of_banks(system, period["rwa"], "periods", np.nan), f" in period {quoted(period['period'])}"
            rwa[(equity <= 0) & ((rwa < rest) | (other <= 0))] = np.nan  # the shocks have left no weight to match
            weight = np.where(np.isnan(rwa), weight, matching_weight(system, rwa - rest, other, when))
        periods.append(Period(period["period"], losses, price, weight, equity, rest + weight * other))
    return tuple(periods)


def _holes(system: BankingSystem, scenario: Scenario) -> Floats | None:
    """Each bank's ``wipe_out``, or NaN."""
    if not scenario.wipe_out:
        return None
    holes = np.full(len(system), np.nan)
    holes[system._positions(scenario.wipe_out, "wipe_out")] = list(scenario.wipe_out.values())
    return holes


def _struck(
    banks: BankingSystem | Sheets, scenario: Scenario, holes: Floats | None, written_off: list[Floats]
) -> tuple[Floats | float, Floats, Floats, Floats]:
    """The share of its liquid and marketable assets that each bank keeps, its other assets, its external liabilities
    and its loss. Any axis before the banks' is of scenarios.
    """
    blows = [(amounts, scenario.write_off == "pro-rata") for amounts in written_off]
    if holes is not None:
        blows.insert(0, (np.fmax(banks.capital + holes * banks.total_assets, 0), True))
    kept, other, external, loss = 1.0, banks.other_assets, banks.external_liabilities, np.zeros(banks.capital.shape)
    for blow, pro_rata in blows:
        share, other, excess = rules.write_off(blow, kept * (banks.liquid + banks.marketable), other, pro_rata)
        kept, external, loss = kept * share, external + excess, loss + blow
    return kept, other, external, loss


def _write_offs(
    system: BankingSystem, scenario: Scenario, seeds: Any = None, size: Floats | None = None
) -> list[Floats]:
    """What each bank writes off for certain, and then what it draws: a row for each of the seeds, if any."""
    size, parts = system.total_assets if size is None else size, []
    if scenario.losses or scenario.uniform_loss or scenario.periods:
        parts.append(scenario.uniform_loss * size + _of_banks(system, scenario.losses or {}, "losses"))
        parts[0] += _of_banks(system, scenario.periods[0].get("losses", {}), "periods") if scenario.periods else 0.0
    return [*parts, _drawn_shares(system, scenario, seeds) * size] if scenario.random_loss else parts


def loss_shares(system: BankingSystem, scenario: Scenario) -> float | Floats:
    """The share of its total assets that each bank writes off."""
    return scenario.uniform_loss + (_drawn_shares(system, scenario) if scenario.random_loss else 0.0)


def _drawn_shares(system: BankingSystem, scenario: Scenario, seeds: Any = None) -> Floats:
    """What ``random_loss`` draws under the scenario's seed, or under each of these."""
    return scenario.random_loss * (_draws(system, [scenario.seed])[0] if seeds is None else _draws(system, seeds))


def _draws(system: BankingSystem, seeds: Any) -> Floats:
    shares = np.empty((len(seeds), len(system)))
    for row, rng in zip(shares, streams(seeds, "random_loss"), strict=True):
        rng.random(out=row)
    return shares


def _drawn_failures(system: BankingSystem, scenario: Scenario, standing: Flags, seeds: Any) -> Positions:
    """The banks that ``random_fail`` draws, a row for each seed."""
    others = np.flatnonzero(standing & system.can_fail)
    if scenario.random_fail > len(others):
        raise option_error("random_fail", f"{scenario.random_fail} is more than the {len(others)} banks left to fail.")
    orders = np.tile(others, (len(seeds), 1))
    for row, rng in zip(orders, streams(seeds, "random_fail"), strict=True):
        rng.shuffle(row)
    return orders[:, : scenario.random_fail]


# Many cascades


class Loans(NamedTuple):
    """A network for each row. They follow one another in ``borrowers`` and ``amounts``, where ``starts`` points."""

    starts: NDArray[np.int64]
    borrowers: NDArray[np.int32]
    amounts: Floats

    def matrix(self, row: int) -> sparse.csr_array:
        """One row's exposures."""
        starts, banks = self.starts[row], self.starts.shape[1] - 1
        own = slice(starts[0], starts[-1])
        return tidy(sparse.csr_array((self.amounts[own], self.borrowers[own], starts - starts[0]), (banks, banks)))


class Sheets(NamedTuple):
    """Balance sheets for each row, with one marketable asset, before any shock."""

    capital: Floats
    liquid: Floats
    marketable: Floats
    other_assets: Floats
    external_liabilities: Floats
    claims: Floats
    debts: Floats
    total_assets: Floats


class MarketDraws(NamedTuple):
    """Correlated shocks to capital (Cont, Moussa and Santos, 2010, equations 8 and 10), in groups of draws.

    ``own`` is each bank's own factor by group, bank and draw. ``common`` is by group, each of ``banks``, and draw, and
    each entry is a row. Its draws ensure the default of that bank, unless it is -1. Of the banks that a draw sinks,
    those that ``start`` no cascade are set aside, and then the others' losses are bygone.
    """

    own: Floats
    common: Floats
    banks: Positions
    scale: Floats
    gaussian: bool
    start: Literal["all", "own", "none"] = "all"

    def opening(self, system: BankingSystem, scenario: Scenario, row: int) -> tuple[Opening, Floats]:
        """Where one row's cascade starts, and what the market has cost each bank."""
        group, k, draw = np.unravel_index(row, self.common.shape)
        factors, given = self.common[group, k, draw] + self.own[group, :, draw], np.arange(len(system)) == self.banks[k]
        severity = np.vectorize(rules.gaussian_severity)(factors) if self.gaussian else rules.cauchy_severity(factors)
        sunk = self.scale * severity + given >= 1
        loss = np.maximum(system.capital, 0) * np.where(sunk, 1, self.scale * severity)
        opening = apply_shocks(system, scenario, loss)
        if self.start == "all":
            return replace(opening, trigger=opening.trigger | (sunk & (system.can_fail | given))), loss
        starts, bygone = given & (self.start == "own"), loss * ~sunk
        return replace(
            opening,
            system=replace(opening.system, capital=system.capital - bygone),
            loss_shock=opening.loss_shock - bygone,
            trigger=opening.trigger | starts,
            set_aside=frozenset(np.flatnonzero(sunk & ~starts).tolist()),
        ), loss


@dataclass(frozen=True)
class Variations:
    """Cascades that differ from a scenario's own, a row each. What is None does not differ.

    A row has further ``losses`` by bank, or the positions of ``triggers`` that fail too, or a draw of the ``market``.
    Or it has its own seed among ``seeds``, and perhaps its own ``loans`` and ``sheets``, its own ``numbers`` for some
    of ``terms.NUMBERS`` as a grid's axes name them, and its own ``params`` for the behaviours.
    """

    count: int
    losses: Floats | None = None
    triggers: NDArray[Any] | None = None
    market: MarketDraws | None = None
    seeds: NDArray[Any] | None = None
    loans: Loans | None = None
    sheets: Sheets | None = None
    numbers: Mapping[str, Floats] = field(default_factory=dict)
    params: Mapping[str, Floats] = field(default_factory=dict)

    @staticmethod
    def can_vary(opening: Opening, key: str, new_sheets: bool) -> bool:
        """Whether this can be among the ``numbers``, where rows may have ``new_sheets`` too."""
        option, scenario = key.partition(".")[0], opening.scenario
        strikes, moves = option.endswith("_loss"), option in ("price_shock", "price_floor", "depth")
        if option not in NUMBERS or (new_sheets and (strikes or moves)):
            return False
        if opening.periods:  # their prices and weights follow from the shocks
            return not strikes and option != "price_shock"
        return option != "uniform_loss" or min((scenario.losses or {"": 0}).values()) >= 0  # a profit is netted with it

    def opening(self, system: BankingSystem, scenario: Scenario, row: int) -> Opening:
        """Where one row's cascade starts."""
        if self.market:
            return self.market.opening(system, scenario, row)[0]
        if self.seeds is not None:
            scenario = scenario.replace(seed=int(self.seeds[row]))
        if self.numbers:
            own = {key: float(values[row]) for key, values in self.numbers.items()}
            scenario = Scenario.pick(with_settings(scenario.given(), own))
        if self.loans:
            system = replace(system, exposures=self.loans.matrix(row))
        if self.sheets:
            lines: dict[str, Any] = {name: getattr(self.sheets, name)[row] for name in _LINES}
            system = replace(system, holdings=tidy(self.sheets.marketable[row][:, None]), **lines)
        opening = apply_shocks(system, scenario, None if self.losses is None else self.losses[row])
        if self.triggers is None:
            return opening
        return replace(opening, trigger=opening.trigger | np.isin(np.arange(len(system)), self.triggers[row]))

    def drawn(self, system: BankingSystem, opening: Opening) -> tuple[Opening, Variations]:
        """The same cascades with every seed's random shocks drawn, and the opening that they add to."""
        scenario = opening.scenario
        later = [name for name in ("uniform_loss", "random_loss") if name in self.numbers]
        later += [name for name in RANDOM_SHOCKS if getattr(scenario, name) and self.seeds is not None]
        if not later:
            return opening, self
        certain = apply_shocks(system, Scenario.pick({k: v for k, v in scenario.given().items() if k not in later}))
        losses = triggers = None
        if not self.sheets and {"uniform_loss", "random_loss"}.intersection(later):
            losses = self._loss_shares(opening, later) * system.total_assets
        if "random_fail" in later:
            triggers = _drawn_failures(system, scenario, ~certain.trigger & ~certain.wiped_out, self.seeds)
        return certain, replace(self, losses=losses, triggers=triggers)

    def _loss_shares(self, opening: Opening, options: list[str]) -> Floats:
        """The share of its assets that each bank writes off under these options, by row."""
        scenario, shares = opening.scenario, np.zeros((self.count, len(opening.system)))
        if "random_loss" in options:
            most = self.numbers["random_loss"][:, None] if "random_loss" in self.numbers else scenario.random_loss
            shares += most * _draws(opening.system, [scenario.seed] if self.seeds is None else self.seeds)
        return shares + self.numbers["uniform_loss"][:, None] if "uniform_loss" in options else shares

    def terms(self, opening: Opening) -> dict[str, Any]:
        """What the ``numbers`` come to."""
        return own_terms(opening.system, opening.scenario, self.numbers, opening.funding is not None)

    def shocked_sheets(self, opening: Opening) -> tuple[Mapping[str, Floats], Floats]:
        """The ``sheets`` after each row's shocks, and each row's supply of the asset and its price impact."""
        sheets, system, scenario = self.sheets, opening.system, opening.scenario
        assert sheets is not None
        written_off = _write_offs(system, scenario, self.seeds, sheets.total_assets)
        kept, other, external, loss = _struck(sheets, scenario, _holes(system, scenario), written_off)
        held, curve = kept * sheets.marketable, rules.CURVES[scenario.demand]
        lines = {
            "capital": sheets.capital,
            "loss_shock": loss + held * (1 - opening.start_price),
            "liquid": kept * sheets.liquid,
            "held": held,
            "other_assets": other,
            "external": external,
            "claims": sheets.claims,
            "debts": sheets.debts,
            "slack": SLACK * np.maximum(sheets.total_assets, sheets.external_liabilities + sheets.debts),
            "size": sheets.total_assets,
        }
        floor, depth = opening.price_floor[0], by_asset(system, scenario.depth, 0.0, "depth")[0]
        supplies, which = np.unique(sheets.marketable @ np.ones(len(system)), return_inverse=True)
        markets = [(each, rules.price_impact(curve, floor, depth or each)) for each in supplies.tolist()]
        return lines, np.array(markets)[which]


_LINES = ("capital", "liquid", "other_assets", "external_liabilities")
