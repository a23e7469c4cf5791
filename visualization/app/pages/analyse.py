"""The page of the longer questions."""

from __future__ import annotations

import base64
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pandas as pd
import solara

from visualization.app.analysis.questions import QUESTIONS
from visualization.app.analysis.tasks import Reply, Task
from visualization.app.case import Case
from visualization.app.caveats import caveat_notes, caveats
from visualization.app.markup import Markup, action, aside, button, join, tag
from visualization.app.pages.files import download
from visualization.app.session import Session
from visualization.app.settings.spelling import with_controls
from visualization.app.widgets import Do, box, drawing, form
from visualization.text.assumptions import shock
from visualization.text.words import cell

_MOST_ROWS = 200


@solara.component_vue("../templates/task.vue", vuetify=False)
def _Runner(state: dict[str, Any], event_act: Callable[[list[Any]], None], event_look: Callable[..., None]) -> None: ...


def analyse(session: Session, do: Do) -> Any:
    """The questions and their controls, beside the answer to the open one."""
    return _Analyse(session, do, time.monotonic())


@solara.component
def _Analyse(session: Session, do: Do, drawn: float) -> Any:
    """It draws itself again while work goes on. ``drawn`` tells Solara that the session may have changed."""
    looks, set_looks = solara.use_state(0)
    name, task = session.question, session.tasks.get(session.question)
    busy = {question for question, each in session.tasks.items() if each.busy}  # read first: an answer may be arriving
    state = {"busy": name in busy, "watching": bool(busy), "drawn": drawn + looks, "share": task.share if task else 0}
    questions = [
        tag(
            "button",
            question,
            tag("small", "working…") if question in busy else None,
            **action("ask"),
            data_name=question,
            aria_pressed=str(question == name).lower(),
        )
        for question in QUESTIONS
    ]
    side = box(
        "asking",
        drawing(tag("nav", questions, aria_label="Analyses"), do, "questions"),
        form(session.question_controls(), do, "ask_with").key(name),
        _Runner(
            state=state | {"said": _said(task, name in busy)},
            event_act=lambda call: do(*call),
            event_look=lambda *_: set_looks(lambda count: count + 1),
        ),
    )
    heading = drawing(join(tag("h2", QUESTIONS[name].about), _problems(task)), do, "question")
    if task and task.answer:
        file = "report.html" if task.answer.page else f"{name.lower().replace(' ', '-')}.zip"
        parts = _answer(task.answer, session.staleness(task.answer), file, do)
    else:
        start = "The answer will appear here." if name in busy else "Press Run to put this to the case set in Watch."
        parts = [drawing(join(tag("p", start), _setting(session.case)), do, "unanswered")]
    return box(
        "paper",
        drawing(caveats(session.case), do, "caveats"),
        box("analyse", side, box("card answer", heading, *parts)),
    )


def _setting(case: Case) -> Markup:
    said = [shock(case.system, case.scenario), *case.subject.assumptions]
    return tag("ul", (tag("li", sentence) for sentence in said if sentence))


def _said(task: Task | None, busy: bool) -> str:
    if not task:
        return ""
    if busy:
        return (
            "Waiting for the last analysis" if task.state == "waiting" else "Working" if task.share < 1 else "Finishing"
        )
    return "Cancelled" if task.cancelled else "No answer" if task.problems else "Done"


def _problems(task: Task | None) -> Markup | None:
    if not task or not task.problems or task.cancelled:
        return None
    listed = tag("ul", (tag("li", problem) for problem in task.problems[:20]))
    return tag("div", tag("b", "That did not work"), listed, class_="fault", role="alert")


def _answer(answer: Reply, changed: str, file: str, do: Do) -> list[Any]:
    stale = tag(
        "p",
        tag("span", tag("b", "Out of date. "), f"{changed} since this answer. Run it again, or"),
        button("Go back to what was asked", "restore", class_="plain"),
        class_="stale",
    )
    above = [] if changed else [*map(with_controls, caveat_notes(answer.case))]
    notes = [note for note in answer.notes if note not in above]
    words = join(
        stale if changed else None,
        tag("p", answer.words[0], class_="lead"),
        (tag("p", more) for more in answer.words[1:]),
        tag("ul", (tag("li", note) for note in notes), class_="notes", aria_label="Warnings") if notes else None,
    )
    runs = join(button(label, "watch_answer", k, class_="plain") for k, label in enumerate(answer.runs))
    return [
        drawing(words, do, "words"),
        box(
            "downloads",
            download("Download the report" if answer.page else "Download", file, answer.file),
            drawing(runs, do, "runs"),
        ),
        drawing(_evidence(answer), do, "evidence old" if changed else "evidence"),
    ]


@lru_cache(maxsize=4)
def _evidence(answer: Reply) -> Markup:
    source = f"data:image/png;base64,{base64.b64encode(answer.figure).decode()}"
    image = tag("img", src=source, alt=f"A chart of the answer. {answer.words[0]}")
    return join(
        image if answer.figure else None,
        (_table(caption, table) for caption, table in answer.shown.items() if len(table)),
        aside("The download holds every table in full, and the scenario with its data.") if answer.tables else None,
        tag("h3", "The case that was asked about"),
        _setting(answer.case),
    )


def _table(caption: str, table: pd.DataFrame) -> Markup:
    heads = tag("tr", (tag("th", str(column).replace("_", " "), scope="col") for column in table))
    rows = (tag("tr", (tag("td", cell(x)) for x in row)) for row in table.head(_MOST_ROWS).itertuples(index=False))
    return join(
        tag("h3", caption),
        tag("div", tag("table", heads, rows), class_="sheet", tabindex=0, role="region", aria_label=caption),
        aside(f"The first {_MOST_ROWS} of {len(table):,} rows.") if len(table) > _MOST_ROWS else None,
    )
