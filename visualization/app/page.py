"""The pages. Solara looks here for ``Page`` and ``Layout``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import solara

from abm.errors import counted
from visualization.app.addresses.arrival import Tab, address
from visualization.app.case import Case
from visualization.app.markup import Markup, button, join, tag
from visualization.app.pages.analyse import analyse
from visualization.app.pages.data import data
from visualization.app.pages.explore import explore
from visualization.app.pages.learn import learn
from visualization.app.pages.watch import watch
from visualization.app.session import Session
from visualization.app.state import PAGES, Offer
from visualization.app.widgets import box, drawing, tabs

offer: Offer | None = None
"""Set once, by the server, before any tab connects."""

_STYLE = "".join(path.read_text(encoding="utf-8") for path in sorted(Path(__file__).with_name("styles").glob("*.css")))
_MOST_PROBLEMS = 50
_PAGES = {"Explore": explore, "Analyse": analyse, "Data": data, "Learn": learn}


@solara.component
def Layout(children: list[Any]) -> Any:
    """Stands in for Solara's own layout, which loads a page from solara.dev the first time it is used."""
    return solara.Div(children=children)


@solara.component
def Page() -> Any:
    """One tab's app."""
    if offer is None:
        raise RuntimeError("start the app with: knockon app")
    return solara.Div(children=[solara.Title("Knockon"), Tab(offer, lambda session: App(offer, session))])


@solara.component
def App(offer: Offer, arrived: Session | None = None) -> Any:
    """A session and its pages, in a tab or in a notebook's cell."""
    session = solara.use_memo(lambda: arrived or Session(offer), [])
    _, set_actions = solara.use_state(0)

    def do(action: str, *arguments: Any) -> None:
        try:
            session.do(action, *arguments)
        finally:  # a slider sends no more until it has been drawn
            set_actions(lambda count: count + 1)

    body = {"Watch": watch, **_PAGES}[session.page](session, do)
    app = box(
        "knockon embedded" if offer.embedded else "knockon",
        solara.Style(_STYLE),
        box(
            "top",
            drawing(tag("h1", "Knockon"), do, "brand"),
            tabs(PAGES, session.page, do, "go"),
            drawing(_about(session.playback.case), do, "about"),
            address(session, do),
        ),
        drawing(_problems(session.problems), do, "problems"),
        drawing(_notice(session.notice), do, "told"),
        body.key(session.page),
    )
    # Keys pressed in a notebook's view are not shortcuts of Jupyter's.
    return solara.Div(children=[app], attributes={"data-lm-suppress-shortcuts": "true"}) if offer.embedded else app


def _about(case: Case) -> Markup:
    system = case.system
    text = case.description or (
        f"{counted(len(system), 'bank')} and {counted(system.exposures.nnz, 'claim')}, from {system.source}."
    )
    return tag("p", text, title=text)


def _notice(lines: tuple[str, ...]) -> Markup:
    close = button("×", "dismiss_notice", aria_label="Dismiss the notice", class_="close")
    return tag("section", tag("div", (tag("p", line) for line in lines)), close, role="note") if lines else join()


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
