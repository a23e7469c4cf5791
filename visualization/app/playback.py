"""A live Mesa model, and the round of it that is on show."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from abm.model import ContagionModel
from abm.results import LOSSES, Result
from abm.system import Floats
from visualization import story
from visualization.app.case import Case
from visualization.app.placement import Placement, place_cascade
from visualization.assumptions import assumptions

BEFORE = -1
"""The round on show before the shock."""

_SECONDS_AT_A_STRETCH = 0.5
_QUIET = 0.005


class Playback:
    """The model only moves forward. Earlier rounds are read from its history.

    ``now`` is the result as it stood in round ``shown``, and None before the shock. ``pace`` is "paused", "playing" or
    "rushing"; the browser calls ``tick`` for as long as it is not paused.
    """

    def __init__(self, case: Case, previous: Playback | None = None) -> None:
        self.case = case
        self.model = ContagionModel(case.system, case.scenario, history=True)
        same = previous if previous and previous.case.system is case.system else None
        self.placement: Placement = same.placement if same and same.placement.whole else place_cascade(case)
        self.selected: int | None = same.selected if same else None
        self.pace = "paused"
        self.shown = BEFORE
        self.now: Result | None = None
        self._recoveries: list[Floats] = []
        self._paid: list[float] = []

    @property
    def at_end(self) -> bool:
        """Whether the round on show is the one in which the cascade settled."""
        return self.model.settled and self.shown == self.model.round

    def show(self, number: int) -> None:
        """Go to a round that the model has played, or to the next."""
        if number > self.model.round:
            self._play_round()
        self.shown = max(BEFORE, min(number, self.model.round))
        self.now = None if self.shown == BEFORE else _as_of(self.model._result_so_far(), self.shown)
        if self.at_end:
            self.pace = "paused"

    def tick(self) -> None:
        """Move on at the present pace. Playing passes over rounds in which next to nothing happens."""
        if self.pace == "paused":
            return
        number, deadline = self.shown + 1, time.monotonic() + _SECONDS_AT_A_STRETCH
        while time.monotonic() < deadline:
            if number > self.model.round:
                self._play_round()
            if self.model.settled and number >= self.model.round:
                break
            if self.pace == "playing" and not self._is_quiet(number):
                break
            number += 1
        self.show(number)

    def sentence(self) -> str:
        """What happened in the round on show; before the shock, the rules."""
        if self.now is None:
            return " ".join(assumptions(self.case.system, self.case.scenario))
        told = story.tell_round(self.now, self.shown, self.at_end)
        return f"{told} {story.outcome(self.now)}" if self.at_end else told

    def written_down(self) -> Floats:
        """The share of a claim on each bank that its lenders wrote off in the round on show."""
        whole = np.ones(len(self.case.system))
        earlier, later = (self._recoveries[k] if k >= 0 else whole for k in (self.shown - 2, self.shown - 1))
        return earlier - later

    def prices(self, number: int) -> Floats:
        """Each asset's price after the sales of a round up to the one on show. Before round 0, its shocked price."""
        if self.now is None or number < 0:
            return self.case.opening.start_price
        return self.now.prices["price"].to_numpy()[self.now.prices["round"] == number]

    def _play_round(self) -> None:
        if not self.model.settled:
            self.model.step()
            self._recoveries.append(np.array([bank.recovery for bank in self.model.banks]))
            self._paid.append(self.model._total("_paid"))

    def _is_quiet(self, number: int) -> bool:
        if number < 2 or self._paid[number] > self._paid[number - 2]:  # a payment, or the loss that follows one
            return False
        totals = self.model.datacollector.model_vars  # its first entry is from before round 0
        before, after = (sum(totals[f"total_{loss}"][k] for loss in LOSSES) for k in (number, number + 1))
        return bool(totals["defaults"][number + 1] == totals["defaults"][number] and after - before <= _QUIET * after)


def _as_of(result: Result, number: int) -> Result:
    if number == len(result.rounds) - 1:
        return result

    tables = {name: table for name, table in result.tables().items() if name != "banks"}
    earlier: dict[str, Any] = {name: table[table["round"] <= number] for name, table in tables.items()}
    return replace(result, banks=result.at_round(number), **earlier)
