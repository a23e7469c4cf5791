"""The network, its story and the play controls."""

from __future__ import annotations

from typing import Any

from visualization.app.markup import Markup, tag
from visualization.app.pages.picture import picture
from visualization.app.session import Session
from visualization.app.widgets import Do, Transport, box, drawing

_LETTERS_THAT_FIT = 370


def stage(session: Session, do: Do, head: Markup, locked: bool = False) -> Any:
    """The round on show."""
    playback = session.playback
    title = "Before the shock" if playback.now is None else f"Round {playback.shown}"
    told = playback.sentence()
    fit = min(1.0, max((_LETTERS_THAT_FIT / len(told)) ** 0.5, 0.8))
    state = {"shown": playback.shown, "last": playback.last, "pace": playback.pace, "ended": playback.at_end}
    return box(
        "stage",
        drawing(head, do, "head"),
        picture(session, do),
        drawing(tag("p", tag("b", f"{title}. "), told, role="status", style=f"font-size:{fit:.2f}em"), do, "sentence"),
        Transport(state=state | {"locked": locked}, event_act=lambda call: do(*call)),
    )
