"""A finished cascade, and the round of it that is on show."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from abm.results import Result
from visualization.app.case import Case
from visualization.app.caveats import closed_notes
from visualization.app.picture.placement import Placement, place_cascade
from visualization.app.settings.spelling import with_controls
from visualization.text import ledger_story, story
from visualization.text.assumptions import assumptions

BEFORE = -1
"""The round on show before the shock."""

_QUIET = 0.005


class Playback:
    """``now`` is the result as it stood in round ``shown``, and None before the shock. It settles in round ``last``.

    ``pace`` is "paused", "playing" or "rushing"; the browser calls ``tick`` for as long as it is not paused.
    """

    def __init__(self, case: Case, previous: Playback | None = None) -> None:
        self.case, self.last = case, len(case.final.rounds) - 1
        alike = previous if previous and previous.case.system.names.equals(case.system.names) else None
        kept, view = (alike.placement, alike.placement.view) if alike else (None, None)
        same = alike and alike.case.system is case.system
        self.placement: Placement = kept if kept and same and kept.whole else place_cascade(case, view)
        self.selected: int | None = alike.selected if alike else None
        self.pace = "paused"
        self.shown = BEFORE
        self.now: Result | None = None
        self._midway: int | None = None

    @property
    def at_end(self) -> bool:
        """Whether the round on show is the one in which the cascade settled."""
        return self.shown == self.last

    def show(self, number: int) -> None:
        """Go to a round, or as near to it as there is one."""
        self.shown = max(BEFORE, min(number, self.last))
        self.now = None if self.shown == BEFORE else _as_of(self.case.final, self.shown)
        self._midway = self.shown if BEFORE < self.shown < self.last else None
        if self.at_end:
            self.pace = "paused"

    def moved_to(self, case: Case) -> Playback:
        """The playback of a changed case: at the round where the user had stopped, or else at its end."""
        moved = Playback(case, self)
        moved.pace = self.pace
        moved.show(moved.last if self._midway is None else self._midway)
        moved._midway = self._midway  # a slider may pass through a shorter cascade on its way
        return moved

    def tick(self) -> None:
        """Move on at the present pace. Playing passes over rounds in which next to nothing happens."""
        if self.pace == "playing":
            self.show(next((number for number in self._eventful() if number > self.shown), self.last))
        elif self.pace == "rushing":
            self.show(self.last)

    def sentence(self) -> str:
        """What happened in the round on show; before the shock, the rules."""
        if self.now is None:
            return " ".join(assumptions(self.case.system, self.case.scenario, self.case.actors))
        told = story.tell_round(self.now, self.shown, self.at_end)
        if not self.at_end:
            return told
        closed = self.now.no_channel and " ".join(map(with_controls, closed_notes(self.case, ())))
        return f"{told} {story.outcome(replace(self.now, no_channel=closed))}"

    def _eventful(self) -> list[int]:
        """The first two rounds, and those with a failure, an action, a payment, the loss after one, or a large loss."""
        final = self.case.final
        rounds, lost = final.rounds, final.rounds[final._losses].sum(axis=1)
        eventful = (rounds["round"] < 2) | (rounds["new_defaults"] > 0) | (lost.diff() > _QUIET * lost)
        if "paid" in rounds:
            eventful |= rounds["paid"].diff(2) > 0
        eventful |= rounds["round"].isin(ledger_story.rounds_of_note(final))
        return rounds["round"][eventful].tolist()


def _as_of(result: Result, number: int) -> Result:
    if number == len(result.rounds) - 1:
        return result

    tables = {name: table for name, table in result.tables().items() if name != "banks"}
    earlier: dict[str, Any] = {name: table[table["round"] <= number] for name, table in tables.items()}
    return replace(result, banks=result.at_round(number), **earlier)
