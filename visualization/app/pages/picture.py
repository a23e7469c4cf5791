"""The network or the table of banks, under the buttons that choose between them."""

from __future__ import annotations

from typing import Any

from visualization.app.markup import action, button, tag
from visualization.app.picture.network import network
from visualization.app.picture.placement import LOANS
from visualization.app.picture.scene import Scene
from visualization.app.session import Session
from visualization.app.widgets import Do, box, drawing


def picture(session: Session, do: Do) -> Any:
    """A lesson has the network alone."""
    if session.page != "Watch":
        return drawing(network(session.playback), do, "picture")
    unlent = {} if session.case.system.exposures.nnz else {LOANS: "Banks"}
    buttons = [
        button(unlent.get(view, view), "view", k, aria_pressed=str(view == session.view).lower())
        for k, view in enumerate(session.views)
    ]
    choice = drawing(tag("div", buttons, role="group", aria_label="View"), do, "views")
    if not session.table_open:
        return box("looking", box("view-bar", choice), drawing(network(session.watch), do, "picture"))
    words = dict.fromkeys(("placeholder", "aria_label"), "Find a bank")
    field = tag("input", type="search", value=session.table.search, data_live="", **words, **action("search_table"))
    search = drawing(field, do, "bank-search")
    rows = drawing(session.table.drawn(Scene.of(session.watch)), do, "bank-table")
    return box("looking", box("view-bar", choice, search), rows)
