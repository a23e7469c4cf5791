"""Souza, Tabak and Guerra (2013), Figures 2 to 5 and 8 to 11."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from visualization.figures.routes import route_figure
from visualization.figures.style import dates_along, label, name, panels, rows_named, whole
from visualization.palette import CREDIT, FAILURE, INK, NEUTRALS, STONE, UMBER

_GROUPS = [(hatch, colour) for hatch in ("", "\\\\") for colour in NEUTRALS]


def indicator_figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    """The latest date's banks and routes, and the totals by group and date."""
    latest = {key: t[t["date"] == tables["totals"]["date"].max()] if "date" in t else t for key, t in tables.items()}
    return {
        "contagion": _contagion(latest["indicators"]),
        "routes": route_figure(latest["routes"], latest["indicators"]),
        "critical_routes": route_figure(latest["routes"], latest["indicators"], critical_only=True),
        "totals": _totals(tables["totals"], tables.get("by_group")),
    }


def _on(table: pd.DataFrame) -> str:
    return f", {table['date'].max()}" if "date" in table else ""


def _contagion(table: pd.DataFrame) -> Figure:
    figure, (bars, dots) = panels(
        f"What the banks that follow each failure leave unpaid{_on(table)}", 1, 2, size=(5, 4)
    )
    top = table.head(15)
    rows = rows_named(bars, top["bank"])
    bars.barh(rows, top["external_contagion"], color=STONE, label="to other markets")
    bars.barh(
        rows,
        top["total_contagion"] - top["external_contagion"],
        left=top["external_contagion"],
        color=CREDIT,
        label="to banks",
    )
    bars.set_xlim(0, top["total_contagion"].max() * 1.05 or 1)
    name(bars, "The most contagious", "total contagion")
    market = table["claims"].sum() or 1
    area = 12 + 25 * table["leverage"].clip(upper=15)
    dots.scatter(
        100 * table["claims"] / market,
        100 * table["total_contagion"] / market,
        s=area,
        color=UMBER,
        alpha=0.5,
        linewidths=0,
    )
    name(
        dots, "Larger dots have more leverage", "the bank's claims, % of the market", "total contagion, % of the market"
    )
    return figure


def _totals(totals: pd.DataFrame, groups: pd.DataFrame | None) -> Figure:
    groups = totals.assign(group="all banks") if groups is None else groups
    stacks = {
        "total_contagion": "Contagion, by the trigger's group",
        "external_contagion": "Contagion of other markets",
        "vulnerable": "Banks that can be brought down",
    }
    if "date" not in totals:
        figure, axes = panels("Totals over all triggers", 1, 3, size=(4, 1.6 + 0.3 * min(len(groups), 15)))
        groups = groups.nlargest(15, "total_contagion")
        for panel, (column, title) in zip(axes, stacks.items(), strict=True):
            panel.barh(
                rows_named(panel, groups["group"]), groups[column], color=FAILURE if column == "vulnerable" else STONE
            )
            panel.set_xlim(0, groups[column].max() * 1.05 or 1)
            name(panel, title)
        whole(axes[2].xaxis)
        return figure

    expected = [kind for kind in ("total", "external") if f"expected_{kind}" in totals]
    figure, axes = panels("Totals over all triggers", 2, 3 if expected else 2, size=(4.4, 3.3))
    for panel, (column, title) in zip(axes, stacks.items(), strict=False):
        _stacked(panel, groups.pivot(index="date", columns="group", values=column).reindex(totals["date"]).fillna(0))
        name(panel, title)
    whole(axes[2].yaxis)
    axes[3].plot(dates_along(axes[3], totals["date"]), totals["external_share"], "o-", color=INK)
    axes[3].set_ylim(0, 1.05)
    name(axes[3], "Other markets' share of contagion")
    for panel, kind in zip(axes[4:], expected, strict=True):
        panel.errorbar(
            dates_along(panel, totals["date"]),
            totals[f"expected_{kind}"],
            totals.get(f"expected_{kind}_se"),
            fmt="o-",
            color=INK,
            capsize=3,
        )
        panel.set_ylim(bottom=0)
        name(panel, f"Expected {kind} loss" + ", ± one standard error" * (f"expected_{kind}_se" in totals))
    return figure


def _stacked(panel: Axes, table: pd.DataFrame) -> None:
    if len(table.columns) > len(_GROUPS):
        largest = table.sum().nlargest(len(_GROUPS) - 1).index
        table = table[largest].assign(others=table.drop(columns=largest).sum(axis=1))
    positions, below = dates_along(panel, table.index), np.zeros(len(table))
    for group, (hatch, colour) in zip(table.columns, _GROUPS, strict=False):
        panel.bar(
            positions,
            table[group],
            bottom=below,
            color=colour,
            hatch=hatch,
            edgecolor="white",
            lw=0.4,
            label=label(group),
        )
        below = below + table[group].to_numpy()
    panel.set_ylim(0, (below.max() or 1) * (1.15 + 0.1 * len(table.columns)))


def merton_figure(table: pd.DataFrame, horizon: float) -> Figure:
    """Each bank's distance to default, and for the weakest the law of its assets against its barrier."""
    table = table[table["date"] == table["date"].max()] if "date" in table else table
    weakest = table[np.isfinite(table["distance_to_default"])].nsmallest(15, "distance_to_default")
    figure, (bars, law) = panels(f"Default probabilities from the Merton model{_on(table)}", 1, 2, size=(5, 4))
    drawn = bars.barh(rows_named(bars, weakest["bank"]), weakest["distance_to_default"], color=STONE)
    bars.bar_label(drawn, [f"pd {pd:.2g}" for pd in weakest["pd"]], padding=3, fontsize=8)
    bars.margins(x=0.25)
    name(bars, "Nearest to default", "distance to default, in standard deviations")
    for bank in weakest.head(1).to_dict("records"):
        spread, distance = bank["asset_volatility"] * np.sqrt(horizon), bank["distance_to_default"]
        z = np.linspace(min(-4, -distance - 0.5), max(4, 0.5 - distance), 400)
        cover = np.exp(spread * (z + distance))
        density = np.exp(-(z**2) / 2) / cover
        law.plot(cover, density, color=INK)
        law.fill_between(cover, density, where=cover <= 1, color=FAILURE, label="default")
        law.axvline(1, color=UMBER, linestyle=":", label="barrier")
        law.set(yticks=[], ylim=(0, None))
        name(law, f"{label(bank['bank'])}: assets at the horizon", "assets over the barrier", "density")
    return figure
