"""Round 0: apply a scenario's shocks to a system, giving the position that both engines start from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from abm.errors import listed, option_error, quoted, suggestion
from abm.options import EVERY
from abm.randomness import stream
from abm.scenario import Scenario
from abm.system import BankingSystem, Flags, Floats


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

    @property
    def alpha(self) -> Floats:
        """Each asset's price impact: selling the whole pre-shock supply leaves ``price_floor`` of the price."""
        return np.divide(-np.log(self.price_floor), self.supply, out=np.zeros(len(self.supply)), where=self.supply > 0)

    @property
    def max_rounds(self) -> int:
        """The round limit in force."""
        return round_limit(self.system, self.scenario)


def round_limit(system: BankingSystem, scenario: Scenario) -> int:
    """By default, enough for the longest chain of failures, and for a slow spiral besides."""
    return scenario.max_rounds or 100_000 + 2 * len(system)


def apply_shocks(system: BankingSystem, scenario: Scenario) -> Opening:
    """Wipe-outs come first, then write-offs, then price shocks, each on what the one before has left."""
    written_off = _write_offs(system, scenario)
    system = system.netted if scenario.net else system
    liquid, holdings, other, external = system.liquid, system.holdings, system.other_assets, system.external_liabilities

    wiped_out, loss = np.zeros(len(system), dtype=bool), np.zeros(len(system))
    if scenario.wipe_out:
        wiped = system._positions(scenario.wipe_out, "wipe_out")
        wiped_out[wiped] = True
        deficit = np.array(list(scenario.wipe_out.values())) * system.total_assets[wiped]
        loss[wiped] = np.maximum(system.capital[wiped] + deficit, 0)
        outside = liquid + system.marketable + other
        kept = np.divide(np.maximum(outside - loss, 0), outside, out=np.ones(len(system)), where=outside > 0)
        liquid, other, external = liquid * kept, other * kept, external + np.maximum(loss - outside, 0)
        holdings = holdings.copy()
        holdings.data *= np.repeat(kept, np.diff(holdings.indptr))

    if written_off is not None:
        other, external = np.maximum(other - written_off, 0), external + np.maximum(written_off - other, 0)
        loss += written_off
    price_fall = _by_asset(system, scenario.price_shock, 0.0, "price_shock")
    if scenario.price_shock:
        loss += holdings @ price_fall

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
        lgd=_loss_rates(system, scenario.lgd),
        slack=system._slack,
        start_price=1 - price_fall,
        price_floor=_by_asset(system, scenario.price_floor, 1.0, "price_floor"),
        supply=system._supply,
    )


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
        others = np.flatnonzero(~trigger & ~wiped_out & system.can_fail)
        if scenario.random_fail > len(others):
            raise option_error(
                "random_fail", f"{scenario.random_fail} is more than the {len(others)} banks left to fail."
            )
        trigger[stream(scenario.seed, "random_fail").permutation(others)[: scenario.random_fail]] = True
    return trigger


def _loss_rates(system: BankingSystem, lgd: float | Mapping[str, float]) -> Floats:
    """The most specific rate wins: one given for the bank by name, then its ``lgd`` cell, then the general one."""
    named = dict(lgd) if isinstance(lgd, Mapping) else {EVERY: lgd}
    rates = np.full(len(system), named.pop(EVERY, 1.0))
    if "lgd" in system.details:
        rates = np.where(np.isnan(system.details["lgd"]), rates, system.details["lgd"])
    if named:
        rates[system._positions(named, "lgd")] = list(named.values())
    return rates


def _by_asset(system: BankingSystem, value: float | Mapping[str, float], default: float, option: str) -> Floats:
    named = dict(value) if isinstance(value, Mapping) else {EVERY: value}
    default = named.pop(EVERY, default)
    for asset in named.keys() - set(system.assets):
        held = f"The banks hold {listed(system.assets)}." if system.assets else "Give holdings, or an illiquid column."
        raise option_error(option, f"no bank holds {quoted(asset)}.{suggestion(asset, system.assets)} {held}")
    return np.array([named.get(asset, default) for asset in system.assets], dtype=float)
