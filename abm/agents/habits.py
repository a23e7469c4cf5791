"""What a Mesa user does from habit: stepping agents by hand, scheduling events, and drawing random numbers."""

from __future__ import annotations

import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import mesa
import numpy as np

from abm.diagnostics.own_code import reading

if TYPE_CHECKING:
    from abm.model import ContagionModel

_WAITED = -2
_OTHER_GENERATOR = (
    "An agent draws from a random generator that is not the model's, so the seed does not decide the run and it cannot "
    "be repeated. Draw from self.rng or self.random."
)
STOPPED = (
    "running was set to False in round {}, before the cascade had settled, so there is no result. A cascade ends by "
    "itself with its first quiet round: leave running alone, or read the agents of a ContagionModel where it stops."
)


class Turn:
    """The ``step`` of an agent that was made on the model. The model calls it each round, until other code does.

    If it ``waits``, the model seems to step some agents itself, and has the first round to show whether this is one.
    """

    def __init__(self, agent: mesa.Agent, waits: bool) -> None:
        self.agent, self._waits, self._by_hand, self._taken = agent, waits, False, -1

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        twice, self._by_hand, self._taken = self._taken == self.agent.model.steps, True, -1
        return None if twice else type(self.agent).step(self.agent, *arguments, **named)

    def take(self) -> None:
        """The model's own call, in the agents' stage of a round."""
        agent = self.agent
        if self._by_hand:
            return
        if self._waits:
            self._waits, self._taken = False, _WAITED
            agent.model.keep_running()
            return
        if self._taken == _WAITED:
            name = type(agent).__name__
            agent.model._actors.say_once(
                f"Your model steps some agents itself, but not {name}, which has missed its first round. "
                f"Step it too, or give agents=[{name}]."
            )
        self._taken = int(agent.model.steps)
        type(agent).step(agent)


def events_to_come(model: ContagionModel) -> list[Any]:
    """Mesa 3.5's scheduled events, but for those that recur without end, as the model's own step does."""
    endless = [each._current_event for each in _endless(model)]
    events = getattr(getattr(model, "_event_list", None), "_events", ())
    return [event for event in events if not event.CANCELED and event not in endless]


def unmet_schedules(model: ContagionModel) -> list[str]:
    """The note, if it is due, that an event which recurs without end has not had its first turn."""
    cause = "A recurring event never took place, because the cascade settled before that."
    unmet = any(not each.execution_count and each is not model._default_schedule for each in _endless(model))
    return [f"{cause} Give its Schedule a count or an end, or call model.keep_running() until then."] * unmet


def _endless(model: ContagionModel) -> list[Any]:
    generators = getattr(model, "_event_generators", ())
    return [each for each in generators if each.schedule.count is None and each.schedule.end is None]


@contextmanager
def watching_draws(model: ContagionModel) -> Iterator[None]:
    """Warn if anything within draws from a global generator, or from one that the user's classes can reach."""
    if model._pure or not model._actors.own_agents:
        yield
        return
    found = reading(*model._actors.own_agents)
    generators = [random, np.random, *(each for each in found.generators if each not in (model.rng, model.random))]
    before = list(map(_state, generators))
    yield
    if found.unseeded or before != list(map(_state, generators)):
        model._actors.say_once(_OTHER_GENERATOR)


def _state(generator: Any) -> Any:
    if isinstance(generator, random.SystemRandom):
        return object()  # it has none, and never repeats
    if hasattr(generator, "getstate"):
        return generator.getstate()
    state = generator.get_state(legacy=False) if hasattr(generator, "get_state") else generator.bit_generator.state
    return [part.tobytes() if isinstance(part, np.ndarray) else part for part in state["state"].values()]
