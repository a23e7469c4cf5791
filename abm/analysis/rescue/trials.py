"""Trying capital injections on the engine. New capital is paid in as liquid assets, before the shock."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm import rules
from abm.actors import STANDARD, Actors
from abm.analysis.new_capital import with_new_capital
from abm.engines.choice import cascades_of
from abm.errors import InputError, NotSettledError, listed, option_error
from abm.recording import Settled
from abm.scenario import Scenario
from abm.shocks import Opening, loss_shares
from abm.system import SLACK, BankingSystem, Flags, Floats

_DOUBLINGS = 40


class Trial(NamedTuple):
    """A settled cascade. ``short`` is the further injection that would put each bank on the line, at these prices and
    recoveries; it is negative for a bank above the line. ``to_hold`` is that which would spare it selling any holdings.
    Both are only estimates unless the trials are ``predictable``.
    """

    failed: Flags
    by_contagion: Flags
    short: Floats
    to_hold: Floats
    equity: Floats
    recovery: Floats


class Trials:
    """One system and scenario. ``doomed`` are the banks that a shock names, which no capital saves."""

    def __init__(self, system: BankingSystem, scenario: Scenario, actors: Actors = STANDARD) -> None:
        self._gross, self.system = system, system.netted if scenario.net else system
        # A write-off in proportion to assets takes its share of new capital too.
        self._shares = np.broadcast_to(loss_shares(system, scenario), len(system))
        self.kept = np.maximum(1 - self._shares, 1e-12)
        self.cascades = cascades_of(system, scenario, actors)
        self.opening = self.cascades.opening
        self.scenario = self.opening.scenario
        reshaped = scenario.write_off == "pro-rata" and bool(scenario.losses or self._shares.any())
        self.predictable = self.cascades.monotone and not reshaped
        """Whether more capital hurts nobody, and a bank's need can be read off the end of a cascade."""
        self.doomed = self.opening.trigger | self.opening.wiped_out
        self.nothing = np.zeros(len(system))
        hair = self.opening.slack + SLACK * np.abs(self.opening.loss_shock)
        self.hair = np.where(hair > 0, hair, hair.max() or SLACK) / self.kept**2
        """About the least injection that the model tells from none, once the bank has what it needs."""
        self.effort = 0.0
        """Work done so far, in banks and links visited. Searches stop by this and not by the clock, so they repeat."""
        self.untreated = self.run(self.nothing)
        self.bystanders = ~self.untreated.failed & (not self.predictable)
        """The survivors that a rescue of others might bring down, and must not."""

    def richer(self, injections: Floats) -> BankingSystem:
        """The system as it was given, with the new capital."""
        return with_new_capital(self._gross, self.opening, injections)

    def run(self, injections: Floats, held: Flags | None = None) -> Trial:
        """The cascade after these injections. Banks that are ``held`` are kept from failing, whatever they lose.

        A user's class may overrule that, or not cope with it. So with one, a held trial only suggests amounts, and
        every plan is judged by a trial in which no bank is held.
        """
        cascades = self.cascades
        if not self.predictable:
            cascades = cascades_of(self.richer(injections), self.scenario, cascades.actors)
        opening = self._opening_after(injections) if self.predictable else cascades.opening
        opening = replace(opening, system=self.system._with_more_capital(injections, held))
        try:
            end = cascades.settled(opening)
        except (ArithmeticError, ValueError, InputError, NotSettledError):
            if held is None or not cascades.actors.own:
                raise
            return self.run(injections)
        self.effort += 1e5 + (len(injections) + self.system.exposures.nnz) * (20 + end.rounds)
        banks = end.banks
        return Trial(
            banks.default_round >= 0, banks.default_round > 0, *self._needs(opening, end), banks.equity, banks.recovery
        )

    def confirmed(self, injections: Floats) -> Flags:
        """Who fails when the injections are paid in and the scenario is run afresh, with no shortcut."""
        end = cascades_of(self.richer(injections), self.scenario, self.cascades.actors).settled()
        return np.asarray(end.banks.default_round >= 0)

    def without_crumbs(self, needs: Floats) -> Floats:
        """The needs that are more than rounding."""
        return np.where(needs > self.opening.slack / 4, needs, 0.0)

    def capped(self, plan: Floats, budget: float | None, first: Flags | bool = False) -> Floats:
        """The plan, cut to the budget: from the ``first`` banks if it gives them anything, and most where the model
        allows most for rounding. The cut may still be felt.
        """
        if budget is None or plan.sum() <= budget:
            return plan
        given = plan > 0
        room = self.hair * (given & first if (given & first).any() else given)
        plan = np.maximum(plan - (plan.sum() - budget) * (room / room.sum()), 0)
        while plan.sum() > budget:
            plan = np.nextafter(plan * (budget / plan.sum()), 0)
        return plan

    def works(self, injections: Floats, saved: Flags) -> bool:
        """Whether a run with these injections ends with the ``saved`` banks, and the bystanders, standing."""
        try:
            return not self.run(injections).failed[saved | self.bystanders].any()
        except NotSettledError:
            return False  # a spiral slows without limit at its tipping point

    def topped_up(self, injections: Floats, saved: Flags) -> Floats:
        """The injections, with whatever more the ``saved`` banks need. If the trials are predictable, once is enough;
        otherwise those that still fail are given more and more.
        """
        short = saved * self.run(injections, saved).short
        if self.predictable:
            return injections + self.without_crumbs(short)
        plan = injections + np.maximum(short, 0)
        step, wanted = 1e-6 * np.maximum(self.system.total_assets, plan), saved | self.bystanders
        for _ in range(_DOUBLINGS):
            if not (failing := self.run(plan).failed & wanted).any():
                return plan
            plan = plan + failing * np.maximum(self.run(plan, wanted).short, step)
            step = step * (1 + failing)
        cause = f"no amount of new capital was found that saves {listed(self.system.names[failing])} under these rules."
        raise option_error("protect", cause)

    @property
    def has_feedback(self) -> bool:
        """Whether capital in a surviving bank may help the others, through its sales, its calls or claims on it."""
        sells = bool(np.any(self.opening.min_ratio) and self.opening.alpha.any())
        return self.scenario._before_default or sells or not self.predictable

    def _opening_after(self, injections: Floats) -> Opening:
        opening, lost = self.opening, self._shares * injections
        return replace(
            opening,
            slack=np.maximum(opening.slack, SLACK * (self.system.total_assets + injections)),
            liquid=opening.liquid + injections,
            loss_shock=opening.loss_shock + lost,
            other_assets=np.maximum(opening.other_assets - lost, 0),
            external_liabilities=opening.external_liabilities + np.maximum(lost - opening.other_assets, 0),
        )

    def _needs(self, opening: Opening, end: Settled) -> tuple[Floats, Floats]:
        """A trial's ``short`` and ``to_hold``."""
        banks, weights, funding = end.banks, opening.weights, opening.funding
        unsaleable = (
            weights.claims * (self.system.claims - banks.loss_credit) + weights.other_assets * opening.other_assets
        )
        book = opening.holdings @ (weights.assets * end.prices)
        clear = self.scenario.default_at_zero * 4 * self.hair * self.kept
        short = (opening.min_ratio * unsaleable + clear - banks.equity) / self.kept
        to_hold = short + opening.min_ratio * book / self.kept
        if self.predictable:  # what is written off new capital comes out of other assets, which then need less of it
            relief = opening.min_ratio * weights.other_assets
            short = np.maximum(
                short * (self.kept / (self.kept + relief * self._shares)),
                short - relief * opening.other_assets / self.kept,
            )
        if funding is None:
            return short, to_hold

        weighted, ratio = weights.liquid * opening.liquid + book + unsaleable, funding.fail_ratio
        closing = (ratio * weighted + clear - banks.equity) / np.maximum(self.kept - ratio * weights.liquid, 0.01)
        short = np.where(np.asarray(ratio) >= 0, closing, short)
        # A bank that was held has paid by selling other assets that it does not have. One that failed has paid nothing.
        asked = funding.withdrawal * opening.external_liabilities + self.system.exposures.T @ banks.called
        lacking = np.where(
            banks.cause == rules.ILLIQUID,
            asked - opening.liquid - opening.holdings @ end.prices,
            (1 - funding.haircut) * banks.other_sold,
        )
        if funding.fail_illiquid:
            short = np.maximum(short, lacking - (1 - funding.haircut) * opening.other_assets)
        return short, np.maximum.reduce([short, to_hold + opening.min_ratio * opening.liquid, asked - opening.liquid])
