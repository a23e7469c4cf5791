"""The lessons' page."""

from __future__ import annotations

from typing import Any

import solara

from visualization.app.caveats import caveats
from visualization.app.markup import join, tag
from visualization.app.pages.stage import stage
from visualization.app.picture.bank_panel import bank_panel
from visualization.app.picture.charts import charts
from visualization.app.picture.scoreboard import scoreboard
from visualization.app.session import Session
from visualization.app.teaching.lesson_sheet import sheet, tray, verdict
from visualization.app.widgets import Do, box, drawing
from visualization.lessons import LESSONS


@solara.component_vue("../templates/cue.vue", vuetify=False)
def _Cue(cue: dict[str, Any]) -> None: ...


def learn(session: Session, do: Do) -> Any:
    """The lesson, the stage, and the explanation."""
    course = session.course
    playback, first = course.playback, course.watched[0].case if course.run != 0 and 0 in course.watched else None
    if playback.selected is not None:
        detail = bank_panel(playback, playback.selected, False)
    else:
        detail = join(verdict(course) if course.finished else None, charts(playback, first))
    scores = tag("div", scoreboard(playback, first, "first run"), class_="scores")
    head = join(tray(course), scores, None if course.lesson in LESSONS else caveats(playback.case))
    return box(
        "columns learn",
        drawing(sheet(course), do, "side lesson"),
        stage(session, do, head, locked=course.prediction is None),
        drawing(detail, do, "detail-column"),
        _Cue(cue=course.cue._asdict()),
    )
