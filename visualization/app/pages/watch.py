"""The page on which a cascade is set up and played."""

from __future__ import annotations

from typing import Any

from abm.errors import counted
from visualization.app.case import Case
from visualization.app.caveats import caveat_notes, caveats
from visualization.app.markup import Markup, aside, button, join, tag
from visualization.app.pages.drawers import drawers
from visualization.app.pages.editor import dragging, edit_bar, editor
from visualization.app.pages.stage import stage
from visualization.app.picture.bank_panel import bank_panel
from visualization.app.picture.charts import charts
from visualization.app.picture.scoreboard import differences, scoreboard
from visualization.app.session import Session
from visualization.app.settings.spelling import with_controls
from visualization.app.widgets import Do, box, drawing


def watch(session: Session, do: Do) -> Any:
    """Controls, the stage, and charts or a bank."""
    playback, pinned = session.watch, session.pinned
    pins = [
        button("Pin this run", "pin", class_="plain") if pinned is not session.case else None,
        button("Unpin", "unpin", class_="plain") if pinned else None,
    ]
    head = join(
        _welcome(session),  # the style sheet shows this one where the detail column is below the fold
        tag("div", scoreboard(playback, pinned), tag("div", pins), class_="scores"),
        aside(differences(session.case, pinned)) if pinned else None,
        caveats(session.case, adds=()),
    )
    if session.editing:
        detail = editor(session)
    elif playback.selected is None:
        detail = charts(playback, pinned)
    else:
        detail = bank_panel(playback, playback.selected, True)
    return box(
        "columns",
        drawers(session, do),
        stage(session, do, head),
        drawing(
            join(_welcome(session), edit_bar(session), tag("div", _notes(session.case)), detail), do, "detail-column"
        ),
        dragging(do),
    )


def _welcome(session: Session) -> Markup | None:
    """A way into the lessons, for as long as the first example is on show."""
    first = next(iter(session.offer.examples.values()), None)
    if not first or session.case.description != first.description or session.watch.selected is not None:
        return None
    return tag(
        "section",
        tag("p", tag("b", "New here? "), "Press Play to watch one failure spread, then try a slider under Rules."),
        button("Start the lessons", "open_lesson", 0, class_="primary"),
        class_="welcome",
    )


def _notes(case: Case) -> Markup | None:
    said = caveat_notes(case, adds=())
    if not (notes := [note for note in case.notes if note not in said]):
        return None
    summary = tag("summary", f"{counted(len(notes), 'note')} on this run")
    return tag("details", summary, (tag("p", with_controls(note)) for note in notes), class_="notes")
