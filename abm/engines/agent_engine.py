"""Runs cascades as Mesa models."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import mesa
import numpy as np
from numpy.typing import NDArray

from abm.engines.behaviour import Behaviour
from abm.engines.kernel_batches import LossBatch
from abm.engines.outcomes import Measured, Triggers, insolvent_standing
from abm.engines.recording import Snapshot
from abm.engines.shocks import Opening, apply_shocks
from abm.engines.threads import Progress
from abm.kernels.triggers import CHANNELS, FAILURE, HARM, OUTCOME
from abm.kernels.vectors import FALLEN, STANDING, TRIGGER
from abm.model import ContagionModel
from abm.system import BankingSystem, Flags, Floats


def finished(system: BankingSystem, opening: Opening, behaviour: Behaviour, history: bool = False) -> ContagionModel:
    """A model that has played the cascade to its end."""
    model = ContagionModel._from_opening(system, opening, behaviour, history)
    getattr(mesa.Agent, "_ids", {}).pop(model, None)  # Mesa 3.3 would keep every model of a batch alive there
    model.run_model()
    return model


class AgentTriggers(Triggers):
    """A run of the model for each case."""

    def __init__(self, system: BankingSystem, opening: Opening, behaviour: Behaviour) -> None:
        self._system, self._opening, self._behaviour = system, opening, behaviour
        self._before = finished(system, opening, behaviour)._settled().banks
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
        opening, others = self._opening, np.ones(len(self._system), dtype=bool)
        others[chosen] = False
        # An equilibrium goes on from the settled baseline, unless failing would undo some of that, or timing matters.
        model = None if opening.funding or self._behaviour.acts else finished(self._system, opening, self._behaviour)
        if model is None or any(model._banks[k].recovery < 1 - model._banks[k].lgd for k in chosen):
            model, start = (
                finished(self._system, replace(opening, trigger=opening.trigger | ~others), self._behaviour),
                0,
            )
        else:
            start = model.round + 1
            for position in chosen:
                model._banks[position]._trigger = True
            model.settled, model.running = False, True
            model.run_model()
        after = model._settled().banks
        failed = (after.default_round >= 0) & ~self.baseline_failed & others
        return after._replace(default_round=after.default_round - start * failed), others, failed


class AgentLossBatch(LossBatch):
    """A run of the model for each set of losses."""

    def __init__(self, system: BankingSystem, opening: Opening, behaviour: Behaviour) -> None:
        super().__init__(opening)
        self._system, self._behaviour, self._plain = system, behaviour, False

    def _in_rounds(self, block: NDArray[Any], cases: list[str]) -> None:
        for lane in range(len(cases)):
            opening = apply_shocks(self._system, self._start.scenario, block["loss"][:, lane])
            opening = replace(opening, trigger=opening.trigger | (block["fate"][:, lane] == TRIGGER))
            end = finished(self._system, opening, self._behaviour)._settled().banks
            block["equity"][:, lane], block["unpaid"][:, lane] = end.equity, 1 - end.recovery
            block["fate"][:, lane] = np.where(end.default_round >= 0, FALLEN, STANDING)


def _by_channel(banks: Snapshot) -> Floats:
    return np.column_stack([banks.loss_credit, banks.loss_market, banks.loss_funding, banks.loss_shock - banks.support])
