"""The charts of ``compare`` and ``sensitivity``."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from visualization.figures.style import label, name, panels, rows_named, say, short, stack_rows
from visualization.palette import FAILURE, FUNDING, INK, SAND, SHOCK, STONE, SUPPORT, UMBER
from visualization.text.words import amount

_PAYERS = {
    "shareholders": ("shareholders", STONE),
    "bailed_in_creditors": ("bailed-in creditors", FUNDING),
    "outside_creditors": ("depositors and other outside creditors", SHOCK),
    "public_purse": ("public purse", SUPPORT),
}
_MOST_DOTS = 2_000


def comparison_figure(table: pd.DataFrame, who_pays: pd.DataFrame, draws: int, loss: str) -> Figure:
    """The paired differences in failures and in the figure ``loss``, and who pays under each variant."""
    variants, varies = who_pays["variant"], table["tail"].notna().any()
    title = "The variants compared" + f": means of {draws:,} paired draws, with 95% intervals" * int(varies)
    figure, axes = panels(title, 1, 3, size=(3.5, 1.9 + 0.4 * len(variants)), sharey=True)
    for panel in axes:
        rows = rows_named(panel, variants, 36)
    losses = "Losses through all channels" if loss == "loss" else "Losses from outside the banks"
    drawn = (("defaults", "Banks that fail", FAILURE), (loss, losses, INK))
    for panel, (column, words, colour) in zip(axes, drawn, strict=False):
        found = table[table["figure"] == column]
        panel.axvline(0, color=STONE, linewidth=1)
        panel.plot(0, 0, "o", color=colour, markerfacecolor="white")
        _intervals(panel, rows, found, "difference", colour)
        panel.plot(found["difference"], rows, "o", color=colour, markersize=5)
        panel.margins(x=0.12)
        if not (found["better"] + found["worse"]).any():
            panel.set_xticks([0])
        name(panel, words, f'difference from "{label(variants[0], 16)}" ({amount(found["mean"].iloc[0])})')
    stack_rows(axes[2], rows, {key: who_pays[column] for column, key in _PAYERS.items()}, named=True)
    axes[2].use_sticky_edges = False
    axes[2].axvline(0, color=INK, linewidth=0.8)
    excess = "\n(creditors below 0: no gain to them)" * bool((who_pays["outside_creditors"] < 0).any())
    name(axes[2], "Who pays", "losses from outside the banks" + excess)
    if legend := axes[2].get_legend():
        legend.remove()
        figure.legend(loc="outside lower right", ncols=4, fontsize=9, frameon=False)
    return figure


def sensitivity_figure(ranked: pd.DataFrame, points: pd.DataFrame, what: str, unit: str) -> Figure:
    """The indices, and the figure (``what``, in ``unit``) against the parameter that comes first."""
    size = (5.0, max(3.2, 1.2 + 0.5 * len(ranked)))
    figure, (bars, dots) = panels(f"What explains {label(what, 160)}", 1, 2, size=size)
    rows, top = rows_named(bars, ranked["parameter"], 40), ranked["parameter"].iloc[0]
    if ranked["total_order"].isna().all():
        say(bars, "no variance to explain", keep_rows=True)
    else:
        for shift, kind, words, colour in (
            (-0.18, "first", "alone", SAND),
            (0.18, "total", "with interactions", STONE),
        ):
            bars.barh(rows + shift, ranked[f"{kind}_order"], 0.34, color=colour, label=f"{words} ({kind} order)")
            _intervals(bars, rows + shift, ranked, f"{kind}_order", INK)
        bars.set_xlim(right=max(1, bars.get_xlim()[1]))
    name(bars, "Sobol indices, with 95% intervals", "share of the variance")
    dots.plot(points[top][:_MOST_DOTS], points["value"][:_MOST_DOTS], ".", color=UMBER, markersize=4, alpha=0.5)
    if points["value"].min() < 0 < points["value"].max():
        dots.axhline(0, color=INK, linewidth=0.8)
    dots.xaxis.set_major_formatter(FuncFormatter(short))
    name(
        dots,
        "Each sample, as all parameters vary",
        label(top, 40),
        label(unit, 40),
    )
    return figure


def _intervals(panel: Axes, rows: Any, table: pd.DataFrame, column: str, colour: str) -> None:
    low, high = (table[f"{column}_{end}"].to_numpy() for end in ("low", "high"))
    known = ~np.isnan(low)
    middle, half = (low + high)[known] / 2, (high - low)[known] / 2
    panel.errorbar(middle, rows[known], xerr=half, fmt="none", color=colour, capsize=3, linewidth=1.2)
