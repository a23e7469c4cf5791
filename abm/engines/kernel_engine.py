"""Runs cascades in the compiled kernels: one round by round, or many on all cores."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from abm.actors import Actors
from abm.engines import kernel_records
from abm.engines.dominoes import Dominoes
from abm.engines.figures import Figures, Harms, by_channel
from abm.engines.interface import Cascades
from abm.engines.kernel_batch import KernelBatch, Origin
from abm.engines.kernel_books import KernelBooks
from abm.errors import InputError
from abm.kernels import rounds, state
from abm.kernels.decisions import OPERATIONS
from abm.kernels.state import Cascade
from abm.recording import Recorder, Settled, Snapshot, not_settled
from abm.results import Result
from abm.shocks import Opening, Variations
from abm.system import BankingSystem, Flags
from abm.threads import Progress

if TYPE_CHECKING:
    from abm.tracing.classes import Program


class KernelCascades(Cascades):
    """The standard rules, behaviours, and the ``program`` of a user's decisions."""

    most_cases, holds_lock = 10**6, False

    def __init__(
        self,
        system: BankingSystem,
        opening: Opening,
        actors: Actors,
        threads: int | None,
        program: Program | None = None,
    ) -> None:
        super().__init__(system, opening, actors, threads)
        self._program = program

    def _recorded(self, history: bool) -> Result:
        opening, holdings = self.opening, self.opening.holdings
        cascade, recorder = self._begin(opening), Recorder(self.system, opening, "kernel", self.actors)
        terms, banks, assets = cascade.terms[0], cascade.banks, cascade.assets
        held, loss_shock = np.bincount(holdings.indices, holdings.data, len(assets)), float(opening.loss_shock.sum())
        # An equilibrium round ends by passing on next round's losses, so what it marks is read before it is played.
        totals, marked = {"loss_credit": 0.0, "loss_market": 0.0}, np.zeros(len(banks))
        for _ in self._rounds(cascade, opening, recorder):
            if opening.funding:
                totals = {name: terms[name][0] for name in ("loss_credit", "loss_market", "loss_funding", "paid")}
            totals |= {"defaults": terms["defaults"][0], "loss_shock": loss_shock, "support": 0.0}
            if self.stepwise:
                totals |= {name: banks[name].sum() for name in ("loss_shock", "support")}
            prices = assets["price"][:, 0].copy()
            recorder.add_round(totals, prices, assets["sold"][:, 0].copy())
            totals = {"loss_credit": terms["loss_credit"][0], "loss_market": held @ (assets["start"] - prices)}
            if history:
                recorder.add_banks(kernel_records.snapshot(cascade, opening, marked))
                marked = banks["loss_credit"][:, 0].copy()
            if history and opening.funding:
                pattern = (part.view(np.int32).copy() for part in reversed(cascade.held))
                left = sparse.csr_array((cascade.holdings["units"][:, 0].copy(), *pattern), holdings.shape)
                recorder.add_positions(left, *(cascade.loans[name][:, 0].copy() for name in ("lent", "uncalled")))
        return recorder.result(
            kernel_records.snapshot(cascade, opening), partial(kernel_records.capital, cascade, opening)
        )

    def settled(self, opening: Opening | None = None) -> Settled:
        opening = opening or self.opening
        cascade = self._begin(opening)
        played = sum(1 for _ in self._rounds(cascade, opening))
        prices, sold = cascade.assets["price"][:, 0], cascade.assets["sold"][:, 0]
        return Settled(kernel_records.snapshot(cascade, opening), prices, sold, played)

    def settle(self, variations: Variations, figures: Figures, progress: Progress = None) -> None:
        if not variations.count:
            return
        assert not (variations.numbers and (self._program or isinstance(figures, Harms))), (
            "these have their terms built in"
        )
        if isinstance(figures, Harms) and self._dominoes:
            stuck = self._dominoes.topple(variations, figures, self.threads, progress)
        else:
            opening, drawn = variations.drawn(self.system, self.opening)
            origin = self._baseline[0] if isinstance(figures, Harms) else self._origin(opening)
            stuck = KernelBatch(self, origin, drawn, figures, self._check).settle(progress)
        if stuck is not None:
            raise self._not_settled(variations, stuck)

    @property
    def baseline_failed(self) -> Flags:
        return self._dominoes.failed if self._dominoes else super().baseline_failed

    @property
    def baseline(self) -> Snapshot:
        return self._baseline[1]

    @cached_property
    def _dominoes(self) -> Dominoes | None:
        return Dominoes(self.system, self.opening) if Dominoes.suit(self.opening) and not self.actors.own else None

    def _origin(self, opening: Opening) -> Origin:
        return self._own_origin if opening is self.opening else Origin.at(opening, self._begin(opening))

    @cached_property
    def _own_origin(self) -> Origin:
        return Origin.at(self.opening, self._begin(self.opening))

    @cached_property
    def _baseline(self) -> tuple[Origin, Snapshot]:
        """An equilibrium can go on from its settled baseline. Where timing matters, each case starts afresh, from the
        banks that do anything in the baseline, or have anything done to them.
        """
        origin = self._own_origin
        cascade, stirred = kernel_records.widened(origin.home), np.full(len(self.system), self.stepwise)
        for _ in self._rounds(cascade, self.opening):
            stirred[cascade.lists[state.QUEUE, : cascade.terms["queued"][0] * self.opening.timed]] = True
        end = kernel_records.snapshot(cascade, self.opening)
        baseline = np.column_stack([end.equity, end.default_round, by_channel(end)])
        if not self.opening.timed:
            return origin._replace(home=cascade, restless=np.empty(0, np.uint32), baseline=baseline), end
        stirred |= (end.recovery != 1) | (end.default_round >= 0) | (end.sold > 0) | (end.liquid_sold > 0)
        return origin._replace(restless=np.flatnonzero(stirred).astype(np.uint32), baseline=baseline), end

    def _begin(self, opening: Opening) -> Cascade:
        return kernel_records.begin(opening, self._program, self.stepwise)

    def _rounds(self, cascade: Cascade, opening: Opening, recorder: Recorder | None = None) -> Iterator[None]:
        """Play a lone cascade from Python, so that Ctrl-C is heard, and pause after each round."""
        books = KernelBooks(self.actors, opening, cascade, recorder=recorder) if self.actors.behaviours else None
        for _ in range(opening.max_rounds):
            if books:
                rounds.mark_all(cascade)
                books.play()
            moving = rounds.play_rounds(cascade, 1)
            yield
            if not moving:
                self._check(cascade)
                if not (opening.periods and self._next_period(cascade, opening, recorder)):
                    if books:
                        books.finish()
                    return
        raise not_settled(opening.max_rounds, acts=self.actors.acts)

    def _next_period(self, cascade: Cascade, opening: Opening, recorder: Recorder | None) -> bool:
        """End the period that has settled, and say whether another begins."""
        number = int(cascade.terms["period"][0])
        if recorder:
            capital = kernel_records.capital(cascade, opening)
            recorder.end_period(kernel_records.snapshot(cascade, opening), capital, number)
        if number + 1 == len(opening.periods):
            return False
        kept = np.ravel(kernel_records.enter_period(cascade, opening, number + 1))
        if recorder:
            recorder.open_period(cascade.assets["price"][:, 0].copy())
            for bank in np.flatnonzero(kept < 1).tolist():
                recorder.shrink_holdings(bank, kept[bank])
        return True

    def _check(self, cascade: Cascade) -> None:
        """Raise if a user's compiled decision went wrong, as it would have in an agent."""
        terms, system = cascade.terms[cascade.terms["fault"].argmax()], self.system
        if not (self._program and terms["fault"]):
            return
        decision, line, error = self._program.origin(int(terms["fault"]))
        prices, step = decision.endswith(".price()"), OPERATIONS[self._program.steps["operation"][terms["fault"]]]
        subject = system.assets[terms["fault_subject"]] if prices else f"bank {system.names[terms['fault_subject']]}"
        where, value = f"for {subject} in round {terms['fault_round']}", terms["fault_value"]
        if step == "return":
            raise InputError(f"{decision} gave {value} {where}; it must be {'zero or more' if prices else '0 to 1'}")
        cause = "division by zero" if step in ("/", "//", "%") else f"{step} of {value} has no finite, real answer"
        raise InputError(f"{line}{decision} failed {where}: {error or cause}.")
