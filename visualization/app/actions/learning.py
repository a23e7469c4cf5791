"""Taking a lesson."""

from __future__ import annotations

from collections.abc import Mapping

from abm.errors import InputError, Problem, quoted, suggestion
from visualization.app.settings.typed_numbers import parsed_number
from visualization.app.state import State
from visualization.app.teaching.course import Course


class Learning(State):
    """Predict, run, read why."""

    def _on_open_lesson(self, number: int) -> None:
        if number not in range(len(self.course.lessons)):
            raise InputError(Problem("lesson", f"there are {len(self.course.lessons)} lessons, and no such one."))
        self.course = Course(number, self.course.lessons)
        if self.page != "Learn":
            self.watch.pace, self.page = "paused", "Learn"

    def _on_next_lesson(self, _: int) -> None:
        self._on_open_lesson(self.course.number + 1)
        self.course.point(".lesson", ".lesson h2")

    def _on_resume_lesson(self, saved: Mapping[str, str]) -> None:
        """The lesson as ``Course.saved`` had it. The one that is open keeps its progress."""
        names = [lesson.name for lesson in self.course.lessons]
        name = saved.get("lesson", self.course.lesson.name)
        if name not in names:
            raise InputError(Problem("lesson", f"this app has no lesson {quoted(name)}.{suggestion(name, names)}"))
        course = self.course if name == self.course.lesson.name else Course(names.index(name), self.course.lessons)
        course.restore(saved)
        self.course = course

    def _on_predict(self, choice: int) -> None:
        self.course.predict(choice)

    def _on_start_run(self, run: int) -> None:
        self.course.start(run)

    def _on_run_next(self, _: int) -> None:
        if self.course.coming is not None:
            self.course.start(self.course.coming)

    def _on_slide_lesson(self, _: int, value: str) -> None:
        self.course.slide(parsed_number(value, "slider"))

    def _on_place_capital(self, recipient: int, amount: str) -> None:
        self.course.place(recipient, parsed_number(amount, "capital", "amount"))

    def _on_find_slider(self, _: int) -> None:
        self.course.point(".stage", ".tray input")

    def _on_open_run(self, _: int) -> None:
        self._open(self.course.playback.case)
