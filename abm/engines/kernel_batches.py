"""Many cascades on one system in the compiled kernels, on all cores."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.engines import kernel_engine
from abm.engines.outcomes import Triggers, not_settled
from abm.engines.shocks import Opening
from abm.engines.threads import Progress, in_threads, slices, thread_count
from abm.errors import InputError, Problem, listed, quoted
from abm.kernels import dominoes, lanes, market_shocks, replicates, state, triggers
from abm.kernels.vectors import LANES
from abm.kernels.wiring import regular_scratch
from abm.randomness import kernel_state
from abm.system import BankingSystem, Flags, Floats, read_only

_LINKS_WORTH_A_THREAD = 100_000


def regular_headlines(system: BankingSystem, opening: Opening, seeds: NDArray[Any]) -> NDArray[Any]:
    """``headline`` for a homogeneous system as each seed would wire it. Its banks are the same whatever the wiring.

    ``rounds`` is -1 for a cascade that did not settle.
    """
    cascade = kernel_engine.begin(opening)
    borrowers, lenders = np.empty((2, system.exposures.nnz), np.uint32)
    shared = cascade.borrowers
    cascade = cascade._replace(
        borrowers=state.links(shared.start, borrowers.view(np.int32), shared.amount),
        lenders=state.links(shared.start, lenders.view(np.int32), shared.amount),
    )
    found, scratch = (
        np.zeros(len(seeds), replicates.HEADLINE),
        regular_scratch(len(system), len(borrowers) // len(system)),
    )
    banks, states = state.copy_records(cascade.banks), kernel_state(seeds, "network")
    replicates.rewire_and_settle(cascade, banks, system.total_assets, states, *scratch, borrowers, lenders, found)
    found["loss_shock"] = opening.loss_shock.sum()
    return found


class KernelTriggers(Triggers):
    """Settles the baseline once, and after each case undoes only what that reached."""

    def __init__(self, system: BankingSystem, opening: Opening, threads: int | None) -> None:
        self._system, self._threads, self._own = system, thread_count(threads), threading.local()
        self._opening, scenario = opening, opening.scenario
        self._lenders = kernel_engine.lenders_of(opening.system)
        self._dominoes = None
        if scenario.rule == "fixed" and not opening.alpha.any():
            self._dominoes = np.empty(len(system), dominoes.DOMINO)
            columns = (
                opening.system.capital - opening.loss_shock,
                opening.system.claims + opening.other_assets,
                opening.slack,
            )
            rules = scenario.min_ratio, scenario.default_at_zero
            dominoes.stand(
                self._dominoes,
                opening.trigger | opening.wiped_out,
                system.can_fail,
                *columns,
                *rules,
                opening.lgd,
                self._lenders,
                self._queue(),
            )
        else:
            self._start, self._baseline = kernel_engine.begin(opening).banks, kernel_engine.played(opening)
            self._baseline.banks["flags"] = self._baseline.terms["queued"] = self._baseline.terms["reached"] = 0
        self.baseline_failed = np.asarray(
            self._baseline.banks["default_round"] >= 0 if self._dominoes is None else self._dominoes["round"] >= 0
        )

    def outcomes(self, cases: NDArray[Any] | None = None, progress: Progress = None) -> NDArray[Any]:
        """A ``triggers.OUTCOME`` for each row of bank positions in ``cases``; by default, for each bank alone."""
        rows = self._rows(cases)
        outcomes = np.empty(len(rows), triggers.OUTCOME)

        def work(part: slice) -> int:
            self._play(rows[part], outcomes[part], np.empty(0, triggers.FAILURE))
            return int(part.stop)

        links = len(rows) * (1 + len(self._lenders.other) // len(self._system))
        parts = len(rows) // 64 if self._dominoes is None else links // _LINKS_WORTH_A_THREAD
        for done in in_threads(work, slices(len(rows), min(parts, 32 * self._threads)), self._threads):
            if progress:
                progress(done, len(rows))
        return outcomes

    def failures(self, outcomes: NDArray[Any], cases: NDArray[Any] | None = None) -> NDArray[Any]:
        """A ``triggers.FAILURE`` for every default that ``outcomes`` counts."""
        contagious = np.flatnonzero(outcomes["defaults"])
        failures = np.empty(outcomes["defaults"].sum(), triggers.FAILURE)
        self._play(self._rows(cases)[contagious], np.empty(len(contagious), triggers.OUTCOME), failures)
        failures["case"] = contagious[failures["case"]]
        return failures

    def _rows(self, cases: NDArray[Any] | None) -> NDArray[np.uint32]:
        if cases is None:
            return np.arange(len(self._system), dtype=np.uint32).reshape(-1, 1)
        return np.array(cases, dtype=np.uint32, order="C")

    def _queue(self) -> NDArray[np.uint32]:
        return np.empty(len(self._system), np.uint32)

    def _play(self, rows: NDArray[np.uint32], outcomes: NDArray[Any], failures: NDArray[Any]) -> None:
        """Each thread keeps a copy of the baseline, which a kernel leaves as it found it."""
        own, size, limit = vars(self._own).pop("copy", None), self._system.total_assets, self._opening.max_rounds
        if self._dominoes is None:
            own = own or state.fork(self._baseline)
            stuck = triggers.fail_in_turn(own, self._start, self._baseline, size, rows, outcomes, failures)
        else:
            own = own or (state.copy_records(self._dominoes), self._queue())
            stuck = dominoes.topple_in_turn(
                own[0], own[1], self._opening.lgd, self._lenders, size, limit, rows, outcomes, failures
            )
        if stuck >= 0:
            raise not_settled(limit, f"The cascade from {listed(self._system.names[rows[stuck]])}")
        self._own.copy = own


class LossBatch:
    """Settles many sets of losses on top of a scenario's own shocks."""

    def __init__(self, start: Opening) -> None:
        self._names, self._own = start.system.names, threading.local()
        self._opening = opening = kernel_engine.begin(start)
        self._network = lanes.Network(opening.terms, opening.banks, opening.borrowers, opening.lenders)
        self._fire_sales = bool(opening.assets["alpha"].any())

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
                if self._fire_sales or not lanes.side_by_side(self._network, block, status):
                    self._in_rounds(block, [f"The cascade from row {row + 1} of the losses" for row in rows.tolist()])
                lanes.unload(block, equity, recovery, failed, rows)
            return int(last)

        for done in in_threads(work, slices(-(-len(losses) // LANES), 1 + losses.size // 300_000), threads):
            if progress:
                progress(done, len(losses))
        return equity, recovery, failed

    def stress(self, own: Floats, common: Floats, scale: Floats, gaussian: bool, banks: NDArray[Any]) -> Floats:
        """Settle ``market_shocks.stress``'s draws on this thread. The result is by bank, block, measure and lane."""
        block, status = self._scratch()
        out, done = np.zeros(common.shape[:2], market_shocks.TALLY), np.zeros(common.shape[:2], dtype=bool)
        if not self._fire_sales:
            market_shocks.stress(self._network, block, status, own, common, scale, gaussian, banks, out, done)
        for k, b in np.argwhere(~done).tolist():
            market_shocks.shock(self._network, block, status, own[b], common[k, b], scale, gaussian, banks[k])
            self._in_rounds(block, ["A cascade under market shocks"] * LANES)
            status[:] = lanes.VALUED
            market_shocks.tally(self._opening.banks, block, status, out[k], b)
        return out.view(float).reshape(*out.shape, len(market_shocks.MEASURES), LANES)

    def _scratch(self) -> tuple[NDArray[Any], NDArray[np.uint8]]:
        if not hasattr(self._own, "block"):
            self._own.block, self._own.status = lanes.new_block(len(self._names)), np.empty(len(self._names), np.uint8)
        return self._own.block, self._own.status

    def _in_rounds(self, block: NDArray[Any], cases: list[str]) -> None:
        if not hasattr(self._own, "cascade"):
            self._own.cascade = state.fork(self._opening)
        if (stuck := lanes.one_by_one(self._own.cascade, self._opening.banks, block)) >= 0:
            raise not_settled(int(self._opening.terms["max_rounds"][0]), cases[stuck])
