"""Van Lelyveld and Liedorp (2006), Figures 2 to 6."""

from __future__ import annotations

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from abm.analysis.loss_rates import LossRateScenarios
from visualization.figures.style import label, log_axes, name, nth_line, panels, whole
from visualization.palette import FAILURE, INK, STONE
from visualization.text.words import percent


def loss_rate_figures(found: LossRateScenarios, subject: str = "") -> dict[str, Figure]:
    """Failures by round; assets affected against the loss rate; and effects against the trigger's size."""
    return {
        "by_round": _by_round(found.by_round, subject),
        "by_rate": _by_rate(found.by_rate, found.turning_points, subject),
        "by_size": _by_size(found.rank, subject),
    }


def _by_round(table: pd.DataFrame, subject: str) -> Figure:
    figure, axes = panels(f"Cumulative effects of one failure, mean over triggers{subject}", 1, 2)
    table = table[~table["net"] & (table["regions"] == table["regions"].max())]
    rates = sorted(set(table["lgd"]))
    rates = rates[:: -max(len(rates) // 4, 1)]
    for panel, column, title in (
        (axes[0], "mean_defaults", "Further failures"),
        (axes[1], "mean_assets", "Their assets"),
    ):
        for k, rate in enumerate(rates):
            line = (
                table[table["lgd"] == rate].set_index("round")[column].reindex(range(table["round"].max() + 1)).ffill()
            )
            panel.plot(
                line.index,
                line,
                ms=4,
                label=f"loss rate {percent(rate)}",
                **nth_line(k),
            )
        whole(panel.xaxis)
        name(panel, title, "round")
    return figure


def _by_rate(table: pd.DataFrame, turning: pd.DataFrame, subject: str) -> Figure:
    scopes = sorted(set(table["regions"]), reverse=True)
    figure, axes = panels(f"Assets of the banks that follow{subject}", 1, len(scopes))
    for panel, regions in zip(axes, scopes, strict=True):
        for net, style in ((False, "o-"), (True, "s--")):
            rows = table[(table["regions"] == regions) & (table["net"] == net)]
            for column, colour, words in (("max_assets", INK, "worst trigger"), ("mean_assets", STONE, "mean")):
                panel.plot(rows["lgd"], rows[column], style, ms=3, color=colour, label=words + ", netted" * net)
        first = turning[(turning["regions"] == regions) & ~turning["net"]].dropna().nsmallest(1, "lgd")
        for bank, rate in zip(first["bank"], first["lgd"], strict=True):
            panel.axvline(rate, color=FAILURE, linestyle=":", label=f"{label(bank)} fails from {percent(rate)}")
        title = "" if len(scopes) == 1 else "Regions fail too" if regions else "Only banks fail"
        panel.xaxis.set_major_formatter(PercentFormatter(1))
        name(panel, title, "loss rate", "total assets")
    return figure


def _by_size(ranking: pd.DataFrame, subject: str) -> Figure:
    rate = ranking["lgd"].max()
    rows = ranking[(ranking["lgd"] == rate) & ~ranking["net"] & (ranking["size"] > 0) & ~ranking["region"]]
    figure, axes = panels(f"A bank's size and its effect, at a loss rate of {percent(rate)}{subject}", 1, 2)
    for panel, column, title in ((axes[0], "defaults", "Further failures"), (axes[1], "failed_assets", "Their assets")):
        panel.scatter(rows["size"], rows[column], s=16, color=INK, alpha=0.6, linewidths=0)
        log_axes(panel, x=len(rows) > 0, y=False)
        name(panel, title, "total assets of the trigger")
    whole(axes[0].yaxis)
    return figure
