"""Runs cascades as Mesa models."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.engines.behaviour import Behaviour
from abm.engines.outcomes import Triggers
from abm.engines.shocks import Opening
from abm.engines.threads import Progress
from abm.kernels.triggers import OUTCOME
from abm.model import ContagionModel
from abm.system import BankingSystem


def finished(system: BankingSystem, opening: Opening, behaviour: Behaviour, history: bool = False) -> ContagionModel:
    """A model that has played the cascade to its end."""
    model = ContagionModel(system, opening.scenario, history=history, **behaviour.classes)
    model.run_model()
    return model


class AgentTriggers(Triggers):
    """A whole run of the model for each bank."""

    def __init__(self, system: BankingSystem, opening: Opening, behaviour: Behaviour) -> None:
        self._system, self._opening, self._behaviour = system, opening, behaviour
        self._before = finished(system, opening, behaviour)._snapshot()
        self.baseline_failed = self._before.default_round >= 0

    def failures(self, outcomes: NDArray[Any], cases: NDArray[Any] | None = None) -> NDArray[Any]:
        raise TypeError("only the kernel lists failures")

    def outcomes(self, cases: NDArray[Any] | None = None, progress: Progress = None) -> NDArray[Any]:
        system, scenario, before = self._system, self._opening.scenario, self._before

        def settled(scenario: Any) -> ContagionModel:
            model = ContagionModel(system, scenario, **self._behaviour.classes)
            model.run_model()
            return model

        outcomes = np.empty(len(system), OUTCOME)
        for position, name in enumerate(system.names):
            model = settled(scenario)
            trigger, start = model.bank(name), model.round + 1
            if trigger.recovery < 1 - trigger.lgd:  # failing would undo some of the baseline, so begin again
                model, start = settled(scenario.replace(fail=(*scenario.fail, name))), 0
            else:
                trigger._trigger, model.settled, model.running = True, False, True
                model.run_model()
            after, others = model._snapshot(), np.arange(len(system)) != position
            failed = (after.default_round >= 0) & (before.default_round < 0) & others
            lost = np.maximum(before.equity, 0) - np.maximum(after.equity, 0)
            rounds = (after.default_round[failed] - start).max(initial=0)
            outcomes[position] = failed.sum(), rounds, lost[others].sum(), system.total_assets[failed].sum()
            if progress:
                progress(position + 1, len(system))
        return outcomes
