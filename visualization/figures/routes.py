"""The route map: Souza, Tabak and Guerra (2013), Figures 6 and 7."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from visualization.figures.style import label, panels, say
from visualization.layout import radial_tree
from visualization.palette import FAILURE, INK, SAND, UMBER

_MOST_LINKS = 140
_MOST_NAMES = 40


def route_figure(routes: pd.DataFrame, indicators: pd.DataFrame, critical_only: bool = False) -> Figure:
    """Arrows run the way losses do, from borrower to lender. A large map is cut to its largest links."""
    routes = routes[routes["critical"]] if critical_only else routes
    # Neither kind of link may crowd the other out.
    turn = routes.sort_values("amount", ascending=False, kind="stable").groupby("critical").cumcount()
    shown = routes.loc[turn.sort_values(kind="stable").index[:_MOST_LINKS]]
    title = "Critical exposures" if critical_only else "Routes of contagion"
    if len(shown) < len(routes):
        title += f": {len(shown)} of {len(routes):,} links, the largest"
    figure, (panel,) = panels(title, size=(8.5, 7.6) if len(shown) > 15 else (6.5, 5))
    panel.axis("off")
    if shown.empty:
        say(panel, "none")
        return figure

    place = radial_tree(zip(shown["lender"], shown["borrower"], strict=True))
    banks = indicators.set_index("bank").loc[list(place)]
    importance = banks["local_importance"].replace(np.inf, np.nan)
    size = 25 + 300 * np.sqrt((importance / (importance.max() or 1)).fillna(1))
    for lender, borrower, critical in zip(shown["lender"], shown["borrower"], shown["critical"], strict=True):
        gaps: dict[str, Any] = {"shrinkA": size[borrower] ** 0.5 / 2, "shrinkB": size[lender] ** 0.5 / 2 + 1}
        look: dict[str, Any] = (
            {"color": FAILURE, "lw": 1.2, "zorder": 2}
            if critical
            else {"color": UMBER, "lw": 0.6, "zorder": 1, "linestyle": "--"}
        )
        panel.add_patch(
            FancyArrowPatch(
                place[borrower],
                place[lender],
                arrowstyle="-|>",
                mutation_scale=10,
                connectionstyle="arc3,rad=0.06",
                **gaps,
                **look,
            )
        )

    starts, hit = banks["additional_defaults"] > 0, banks["times_hit"] > 0
    kinds = [
        (starts, "o", INK, "brings others down"),
        (~starts & hit, "D", FAILURE, "can be brought down"),
        (~starts & ~hit, "s", SAND, "neither"),
    ]
    keys = [Line2D([], [], color=FAILURE, label="claim above the lender's buffer")]
    keys += [Line2D([], [], color=UMBER, lw=0.6, linestyle="--", label="other large claim")] * (
        not shown["critical"].all()
    )
    for members, marker, colour, words in kinds:
        if members.any():
            points = np.array([place[bank] for bank in banks.index[members]])
            panel.scatter(
                points[:, 0],
                points[:, 1],
                s=size[members],
                marker=marker,
                color=colour,
                edgecolors=INK,
                linewidths=0.4,
                zorder=3,
            )
            keys.append(Line2D([], [], marker=marker, color=colour, markeredgecolor=INK, linestyle="", label=words))
    named: list[tuple[float, float]] = []
    for bank in size.sort_values(ascending=False, kind="stable").index:
        x, y = place[bank]
        if len(named) < _MOST_NAMES and all(abs(x - u) > 0.15 or abs(y - v) > 0.07 for u, v in named):
            named.append((x, y))
            paper = {"boxstyle": "square,pad=0.05", "color": "white", "alpha": 0.75}
            panel.annotate(
                label(bank, 16),
                (x, y),
                (0, size[bank] ** 0.5 / 2 + 3),
                textcoords="offset points",
                ha="center",
                fontsize=8,
                bbox=paper,
                zorder=4,
            )
    panel.margins(0.08)
    about = "Arrows run from borrower to lender; size is local importance"
    figure.legend(
        handles=keys, loc="outside lower center", ncols=3, fontsize=8.5, frameon=False, title=about, title_fontsize=8.5
    )
    return figure
