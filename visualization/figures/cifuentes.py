"""Cifuentes, Ferrucci and Shin (2005), Charts 1 to 8."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import groupby

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from visualization.figures.style import name, nth_line, panels, whole
from visualization.figures.sweeps import heat_map
from visualization.palette import INK, MARKET, STONE, UMBER

_AXES = {"links": "counterparties", "equity": "equity, per 100 of assets"}
_EXAMPLE = "loss 30%, price floor 0.5, equity 8, liquidity ratio 0.5"
_LOSS = "loss 30%, price floor 0.5"


def charts(tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    """The eight charts, and Chart 6's thresholds under each reading of the paper."""
    failures, rounds = tables["failures"], tables["rounds"]
    no_loss, loss = failures[failures["loss"] == 0], failures[failures["loss"] > 0]
    floors = {f"price floor {floor:g}": no_loss[no_loss["price_floor"] == floor] for floor in (1, 0.8, 0.5)}
    equities = {f"equity {equity}": loss[loss["equity"] == equity] for equity in (7, 10)}
    links = {f"{count} counterparties": loss[loss["links"] == count] for count in (0, 5, 9)}
    return {
        "chart1": _staircase(tables["supply_and_demand"], tables["staircase"]),
        "chart2": _heat_maps("Chart 2. Price impact with no initial loss to creditors, equity 7", floors),
        "chart3": _by_round("Chart 3. Failures in each round", rounds, "failures", "other banks that fail, mean"),
        "chart4": _by_round("Chart 4. Illiquid assets sold in each round", rounds, "sold", "units sold, mean"),
        "chart5": _by_round("Chart 5. Illiquid assets sold so far", rounds, "total_sold", "units sold, mean"),
        "chart6": _heat_maps("Chart 6. Liquidity and counterparties", {f"{_LOSS}, equity 7": equities["equity 7"]}),
        "chart7": _heat_maps(f"Chart 7. Capital buffers: {_LOSS}", equities),
        "chart8": _heat_maps(f"Chart 8. Liquidity against capital: {_LOSS}", links, "equity"),
        "thresholds": _thresholds(tables["thresholds_by_reading"]),
    }


def _staircase(curves: pd.DataFrame, steps: pd.DataFrame) -> Figure:
    figure, (panel,) = panels("Chart 1. Sales amplify a shock", size=(6.5, 4.4))
    panel.plot(
        curves["demand"], curves["price"], color=INK, linestyle="--", label="d(p): what the market takes at that price"
    )
    panel.plot(curves["supply"], curves["price"], color=MARKET, lw=2, label="s(p): what banks must sell at that price")
    sold, price = np.repeat(np.append(0, steps["sold"]), 2)[1:], np.repeat(np.append(1, steps["price"]), 2)[:-1]
    panel.plot(sold, price, color=STONE, lw=1.2, label="the rounds of the cascade")
    panel.plot(sold[-1], price[-1], "o", color=INK, label="where it settles")
    name(panel, f"3 counterparties, {_EXAMPLE}", "units of the illiquid asset sold", "price")
    return figure


def _heat_maps(title: str, cases: Mapping[str, pd.DataFrame], y: str = "links") -> Figure:
    figure, axes = panels(title, 1, len(cases), size=(4.6, 3.6))
    for panel, (heading, rows) in zip(axes, cases.items(), strict=True):
        image = heat_map(panel, rows, "liquidity_ratio", y, "failures", 9)
        name(panel, heading, "liquidity ratio", _AXES[y])
    figure.colorbar(image, ax=axes, label="other banks that fail, mean")
    return figure


def _by_round(title: str, rounds: pd.DataFrame, column: str, y: str) -> Figure:
    figure, (panel,) = panels(title, size=(7, 4))
    last = rounds["round"][(rounds["failures"] > 0) | (rounds["sold"] > 0.5)].max() + 1
    table = rounds.pivot(index="round", columns="links", values=column).reindex(range(last + 1))
    table = table.ffill() if column.startswith("total_") else table.fillna(0)
    runs = [
        list(run) for _, run in groupby(table.columns[1:], lambda links: np.asarray(table[links]).round(6).tolist())
    ]
    for k, run in enumerate(runs):  # lines that coincide are drawn as one
        count = f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0])
        words = f"{count} counterpart{'y' if count == '1' else 'ies'}"
        panel.plot(table.index, table[run[0]], ms=5, lw=1.2, label=words, **nth_line(k))
    whole(panel.xaxis)
    name(panel, _EXAMPLE, "round", y)
    return figure


def _thresholds(table: pd.DataFrame) -> Figure:
    chart_6 = table[(table["loss"] > 0) & (table["equity"] == 7)]
    title = "Chart 6 under each reading: the liquidity from which fewer than five others fail"
    figure, axes = panels(title, 2, 2, size=(4.4, 2.9), sharex=True, sharey=True)
    for panel, (_, both) in zip(axes, chart_6.groupby(["reciprocal", "constant_alpha"]), strict=True):
        kept, handed = both[~both["hand_over"]], both[both["hand_over"]]
        panel.plot(kept["links"], kept["threshold"], "o-", ms=7, color=STONE, label="without hand-over")
        panel.plot(handed["links"], handed["threshold"], "s--", ms=3.5, color=INK, label="with hand-over")
        panel.axvline(5, color=UMBER, linestyle=":", label="the paper's peak")
        panel.set(ylim=(0, 1), xticks=kept["links"])
        name(panel, kept["reading"].iloc[0], "counterparties", "liquidity ratio")
        panel.label_outer()
        if panel is not axes[1]:
            panel.legend().remove()
    return figure
