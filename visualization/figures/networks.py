"""The shape of a network: Cont, Moussa and Santos (2010), Figures 2, 3, 5, 6 and 7."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from scipy import special

from abm.errors import counted
from abm.networks.statistics import Description
from abm.system import BankingSystem
from visualization.figures.style import fill, label, log_axes, name, panels, rows_named, say, short, whole
from visualization.palette import CREDIT, INK, MARKET, SAND, STONE


def network_figure(system: BankingSystem, description: Description, title: str = "") -> Figure:
    """Degree and exposure distributions with their Pareto fits, clustering, and exposure against capital."""
    title = title or f"{counted(len(system), 'bank')} and {counted(system.exposures.nnz, 'link')}"
    figure, axes = panels(title, 2, 3, size=(4.2, 3.3))
    banks, tails = description.by_bank, description.tails.set_index("tail_of")
    _tail(axes[0], banks["borrowers"].to_numpy(), tails.loc["borrowers"], "Borrowers per bank", "borrowers", "banks")
    _tail(axes[1], banks["lenders"].to_numpy(), tails.loc["lenders"], "Lenders per bank", "lenders", "banks")
    _tail(axes[2], system.exposures.data, tails.loc["exposure"], "Exposures", "amount", "links")

    shown = banks.sample(min(len(banks), 5000), random_state=0)
    clustered = banks.dropna(subset="clustering").head(5000)
    if len(clustered):
        axes[3].scatter(clustered["degree"], clustered["clustering"], s=14, color=CREDIT, alpha=0.6, linewidths=0)
        axes[3].axhline(banks["clustering"].mean(), color=STONE, label="mean")
        axes[3].set_ylim(-0.05, 1.05)
        whole(axes[3].xaxis)
    else:
        say(axes[3], "no bank has two neighbours")
    name(axes[3], "Clustering", "links of the bank", "share of neighbour pairs linked")

    lending = shown[(shown["claims"] > 0) & (shown["capital"] > 0)]
    if len(lending):
        axes[4].scatter(lending["capital"], lending["claims"], s=14, color=CREDIT, alpha=0.6, linewidths=0)
        ends = [lending["capital"].min() / 1.5, lending["capital"].max() * 1.5]
        axes[4].plot(ends, ends, color=STONE, label="claims = capital")
        axes[5].scatter(
            lending["borrowers"], lending["claims"] / lending["borrowers"], s=14, color=CREDIT, alpha=0.6, linewidths=0
        )
        log_axes(axes[4], axes[5])
    else:
        say(axes[4], "no claims")
        say(axes[5], "no claims")
    name(axes[4], "Claims against capital", "capital", "claims on other banks")
    name(axes[5], "Size of claims against their number", "borrowers", "mean claim")
    return figure


def _tail(panel: Axes, values: Any, fit: pd.Series[Any] | pd.DataFrame, title: str, x: str, of: str) -> None:
    distinct, counts = np.unique(values[values > 0], return_counts=True)
    if len(distinct):
        share = np.cumsum(counts[::-1])[::-1] / len(values)
        some = np.unique(
            np.append(
                len(distinct) - np.geomspace(1, len(distinct), 400).astype(int),
                np.linspace(0, len(distinct) - 1, 400).astype(int),
            )
        )
        panel.plot(distinct[some], share[some], "o", ms=3, color=CREDIT)
        exponent, threshold = np.asarray(fit[["exponent", "threshold"]], dtype=float)
        if np.isfinite(exponent):
            span = np.geomspace(threshold, distinct[-1], 30)
            law = special.zeta(exponent, span) if of == "banks" else (span / threshold) ** (1 - exponent)
            fitted = (values >= threshold).mean() * law / law[0]
            seen = fitted > share[-1] / 3
            panel.plot(span[seen], fitted[seen], color=INK, label=f"Pareto fit, exponent {exponent:.2f}")
        log_axes(panel)
    else:
        say(panel, "no links")
    name(panel, title, x, f"share of {of} at or above")


def system_figure(system: BankingSystem) -> Figure:
    """A small system: what each bank holds, and who has lent to whom."""
    linked = bool(system.exposures.nnz)
    height = max(2.6, 0.2 * len(system) + 1.4)
    figure, axes = panels(counted(len(system), "bank"), 1, 1 + linked, size=(4.8, height))
    rows, left = rows_named(axes[0], system.names), np.zeros(len(system))
    lines = {
        "liquid": system.liquid,
        "marketable": system.marketable,
        "claims": system.claims,
        "other": system.other_assets,
    }
    for (line, amounts), colour in zip(lines.items(), (STONE, MARKET, CREDIT, SAND), strict=True):
        if amounts.any():
            axes[0].barh(rows, amounts, left=left, label=line, **fill(colour))
            left = left + amounts
    axes[0].scatter(system.capital, rows, marker="D", s=18, color=INK, edgecolor="white", label="capital")
    name(axes[0], "Assets and capital", "amount")
    axes[0].legend(fontsize=8.5, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    if linked:
        claims = np.ma.masked_equal(system.exposures.toarray(), 0)
        cells = axes[1].imshow(claims, cmap="Blues", vmin=0, aspect="auto")
        rows_named(axes[1], system.names)
        axes[1].set_xticks(rows, [label(text, 14) for text in system.names], rotation=90)
        figure.colorbar(cells, ax=axes[1], format=FuncFormatter(short))
        name(axes[1], "Claims", "borrower", "lender")
    return figure
