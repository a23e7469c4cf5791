"""All that one browser tab knows, and all that its user can do. It needs no browser."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from abm.errors import InputError, NotSettledError
from abm.io.files import Upload
from abm.io.scenario_file import FIELDS
from visualization.app.case import Case
from visualization.app.course import Course
from visualization.app.editing import edited, from_tables
from visualization.app.grid import Grid, axes_of
from visualization.app.playback import BEFORE, Playback
from visualization.app.ranking import Ranking

TABLES = ("banks", "exposures", "holdings")
MOST_BYTES = 100_000_000


@dataclass(frozen=True)
class Offer:
    """What every new tab starts from: a case, and others to choose by name."""

    start: Case
    examples: Mapping[str, Case] = field(default_factory=dict)


class Session:
    """The page calls ``do``. An action that fails leaves the run as it was, and says why in ``problems``."""

    def __init__(self, offer: Offer) -> None:
        self.offer = offer
        self.page, self.drawer = "Watch", "Shock"
        self.watch = Playback(offer.start)
        self.pinned: Case | None = None
        self.problems: list[str] = []
        self.uploads: dict[str, Upload] = {}
        self.reading: dict[str, Any] = {}
        self.ranking: Ranking | None = None
        self.grid: Grid | None = None
        self.course = Course(0)

    @property
    def case(self) -> Case:
        """The case of Watch and Explore. Lessons have their own, and leave it alone."""
        return self.watch.case

    @property
    def playback(self) -> Playback:
        """The cascade on the present page."""
        return self.course.playback if self.page == "Learn" else self.watch

    def do(self, action: str, *arguments: Any) -> None:
        """Carry out the method ``_on_<action>``."""
        if action != "tick":
            self.problems = []
        try:
            getattr(self, f"_on_{action}")(*arguments)
        except (InputError, NotSettledError) as error:
            self.problems, self.playback.pace = str(error).splitlines(), "paused"
        self.course.take_note()

    def _open(self, case: Case) -> None:
        case.final  # noqa: B018 (a cascade that never settles is refused here, not halfway through)
        self.watch, self.page = Playback(case, self.watch), "Watch"

    # Finding one's way

    def _on_go(self, page: str) -> None:
        self.playback.pace = "paused"
        self.page = page
        if page == "Explore" and not (self.grid and self.grid.case is self.case):
            axes, kept = list(axes_of(self.case)), self.grid
            if kept and kept.case.system is self.case.system and {kept.across, kept.down} <= set(axes):
                axes = [kept.across, kept.down]
            self.ranking = self.grid = None
            self.grid = Grid(self.case, *axes[:2])
            self.ranking = Ranking(self.case)

    def _on_open_drawer(self, drawer: str) -> None:
        self.drawer = drawer

    def _on_dismiss(self, _: int) -> None:
        self.problems = []

    # Playing

    def _on_pace(self, pace: str) -> None:
        if pace == "playing" and self.playback.at_end:
            self.playback.show(BEFORE)
        self.playback.pace = pace
        self.playback.tick()

    def _on_tick(self, _: None) -> None:
        self.playback.tick()

    def _on_step(self, rounds: int) -> None:
        self._on_seek(self.playback.shown + rounds)

    def _on_seek(self, number: int) -> None:
        self.playback.pace = "paused"
        self.playback.show(number)

    def _on_reset(self, _: None) -> None:
        fresh = Playback(self.playback.case, self.playback)
        if self.page == "Learn":
            self.course.playback = fresh
        else:
            self.watch = fresh

    def _on_select(self, bank: int) -> None:
        self.playback.selected = bank if bank < len(self.playback.case.system) else None

    def _on_deselect(self, _: int) -> None:
        self.playback.selected = None

    # Changing the case

    def _on_set(self, name: str, value: Any) -> None:
        self._open(self.offer.examples[value] if name == "example" else edited(self.case, name, value))

    def _on_make_trigger(self, bank: int) -> None:
        self._on_set("trigger", self.case.system.names[bank])

    def _on_pin(self, _: int) -> None:
        self.pinned = self.case

    def _on_unpin(self, _: int) -> None:
        self.pinned = None

    def _on_upload(self, table: str, name: str, size: int, data: bytes) -> None:
        self.uploads.pop(table, None)
        if size > MOST_BYTES:
            raise InputError(f"{name}: the app takes files of up to {MOST_BYTES // 10**6} MB. Use knockon run for it.")
        if name:
            self.uploads[table] = Upload(name, data)

    def _on_read_as(self, name: str, value: Any) -> None:
        self.reading[name] = value

    def _on_load(self, _: int) -> None:
        if "banks" not in self.uploads:
            raise InputError("Choose a table of banks first: it needs the columns bank and capital.")
        options = {
            name: [part for part in value.split(";") if part.strip()] if FIELDS[name].default == {} else value
            for name, value in self.reading.items()
            if value and value != FIELDS[name].default
        }
        self._open(from_tables(options | self.uploads))

    # Exploring

    def _on_set_axis(self, which: str, name: str) -> None:
        if self.grid:
            across, down = self.grid.across, self.grid.down
            if which == "across":
                self.grid = Grid(self.case, name, across if name == down else down)
            else:
                self.grid = Grid(self.case, down if name == across else across, name)

    def _on_open_cell(self, cell: int) -> None:
        if self.grid:
            self._open(self.grid.case_at(cell))
            self._on_pace("playing")

    def _on_open_trigger(self, bank: int) -> None:
        if self.ranking:
            self._open(edited(self.ranking.case, "trigger", self.ranking.case.system.names[bank]))
            self._on_pace("playing")

    # Learning

    def _on_open_lesson(self, number: int) -> None:
        self.course = Course(number)

    def _on_predict(self, choice: int) -> None:
        self.course.prediction = self.course.lesson.choices[choice]

    def _on_start_run(self, run: int) -> None:
        self.course.start(run)

    def _on_open_run(self, _: int) -> None:
        self._open(self.course.playback.case)
