"""Taking a lesson."""

from __future__ import annotations

from visualization.app.course import Course
from visualization.app.state import State


class Learning(State):
    """Predict, run, read why."""

    def _on_open_lesson(self, number: int) -> None:
        self.course = Course(number)

    def _on_predict(self, choice: int) -> None:
        self.course.prediction = self.course.lesson.choices[choice]

    def _on_start_run(self, run: int) -> None:
        self.course.start(run)

    def _on_open_run(self, _: int) -> None:
        self._open(self.course.playback.case)
