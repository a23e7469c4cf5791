"""The marks that networks are drawn with."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from html import escape
from typing import Any, NamedTuple

import numpy as np

from visualization.app.markup import Markup, tag
from visualization.app.picture.placement import WIDTH, Placement
from visualization.text.words import amount, printable

Spot = tuple[float, float, float]
"""A centre and a radius."""

Point = tuple[float, float]

BEND = 0.09
KEY_SPOT = (9.0, 9.0, 7.5)
SIGNS = {"trigger": "!", "illiquid": "$", "closed": "%", "ratio": "%", "decision": "?"}
"""What a failed bank's square holds in place of a cross."""

_HALF_ANGLES = np.linspace(0, np.pi, 65)
_SEGMENT_AREAS = (_HALF_ANGLES - np.sin(2 * _HALF_ANGLES) / 2) / np.pi
_LETTER = 0.59
"""The width of an average letter in a bank's name, over the font's size."""


class Key(NamedTuple):
    """One entry of a legend. The mark is 18 high."""

    mark: Markup
    width: int
    text: str


def spots(placement: Placement) -> dict[int, Spot]:
    """The spot of each bank that is drawn, by its position in the system."""
    places = zip(placement.banks.tolist(), placement.centres.tolist(), placement.radii.tolist(), strict=True)
    return {bank: (x, y, radius) for bank, (x, y), radius in places}


def canvas(placement: Placement, description: str, *layers: Any) -> Markup:
    """A drawing that fills the room it is given. Each layer is a group, so a change to one leaves the rest alone."""
    frame = f"0 0 {WIDTH} {placement.height}"
    groups = [tag("g", layer) for layer in layers]
    return tag("svg", groups, viewBox=frame, class_="network", role="group", aria_label=description)


@lru_cache(maxsize=2048)
def symbol(state: str, spot: Spot, left: float = 1.0, cause: str = "") -> Markup:
    """A circle if healthy or a triangle if selling, as full as the share of its capital that is ``left``.

    A failed bank is a square, with a sign for the ``cause``.
    """
    x, y, r = spot
    if state == "failed":
        side, arm = 0.88 * r, 0.45 * r
        size = f'width="{2 * side:.1f}" height="{2 * side:.1f}" rx="{r / 6:.1f}"'
        square = f'<rect x="{x - side:.1f}" y="{y - side:.1f}" {size} class="failed"/>'
        if cause in SIGNS:
            sign = tag("text", SIGNS[cause], x=x, y=y + 0.53 * r, font_size=1.5 * r, class_="sign")
            return Markup(square + sign)
        cross = (
            f"M{x - arm:.1f} {y - arm:.1f}l{2 * arm:.1f} {2 * arm:.1f}m0 {-2 * arm:.1f}l{-2 * arm:.1f} {2 * arm:.1f}"
        )
        return Markup(f'{square}<path d="{cross}" class="cross" stroke-width="{max(r / 6, 1.3):.1f}"/>')
    if state not in ("healthy", "selling"):
        return tag("circle", cx=x, cy=y, r=r, class_=state)
    filled = _triangle if state == "selling" else _segment
    if left >= 0.995:
        return Markup(f'<path d="{filled(spot, 1)}" class="{state}"/>')
    level = f'<path d="{filled(spot, left)}" class="{state} level"/>' if left > 0 else ""
    return Markup(f'<path d="{filled(spot, 1)}" class="{state} drained"/>{level}')


def _triangle(spot: Spot, share: float) -> str:
    """That share of the area of a triangle that stands on its tip."""
    x, y, r = spot
    wide, high = 1.15 * r * share**0.5, 1.95 * r * share**0.5
    return f"M{x:.1f} {y + 1.15 * r:.1f}l{-wide:.1f} {-high:.1f}h{2 * wide:.1f}z"


def _segment(spot: Spot, share: float) -> str:
    """That share of the area of a circle, from the bottom up."""
    x, y, r = spot
    angle = float(np.interp(share, _SEGMENT_AREAS, _HALF_ANGLES))
    wide, level, arc = r * math.sin(angle), y + r * math.cos(angle), f"A{r:.2f} {r:.2f} 0 0 0"
    return f"M{x - wide:.2f} {level:.2f}{arc} {x:.2f} {y + r:.2f}{arc} {x + wide:.2f} {level:.2f}z"


def arrow(start: Spot, end: Spot, width: float, kind: str, tip: str = "", bend: float = BEND) -> tuple[Markup, Point]:
    """An arrow, bent so that it misses the one coming back, and the point where its label belongs."""
    (x0, y0, r0), (x1, y1, r1) = start, end
    cx, cy = (x0 + x1) / 2 + bend * (y1 - y0), (y0 + y1) / 2 - bend * (x1 - x0)
    out, back = math.hypot(cx - x0, cy - y0) or 1, math.hypot(x1 - cx, y1 - cy) or 1
    ux, uy, head = (x1 - cx) / back, (y1 - cy) / back, 3.5 + 2.2 * width
    x0, y0 = x0 + (cx - x0) * r0 / out, y0 + (cy - y0) * r0 / out
    px, py = x1 - ux * (r1 + 3), y1 - uy * (r1 + 3)
    x1, y1, wx, wy = px - ux * head, py - uy * head, 0.42 * head * uy, 0.42 * head * ux
    line = f'<path d="M{x0:.0f} {y0:.0f}Q{cx:.0f} {cy:.0f} {x1:.1f} {y1:.1f}" stroke-width="{width:.1f}"/>'
    point = f'<polygon points="{px:.1f},{py:.1f} {x1 + wx:.1f},{y1 - wy:.1f} {x1 - wx:.1f},{y1 + wy:.1f}"/>'
    drawn = Markup(f'<g class="link {escape(kind)}">{tip and f"<title>{escape(tip)}</title>"}{line}{point}</g>')
    return drawn, along(start, end, 0.6, bend)


def along(start: Spot, end: Spot, share: float, bend: float = BEND) -> Point:
    """The point that share of the way along an arrow."""
    dx, dy, bulge = end[0] - start[0], end[1] - start[1], 2 * share * (1 - share) * bend
    return start[0] + share * dx + bulge * dy, start[1] + share * dy - bulge * dx


def caption(spot: Spot, placement: Placement, name: str, detail: str = "", font: int = 15) -> Markup:
    """A bank's name: on the outside of a ring with a second line, or else just under the bank.

    It is cut to fit the drawing at the ``font`` size that the style sheet gives it.
    """
    x, y, r = spot
    if not placement.roomy:
        return tag("text", printable(name, 12), x=x, y=y + r + 10, class_="name small")
    side = (x - WIDTH / 2) / (WIDTH / 2 - 125)
    if abs(side) > 0.75:
        x, y, anchor = x + math.copysign(1.25 * r + 7, side), y - 2, "start" if side > 0 else "end"
        most = min(int(min(x, WIDTH - x) / (_LETTER * font)), 11)
    else:
        y, anchor, most = (
            y + 1.25 * r + 16 if y > placement.height / 2 else y - 1.25 * r - (21 if detail else 7),
            "middle",
            18,
        )
    lines = tag("tspan", printable(name, most), x=x), tag("tspan", detail, x=x, dy=14, class_="detail")
    return tag("text", lines, y=y, class_="name", text_anchor=anchor, font_size=font)


def gauge(left: float) -> Markup:
    """A bar as full as the share of capital that is left, to stand beside its figure."""
    return tag("span", tag("i", style=f"width:{100 * min(left, 1) if left > 0 else 0:.0f}%"), class_="gauge")


def link_key(kind: str) -> Markup:
    """A short arrow for a legend."""
    return arrow((0, 10, 0), (31, 10, 0), 2, kind)[0]


def legend(states: dict[str, str], links: dict[str, str]) -> Markup:
    """The words for each symbol and each kind of arrow."""
    keys = [Key(symbol(state, KEY_SPOT), 18, text) for state, text in states.items()]
    return legend_of([*keys, *(Key(link_key(kind), 28, text) for kind, text in links.items())])


def legend_of(keys: Iterable[Key]) -> Markup:
    """A legend that wraps to the room it is given."""
    drawn = (
        tag("span", tag("svg", key.mark, viewBox=f"0 0 {key.width} 18", aria_hidden="true"), key.text) for key in keys
    )
    return tag("div", drawn, class_="legend")


def short(value: float) -> str:
    """A number that fits on a link or beside an axis."""
    for unit, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if value >= unit:
            return amount(value / unit) + suffix
    return amount(value)
