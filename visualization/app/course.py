"""A student's way through one lesson: predict, watch each run, then read why."""

from __future__ import annotations

from abm.results import Result
from visualization.app.case import Case
from visualization.app.markup import Markup, aside, button, join, tag
from visualization.app.playback import Playback
from visualization.lessons import LESSONS


class Course:
    """``watched`` holds the result of each run that has been played to its end."""

    def __init__(self, number: int) -> None:
        self.number, self.lesson = number, LESSONS[number]
        self.cases = [Case.of(options, f"{self.lesson.title}: {label}") for label, options in self.lesson.runs.items()]
        self.prediction: str | None = None
        self.watched: dict[int, Result] = {}
        self.run = 0
        self.playback = Playback(self.cases[0])

    @property
    def finished(self) -> bool:
        """Whether every run has been watched."""
        return len(self.watched) == len(self.cases)

    def start(self, run: int) -> None:
        """Play one of the runs, once there is a prediction."""
        if self.prediction is not None:
            self.run, self.playback = run, Playback(self.cases[run])
            self.playback.pace = "playing"

    def take_note(self) -> None:
        """Record the run on show if it has reached its end."""
        if self.playback.at_end:
            self.watched.setdefault(self.run, self.playback.model.result())

    def sheet(self) -> Markup:
        """The list of lessons, and this one's question, choices and runs."""
        lesson = self.lesson
        numbers = [
            button(
                k + 1, "open_lesson", k, title=other.title, aria_label=other.title, aria_pressed=_is(k == self.number)
            )
            for k, other in enumerate(LESSONS)
        ]
        locked = "" if self.watched else None
        choices = [
            button(choice, "predict", k, class_="option", aria_pressed=_is(choice == self.prediction), disabled=locked)
            for k, choice in enumerate(lesson.choices)
        ]
        return join(
            tag("nav", tag("span", "Lesson"), numbers, class_="numbers"),
            tag("h2", lesson.title),
            tag("p", lesson.setting),
            tag("h3", "1. Predict"),
            tag("p", lesson.question, class_="question"),
            choices,
            tag("h3", "2. Run each case"),
            (self._run_button(k, label) for k, label in enumerate(lesson.runs)),
            aside("Make your prediction first.") if self.prediction is None else None,
        )

    def verdict(self) -> Markup:
        """How the prediction fared, and the explanation."""
        lesson, right = self.lesson, self.prediction == self.lesson.answer
        said = "You predicted it." if right else f"You predicted “{self.prediction}”."
        following = self.number + 1 < len(LESSONS)
        return tag(
            "section",
            tag("h3", "3. Why"),
            tag("p", said, " The answer: ", tag("b", lesson.answer), ".", class_=f"verdict {'right' * right}"),
            (tag("p", paragraph) for paragraph in lesson.explanation),
            button("Next lesson", "open_lesson", self.number + 1, class_="primary") if following else None,
            button("Open this run in Watch", "open_run", class_="plain"),
            class_="explanation",
        )

    def _run_button(self, run: int, label: str) -> Markup:
        result = self.watched.get(run)
        return button(
            (tag("span", f"▸ {label}"), result and tag("b", f"{result.defaults} of {len(result.banks)} fail")),
            "start_run",
            run,
            class_="option run",
            aria_pressed=_is(run == self.run and self.playback.shown >= 0),
            disabled="" if self.prediction is None else None,
        )


def _is(true: bool) -> str:
    return "true" if true else "false"
