"""Many cascades on one system, on all cores. Every analysis goes through here."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from abm import kernel_engine
from abm.errors import InputError, Problem, listed, quoted
from abm.kernels import lanes, market_shocks, replicates, state, triggers
from abm.kernels.compiling import in_threads, thread_count
from abm.kernels.wiring import regular_scratch
from abm.randomness import kernel_state
from abm.scenario import Scenario
from abm.shocks import apply_shocks
from abm.system import BankingSystem, Flags, Floats

Progress: TypeAlias = Callable[[int, int], None] | None
"""Called now and then with the work done and the work in all."""

_CASES_PER_THREAD = 2048


def slices(count: int, parts: int) -> list[slice]:
    """``range(count)`` cut into at most that many nearly equal parts."""
    step = max(-(-count // max(parts, 1)), 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def headline(system: BankingSystem, scenario: Scenario) -> NDArray[Any]:
    """One ``replicates.HEADLINE``: what ``run`` would sum up, without its tables."""
    opening = apply_shocks(system, scenario)
    found = np.zeros(1, replicates.HEADLINE)
    replicates.sum_up(kernel_engine.settled(opening), system.total_assets, found, 0)
    found["loss_shock"] = opening.loss_shock.sum()
    return found


def regular_headlines(system: BankingSystem, scenario: Scenario, seeds: NDArray[Any]) -> NDArray[Any]:
    """``headline`` for a homogeneous system as each seed would wire it. Its banks are the same whatever the wiring.

    ``rounds`` is -1 for a cascade that did not settle.
    """
    opening = apply_shocks(system, scenario)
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


class Triggers:
    """Fails chosen banks on top of a scenario's own cascade, the baseline, and measures what that adds."""

    def __init__(self, system: BankingSystem, scenario: Scenario, threads: int | None = None) -> None:
        self._system, self._threads = system, thread_count(threads)
        opening = apply_shocks(system, scenario)
        self._opening = kernel_engine.begin(opening).banks
        self._baseline = kernel_engine.settled(opening)
        self._baseline.banks["flags"] = self._baseline.terms["queued"] = self._baseline.terms["reached"] = 0
        self._own = threading.local()

    @property
    def baseline_failed(self) -> NDArray[np.bool_]:
        """The banks that fail with no trigger."""
        return np.asarray(self._baseline.banks["default_round"] >= 0)

    def outcomes(self, cases: NDArray[Any] | None = None, progress: Progress = None) -> NDArray[Any]:
        """A ``triggers.OUTCOME`` for each row of bank positions in ``cases``; by default, for each bank alone."""
        rows = self._rows(cases)
        outcomes = np.empty(len(rows), triggers.OUTCOME)

        def work(part: slice) -> int:
            self._play(rows[part], outcomes[part], np.empty(0, triggers.FAILURE))
            return part.stop

        parts = min(len(rows) // _CASES_PER_THREAD, 16 * self._threads)
        if self._baseline.terms["rule"] or self._baseline.assets["alpha"].any():  # cascades that travel far
            parts = min(len(rows) // 64, 32 * self._threads)
        for done in in_threads(work, slices(len(rows), parts), self._threads):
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

    def _play(self, rows: NDArray[np.uint32], outcomes: NDArray[Any], failures: NDArray[Any]) -> None:
        cascade = vars(self._own).pop("cascade", None) or state.fork(self._baseline)
        size = self._system.total_assets
        stuck = triggers.fail_in_turn(cascade, self._opening, self._baseline, size, rows, outcomes, failures)
        if stuck >= 0:
            case = f"The cascade from {listed(self._system.names[rows[stuck]])}"
            raise kernel_engine.not_settled(int(cascade.terms["max_rounds"][0]), case)
        self._own.cascade = cascade


class LossBatch:
    """Settles many sets of losses on top of a scenario's own shocks."""

    def __init__(self, system: BankingSystem, scenario: Scenario) -> None:
        self._names = system.names
        self._opening = kernel_engine.begin(apply_shocks(system, scenario))
        self._own = threading.local()

    def settle(
        self, losses: Floats, threads: int | None = None, progress: Progress = None
    ) -> tuple[Floats, Floats, Flags]:
        """Equity, recovery and failure, in the shape of ``losses``: a row for each set and a column for each bank."""
        losses = losses if losses.flags.writeable else losses.copy()
        equity, recovery, failed = np.empty(losses.shape), np.empty(losses.shape), np.empty(losses.shape, dtype=bool)

        def work(blocks: slice) -> int:
            part = slice(blocks.start * lanes.LANES, min(blocks.stop * lanes.LANES, len(losses)))
            if not (losses[part].min() >= 0 and losses[part].max() < np.inf):
                row, bank = np.argwhere(~((losses[part] >= 0) & (losses[part] < np.inf)))[0].tolist()
                cause = f"the loss of {quoted(self._names[bank])} must be a finite number, zero or more."
                raise InputError(Problem(f"losses, row {part.start + row + 1}", cause))
            stuck = lanes.settle_losses(*self._memory(), losses[part], equity[part], recovery[part], failed[part])
            if stuck >= 0:
                raise self._not_settled(f"The cascade from row {part.start + stuck + 1} of the losses")
            return int(part.stop)

        for done in in_threads(work, slices(-(-len(losses) // lanes.LANES), 1 + losses.size // 200_000), threads):
            if progress:
                progress(done, len(losses))
        return equity, recovery, failed

    def stress(
        self, own: Floats, common: Floats, scale: Floats, gaussian: bool, banks: NDArray[Any], out: Floats
    ) -> None:
        """Settle the losses that ``market_shocks.stress`` draws, on the calling thread."""
        if market_shocks.stress(*self._memory(), own, common, scale, gaussian, banks, out) >= 0:
            raise self._not_settled("A cascade under market shocks")

    def _memory(self) -> tuple[state.Cascade, NDArray[Any], lanes.Block]:
        if not hasattr(self._own, "block"):
            self._own.cascade, self._own.block = state.fork(self._opening), lanes.new_block(len(self._names))
        return self._own.cascade, self._opening.banks, self._own.block

    def _not_settled(self, case: str) -> Exception:
        return kernel_engine.not_settled(int(self._opening.terms["max_rounds"][0]), case)
