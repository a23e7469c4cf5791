"""The page of many runs at a glance."""

from __future__ import annotations

from typing import Any

from visualization.app.analysis.grid import axes_of
from visualization.app.analysis.ranking import no_routes
from visualization.app.caveats import caveats
from visualization.app.markup import aside, join, tag
from visualization.app.session import Session
from visualization.app.settings.controls import label
from visualization.app.widgets import Do, box, drawing, form


def explore(session: Session, do: Do) -> Any:
    """The ranking, the route map and the heat map."""
    ranking, grid = session.ranking, session.grid
    cards = []
    if ranking:
        about = aside(
            "Each bank fails outright and alone, under the rules set in Watch but without its shocks. "
            "Click one to make it the trigger there."
        )
        about = join(about, (tag("p", note, class_="caveat", role="note") for note in ranking.caveats))
        cards.append(drawing(join(tag("h2", "Whose failure hurts most?"), about, ranking.table), do, "card ranks"))
        about = aside("The largest net debts that tie the system together, and every debt that could sink its lender.")
        routes = join(about, ranking.routes) if ranking.routes else aside(no_routes(ranking.case.system))
        cards.append(drawing(join(tag("h2", "Which way would it spread?"), routes), do, "card picture"))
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
        if {"min_ratio", "fail_ratio"} & {grid.across, grid.down}:
            about = join(about, aside("The counts include banks that start below the ratio and need no shock to fail."))
        heading = drawing(join(tag("h2", "Where is the tipping point?"), about, map(aside, grid.notes)), do, "heading")
        cards.append(box("card grid", heading, form(axes, do, "set_axis"), drawing(grid.heat_map, do, "cells")))
    return box("paper", drawing(caveats(session.case), do, "caveats"), box("explore", *cards))
