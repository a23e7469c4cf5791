"""Round 0: apply a scenario's shocks to a system, giving the position that both engines start from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from abm import rules
from abm.errors import option_error
from abm.randomness import stream
from abm.scenario import Scenario
from abm.system import BankingSystem, Flags, Floats, Positions
from abm.terms import Funding, Weights, asset_volatilities, by_asset, by_bank, funding_terms, risk_weights

_KNOWN_TO_SHORTCUTS = {
    *("seed", "fail", "wipe_out", "losses", "price_shock", "uniform_loss", "random_loss", "random_fail", "net"),
    *("rule", "lgd", "external_recovery", "interbank_recovery", "min_ratio", "default_at_zero", "max_rounds"),
    *("price_floor", "demand", "depth", "dynamics"),
}
_RULES_OF_SHORTCUTS = ("fixed", "clearing", "debtrank")


class Program(NamedTuple):
    """A user's decisions, compiled: the steps, where each bank's decisions and each asset's price start among them, and
    the terms that classes set for their banks. ``origin`` gives a step's decision, line and error.
    """

    steps: NDArray[Any]
    entries: NDArray[np.int32]
    prices: list[int]
    terms: list[tuple[str, Any, Any]]
    looks_back: bool
    """Whether a decision reads anything that the bank's own decisions change."""
    origin: Callable[[int], tuple[str, str, str]]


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
    program: Program | None = None
    set_aside: frozenset[int] = frozenset()
    """The positions of the agents that take no decision, and pay in full whatever they lose."""

    @property
    def single_hit(self) -> bool:
        """Whether a claim keeps the first value below par that it is given."""
        return self.scenario.single_hit and self.scenario.rule == "debtrank"

    @property
    def timed(self) -> bool:
        """Whether the outcome depends on when each loss arrives."""
        return self.funding is not None or self.single_hit

    @property
    def plain(self) -> bool:
        """Whether the shortcut kernels apply. They know only the options and rules above, and fix prices."""
        changed = {
            name for name, value in self.scenario.given().items() if value != Scenario.model_fields[name].default
        }
        known = changed <= _KNOWN_TO_SHORTCUTS and self.scenario.rule in _RULES_OF_SHORTCUTS
        return known and not (self.funding or self.program or self.alpha.any())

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
    written_off = _write_offs(system, scenario)
    if more_losses is not None:
        written_off = more_losses if written_off is None else written_off + more_losses
    system = system.netted if scenario.net else system
    liquid, holdings, other, external = system.liquid, system.holdings, system.other_assets, system.external_liabilities

    wiped_out, loss = np.zeros(len(system), dtype=bool), np.zeros(len(system))
    if scenario.wipe_out:
        wiped = system._positions(scenario.wipe_out, "wipe_out")
        wiped_out[wiped] = True
        deficit = np.array(list(scenario.wipe_out.values())) * system.total_assets[wiped]
        loss[wiped] = np.maximum(system.capital[wiped] + deficit, 0)
        liquid, holdings, other, external = _shrunk(liquid, holdings, other, external, loss)

    if written_off is not None:
        if scenario.write_off == "pro-rata":
            liquid, holdings, other, external = _shrunk(liquid, holdings, other, external, written_off)
        else:
            other, external = np.maximum(other - written_off, 0), external + np.maximum(written_off - other, 0)
        loss += written_off
    price_fall = by_asset(system, scenario.price_shock, 0.0, "price_shock")
    if scenario.price_shock:
        loss += holdings @ price_fall

    floor = by_asset(system, scenario.price_floor, 1.0, "price_floor")
    depth = by_asset(system, scenario.depth, system._supply, "depth")
    curve, min_ratio = rules.CURVES[scenario.demand], by_bank(system, scenario.min_ratio, 0.0, "min_ratio")
    return Opening(
        system=system,
        scenario=scenario,
        liquid=liquid,
        holdings=holdings,
        other_assets=other,
        external_liabilities=external,
        loss_shock=loss,
        trigger=_triggers(system, scenario, wiped_out),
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


def _shrunk(
    liquid: Floats, holdings: sparse.csr_array, other: Floats, external: Floats, loss: Floats
) -> tuple[Floats, sparse.csr_array, Floats, Floats]:
    """``rules.write_off_pro_rata`` for every bank."""
    outside = liquid + holdings @ np.ones(holdings.shape[1]) + other
    kept = np.divide(np.maximum(outside - loss, 0), outside, out=np.ones(len(loss)), where=outside > 0)
    holdings = holdings.copy()
    holdings.data *= np.repeat(kept, np.diff(holdings.indptr))
    return liquid * kept, holdings, other * kept, external + np.maximum(loss - outside, 0)


def _write_offs(system: BankingSystem, scenario: Scenario) -> Floats | None:
    """Each bank's ``losses``, ``uniform_loss`` and ``random_loss`` together."""
    if scenario.losses is None and not (scenario.uniform_loss or scenario.random_loss):
        return None
    amounts, losses = loss_shares(system, scenario) * system.total_assets, scenario.losses
    if losses:
        amounts[system._positions(losses, "losses")] += list(losses.values())
    return amounts


def loss_shares(system: BankingSystem, scenario: Scenario) -> float | Floats:
    """The share of its total assets that each bank writes off."""
    if not scenario.random_loss:
        return scenario.uniform_loss
    return scenario.uniform_loss + scenario.random_loss * stream(scenario.seed, "random_loss").random(len(system))


def _triggers(system: BankingSystem, scenario: Scenario, wiped_out: Flags) -> Flags:
    trigger = np.zeros(len(system), dtype=bool)
    if scenario.fail:
        trigger[system._positions(scenario.fail, "fail")] = True
    if scenario.random_fail:
        others = left_to_fail(system, trigger, wiped_out)
        if scenario.random_fail > len(others):
            raise option_error(
                "random_fail", f"{scenario.random_fail} is more than the {len(others)} banks left to fail."
            )
        trigger[stream(scenario.seed, "random_fail").permutation(others)[: scenario.random_fail]] = True
    return trigger


def left_to_fail(system: BankingSystem, trigger: Flags, wiped_out: Flags) -> Positions:
    """The banks among which ``random_fail`` draws."""
    return np.flatnonzero(~trigger & ~wiped_out & system.can_fail)
