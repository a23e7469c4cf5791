"""The lessons' page."""

from __future__ import annotations

from typing import Any

from visualization.app.bank_panel import bank_panel
from visualization.app.charts import charts
from visualization.app.markup import join, tag
from visualization.app.pages.stage import stage
from visualization.app.scoreboard import scoreboard
from visualization.app.session import Session
from visualization.app.widgets import Do, box, drawing


def learn(session: Session, do: Do) -> Any:
    """The lesson, the stage, and the explanation."""
    course = session.course
    playback, first = course.playback, course.cases[0] if course.run and 0 in course.watched else None
    if playback.selected is not None:
        detail = bank_panel(playback, playback.selected, False)
    else:
        detail = join(course.verdict() if course.finished else None, charts(playback, first))
    head = tag("div", scoreboard(playback, first, "first run"), class_="scores")
    return box(
        "columns learn",
        drawing(course.sheet(), do, "side lesson"),
        stage(session, do, head, locked=course.prediction is None),
        drawing(detail, do, "detail-column"),
    )
