"""Tannuri-Pianto, Table 1 and Figures 3 and 4."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure

from abm.analysis.settlement import SettlementTables
from visualization.figures.style import dates_along, name, panels, whole
from visualization.palette import FAILURE, INK, STONE, UMBER


def settlement_figure(found: SettlementTables, subject: str = "") -> Figure:
    """Failures and unsettled value by day, how often cascades are long, and what a clearing house would save."""
    figure, axes = panels(f"Contagion in currency settlement{subject}", 2, 2, size=(5.4, 3.4))
    days = found.days
    look: dict[str, Any] = {"marker": "o" if len(days) < 60 else "", "ms": 3, "lw": 1}
    for panel, what, title in (
        (axes[0], "defaults", "Further failures"),
        (axes[1], "unsettled", "Value left undelivered"),
    ):
        positions = dates_along(panel, days["date"])
        panel.plot(
            positions,
            days[f"max_{what}"],
            color=FAILURE if what == "defaults" else STONE,
            label="worst trigger",
            **look,
        )
        if what == "unsettled":
            worst = days["max_unsettled_contagious"]
            panel.plot(positions, worst, color=UMBER, ls=":", label="worst contagious trigger", **look)
        panel.plot(positions, days[f"mean_{what}"], color=INK, label="mean of contagious triggers", **look)
        panel.set_ylim(0, (days[f"max_{what}"].max() or 1) * 1.3)
        name(panel, title)
    axes[2].bar_label(axes[2].bar(found.frequency["max_defaults"], found.frequency["days"], color=STONE), fontsize=8)
    name(axes[2], "How often", "most further failures in the day", "days")
    whole(axes[0].yaxis, axes[2].xaxis, axes[2].yaxis)
    moved = found.clearing_house
    axes[3].plot(100 * moved["share_moved"], moved["max_unsettled"], "s--", color=UMBER, label="worst day")
    axes[3].plot(100 * moved["share_moved"], moved["mean_of_max_unsettled"], "o-", color=INK, label="mean day")
    axes[3].set_ylim(bottom=0)
    name(axes[3], "With a clearing house", "% of trades moved to it", "undelivered, worst trigger")
    return figure
