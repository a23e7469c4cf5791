"""The marks that networks are drawn with."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from visualization.app.markup import Markup, tag
from visualization.app.placement import WIDTH, Placement
from visualization.words import amount, printable

Spot = tuple[float, float, float]
"""A centre and a radius."""

_LETTER = 0.59
"""The width of an average letter in a bank's name, over the font's size."""


def spots(placement: Placement) -> dict[int, Spot]:
    """The spot of each bank that is drawn, by its position in the system."""
    places = zip(placement.banks.tolist(), placement.centres.tolist(), placement.radii.tolist(), strict=True)
    return {bank: (x, y, radius) for bank, (x, y), radius in places}


def canvas(placement: Placement, description: str, *layers: Any) -> Markup:
    """A drawing that fills the room it is given."""
    frame = f"0 0 {WIDTH} {placement.height}"
    return tag("svg", *layers, viewBox=frame, class_="network", role="group", aria_label=description)


def symbol(state: str, spot: Spot) -> Markup:
    """A circle if healthy, a triangle if selling, and a crossed square if failed."""
    x, y, r = spot
    if state == "selling":
        corners = f"M{x - 1.15 * r:.1f} {y - 0.8 * r:.1f}h{2.3 * r:.1f}L{x:.1f} {y + 1.15 * r:.1f}z"
        return tag("path", d=corners, class_="selling")
    if state == "failed":
        side, arm = 0.88 * r, 0.45 * r
        cross = (
            f"M{x - arm:.1f} {y - arm:.1f}l{2 * arm:.1f} {2 * arm:.1f}m0 {-2 * arm:.1f}l{-2 * arm:.1f} {2 * arm:.1f}"
        )
        square = tag("rect", x=x - side, y=y - side, width=2 * side, height=2 * side, rx=r / 6, class_="failed")
        return tag("g", square, tag("path", d=cross, class_="cross", stroke_width=max(r / 6, 1.3)))
    return tag("circle", cx=x, cy=y, r=r, class_=state)


def arrow(start: Spot, end: Spot, width: float, kind: str, tip: str = "") -> tuple[Markup, tuple[float, float]]:
    """An arrow, bent so that it misses the one coming back, and the point where its label belongs."""
    (x0, y0, r0), (x1, y1, r1) = start, end
    cx, cy = (x0 + x1) / 2 + 0.09 * (y1 - y0), (y0 + y1) / 2 - 0.09 * (x1 - x0)
    out, back = math.hypot(cx - x0, cy - y0) or 1, math.hypot(x1 - cx, y1 - cy) or 1
    ux, uy, head = (x1 - cx) / back, (y1 - cy) / back, 3.5 + 2.2 * width
    x0, y0 = x0 + (cx - x0) * r0 / out, y0 + (cy - y0) * r0 / out
    px, py = x1 - ux * (r1 + 3), y1 - uy * (r1 + 3)
    x1, y1, wx, wy = px - ux * head, py - uy * head, 0.42 * head * uy, 0.42 * head * ux
    line = f'<path d="M{x0:.0f} {y0:.0f}Q{cx:.0f} {cy:.0f} {x1:.1f} {y1:.1f}" stroke-width="{width:.1f}"/>'
    point = f'<polygon points="{px:.1f},{py:.1f} {x1 + wx:.1f},{y1 - wy:.1f} {x1 - wx:.1f},{y1 + wy:.1f}"/>'
    drawn = tag("g", tag("title", tip) if tip else None, Markup(line + point), class_=f"link {kind}")
    return drawn, (0.16 * x0 + 0.48 * cx + 0.36 * x1, 0.16 * y0 + 0.48 * cy + 0.36 * y1)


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
    return tag("text", lines, y=y, class_="name", text_anchor=anchor)


def figures(
    labels: Iterable[tuple[tuple[float, float], str, str]], most: int, taken: list[tuple[float, float]]
) -> list[Markup]:
    """Labels for links, in order of importance. One that would cover another, or a ``taken`` point, is left out."""
    taken = list(taken)
    drawn: list[Markup] = []
    for (x, y), text, kind in labels:
        if len(drawn) < most and all(abs(x - a) > 7 * len(text) or abs(y - b) > 14 for a, b in taken):
            taken.append((x, y))
            drawn.append(tag("text", text, x=x, y=y + 4, class_=f"figure {kind}"))
    return drawn


def legend(states: dict[str, str], links: dict[str, str]) -> Markup:
    """The words for each symbol and each kind of arrow."""
    keys = [(tag("svg", symbol(state, (9.0, 9.0, 7.0)), viewBox="0 0 18 18"), text) for state, text in states.items()]
    keys += [
        (tag("svg", arrow((0, 10, 0), (31, 10, 0), 2, kind)[0], viewBox="0 0 28 18"), text)
        for kind, text in links.items()
    ]
    return tag("div", (tag("span", key) for key in keys), class_="legend")


def short(value: float) -> str:
    """A number that fits on a link or beside an axis."""
    for unit, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if value >= unit:
            return amount(value / unit) + suffix
    return amount(value)
