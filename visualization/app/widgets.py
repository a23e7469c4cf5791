"""The Vue components. Their templates are fixed files: users' text reaches them only as data."""

from __future__ import annotations

import json
import time
from collections.abc import Callable
from typing import Any, TypeAlias

import solara

from visualization.app.markup import Markup
from visualization.app.settings.controls import Control

Do: TypeAlias = Callable[..., None]
"""Carries out an action of the ``Session``, and draws the page again."""


@solara.component_vue("templates/drawing.vue", vuetify=False)
def _Drawing(markup: str, kind: str, drawn: float, event_act: Callable[[list[Any]], None]) -> None: ...


@solara.component_vue("templates/transport.vue", vuetify=False)
def Transport(state: dict[str, Any], event_act: Callable[[list[Any]], None]) -> None:
    """The play controls. The clock is the browser's, so a closed tab leaves nothing running."""


@solara.component_vue("templates/form.vue", vuetify=False)
def _Form(described: str, drawn: float, event_changed: Callable[[list[Any]], None]) -> None: ...


@solara.component_vue("templates/upload.vue", vuetify=False)
def Uploads(tables: list[dict[str, Any]], most: int, event_chosen: Callable[..., None]) -> None:
    """A file chooser for each table."""


def drawing(markup: Markup, do: Do, kind: str = "") -> Any:
    """Escaped HTML or SVG, in which clicks, Enter, Space and changed inputs call actions."""
    if not isinstance(markup, Markup):
        raise TypeError("only Markup can be drawn; build it with markup.tag")
    drawn = time.monotonic() if " data-live=" in markup else 0.0
    return _Drawing(markup=str(markup), kind=kind, drawn=drawn, event_act=lambda call: do(*call)).key(kind)


def form(controls: list[Control], do: Do, action: str) -> Any:
    """Controls that call an action with their name and value. A slider calls it while it is dragged."""
    described = json.dumps(controls)  # Solara would search a list for components, at length, on every redraw
    return _Form(described=described, drawn=time.monotonic(), event_changed=lambda change: do(action, *change))


def box(kind: str, *children: Any) -> Any:
    """A container with these CSS classes."""
    return solara.Div(classes=kind.split(), children=[child for child in children if child is not None])


@solara.component
def tabs(names: tuple[str, ...], chosen: str, do: Do, action: str) -> Any:
    """A row of buttons, of which one is chosen. As a component, it is drawn again only when that changes."""
    buttons = [
        solara.Button(
            name,
            text=True,
            classes=["chosen"] * (name == chosen),
            attributes={"aria-current": str(name == chosen).lower()},
            on_click=lambda n=name: do(action, n),
        )
        for name in names
    ]
    return box("tabs", *buttons)
