"""Runs cascades as Mesa models."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import mesa
import numpy as np
from numpy.typing import NDArray

from abm.actors import Actors
from abm.agents import observing
from abm.agents.activation import SparseActivation
from abm.agents.rows import Row, rows_of
from abm.engines.kernel_batches import LossBatch
from abm.engines.outcomes import Measured, Triggers
from abm.kernels.triggers import CHANNELS, FAILURE, HARM, OUTCOME
from abm.kernels.vectors import ASIDE, FALLEN, STANDING, TRIGGER
from abm.model import ContagionModel, is_pure
from abm.recording import Snapshot, insolvent_standing
from abm.shocks import Opening, apply_shocks
from abm.system import BankingSystem, Flags, Floats
from abm.threads import Progress


def finished(system: BankingSystem, opening: Opening, actors: Actors, history: bool = False) -> ContagionModel:
    """A model that has played the cascade to its end."""
    pure = is_pure(actors, opening)
    return _played(system, opening, actors, rows_of(opening), pure, rounds=True, history=history)


def _played(
    system: BankingSystem,
    opening: Opening,
    actors: Actors,
    rows: list[Row],
    pure: bool,
    rounds: bool = False,
    history: bool = False,
) -> ContagionModel:
    model = ContagionModel._for_engine(system, opening, actors, rows, pure, rounds=rounds, history=history)
    getattr(mesa.Agent, "_ids", {}).pop(model, None)  # Mesa 3.3 would keep every model of a batch alive there
    model.run_model()
    return model


class AgentTriggers(Triggers):
    """A run of the model for each case."""

    def __init__(self, system: BankingSystem, opening: Opening, actors: Actors) -> None:
        self._system, self._opening, self._actors = system, opening, actors
        self._bank_rows, self._pure = rows_of(opening), is_pure(actors, opening)
        self._baseline = self._from_the_start([])
        self._before = self._baseline._settled().banks
        self.baseline_failed = self._before.default_round >= 0

    def _measure(self, rows: NDArray[np.uint32], harms: bool, split: bool, progress: Progress) -> Measured:
        outcomes, total, before = np.zeros(len(rows), OUTCOME), np.zeros(len(self._system), HARM), self._before
        by_channel = np.zeros((len(rows), len(CHANNELS)))
        spared = 0
        for case, chosen in enumerate(rows):
            after, others, failed = self._play(chosen)
            lost = others * (np.maximum(before.equity, 0) - np.maximum(after.equity, 0))
            losses = _by_channel(after) - _by_channel(before)
            whole = losses.sum(axis=1)
            parts = losses * np.divide(lost, whole, out=np.zeros(len(lost)), where=whole != 0)[:, None]
            rounds, assets = after.default_round[failed].max(initial=0), self._system.total_assets[failed].sum()
            outcomes[case], by_channel[case] = (failed.sum(), rounds, lost.sum(), assets), parts.sum(axis=0)
            total["times_failed"] += failed
            total["lost"] += lost
            total["by_channel"] += parts
            standing = insolvent_standing(self._system, (after.default_round >= 0) | ~others, after.equity)
            spared += bool((standing & self._system.can_fail & ~self.baseline_failed).any())
            if progress:
                progress(case + 1, len(rows))
        return Measured(outcomes, total, by_channel, spared)

    def failures(self, outcomes: NDArray[Any], cases: NDArray[Any] | None = None) -> NDArray[Any]:
        rows, found = self._rows(cases), []
        for case in np.flatnonzero(outcomes["defaults"]).tolist():
            after, _, failed = self._play(rows[case])
            found += [(case, i, after.default_round[i], after.recovery[i]) for i in np.flatnonzero(failed).tolist()]
        return np.array(found, FAILURE)

    def _play(self, chosen: NDArray[np.uint32]) -> tuple[Snapshot, Flags, Flags]:
        """The banks once these have failed too, in round 0; which are not among them; and which of those they fell."""
        positions, others = chosen.tolist(), np.ones(len(self._system), dtype=bool)
        others[chosen] = False
        after, start = self._continued(positions) or (self._from_the_start(positions)._settled().banks, 0)
        failed = (after.default_round >= 0) & ~self.baseline_failed & others
        return after._replace(default_round=after.default_round - start * failed), others, failed

    def _continued(self, positions: list[int]) -> tuple[Snapshot, int] | None:
        """The banks, and the round in which these failed, when an equilibrium goes on from the settled baseline.

        It cannot if timing matters, or if failing would undo some of the baseline.
        """
        if self._opening.timed or self._actors.acts:
            return None
        # Other classes may keep state anywhere, so only playing the baseline again restores it.
        model = self._baseline if self._pure else self._from_the_start([])
        if any(model._banks[k].recovery < 1 - model._banks[k].lgd for k in positions):
            return None
        start, activation = model.round + 1, model._activation
        if not isinstance(activation, SparseActivation):
            _go_on(model, positions)
            return model._settled().banks, start
        with activation.trial():
            _go_on(model, positions)
            after, touched = Snapshot(*map(np.copy, self._before)), activation.touched
            for column, new in zip(after, observing.snapshot([model._banks[k] for k in touched]), strict=True):
                column[touched] = new
        return after, start

    def _from_the_start(self, positions: list[int]) -> ContagionModel:
        """A finished model in which these banks failed with the scenario's own shocks."""
        rows, trigger = list(self._bank_rows), self._opening.trigger.copy()
        for k in positions:
            rows[k], trigger[k] = rows[k]._replace(trigger=True), True
        return _played(self._system, replace(self._opening, trigger=trigger), self._actors, rows, self._pure)


def _go_on(model: ContagionModel, failing: list[int]) -> None:
    model._activation.fail(failing)
    model.settled, model.running = False, True
    model.run_model()


class AgentLossBatch(LossBatch):
    """A run of the model for each set of losses."""

    def __init__(self, system: BankingSystem, opening: Opening, actors: Actors) -> None:
        super().__init__(opening)
        self._system, self._actors, self._plain = system, actors, False
        self._pure = is_pure(actors, opening)

    def _in_rounds(self, block: NDArray[Any], cases: list[str], rebased: bool = False) -> None:
        for lane in range(len(cases)):
            loss, fate = block["loss"][:, lane], block["fate"][:, lane]
            opening = apply_shocks(self._system, self._start.scenario, loss)
            aside = frozenset(np.flatnonzero(fate == ASIDE).tolist())
            opening = replace(opening, trigger=opening.trigger | (fate == TRIGGER), set_aside=aside)
            if rebased:
                bygone = loss * (fate == STANDING)
                poorer = replace(opening.system, capital=opening.system.capital - bygone)
                opening = replace(opening, system=poorer, loss_shock=opening.loss_shock - bygone)
            end = _played(self._system, opening, self._actors, rows_of(opening), self._pure)._settled().banks
            block["equity"][:, lane], block["unpaid"][:, lane] = end.equity, 1 - end.recovery
            block["fate"][:, lane] = np.where(end.default_round >= 0, FALLEN, STANDING)


def _by_channel(banks: Snapshot) -> Floats:
    return np.column_stack([banks.loss_credit, banks.loss_market, banks.loss_funding, banks.loss_shock - banks.support])
