"""Small charts of a cascade so far. A pinned run is drawn dashed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.positions import behaviours_write_offs
from abm.system import Floats
from visualization.app.case import Case
from visualization.app.markup import Markup, aside, join, tag
from visualization.app.picture.shapes import short
from visualization.app.playback import Playback
from visualization.palette import CHANNELS, FAILURE, FUNDING, INK, MARKET, STONE, channels_in

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 300, 140, 40, 12, 7, 18
_MOST_POINTS = 200


@dataclass(frozen=True)
class _Axes:
    right: float
    low: float
    high: float
    counts: bool = False

    def points(self, xs: Any, ys: Any) -> str:
        xs, ys = np.asarray(xs, dtype=float), np.asarray(ys, dtype=float)
        kept = np.unique(np.linspace(0, len(xs) - 1, min(len(xs), 2 * _MOST_POINTS)).astype(int))
        return " ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in zip(xs[kept], ys[kept], strict=True))

    def x(self, value: float) -> float:
        return float(_LEFT + value / self.right * (_WIDTH - _LEFT - _RIGHT))

    def y(self, value: float) -> float:
        return float(_TOP + (self.high - value) / (self.high - self.low) * (_HEIGHT - _TOP - _BOTTOM))

    def line(self, xs: Any, ys: Any, colour: str, kind: str = "line") -> Markup:
        return tag("polyline", points=self.points(xs, ys), stroke=colour, class_=kind)

    def dot(self, x: float, y: float, colour: str) -> Markup:
        return tag("circle", cx=self.x(x), cy=self.y(y), r=3.5, fill=colour)

    def chart(self, title: str, keys: dict[str, str], x_name: str, *marks: Any) -> Markup:
        grid = [
            (
                tag("path", d=f"M{_LEFT} {self.y(level):.1f}H{_WIDTH - _RIGHT}", class_="rule"),
                tag("text", short(level), x=_LEFT - 5, y=self.y(level) + 4, text_anchor="end"),
            )
            for level in (self.low, (self.low + self.high) / 2, self.high)
            if not (self.counts and level % 1)
        ]
        ticks = [
            tag("text", text, x=self.x(share * self.right), y=_HEIGHT - 3, text_anchor=anchor)
            for text, share, anchor in (("0", 0, "middle"), (x_name, 0.5, "middle"), (short(self.right), 1, "end"))
        ]
        key = [tag("span", tag("i", style=f"background:{colour}"), text) for text, colour in keys.items()]
        drawing = tag("svg", grid, ticks, marks, viewBox=f"0 0 {_WIDTH} {_HEIGHT}", role="img", aria_label=title)
        return tag("figure", tag("figcaption", tag("b", title), key), drawing, class_="chart")


def charts(playback: Playback, pinned: Case | None) -> Markup:
    """Failures, losses by channel and the price by round, and the staircase of the fire sale."""
    case, other = playback.case, pinned.final.rounds if pinned else None
    rounds = playback.now.rounds if playback.now else case.final.rounds.iloc[:0]
    last = max(5, playback.shown, 0 if other is None else _last_eventful(other))
    other = None if other is None else other.reindex(range(last + 1)).ffill().assign(round=range(last + 1))
    cases = [case, pinned] if pinned else [case]
    channels = channels_in(rounds, not behaviours_write_offs(case.final).empty)
    carried = {column: key for column, key in channels.items() if case.final.rounds[column].any()}
    drawn = [_failures(rounds, other, last, max(len(each.system) for each in cases))]
    drawn.append(_losses(rounds, other, last, carried))
    if "paid" in rounds and case.final.rounds["paid"].any():
        drawn.append(_paid(rounds, other if other is not None and "paid" in other else None, last))
    if any(each.prices_move for each in cases):
        drawn.append(_price(rounds, other, last))
    if case.opening.alpha.any():
        return join(drawn, _staircase(case.curves, rounds) if len(case.curves) else None)
    if case.final.rounds["sold"].any():
        return join(drawn, aside("Selling moves no price in this run, so there is no fire sale to draw."))
    return join(drawn)


def _last_eventful(rounds: pd.DataFrame) -> int:
    lost = _summed(rounds, CHANNELS)
    return int(np.argmax((lost >= 0.995 * lost[-1]) & (rounds["defaults"] == rounds["defaults"].iloc[-1])))


def _ceiling(values: Sequence[float], least: float) -> float:
    """A round number, with a round half, at or above all the values."""
    most = max(*values, least) if len(values) else least
    unit = 10.0 ** math.floor(math.log10(most))
    return next(step * unit for step in (1, 2, 3, 4, 6, 8, 10) if step * unit >= most * (1 - 1e-9))


def _summed(rounds: pd.DataFrame, columns: Iterable[str]) -> Floats:
    return sum((rounds[column].to_numpy(dtype=float) for column in columns if column in rounds), np.zeros(len(rounds)))


def _both(rounds: pd.DataFrame, other: pd.DataFrame | None, columns: list[str]) -> list[float]:
    return [value for table in (rounds, other) if table is not None for value in _summed(table, columns).tolist()]


def _series(axes: _Axes, rounds: pd.DataFrame, other: pd.DataFrame | None, column: str, colour: str) -> list[Markup]:
    marks = [] if other is None else [axes.line(other["round"], other[column], INK, "line pinned")]
    if len(rounds):
        marks.append(axes.line(rounds["round"], rounds[column], colour))
        marks.append(axes.dot(len(rounds) - 1, rounds[column].iloc[-1], colour))
    return marks


def _failures(rounds: pd.DataFrame, other: pd.DataFrame | None, last: int, banks: int) -> Markup:
    high = _ceiling(_both(rounds, other, ["defaults"]), min(banks, 10))
    axes = _Axes(last, 0, min(high + high % 2, banks), counts=True)
    return axes.chart("Failed banks", {}, "round", _series(axes, rounds, other, "defaults", FAILURE))


def _paid(rounds: pd.DataFrame, other: pd.DataFrame | None, last: int) -> Markup:
    totals = [total for total in _both(rounds, other, ["paid"]) if total > 0]
    axes = _Axes(last, 0, _ceiling(totals, min(totals, default=1)))
    return axes.chart("Withdrawals and calls paid", {}, "round", _series(axes, rounds, other, "paid", FUNDING))


def _losses(
    rounds: pd.DataFrame, other: pd.DataFrame | None, last: int, channels: dict[str, tuple[str, str]]
) -> Markup:
    totals = [total for total in _both(rounds, other, list(CHANNELS)) if total > 0]
    axes, marks = _Axes(last, 0, _ceiling(totals, min(totals, default=1))), []
    # Each round is a step, so that round 0 has a width and losses do not seem to arrive between rounds.
    xs = np.clip(np.repeat(np.arange(len(rounds)), 2) + np.tile([-0.5, 0.5], len(rounds)), 0, last)
    stacked = {column: _summed(rounds, list(channels)[: k + 1]) for k, column in enumerate(channels)}
    for column, (_, colour) in reversed(channels.items()) if len(rounds) else ():
        outline = axes.points([xs[0], *xs, xs[-1]], [0, *np.repeat(stacked[column], 2), 0])
        marks.append(tag("polygon", points=outline, fill=colour))
    if other is not None:
        marks.append(axes.line(other["round"], _summed(other, CHANNELS), INK, "line pinned"))
    return axes.chart("Losses", dict(channels.values()), "round", marks)


def _floor(prices: Sequence[float]) -> float:
    return min(math.floor(min(prices, default=1) * 10 + 1e-9) / 10, 0.9)


def _price(rounds: pd.DataFrame, other: pd.DataFrame | None, last: int) -> Markup:
    axes = _Axes(last, _floor(_both(rounds, other, ["price"])), 1)
    return axes.chart("Price of marketable assets", {}, "round", _series(axes, rounds, other, "price", MARKET))


def _staircase(curves: pd.DataFrame, rounds: pd.DataFrame) -> Markup:
    """Cifuentes et al.'s Chart 1: at each price banks must sell so much, which leads to the next price."""
    axes = _Axes(float(curves["demand"].max()), _floor(curves["price"].tolist()), 1)
    marks = [
        axes.line(curves[curve], curves["price"], colour) for curve, colour in (("demand", INK), ("supply", MARKET))
    ]
    if len(rounds):
        sold, prices = [0, *rounds["sold"]], [curves["price"].iloc[0], *rounds["price"]]
        marks.append(axes.line(np.repeat(sold, 2)[1:], np.repeat(prices, 2)[:-1], STONE, "line steps"))
        marks.append(axes.dot(sold[-1], prices[-1], STONE))
    keys = {"supply": MARKET, "demand": INK, "rounds": STONE}
    return axes.chart("Fire sale", keys, "units sold, against price", marks)
