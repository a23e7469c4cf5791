"""HTML and SVG, built so that any text is escaped unless this module made it."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape
from typing import Any


class Markup(str):
    """Text that is safe to hand to the browser as HTML."""

    __slots__ = ()


def join(*children: Any) -> Markup:
    """Markup, text and collections of them, one after another. None is left out."""
    return Markup("".join(map(_child, children)))


def tag(name: str, *children: Any, **attributes: Any) -> Markup:
    """An element. ``class_`` stands for class and ``data_x`` for data-x; an attribute of None is left out."""
    written = [
        f' {key.rstrip("_").replace("_", "-")}="{f"{value:.1f}" if isinstance(value, float) else escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    ]
    return Markup(f"<{name}{''.join(written)}>{''.join(map(_child, children))}</{name}>")


def action(name: str, value: int = 0) -> dict[str, Any]:
    """The attributes that make an element call this action of the ``Session`` when it is clicked."""
    return {"data_action": name, "data_value": value, "tabindex": 0}


def button(label: Any, name: str, value: int = 0, **attributes: Any) -> Markup:
    """A button that calls an action."""
    return tag("button", label, **action(name, value), **attributes)


def row(*cells: Any, kind: str = "td", **attributes: Any) -> Markup:
    """A row of a table."""
    return tag("tr", (tag(kind, cell) for cell in cells), **attributes)


def aside(*text: Any) -> Markup:
    """A line of small print."""
    return tag("p", *text, class_="aside")


def _child(child: Any) -> str:
    if isinstance(child, str):
        return child if isinstance(child, Markup) else escape(child)
    if child is None:
        return ""
    return "".join(map(_child, child)) if isinstance(child, Iterable) else escape(str(child))
