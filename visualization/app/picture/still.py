"""The app's last frame as a picture that stands alone. It needs no Solara."""

from __future__ import annotations

import textwrap
from pathlib import Path

from abm.results import Result
from abm.shocks import apply_shocks
from visualization.app.markup import Markup, tag
from visualization.app.picture.lettering import width
from visualization.app.picture.network import Network
from visualization.app.picture.placement import HEIGHT, WIDTH, place_run
from visualization.app.picture.scene import Scene

_FONT, _LINE, _LETTERS_IN_A_LINE = 12, 20, 115


def network_svg(result: Result) -> str:
    """The whole cascade as one SVG element, with its styles and legend. Arrows of loss need the result's history."""
    opening = apply_shocks(result.system, result.scenario)
    drawing = Network(Scene(opening, result, place_run(opening, result), ended=True), live=False)
    x, y, below = 0.0, HEIGHT + 4, []
    for key in drawing.keys():  # noqa: SIM118
        wide = key.width + 16 + _FONT * width(key.text)
        if x + wide > WIDTH:
            x, y = 0.0, y + _LINE
        below.append(
            tag("g", key.mark, tag("text", key.text, x=key.width + 4, y=13), transform=f"translate({x:.0f} {y})")
        )
        x += wide
    for line in textwrap.wrap(drawing.notes(), _LETTERS_IN_A_LINE):
        y += _LINE
        below.append(tag("text", line, x=0, y=y + 13, class_="detail"))
    style = (Path(__file__).parents[1] / "styles" / "2-network.css").read_text(encoding="utf-8")
    return str(
        tag(
            "svg",
            tag("style", Markup(style)),
            tag("svg", drawing.canvas(), width=WIDTH, height=HEIGHT),
            tag("svg", below, font_size=_FONT),
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 0 {WIDTH} {y + _LINE + 2}",
            width=WIDTH,
            height=y + _LINE + 2,
            class_="knockon",
            role="img",
            aria_label=f"The cascade through the network: {result.defaults:,} of {len(result.banks):,} banks failed",
            font_family="Roboto, Helvetica, Arial, sans-serif",
        )
    )
