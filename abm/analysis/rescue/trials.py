"""Trying capital injections on the engine. New capital is paid in as liquid assets, before the shock."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.engines.door import Cascades
from abm.engines.shocks import loss_shares
from abm.scenario import Scenario
from abm.system import BankingSystem, Flags, Floats


class Trial(NamedTuple):
    """A settled cascade. ``short`` is the further injection that would put each bank on the line, at these prices and
    recoveries; it is negative for a bank above the line. ``to_hold`` is that which would spare it selling any holdings.
    """

    failed: Flags
    by_contagion: Flags
    short: Floats
    to_hold: Floats


class Trials:
    """One system and scenario. ``doomed`` are the banks that a shock names, which no capital saves."""

    def __init__(self, system: BankingSystem, scenario: Scenario) -> None:
        self.system = system.netted if scenario.net else system
        # A write-off in proportion to assets takes its share of new capital too.
        self._shares = np.broadcast_to(loss_shares(system, scenario), len(system))
        self.kept = np.maximum(1 - self._shares, 1e-12)
        self.cascades = Cascades(system, scenario)
        self.opening = self.cascades.opening
        self.scenario = self.opening.scenario
        self.doomed = self.opening.trigger | self.opening.wiped_out
        self.nothing = np.zeros(len(system))
        self.effort = 0.0
        """Work done so far, in banks and links visited. Searches stop by this and not by the clock, so they repeat."""
        self.untreated = self.run(self.nothing)

    def run(self, injections: Floats, held: Flags | None = None) -> Trial:
        """The cascade after these injections. Banks that are ``held`` are kept from failing, whatever they lose."""
        opening, lost = self.opening, self._shares * injections
        end = self.cascades.settled(
            replace(
                opening,
                system=self.system._with_more_capital(injections, held),
                liquid=opening.liquid + injections,
                loss_shock=opening.loss_shock + lost,
                other_assets=np.maximum(opening.other_assets - lost, 0),
                external_liabilities=opening.external_liabilities + np.maximum(lost - opening.other_assets, 0),
            )
        )
        self.effort += 1e5 + (len(injections) + self.system.exposures.nnz) * (20 + end.rounds)
        banks, ratio = end.banks, self.scenario.min_ratio
        line = ratio * (self.system.claims - banks.loss_credit + np.maximum(opening.other_assets - lost, 0))
        line += self.scenario.default_at_zero * 4 * (opening.slack + 1e-12 * np.abs(banks.loss_credit))
        short = (line - banks.equity) / self.kept
        return Trial(
            banks.default_round >= 0,
            banks.default_round > 0,
            short,
            short + ratio * (opening.holdings @ end.prices) / self.kept,
        )

    def topped_up(self, injections: Floats, saved: Flags) -> Floats:
        """The injections, with whatever more the ``saved`` banks need. More capital hurts nobody, so once is enough."""
        return injections + saved * np.maximum(self.run(injections, saved).short, 0)

    @property
    def has_feedback(self) -> bool:
        """Whether capital in a surviving bank helps the others, through its sales or the value of claims on it."""
        return self.scenario.rule == "debtrank" or (self.scenario.min_ratio > 0 and bool(self.opening.alpha.any()))
