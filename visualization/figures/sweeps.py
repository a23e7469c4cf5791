"""A sweep's mean of one figure, as lines or heat maps."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from visualization.figures.style import label, name, nth_line, panels, say
from visualization.palette import FAILURE_SCALE, INK, NEUTRAL_SCALE
from visualization.text.words import cell

_MOST_PANELS = 9
_MOST_LINES = 5
_FAILURES = ("failures", "defaults_mean", "contagion_defaults_mean", "default_share_mean", "extent_mean")


def sweep_figure(summary: pd.DataFrame, axes: list[str], measure: str, title: str, unit: str) -> Figure:
    """The two longest axes in each panel, and a panel for each value of the others, as far as there is room."""
    order = sorted((axis for axis in axes if summary[axis].nunique() > 1), key=lambda axis: -summary[axis].nunique())
    if not order:
        summary, order = summary.assign(cell="all runs"), ["cell"]
    drawn, split = order[:2], order[2:]
    while math.prod(summary[axis].nunique() for axis in split) > _MOST_PANELS:
        split = split[1:]
    mean, low, title, unit = f"{measure}_mean", f"{measure}_low", label(title, 70), label(unit, 30)
    summary = summary.replace([np.inf, -np.inf], np.nan) if np.isinf(summary[mean]).any() else summary
    if averaged := [axis for axis in order[2:] if axis not in split]:
        summary = summary.groupby([*drawn, *split], sort=False, as_index=False)[[mean]].mean()
        title += f"{'' if title.endswith('average') else ', averaged'} over {label(', '.join(averaged), 60)}"
    groups: list[Any] = list(summary.groupby(split, sort=False)) if split else [((), summary)]
    columns = 2 if len(groups) == 4 else min(len(groups), 3)
    figure, places = panels(title, -(-len(groups) // columns), columns, size=(5, 3.8))
    lowest = min(np.nan_to_num(summary[mean].min()), 0)
    highest = max(np.nan_to_num(summary[mean].max()), 0) or float(lowest == 0)
    image = None
    for panel, (values, rows) in zip(places, groups, strict=False):
        heading = label(", ".join(f"{axis} = {cell(value)}" for axis, value in zip(split, values, strict=True)), 60)
        if rows[mean].isna().all():
            say(panel, "no run has this figure" if "runs" not in rows or rows["runs"].any() else "every run failed")
        elif len(drawn) == 2 and summary[drawn[1]].nunique() > _MOST_LINES:
            image = heat_map(panel, rows, drawn[0], drawn[1], mean, highest, lowest)
            name(panel, heading, label(drawn[0], 50), label(drawn[1], 50))
        else:
            _lines(panel, rows, drawn, measure)
            panel.set_ylim(lowest * 1.15, highest * 1.15)
            name(
                panel,
                heading,
                label(drawn[0], 50),
                unit + ", with 95% interval" * (low in rows and bool(rows[low].notna().any())),
            )
    for panel in places[len(groups) :]:
        panel.axis("off")
    if image:
        figure.colorbar(image, ax=places, label=unit, shrink=0.9 / (len(places) / columns) ** 0.5)
    return figure


def design_figure(summary: pd.DataFrame, axes: list[str], measure: str, title: str, unit: str) -> Figure:
    """A point for each cell, against each of the first few axes in turn."""
    drawn = ([axis for axis in axes if summary[axis].nunique() > 1] or axes)[:_MOST_PANELS]
    columns = 2 if len(drawn) == 4 else min(len(drawn), 3)
    figure, places = panels(label(title, 70), -(-len(drawn) // columns), columns, size=(4, 3.2), sharey=True)
    look: dict[str, Any] = {"s": 22, "alpha": 0.7} if len(summary) <= 300 else {"s": 5, "alpha": 0.25}
    for number, (panel, axis) in enumerate(zip(places, drawn, strict=False)):
        x: Any = summary[axis]
        if x.dtype.kind not in "iuf":
            x, values = pd.factorize(x)
            _name_ticks(panel.xaxis, values.tolist(), 20)
            panel.set_xlim(-0.5, len(values) - 0.5)
        panel.scatter(x, summary[f"{measure}_mean"], color=INK, linewidths=0, **look)
        name(panel, "", label(axis, 40), label(unit, 30) * (number % columns == 0))
    for panel in places[len(drawn) :]:
        panel.axis("off")
    return figure


def heat_map(panel: Axes, rows: pd.DataFrame, x: str, y: str, value: str, highest: float, lowest: float = 0) -> Any:
    """One square for each pair of values, darker for more."""
    table = rows.pivot(index=y, columns=x, values=value)
    for axis, values in ((panel.xaxis, table.columns), (panel.yaxis, table.index)):
        _name_ticks(axis, values.tolist(), 11)
    return panel.imshow(
        table.to_numpy(float),
        origin="lower",
        aspect="auto",
        cmap=LinearSegmentedColormap.from_list(value, FAILURE_SCALE if value in _FAILURES else NEUTRAL_SCALE),
        vmin=lowest,
        vmax=highest,
        interpolation="nearest",
    )


def _name_ticks(axis: Any, values: list[Any], most: int) -> None:
    named = range(0, len(values), -(-len(values) // most))
    texts = [label(cell(values[k]), 16) for k in named]
    slanted = axis.axis_name == "x" and sum(map(len, texts)) > 45
    axis.set_ticks(named, texts, **({"rotation": 40, "ha": "right"} if slanted else {}))


def _lines(panel: Axes, rows: pd.DataFrame, drawn: list[str], measure: str) -> None:
    mean, low, high = (f"{measure}_{part}" for part in ("mean", "low", "high"))
    numeric = rows[drawn[0]].dtype.kind in "iuf"
    if not numeric:
        _name_ticks(panel.xaxis, rows[drawn[0]].unique().tolist(), 20)
    lines: list[Any] = list(rows.groupby(drawn[1], sort=False)) if len(drawn) > 1 else [(None, rows)]
    for k, (value, line) in enumerate(lines):
        look: dict[str, Any] = nth_line(k) | ({} if numeric else {"linestyle": ""})
        colour = look["color"]
        line = line.sort_values(drawn[0]) if numeric else line
        x = line[drawn[0]] if numeric else np.arange(len(line)) + 0.12 * (k - (len(lines) - 1) / 2)
        words = None if value is None else label(f"{drawn[1]} = {cell(value)}", 40)
        panel.plot(x, line[mean], ms=4, markevery=len(line) // 41 + 1 if numeric else 1, label=words, **look)
        if low in line and numeric:
            panel.fill_between(x, line[low], line[high], color=colour, alpha=0.2, linewidth=0)
        elif low in line:
            panel.vlines(x, line[low], line[high], color=colour)
