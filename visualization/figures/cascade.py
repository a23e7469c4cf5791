"""One cascade, and a ranking."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from abm.analysis.positions import behaviours_write_offs
from abm.errors import counted
from abm.results import Result
from visualization.figures.style import failure_bars, fill, label, name, panels, rows_named, say, stack_rows, whole
from visualization.palette import CHANNELS, FAILURE, FUNDING, INK, MARKET, STONE, SUPPORT, channels_in
from visualization.text.words import printable

_MOST_BANKS = 15
_FLOWS = {"paid": ("withdrawals and called loans", FUNDING, "o-"), "support": ("new capital", SUPPORT, "s--")}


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
        axes[0].bar(rounds["round"], rounds["new_defaults"], color=FAILURE, label="in the round")
    axes[0].plot(
        rounds["round"], rounds["defaults"], color=INK, marker="o" if len(rounds) <= 60 else "", ms=3, label="so far"
    )
    axes[0].set_ylim(0, max(result.defaults, 1) * 1.3)
    name(axes[0], "Failures", "round", "banks")
    whole(axes[0].xaxis, axes[0].yaxis, axes[1].xaxis)
    _losses(axes[1], rounds, not behaviours_write_offs(result).empty)
    _banks(axes[-1], result.banks)
    if flows:
        for column in flows:
            words, colour, style = _FLOWS[column]
            axes[-2].plot(rounds["round"], rounds[column], style, ms=3, color=colour, label=words)
        axes[-2].set_ylim(0, rounds[flows].to_numpy().max() * 1.3)
        whole(axes[-2].xaxis)
        name(axes[-2], "Payments so far", "round", "amount")
    if has_market:
        prices = result.prices[result.prices["round"] < len(rounds)].pivot(
            index="round", columns="asset", values="price"
        )
        for asset, marker, dashes in zip(prices.iloc[-1].nsmallest(6).index, "os^DvP", cycle(("-", "--", ":"))):
            look: dict[str, Any] = {"marker": marker, "markevery": len(rounds) // 30 + 1, "linestyle": dashes}
            axes[2].plot(prices.index, prices[asset], color=MARKET, mec=INK, mew=0.5, ms=5, label=label(asset), **look)
        highest = max(prices.to_numpy().max(), 1)
        axes[2].set_ylim(top=highest + 0.35 * (highest - prices.to_numpy().min()) + 1e-6)
        whole(axes[2].xaxis)
        name(
            axes[2],
            "Prices after each round's sales" + ", the six lowest" * (prices.shape[1] > 6),
            "round",
            "price (1 before the shock)",
        )
        axes[2].legend(fontsize=8.5, frameon=False, loc="upper center", ncols=2)
    return figure


def rounds_worth_drawing(result: Result) -> int:
    """How many rounds it takes for all failures and 99.9% of losses and payments; the rest would be a flat line."""
    rounds = result.rounds
    totals = rounds.filter(list(_FLOWS)).assign(lost=rounds[result._losses].sum(axis=1)).to_numpy()
    moving = np.flatnonzero((np.abs(totals - totals[-1]) > 0.001 * np.abs(totals[-1])).any(axis=1))
    return min(max(int(moving.max(initial=-1)) + 1, int(result.summary()["rounds"])) + 2, len(rounds))


def _losses(panel: Axes, rounds: pd.DataFrame, write_offs: bool) -> None:
    below, gained = np.zeros(len(rounds)), np.zeros(len(rounds))
    for column, (channel, colour) in channels_in(rounds, write_offs).items():
        if rounds[column].any():
            loss = rounds[column].to_numpy()
            base = np.where(loss < 0, gained, below)
            if len(rounds) <= 60:
                panel.bar(rounds["round"], loss, bottom=base, label=channel, **fill(colour))
            else:
                panel.fill_between(rounds["round"], base, base + loss, label=channel, **fill(colour))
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
    stack_rows(panel, rows, {key: worst[column] for column, key in channels_in(worst).items()})
    support = worst.get("support", 0.0) + worst.get("bailed_in", 0.0)
    key = "old and new capital" if np.any(support) else "capital"
    panel.scatter(worst["capital"] + support, rows, marker="|", s=130, linewidths=2, color=INK, zorder=3)
    name(panel, f"{'Loss by bank' if len(worst) == len(banks) else 'Largest losses'} (✕ failed, | {key})", "loss")


def ranking_figure(
    ranking: pd.DataFrame, vulnerability: pd.DataFrame | None = None, *, shocked: bool = False
) -> Figure:
    """The triggers that cost the other banks most and, given ``rank_tables``' other table, the banks most at risk.

    Bars are split by channel where the tables are. Of several dates, the last is drawn. ``shocked`` has the
    title say that the ranking is on top of a scenario's shocks.
    """
    top, when = _latest(ranking), f", {ranking['date'].max()}" if "date" in ranking else ""
    figure, (impact, defaults, *rest) = panels(
        f"What each bank's failure does to the others{when}" + ", on top of the scenario's shocks" * shocked,
        1,
        2 if vulnerability is None else 3,
        size=(4.8 if vulnerability is None else 3.9, 1.7 + 0.22 * len(top)),
        width_ratios=(3, 2, 3)[: 2 if vulnerability is None else 3],
    )
    keys = _by_channel(impact, top["trigger"], top["default_impact"], top.filter(regex="^impact_"))
    failure_bars(defaults, [""] * len(top), top["defaults"])
    name(impact, "The most harmful", "capital that the other banks lose")
    if vulnerability is not None:
        hurt = _latest(vulnerability)
        parts = 100 * hurt.filter(regex="^vulnerability_")
        keys |= _by_channel(rest[0], hurt["bank"], 100 * hurt["vulnerability"], parts)
        name(rest[0], "The most vulnerable", "% of its capital lost, mean over triggers")
    if keys:
        handles = [Patch(label=words, **fill(colour)) for words, colour in keys]
        figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def _latest(table: pd.DataFrame) -> pd.DataFrame:
    return (table[table["date"] == table["date"].max()] if "date" in table else table).head(_MOST_BANKS)


def _by_channel(panel: Axes, banks: Any, totals: Any, parts: pd.DataFrame) -> dict[tuple[str, str], Any]:
    """A bar for each bank, in parts if there are any. Returns those."""
    keys = CHANNELS | {"loss_actions": ("actions", SUPPORT)}
    split = {keys[f"loss_{str(column).partition('_')[2]}"]: part for column, part in parts.items() if part.any()}
    if totals.any():
        stack_rows(panel, rows_named(panel, banks), split or {("", STONE): totals})
        panel.xaxis.set_major_locator(MaxNLocator(4))
    else:
        rows_named(panel, banks)
        say(panel, "no bank loses anything")
    return split
