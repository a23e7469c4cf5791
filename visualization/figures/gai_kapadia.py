"""Gai and Kapadia (2010): the contagion window."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from visualization.figures.style import name, panels
from visualization.palette import FAILURE, INK, SAND


def charts(tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    """How often a cascade occurs and how far it goes, over the window of an infinite system."""
    found, theory = tables["cascades"], tables["theory"]
    low, high = tables["window"][["low", "high"]].iloc[0]
    figure, (panel,) = panels("The contagion window", size=(8, 4.6))
    panel.axvspan(low, high, color=SAND, alpha=0.45, lw=0, label=f"window in theory: {low:.2f} to {high:.2f}")
    panel.plot(theory["links"], theory["frequency"], color=INK, lw=1, label="frequency in theory (infinite system)")
    often = found["frequency_mean"]
    reach = [often - found["frequency_low"], found["frequency_high"] - often]
    words = "frequency: runs in which over 5% of banks fail (95% interval)"
    panel.errorbar(found["links"], often, reach, fmt="o", ms=5, capsize=3, color=INK, label=words)
    words = "extent: banks that fail in those runs, mean"
    panel.plot(found["links"], found["extent_mean"], "s--", ms=4, lw=1, color=FAILURE, label=words)
    panel.set(xlim=(0, 8.2), ylim=(-0.03, 1.03))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    heading = f"1,000 banks, one fails at random; {found['runs'].max():,} runs a point"
    name(panel, heading, "borrowers per bank, mean", "share of runs, or of banks")
    panel.legend(fontsize=8.5, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=2)
    return {"window": figure}
