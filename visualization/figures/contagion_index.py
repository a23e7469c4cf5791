"""Cont, Moussa and Santos (2010), Figures 8 to 18 and 21 to 23."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.analysis.contagion_index import IndexTables
from abm.analysis.drivers import SYSTEMIC
from visualization.figures.style import log_axes, name, panels, rows_named, say, whole
from visualization.palette import CREDIT, FAILURE, INK, SHOCK, STONE


def index_figures(found: IndexTables, capital: float) -> dict[str, Figure]:
    """The index, what market shocks do, and what explains the index. ``capital`` is that of all banks."""
    index = found.index.dropna(subset="contagion_index")
    return {
        "index": _index(index, capital or 1),
        "stress": _stress(found.stress),
        "drivers": _drivers(index, found.regressions, capital),
    }


def _index(index: pd.DataFrame, capital: float) -> Figure:
    beside = "own_index" in index
    counted = "every cascade that the shock starts" if beside else "each bank's own cascade"
    figure, axes = panels(f"The Contagion Index, counting {counted}", 2, 3, size=(4.2, 3.5))
    top = index.head(12)
    rows = rows_named(axes[0], top["bank"])
    axes[0].barh(
        rows, top["contagion_index"], xerr=1.96 * top["contagion_index_se"], color=STONE, label="index, 95% interval"
    )
    axes[0].scatter(top["default_impact"], rows, marker="D", s=16, color=INK, zorder=3, label="Default Impact")
    if beside:
        axes[0].scatter(top["own_index"], rows, marker="|", s=90, color=INK, zorder=4, label="own cascade only")
    name(axes[0], "The most systemic", "capital lost by the others")
    for column, colour, dot, words in (
        ("contagion_index", STONE, 6, "index"),
        ("default_impact", INK, 2.5, "Default Impact"),
    ):
        values = np.sort(index[column][index[column] > 0].to_numpy())[::-1]
        axes[1].plot(
            100 * values / capital, np.arange(1, len(values) + 1) / len(index), "o", ms=dot, color=colour, label=words
        )
    if (index["contagion_index"] > 0).any():
        log_axes(axes[1])
    name(axes[1], "Distribution", "% of all capital", "share of banks at or above")
    _against(axes[2], index, "default_impact", "Against Default Impact", "Default Impact")
    _against(axes[3], index, "debts", "Against interbank debts", "interbank debts")
    _against(axes[4], index, "claims", "Against interbank claims", "interbank claims")
    axes[5].hist(index["cascade_size"], bins=20, color=STONE)
    whole(axes[5].yaxis)
    name(axes[5], "Cascade size", "expected failures by contagion", "banks")
    return figure


def _against(panel: Axes, index: pd.DataFrame, column: str, title: str, x: str) -> None:
    rows = index[(index[column] > 0) & (index["contagion_index"] > 0)]
    if len(rows):
        panel.scatter(rows[column], rows["contagion_index"], s=14, color=INK, alpha=0.6, linewidths=0)
        ends = [rows[column].min(), rows[column].max()]
        panel.plot(ends, ends, color=STONE, lw=1, label="equal")
        log_axes(panel)
    else:
        say(panel, "all zero")
    name(panel, title, x, "index")


def _stress(stress: pd.DataFrame) -> Figure:
    figure, axes = panels("What market shocks do", 1, 3, size=(4, 3.3))
    labels = {"no shock": "no shock", "all": "all\nscenarios", "worst 5%": "worst 5% of the\ncommon factor"}
    drawn = axes[0].bar(stress["scenarios"].map(labels), 100 * stress["contagious_exposures"], color=CREDIT)
    axes[0].bar_label(drawn, fmt="%.3g", fontsize=8)
    name(axes[0], "Claims above the lender's capital", y="% of claims")
    worst = stress.iloc[-1]
    for panel, what, title, colours in (
        (axes[1], "loss", "Capital lost, in the worst 5%", [SHOCK, CREDIT]),
        (axes[2], "defaults", "Failures, in the worst 5%", [FAILURE, FAILURE]),
    ):
        heights, errors = (
            [worst[f"{cause}_{what}{end}"] for cause in ("fundamental", "contagion")] for end in ("", "_se")
        )
        panel.bar(["to the shock", "by contagion"], heights, yerr=1.96 * np.array(errors), color=colours, capsize=4)
        name(panel, title, y="mean, with 95% interval")
    return figure


def _drivers(index: pd.DataFrame, regressions: pd.DataFrame, capital: float) -> Figure:
    figure, axes = panels("Which banks have an index above 1% of all capital", 1, 2, size=(5, 4))
    for panel, column in zip(axes, ("counterparty_susceptibility", "frailty"), strict=True):
        rows = index[(index["debts"] > 0) & (index[column] > 0) & np.isfinite(index[column])]
        if rows.empty:
            say(panel, "no bank to show")
            continue
        systemic = rows["contagion_index"] > SYSTEMIC * capital
        for members, marker, colour, words in ((~systemic, "o", STONE, "below 1%"), (systemic, "^", INK, "above 1%")):
            panel.scatter(
                rows["debts"][members],
                rows[column][members],
                s=18,
                marker=marker,
                color=colour,
                alpha=0.7,
                linewidths=0,
                label=words,
            )
        log_axes(panel)
        fitted = regressions[regressions["model"] == f"logit systemic ~ log debts + log {column}"]["coefficient"]
        if len(fitted) == 3:
            (constant, on_debts, on_other), heights = fitted, np.geomspace(*panel.get_ylim(), 2)
            panel.set_autoscale_on(False)
            for chance, style in ((0.1, ":"), (0.5, "--")):
                logs = (np.log(chance / (1 - chance)) - constant - on_other * np.log(heights)) / on_debts
                panel.plot(
                    np.exp(np.clip(logs, -200, 200)), heights, style, color=INK, lw=1, label=f"{chance:.0%} likely"
                )
        name(panel, "", "interbank debts", column.replace("_", " "))
    return figure


def policy_figure(table: pd.DataFrame) -> Figure:
    """Risk against the capital that each requirement calls for."""
    figure, axes = panels(
        "Capital requirements for all banks, or for lenders to the most systemic", 2, 2, size=(5, 3.5)
    )
    table = table.assign(share=100 * table["top_index"] / table["total_capital"])
    raised = 100 * table["capital_required"] / table["total_capital"].iloc[0]
    measures = {
        "top_failures": "Other banks that fail, for any reason",
        "top_cascade_size": "Largest cascade sizes",
        "top_index": "Largest indexes",
        "share": "Largest indexes, % of all capital",
    }
    for panel, (column, title) in zip(axes, measures.items(), strict=True):
        for instrument, marker in (("floor", "o-"), ("cap", "s--")):
            for scope, colour, size in (("all banks", STONE, 7), ("targeted", INK, 3)):
                rows = (table["instrument"] == "none") | (
                    (table["instrument"] == instrument) & (table["scope"] == scope)
                )
                panel.plot(
                    raised[rows],
                    table[column][rows],
                    marker,
                    ms=size,
                    lw=size / 3,
                    color=colour,
                    label=f"{instrument}, {scope}",
                )
        panel.set_ylim(0, table[column].max() * 1.1 or 1)
        name(panel, title, "capital required, % of today's")
    return figure
