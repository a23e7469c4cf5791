"""Asking the longer questions."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

from abm.io.scenario_file import FIELDS
from abm.options import declared
from abm.threads import Progress
from visualization.app.actions.files import Files
from visualization.app.actions.playing import Playing
from visualization.app.addresses.privacy import has_public_banks
from visualization.app.analysis.questions import QUESTIONS, Question
from visualization.app.analysis.tasks import Reply, Task
from visualization.app.case import Case
from visualization.app.own_code import blaming
from visualization.app.settings.controls import Control
from visualization.app.settings.typed_numbers import parsed_number
from visualization.app.state import Offer

_SIDE_TABLES = ("known", "pds")


class Analysing(Files, Playing):
    """Each question keeps its options and its latest answer."""

    def __init__(self, offer: Offer) -> None:
        super().__init__(offer)
        self.question = next(iter(QUESTIONS))
        self.tasks: dict[str, Task] = {}
        self._typed: dict[tuple[str, str], Any] = {}
        self._latest: Task | None = None

    def question_controls(self) -> list[Control]:
        """The open question's controls, with what the user has put in them where that still fits the case."""
        controls = QUESTIONS[self.question].controls(self.case, self.tables)
        for control in controls:
            value = self._typed.get((self.question, control["name"]), control["value"])
            if control["kind"] != "choice" or value in control["choices"]:
                control["value"] = value
        return controls

    def staleness(self, answer: Reply) -> str:
        """What has changed since this answer to the open question; empty if nothing has."""
        then, now = answer.case, self.case
        if then.system is not now.system:
            return "The banks have changed"
        if vars(then.scenario) != vars(now.scenario) or then.actors != now.actors:
            return "The shock or the rules have changed"
        return "The options have changed" if answer.asked != self._asked() else ""

    def _asked(self) -> dict[str, Any]:
        asked = {control["name"]: control["value"] for control in self.question_controls()}
        used = {name: preview for name in _SIDE_TABLES if asked.get(name) and (preview := self.tables.used(name))}
        return asked | {"files": {name: (preview.file, self.tables.reading([name])) for name, preview in used.items()}}

    def _on_ask(self, question: str) -> None:
        if question in QUESTIONS:
            self.question = question

    def _on_ask_with(self, name: str, value: Any) -> None:
        self._typed[self.question, name] = value

    def _on_analyse(self, _: int) -> None:
        if earlier := self.tasks.get(self.question):
            earlier.cancel()
        question, private = QUESTIONS[self.question], not has_public_banks(self.case, self.offer)
        work = partial(_answered, question, self.case, private, self.question_controls(), self._asked())
        self.tasks[self.question] = self._latest = Task(work, self._latest, earlier.answer if earlier else None)

    def _on_cancel(self, _: int) -> None:
        if task := self.tasks.get(self.question):
            task.cancel()

    def _on_watch_answer(self, run: int) -> None:
        task = self.tasks.get(self.question)
        if task and task.answer and run < len(task.answer.runs):
            self._open(list(task.answer.runs.values())[run]())
            self._on_pace("playing")

    def _on_restore(self, _: int) -> None:
        if (task := self.tasks.get(self.question)) and task.answer:
            self._open(task.answer.case)
            self.page = "Analyse"
            self._typed |= {(self.question, name): value for name, value in task.answer.asked.items()}


def _answered(
    question: Question, case: Case, private: bool, controls: list[Control], asked: dict[str, Any], progress: Progress
) -> Reply:
    from visualization.app.analysis import analyses  # it brings Matplotlib, which the app's start need not wait for

    options = asked["files"] | ({"private": private} if question.analysis == "rescue" else {})
    for control in controls:
        name, value = control["name"], control["value"]
        if control["kind"] == "text" and value.strip():
            unit = declared(FIELDS[name]).unit if name in FIELDS else None
            options[name] = parsed_number(value, name, unit) if unit else value
        elif control["kind"] != "text" and name not in _SIDE_TABLES:
            options[name] = value
    with blaming(case.actors):
        answer: Reply = getattr(analyses, question.analysis)(case, options, progress)
    return replace(answer, asked=asked)
