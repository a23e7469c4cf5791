"""A student's way through one lesson: predict, watch each run, then read why."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import count
from typing import NamedTuple

from abm.errors import InputError, Problem, quoted
from visualization.app.playback import Playback
from visualization.app.settings.typed_numbers import parsed_number
from visualization.app.teaching import lesson_runs
from visualization.app.teaching.lesson_runs import OWN_PLAN, RESCUE, Run
from visualization.lessons import Lesson
from visualization.lessons.lesson import steps

SAVED = ("lesson", "slider", "plan")
"""The keys of ``Course.saved``."""

_SERIALS = count(1)


class Cue(NamedTuple):
    """What the browser is to bring into view and give the focus to, as CSS selectors, after ``wait`` seconds."""

    serial: int = 0
    show: str = ""
    focus: str = ""
    wait: float = 0


class Course:
    """``run`` is the position in ``labels`` of the run on show, or None for the slider's.

    ``watched`` holds each run that has been played to its end, and ``felt`` each that the slider has passed through.
    ``plan`` is the student's capital for each recipient, in steps.
    """

    def __init__(self, number: int, lessons: Sequence[Lesson]) -> None:
        self.lessons, self.number, self.lesson = lessons, number, lessons[number]
        self.labels = [*self.lesson.runs, *(OWN_PLAN, RESCUE) * bool(self.lesson.capital)]
        self.own_plan = len(self.lesson.runs) if self.lesson.capital else None
        self.plan = [0] * len(lesson_runs.recipients(self.lesson)) if self.lesson.capital else []
        self.prediction: str | None = None
        self.committed = False
        self.watched: dict[int, Run] = {}
        self.felt: dict[float, Run] = {}
        self.slid: float | None = None
        self.run: int | None = 0
        self.on_show = self._run_at(0)
        self.playback = Playback(self.on_show.case)
        self.cue = Cue()

    @property
    def coming(self) -> int | None:
        """The first run that has yet to be watched."""
        return next((run for run in range(len(self.labels)) if run not in self.watched), None)

    @property
    def finished(self) -> bool:
        """Whether every run has been watched."""
        return self.coming is None

    @property
    def amounts(self) -> tuple[float, ...]:
        """The student's capital for each recipient."""
        capital = self.lesson.capital
        return tuple(float(f"{placed * capital.step:.12g}") for placed in self.plan) if capital else ()

    def can_start(self, run: int) -> bool:
        """A run needs a prediction. The student's plan needs capital in it, and comes before the computed one."""
        if self.prediction is None or run not in range(len(self.labels)):
            return False
        if self.own_plan is None or run < self.own_plan:
            return True
        return any(self.plan) if run == self.own_plan else self.own_plan in self.watched

    def predict(self, choice: int) -> None:
        """Choose an answer, unless an outcome has been seen."""
        if not self.committed and choice in range(len(self.lesson.words.choices)):
            self.prediction = self.lesson.words.choices[choice]
            self.point(".runs", ".runs button")

    def start(self, run: int) -> None:
        """Play one of the runs."""
        if self.can_start(run):
            self._show(run, self._run_at(run), at_end=False)
            self.playback.pace, self.committed = "playing", True
            self.point(".stage", ".transport .play")

    def slide(self, value: float) -> None:
        """Move the slider, and show how that run ends."""
        if self.lesson.slider and self.prediction is not None:
            value = self.lesson.slider.nearest(value)
            self._show(None, lesson_runs.slid_run(self.lesson, value), at_end=True)
            self.slid, self.felt[value] = value, self.on_show

    def place(self, recipient: int, amount: float) -> None:
        """Give a bank this much. What the budget lacks is taken from the others, from whichever has most.

        Once the plan has been run, its outcome follows at once.
        """
        capital = self.lesson.capital
        if not capital or self.own_plan is None or self.prediction is None or recipient not in range(len(self.plan)):
            return
        whole, others = steps(capital.budget, capital.step), [k for k in range(len(self.plan)) if k != recipient]
        self.plan[recipient] = round(min(max(amount, 0), capital.budget) / capital.step)
        for _ in range(sum(self.plan) - whole):
            self.plan[max(others, key=self.plan.__getitem__)] -= 1
        self._show(self.own_plan, self._run_at(self.own_plan), at_end=self.own_plan in self.watched)

    def take_note(self) -> None:
        """Record the run on show if it has reached its end, and lead on to what comes next."""
        self.committed |= self.playback.now is not None
        if self.run is None or not self.playback.at_end:
            return
        new, self.watched[self.run] = self.run not in self.watched, self.on_show
        if new and self.coming is None:
            self.playback.selected = None
            self.point(".explanation", ".explanation", wait=1.5)
        elif new and self.coming is not None:
            self.point(".stage", ".onward" if self.can_start(self.coming) else ".placing input")

    def point(self, show: str, focus: str, wait: float = 0) -> None:
        """Give the browser a new ``Cue``."""
        self.cue = Cue(next(_SERIALS), show, focus, wait)

    def saved(self) -> dict[str, str]:
        """What a link holds. Whoever follows it makes a prediction of their own."""
        slider = "" if self.slid is None else f"{self.slid:.12g}"
        plan = ",".join(f"{amount:.12g}" for amount in self.amounts) * any(self.plan)
        return {key: text for key, text in zip(SAVED, (self.lesson.name, slider, plan), strict=True) if text}

    def restore(self, saved: Mapping[str, str]) -> None:
        """Put the slider and the plan where a link has them."""
        slider, capital, slid, plan = self.lesson.slider, self.lesson.capital, None, [0] * len(self.plan)
        if "slider" in saved:
            slid = parsed_number(saved["slider"], "slider")
            if not slider or not slider.min <= slid <= slider.max:
                raise InputError(Problem("slider", f"this lesson's slider has no value {quoted(saved['slider'])}."))
            slid = slider.nearest(slid)
        if "plan" in saved:
            amounts = [parsed_number(text, "plan", "amount") for text in saved["plan"].split(",")]
            fits = capital and len(amounts) == len(plan) and all(0 <= each <= capital.budget for each in amounts)
            plan = [round(each / capital.step) for each in amounts] if capital and fits else []
            if not capital or not plan or sum(plan) > steps(capital.budget, capital.step):
                raise InputError(
                    Problem("plan", f"{quoted(saved['plan'])} does not fit this lesson's banks and budget.")
                )
        if slid is not None and slid != self.slid and self.committed:
            self.slide(slid)
        elif slid is None and self.run is None:
            self._show(0, self._run_at(0), at_end=0 in self.watched)
        self.slid, changed, self.plan = slid, plan != self.plan, plan
        if changed and self.committed:
            self.place(0, self.amounts[0])

    def _show(self, position: int | None, run: Run, at_end: bool) -> None:
        linked = run.case.system.exposures.nnz and self.on_show.case.system.exposures.nnz
        same = linked or run.case.system is self.on_show.case.system  # or the view of holdings would outlast its reason
        self.playback, self.run, self.on_show = Playback(run.case, self.playback if same else None), position, run
        if at_end:
            self.playback.show(self.playback.last)

    def _run_at(self, run: int) -> Run:
        if run < len(self.lesson.runs):
            return lesson_runs.listed_run(self.lesson, self.labels[run])
        if run == self.own_plan:
            return lesson_runs.aided(self.lesson, self.amounts, OWN_PLAN)
        return lesson_runs.rescued(self.lesson).run
