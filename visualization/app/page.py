"""The three pages. Solara looks here for ``Page`` and ``Layout``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import solara

from abm.errors import counted
from visualization.app.bank_panel import bank_panel
from visualization.app.case import Case
from visualization.app.charts import charts
from visualization.app.controls import label
from visualization.app.drawers import drawers
from visualization.app.grid import axes_of
from visualization.app.markup import Markup, aside, button, join, tag
from visualization.app.network import network
from visualization.app.scoreboard import differences, scoreboard
from visualization.app.session import Offer, Session
from visualization.app.widgets import Do, Transport, box, drawing, form, tabs

offer: Offer | None = None
"""Set once, by the server, before any tab connects."""

_STYLE = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
_MOST_PROBLEMS = 50
_LETTERS_THAT_FIT = 370


@solara.component
def Layout(children: list[Any]) -> Any:
    """Stands in for Solara's own layout, which loads a page from solara.dev the first time it is used."""
    return solara.Div(children=children)


@solara.component
def Page() -> Any:
    """One tab's app."""
    session = solara.use_memo(_new_session, [])
    _, set_actions = solara.use_state(0)
    refused = solara.use_ref(0)

    def do(action: str, *arguments: Any) -> None:
        session.do(action, *arguments)
        refused.current += bool(session.problems) and action != "tick"
        set_actions(lambda count: count + 1)

    if session.page == "Watch":
        body = _watch(session, do, refused.current)
    else:
        body = _explore(session, do) if session.page == "Explore" else _learn(session, do)
    return box(
        "knockon",
        solara.Title("Knockon"),
        solara.Style(_STYLE),
        box(
            "top",
            drawing(tag("h1", "Knockon"), do, "brand"),
            tabs(("Watch", "Explore", "Learn"), session.page, do, "go"),
            drawing(_about(session.playback.case), do, "about"),
        ),
        drawing(_problems(session.problems), do, "problems"),
        body.key(session.page),
    )


def _new_session() -> Session:
    if offer is None:
        raise RuntimeError("start the app with: knockon app")
    return Session(offer)


def _watch(session: Session, do: Do, refused: int) -> Any:
    playback, pinned = session.watch, session.pinned
    pins = [
        button("Pin this run", "pin", class_="plain") if pinned is not session.case else None,
        button("Unpin", "unpin", class_="plain") if pinned else None,
    ]
    head = join(
        tag("div", scoreboard(playback, pinned), tag("div", pins), class_="scores"),
        aside(differences(session.case, pinned)) if pinned else None,
    )
    detail = charts(playback, pinned) if playback.selected is None else bank_panel(playback, playback.selected, True)
    return box(
        "columns",
        drawers(session, do, refused),
        _stage(session, do, head),
        drawing(join(_notes(session.case), detail), do, "detail-column"),
    )


def _learn(session: Session, do: Do) -> Any:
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
        _stage(session, do, head, locked=course.prediction is None),
        drawing(detail, do, "detail-column"),
    )


def _stage(session: Session, do: Do, head: Markup, locked: bool = False) -> Any:
    playback = session.playback
    title = "Before the shock" if playback.now is None else f"Round {playback.shown}"
    told = playback.sentence()
    fit = min(1.0, max((_LETTERS_THAT_FIT / len(told)) ** 0.5, 0.8))
    state = {"shown": playback.shown, "played": playback.model.round, "pace": playback.pace, "ended": playback.at_end}
    return box(
        "stage",
        drawing(head, do, "head"),
        drawing(network(playback), do, "picture"),
        drawing(tag("p", tag("b", f"{title}. "), told, role="status", style=f"font-size:{fit:.2f}em"), do, "sentence"),
        Transport(state=state | {"locked": locked}, event_act=lambda call: do(*call)),
    )


def _explore(session: Session, do: Do) -> Any:
    ranking, grid = session.ranking, session.grid
    cards = []
    if ranking:
        about = aside(
            "Each bank fails outright and alone, under the rules set in Watch but without its shocks. Click one."
        )
        cards.append(drawing(join(tag("h2", "Whose failure hurts most?"), about, ranking.table), do, "card ranks"))
        about = aside("The largest net debts that tie the system together, and every debt that could sink its lender.")
        cards.append(drawing(join(tag("h2", "Which way would it spread?"), about, ranking.routes), do, "card picture"))
    if grid:
        labels = {name: label(name) for name in axes_of(grid.case)}
        axes = [
            {
                "name": name,
                "label": name.title(),
                "kind": "choice",
                "value": value,
                "choices": [*labels],
                "labels": labels,
            }
            for name, value in (("across", grid.across), ("up", grid.down))
        ]
        about = aside("Banks that fail in the run set in Watch, as two of its controls vary. Click a cell to watch it.")
        heading = drawing(join(tag("h2", "Where is the tipping point?"), about), do, "heading")
        cards.append(box("card grid", heading, form(axes, do, "set_axis"), drawing(grid.heat_map, do, "cells")))
    return box("explore", *cards)


def _about(case: Case) -> Markup:
    system = case.system
    text = case.description or (
        f"{counted(len(system), 'bank')} and {counted(system.exposures.nnz, 'claim')}, from {system.source}."
    )
    return tag("p", text, title=text)


def _notes(case: Case) -> Markup | None:
    if not (notes := case.notes):
        return None
    summary = tag("summary", f"{counted(len(notes), 'note')} on this run")
    return tag("details", summary, (tag("p", note) for note in notes), class_="notes")


def _problems(problems: list[str]) -> Markup:
    if not problems:
        return join()
    more = [f"... and {len(problems) - _MOST_PROBLEMS:,} more."] * (len(problems) > _MOST_PROBLEMS)
    return tag(
        "section",
        tag("header", tag("b", "That did not work"), button("×", "dismiss", aria_label="Dismiss", class_="close")),
        tag("ul", (tag("li", problem) for problem in (*problems[:_MOST_PROBLEMS], *more))),
        role="alert",
    )
