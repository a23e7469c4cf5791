"""One cascade, and a ranking."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm.errors import counted
from abm.results import Result
from visualization.figures.style import label, name, panels, rows_named, say, whole
from visualization.palette import BLUE, GREEN, INK, PURPLE, RED, SERIES, channels_in
from visualization.words import printable

_MOST_BANKS = 15
_FLOWS = {"paid": ("withdrawals and called loans", PURPLE), "support": ("new capital", GREEN)}


def cascade_figure(result: Result) -> Figure:
    """Failures, losses, prices and payments by round, and the banks that lost most."""
    title = f"{result.defaults:,} of {counted(len(result.banks), 'bank')} fail"
    rounds = result.rounds.iloc[: rounds_worth_drawing(result)]
    has_market = bool((result.prices["price"] != 1).any())
    flows = [column for column in _FLOWS if column in rounds and rounds[column].any()]
    shape = {3: (1, 3), 4: (2, 2), 5: (2, 3)}[3 + has_market + bool(flows)]
    figure, axes = panels(title, *shape, size=(4.2, 4) if shape == (1, 3) else (5, 3.6))
    if shape == (2, 3):
        axes.pop().remove()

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
    if flows:
        for column in flows:
            words, colour = _FLOWS[column]
            axes[-2].plot(rounds["round"], rounds[column], ".-", color=colour, label=words)
        axes[-2].set_ylim(0, rounds[flows].to_numpy().max() * 1.3)
        whole(axes[-2].xaxis)
        name(axes[-2], "Payments so far", "round", "amount")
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
        axes[2].set_ylim(top=max(prices.to_numpy().max(), 1) + 0.01)
        whole(axes[2].xaxis)
        name(axes[2], "Prices after each round's sales", "round", "price (1 before the shock)")
    return figure


def rounds_worth_drawing(result: Result) -> int:
    """How many rounds it takes for all failures and 99.9% of losses and payments; the rest would be a flat line."""
    rounds = result.rounds
    totals = rounds.filter(list(_FLOWS)).assign(lost=rounds[result._losses].sum(axis=1)).to_numpy()
    moving = np.flatnonzero((np.abs(totals - totals[-1]) > 0.001 * np.abs(totals[-1])).any(axis=1))
    return min(max(int(moving.max(initial=-1)) + 1, int(result.summary()["rounds"])) + 2, len(rounds))


def _losses(panel: Axes, rounds: pd.DataFrame) -> None:
    below, gained = np.zeros(len(rounds)), np.zeros(len(rounds))
    for column, (channel, colour) in channels_in(rounds).items():
        if rounds[column].any():
            loss = rounds[column].to_numpy()
            base = np.where(loss < 0, gained, below)
            if len(rounds) <= 60:
                panel.bar(rounds["round"], loss, bottom=base, color=colour, label=channel)
            else:
                panel.fill_between(rounds["round"], base, base + loss, color=colour, label=channel)
            below, gained = below + loss.clip(min=0), gained + loss.clip(max=0)
    if below.any() or gained.any():
        panel.set_ylim(gained.min() * 1.1, below.max() * 1.4)
    else:
        say(panel, "no losses")
    name(panel, "Losses so far, by channel", "round", "loss")


def _banks(panel: Axes, banks: pd.DataFrame) -> None:
    worst = banks.assign(loss=banks[list(channels_in(banks))].sum(axis=1)).nlargest(_MOST_BANKS, "loss")
    rows = rows_named(
        panel,
        [printable(bank, 20) + " ✕" * failed for bank, failed in zip(worst["bank"], worst["defaulted"], strict=True)],
        60,
    )
    left = np.zeros(len(worst))
    for column, (_, colour) in channels_in(worst).items():
        panel.barh(rows, worst[column], left=left * (worst[column] >= 0), color=colour)
        left = left + worst[column].to_numpy().clip(min=0)
    support = worst.get("support", 0.0)
    key = "capital, with new capital" if np.any(support) else "capital"
    panel.scatter(worst["capital"] + support, rows, marker="|", s=130, linewidths=2, color=INK, label=key, zorder=3)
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
