"""How a page gets its session: from its tab's token and its address."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import solara

from visualization.app.addresses.tabs import Tabs
from visualization.app.session import Session
from visualization.app.state import Offer
from visualization.app.widgets import Do

_TABS = Tabs()


@solara.component_vue("../templates/arrival.vue", vuetify=False)
def _Arrival(token: str, event_arrive: Callable[[list[Any]], None]) -> None: ...


@solara.component_vue("../templates/address.vue", vuetify=False)
def _Address(state: dict[str, Any], event_follow: Callable[[str], None]) -> None: ...


@solara.component
def Tab(offer: Offer, app: Callable[[Session], Any]) -> Any:
    """The app, once the browser has said which tab it is in and what its address holds."""
    page = solara.use_memo(object, [])
    (token, session), set_tab = solara.use_state(("", None))
    solara.use_effect(lambda: lambda: _TABS.leave(token, page), [token])

    def arrive(call: list[Any]) -> None:
        offered, address, reloaded = call
        own, found = _TABS.arrive(str(offered), page, offer)
        if own == offered and reloaded:
            found.playback.pace = "paused"
        elif address or own == offered:
            found.do("follow", str(address))
        set_tab((own, found))

    return solara.Div(children=[_Arrival(token=token, event_arrive=arrive), *([app(session)] if session else [])])


def address(session: Session, do: Do) -> Any:
    """The Copy link button, which also keeps the address. A notebook's address is not the app's."""
    if session.offer.embedded:
        return None
    state = {
        "address": session.address,
        "rewrites": session.rewrites,
        "entries": session.entries,
        "left_out": session.left_out,
    }
    return _Address(state=state, event_follow=lambda text: do("follow", str(text)))
