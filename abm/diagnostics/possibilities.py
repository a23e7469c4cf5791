"""What is known of a cascade before it runs: who can fail, sell, owe or be asked to pay."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from abm.actors import STANDARD, Actors
from abm.messages import message
from abm.scenario import Scenario
from abm.shocks import _write_offs
from abm.system import BankingSystem, Flags, Floats
from abm.terms import by_asset, by_bank, given_volatilities

Added = tuple[Literal["failures", "losses", "networks"], ...]
"""What an analysis adds to a scenario: banks that it makes fail, further losses, or other networks."""


@dataclass(frozen=True)
class Possibilities:
    """Each errs on the side of what might happen. Flags are by bank, unless they say that they are by asset."""

    system: BankingSystem
    scenario: Scenario
    actors: Actors = STANDARD
    adds: Added = ()

    def term(self, name: str, default: float = 0.0) -> float | Floats:
        """An option's value for each bank, or the one for all."""
        return by_bank(self.system, getattr(self.scenario, name), default, name)

    def _among(self, names: Iterable[str], option: str) -> Flags:
        flags = np.zeros(len(self.system), dtype=bool)
        if names:
            flags[self.system._positions(names, option)] = True
        return flags

    @cached_property
    def loans(self) -> bool:
        """Whether any bank lends to another."""
        netted = self.scenario.net and "networks" not in self.adds
        return bool((self.system.netted if netted else self.system).exposures.nnz)

    @cached_property
    def mutual(self) -> bool:
        """Whether any two banks lend to each other."""
        claims = self.system.exposures
        return "networks" in self.adds or bool(claims.multiply(claims.T).nnz)

    @cached_property
    def shocked(self) -> Flags:
        """Sure to fail at the start."""
        return self._among(self.scenario.fail, "fail") | self._among(self.scenario.wipe_out, "wipe_out")

    @cached_property
    def triggers(self) -> Flags:
        """May be made to fail, so that its creditors lose ``lgd`` under any rule."""
        drawn = self.system.can_fail & bool(self.scenario.random_fail)
        return self._among(self.scenario.fail, "fail") | drawn | ("failures" in self.adds)

    @cached_property
    def written_off(self) -> Floats:
        """What the scenario writes off."""
        amounts = sum(_write_offs(self.system, self.scenario), np.zeros(len(self.system)))
        for period in (self.scenario.periods or ())[1:]:
            amounts = amounts + np.maximum(by_bank(self.system, period.get("losses"), 0.0, "periods"), 0)
        return amounts

    @cached_property
    def loses(self) -> Flags:
        """May have something written off."""
        return (self.written_off > 0) | ("losses" in self.adds) | bool(self.scenario.random_loss)

    @cached_property
    def deposits(self) -> Flags:
        """May owe something outside the banks, if only the excess of a loss."""
        return (self.system.external_liabilities > 0) | self.loses | self.shocked

    @cached_property
    def saleable(self) -> Flags:
        """Has liquid or marketable assets."""
        return self.system.liquid + self.system.marketable > 0

    @cached_property
    def held(self) -> Flags:
        """By asset: some bank holds it."""
        return self.system._supply > 0

    @cached_property
    def impact(self) -> Flags:
        """By asset: sales move its price."""
        return self.held & (by_asset(self.system, self.scenario.price_floor, 1.0, "price_floor") < 1)

    @cached_property
    def lacks_volatility(self) -> Flags:
        """Has no asset volatility of its own."""
        return np.isnan(given_volatilities(self.system, self.scenario, "asset_volatility"))

    @cached_property
    def ledger(self) -> bool:
        """Whether trades and payments really happen."""
        return self.scenario._ledger or bool(
            self.actors.behaviours or {"target_ratio", "fail_ratio"} & self.system.details.keys()
        )

    @cached_property
    def resizes(self) -> Flags:
        """May stand below its ``min_ratio``, as a bank that cannot fail does even if that is 0."""
        return (self.term("min_ratio") > 0) | (~self.system.can_fail & (self.saleable | self.due))

    @cached_property
    def ratios(self) -> bool:
        """Whether any decision rests on a capital ratio."""
        aims = self.term("target_ratio") * self.resizes if self.ledger else 0.0
        return bool(np.any(self.term("min_ratio") + self.term("fail_ratio") + aims > 0) or self.scenario.periods)

    @cached_property
    def due(self) -> bool:
        """Whether any payment can fall due."""
        withdrawn = self.scenario.withdrawal is not None and np.any(self.term("withdrawal") * self.deposits > 0)
        return bool(withdrawn or self.actors.behaviours or (self.scenario.run_off and self.loans))

    @cached_property
    def closed(self) -> str | None:
        """Why no channel can carry a loss from one bank to another, or None if one can."""
        scenario, actors, system = self.scenario, self.actors, self.system
        if actors.acts or (actors.own and self.loans) or actors.market_class in actors.own:
            return None
        if self.loans and (scenario.run_off or (scenario.hoarding and self.due) or self._claims_can_lose()):
            return None
        if self.impact.any():
            return None
        credit = message("{lgd} is 0") if self.loans else "no bank lends to another"
        credit += " after netting" * bool(system.exposures.nnz and not self.loans)
        market = message("no {price_floor} is below 1") if self.held.any() else "no bank holds a marketable asset"
        return credit + ", and " + market

    def _claims_can_lose(self) -> bool:
        scenario, owes = self.scenario, self.system.debts > 0
        costly = owes & (self.term("lgd", 1.0) > 0)
        if scenario._valuation.within_lgd:
            return bool(costly.any())
        if scenario.rule not in ("clearing", "debtrank"):
            return True
        if (costly & self.triggers).any() or not (owes & self.triggers).any():
            return True
        # The banks that are made to fail repay in full, so a loss has to start elsewhere.
        struck = (
            scenario.wipe_out or scenario.periods or any(scenario.price_shock.values()) or self.due or self.loses.any()
        )
        return bool(struck or (self.system.capital <= self.system._slack)[owes].any())
