"""Many cascades on one system in the compiled kernels, on all cores."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.engines import kernel_engine
from abm.engines.outcomes import Measured, Triggers
from abm.errors import InputError, Problem, listed, quoted
from abm.jit import Array
from abm.kernels import dominoes, lanes, market_shocks, state, triggers
from abm.kernels.vectors import LANES
from abm.recording import not_settled
from abm.shocks import Opening
from abm.system import BankingSystem, Flags, Floats, read_only
from abm.threads import Progress, in_threads, slices, thread_count

_LINKS_WORTH_A_THREAD = 100_000
_PARTS_WITH_HARMS = 24
_NO_FAILURES = np.empty(0, triggers.FAILURE)


class KernelTriggers(Triggers):
    """Settles the baseline once, and after each case undoes only what that reached."""

    def __init__(self, system: BankingSystem, opening: Opening, threads: int | None) -> None:
        self._system, self._opening = system, opening
        self._threads, self._own = thread_count(threads), threading.local()
        self._lenders = kernel_engine.lenders_of(opening.system)
        self._dominoes = self._stand() if opening.plain and opening.scenario.rule == "fixed" else None
        if self._dominoes is not None:
            self.baseline_failed = self._dominoes["round"] >= 0
            return
        self._start = kernel_engine.begin(opening)
        self._baseline = kernel_engine.played(opening, self._start)
        self.baseline_failed = self._baseline.banks["default_round"] >= 0
        # An equilibrium can go on from the settled baseline. Where timing matters, each case starts afresh.
        self._home, self._restless = self._baseline, np.empty(0, np.uint32)
        if opening.timed:
            self._home, self._restless = state.fork(self._start), self._stirred()
        self._home.banks["flags"] = self._home.terms["queued"] = self._home.terms["reached"] = 0

    def _stand(self) -> NDArray[Any]:
        opening, banks = self._opening, np.empty(len(self._system), dominoes.DOMINO)
        dominoes.stand(
            banks,
            opening.trigger | opening.wiped_out,
            self._system.can_fail,
            opening.system.capital - opening.loss_shock,
            opening.system.claims + opening.other_assets,
            opening.slack,
            np.broadcast_to(opening.min_ratio, len(banks)),
            opening.scenario.default_at_zero,
            opening.lgd,
            self._lenders,
            self._queue(),
        )
        return banks

    def _stirred(self) -> NDArray[np.uint32]:
        """The banks that do anything, or have anything done to them, in the baseline."""
        cascade, stirred, moving = state.fork(self._start), np.zeros(len(self._system), dtype=bool), True
        while moving:
            moving = kernel_engine.play_round(cascade)
            stirred[cascade.queue[: cascade.terms["queued"][0]]] = True
        stirred |= (cascade.recovery != 1) | self.baseline_failed | (cascade.banks["share_sold"] > 0)
        return np.flatnonzero(stirred | (cascade.banks["liquid_sold"] > 0)).astype(np.uint32)

    def _measure(self, rows: NDArray[np.uint32], harms: bool, split: bool, progress: Progress) -> Measured:
        outcomes, total = np.zeros(len(rows), triggers.OUTCOME), np.zeros(len(self._system) * harms, triggers.HARM)
        by_channel, spared = np.zeros((len(rows) * split, len(triggers.CHANNELS))), 0

        def work(part: slice) -> tuple[int, NDArray[Any], int]:
            found = np.zeros(len(total), triggers.HARM)
            return part.stop, found, self._play(rows[part], outcomes[part], _NO_FAILURES, found, by_channel[part])

        links = len(rows) * (1 + len(self._lenders.other) // len(self._system))
        local = self._opening.scenario.rule == "fixed" and not self._opening.alpha.any()  # cascades reach few banks
        parts = links // _LINKS_WORTH_A_THREAD if local else len(rows) // 64
        # Harms are summed part by part, so their parts must not depend on the number of threads.
        parts = min(parts, _PARTS_WITH_HARMS if harms else 32 * self._threads)
        for done, found, cases in in_threads(work, slices(len(rows), parts), self._threads):
            spared += cases
            for name in (triggers.HARM.names or ()) if harms else ():
                total[name] += found[name]
            if progress:
                progress(done, len(rows))
        return Measured(outcomes, total, by_channel, spared)

    def failures(self, outcomes: NDArray[Any], cases: NDArray[Any] | None = None) -> NDArray[Any]:
        contagious = np.flatnonzero(outcomes["defaults"])
        failures = np.empty(outcomes["defaults"].sum(), triggers.FAILURE)
        again = np.zeros(len(contagious), triggers.OUTCOME)
        self._play(self._rows(cases)[contagious], again, failures, np.empty(0, triggers.HARM), np.empty((0, 0)))
        failures["case"] = contagious[failures["case"]]
        return failures

    def _queue(self) -> NDArray[np.uint32]:
        return np.empty(len(self._system), np.uint32)

    def _play(self, rows: NDArray[np.uint32], outcomes: Array, failures: Array, harms: Array, by_channel: Array) -> int:
        """Returns the cases that spare an insolvent bank. Each thread reuses its own copy of the start."""
        own, size, limit = vars(self._own).pop("copy", None), self._system.total_assets, self._opening.max_rounds
        spared = np.zeros(1, int)
        if self._dominoes is None:
            own, starts = own or state.fork(self._home), (self._start, self._home, self._baseline, self._restless)
            stuck = triggers.fail_in_turn(own, *starts, size, rows, outcomes, failures, harms, by_channel, spared)
            kernel_engine.check(own, self._opening)
        else:
            own = own or (state.copy_records(self._dominoes), self._queue())
            stuck = dominoes.topple_in_turn(
                own[0], own[1], self._opening.lgd, self._lenders, size, limit, rows, outcomes, failures, harms
            )
        if stuck >= 0:
            raise not_settled(limit, f"The cascade from {listed(self._system.names[rows[stuck]])}")
        self._own.copy = own
        return int(spared[0])


class LossBatch:
    """Settles many sets of losses on top of a scenario's own shocks."""

    def __init__(self, start: Opening) -> None:
        self._names, self._own = start.system.names, threading.local()
        self._opening = opening = kernel_engine.begin(start)
        self._network = lanes.Network(opening.terms, opening.banks, opening.borrowers, opening.lenders)
        self._plain, self._start = start.plain, start
        self._restless = np.flatnonzero((start.min_ratio > 0) | (start.system.capital <= 2 * start.slack))

    def settle(
        self, losses: Floats, threads: int | None = None, progress: Progress = None
    ) -> tuple[Floats, Floats, Flags]:
        """Equity, recovery and failure, in the shape of ``losses``: a row for each set and a column for each bank."""
        losses, buffers = read_only(losses), self._opening.banks["buffer"].copy()
        equity, recovery, failed = (np.empty(losses.shape, kind) for kind in (float, float, bool))

        def work(blocks: slice) -> int:
            first, last = blocks.start * LANES, min(blocks.stop * LANES, len(losses))
            part, severity = losses[first:last], np.empty(last - first, int)
            if not lanes.count_insolvent(buffers, part, severity):
                row, bank = np.argwhere(~((part >= 0) & (part < np.inf)))[0].tolist()
                cause = f"the loss of {quoted(self._names[bank])} must be a finite number, zero or more."
                raise InputError(Problem(f"losses, row {first + row + 1}", cause))
            # A block takes as long as its worst scenario, so like ones go together.
            order, (block, status) = first + np.argsort(severity, kind="stable"), self._scratch()
            for start in range(0, len(order), LANES):
                rows = order[start : start + LANES]
                lanes.load_losses(block, status, losses, rows)
                if not self._plain or not lanes.side_by_side(self._network, block, status):
                    lanes.load_losses(block, status, losses, rows)  # an attempt side by side leaves its failures behind
                    self._in_rounds(block, [f"The cascade from row {row + 1} of the losses" for row in rows.tolist()])
                lanes.unload(block, equity, recovery, failed, rows)
            return int(last)

        parts = 1 + losses.size // (300_000 if self._plain else 30_000)
        for done in in_threads(work, slices(-(-len(losses) // LANES), parts), threads):
            if progress:
                progress(done, len(losses))
        return equity, recovery, failed

    def stress(self, draws: market_shocks.Draws, cascade: str = "all") -> Floats:
        """Settle these draws on this thread. The result is by bank, block, measure and lane.

        Under ``own`` it is what the bank's default adds to all that follows from the shock without any such default.
        """
        if cascade == "all":
            return self._stress(draws, market_shocks.ALL)
        found = self._stress(draws, market_shocks.OWN)
        if len(self._restless) or not self._plain:
            found -= self._stress(draws, market_shocks.NONE)
        return found

    def _stress(self, draws: market_shocks.Draws, starters: int) -> Floats:
        (block, status), network, shape = self._scratch(), self._network, draws.common.shape[:2]
        out, done = np.zeros(shape, market_shocks.TALLY), np.zeros(shape, dtype=bool)
        if self._plain and starters == market_shocks.ALL:
            market_shocks.stress(network, block, status, draws, out, done)
        elif self._plain:
            reached = np.empty(len(block) + 1, np.uint32)
            market_shocks.stress_nearby(network, block, status, draws, starters, self._restless, reached, out, done)
        for k, b in np.argwhere(~done).tolist():
            market_shocks.shock(network, block, status, draws, k, b, starters)
            self._in_rounds(block, ["A cascade under market shocks"] * LANES, starters != market_shocks.ALL)
            status[:] = lanes.VALUED
            market_shocks.tally(self._opening.banks, block, status, out[k], b, starters)
        return out.view(float).reshape(*out.shape, len(market_shocks.MEASURES), LANES)

    def _scratch(self) -> tuple[NDArray[Any], NDArray[np.uint8]]:
        if not hasattr(self._own, "block"):
            self._own.block, self._own.status = lanes.new_block(len(self._names)), np.empty(len(self._names), np.uint8)
        return self._own.block, self._own.status

    def _in_rounds(self, block: NDArray[Any], cases: list[str], rebased: bool = False) -> None:
        if not hasattr(self._own, "cascade"):
            self._own.cascade = state.fork(self._opening)
        if (stuck := lanes.one_by_one(self._own.cascade, self._opening, block, rebased)) >= 0:
            kernel_engine.check(self._own.cascade, self._start)
            raise not_settled(int(self._opening.terms["max_rounds"][0]), cases[stuck])
