"""One cascade, and a ranking."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.errors import counted
from abm.results import LOSSES, Result
from visualization.figures.style import label, name, panels, rows_named, say, whole
from visualization.palette import BLUE, CHANNELS, INK, RED, SERIES
from visualization.words import printable

_MOST_BANKS = 15


def cascade_figure(result: Result) -> Figure:
    """Failures, losses and prices by round, and the banks that lost most."""
    title = f"{result.defaults:,} of {counted(len(result.banks), 'bank')} fail"
    rounds = result.rounds.iloc[: rounds_worth_drawing(result)]
    has_market = bool((result.prices["price"] < 1).any())
    figure, axes = panels(title, *((2, 2) if has_market else (1, 3)), size=(5, 3.6) if has_market else (4.2, 4))

    if len(rounds) <= 60:
        axes[0].bar(rounds["round"], rounds["new_defaults"], color=RED, label="in the round")
    axes[0].plot(
        rounds["round"], rounds["defaults"], color=INK, marker="o" if len(rounds) <= 60 else "", ms=3, label="so far"
    )
    axes[0].set_ylim(0, max(result.defaults, 1) * 1.08)
    name(axes[0], "Failures", "round", "banks")
    whole(axes[0].xaxis, axes[0].yaxis, axes[1].xaxis)
    _losses(axes[1], rounds)
    _banks(axes[-1], result.banks)
    if has_market:
        prices = result.prices[result.prices["round"] < len(rounds)].pivot(
            index="round", columns="asset", values="price"
        )
        for asset, colour in zip(prices.iloc[-1].nsmallest(6).index, SERIES, strict=False):
            axes[2].plot(
                prices.index,
                prices[asset],
                color=colour,
                marker="o" if len(rounds) <= 60 else "",
                ms=3,
                label=label(asset),
            )
        axes[2].set_ylim(top=1.01)
        whole(axes[2].xaxis)
        name(axes[2], "Prices after each round's sales", "round", "price (1 before the shock)")
    return figure


def rounds_worth_drawing(result: Result) -> int:
    """How many rounds it takes for all failures and 99.9% of losses; the rest would be a flat line."""
    lost = result.rounds[list(LOSSES)].sum(axis=1).to_numpy()
    return min(max(int(np.argmax(lost >= 0.999 * lost[-1])), result.summary()["rounds"]) + 2, len(lost))


def _losses(panel: Axes, rounds: pd.DataFrame) -> None:
    below = np.zeros(len(rounds))
    for column, (channel, colour) in CHANNELS.items():
        if rounds[column].any():
            if len(rounds) <= 60:
                panel.bar(rounds["round"], rounds[column], bottom=below, color=colour, label=channel)
            else:
                panel.fill_between(rounds["round"], below, below + rounds[column], color=colour, label=channel)
            below = below + rounds[column].to_numpy()
    if below.any():
        panel.set_ylim(0, below.max() * 1.3)
    else:
        say(panel, "no losses")
    name(panel, "Losses so far, by channel", "round", "loss")


def _banks(panel: Axes, banks: pd.DataFrame) -> None:
    worst = banks.assign(loss=banks["capital"] - banks["equity"]).nlargest(_MOST_BANKS, "loss")
    rows = rows_named(
        panel,
        [printable(bank, 20) + " ✕" * failed for bank, failed in zip(worst["bank"], worst["defaulted"], strict=True)],
        60,
    )
    left = np.zeros(len(worst))
    for column, (_, colour) in CHANNELS.items():
        panel.barh(rows, worst[column], left=left, color=colour)
        left = left + worst[column].to_numpy()
    panel.scatter(worst["capital"], rows, marker="|", s=130, linewidths=2, color=INK, label="capital", zorder=3)
    name(panel, f"{'Loss by bank' if len(worst) == len(banks) else 'Largest losses'} (✕ failed)", "loss")


def ranking_figure(ranking: pd.DataFrame) -> Figure:
    """The triggers that cost the other banks most."""
    top = ranking.head(_MOST_BANKS)
    figure, (impact, defaults) = panels(
        "What each bank's failure does to the others", 1, 2, size=(4.8, 1.3 + 0.22 * len(top))
    )
    impact.barh(rows_named(impact, top["trigger"]), top["default_impact"], color=BLUE)
    defaults.barh(rows_named(defaults, [""] * len(top)), top["defaults"], color=RED)
    defaults.set_xlim(0, max(top["defaults"].max(), 1) * 1.05)
    whole(defaults.xaxis)
    name(impact, "Capital lost", "default impact")
    name(defaults, "Further failures", "banks")
    return figure
