"""What all figures share."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from visualization.palette import FAILURE, HATCHES, INK, STONE, UMBER
from visualization.text.words import printable


def label(text: object, most: int = 26) -> str:
    """A user's text, safe from being read as mathematics or hidden from a legend."""
    shown = printable(text, most).replace("$", r"\$")
    return " " + shown if shown.startswith("_") else shown


def short(value: float, _: Any = None) -> str:
    """A number for an axis: 2.5M, 40k, 0.25."""
    for limit, suffix in ((1e12, "T"), (1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= limit:
            return f"{value / limit:.4g}{suffix}"
    return f"{value:.4g}" if abs(value) > 1e-15 else "0"


def panels(
    title: str, rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (4.8, 3.6), **shared: Any
) -> tuple[Figure, list[Axes]]:
    """A titled figure, and its panels from left to right and top to bottom."""
    figure = Figure(figsize=(max(size[0] * columns, 6.5), size[1] * rows + 0.4), layout="constrained")
    figure.suptitle(title, fontweight="bold", fontsize=12, wrap=True)
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).ravel())
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        panel.set_axisbelow(True)
        panel.yaxis.set_major_formatter(FuncFormatter(short))
    return figure, axes


def name(panel: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Title the panel and its axes, and add a legend if anything in it is labelled."""
    panel.set_title(title, fontsize=10.5, loc="left")
    panel.set_xlabel(x, fontsize=9.5)
    panel.set_ylabel(y, fontsize=9.5)
    if panel.get_legend_handles_labels()[0]:
        panel.legend(fontsize=8.5, framealpha=0.85, edgecolor="none")


def whole(*axes: Any) -> None:
    """Put ticks at whole numbers only."""
    for axis in axes:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def log_axes(*panels: Axes, x: bool = True, y: bool = True) -> None:
    """Logarithmic scales with plain numbers on them. Call it after drawing."""
    for panel in panels:
        for axis, scale, limits in [(panel.xaxis, panel.set_xscale, panel.get_xlim)] * x + [
            (panel.yaxis, panel.set_yscale, panel.get_ylim)
        ] * y:
            scale("log")
            low, high = limits()
            axis.set_major_locator(LogLocator(subs=(1.0,) if high > 150 * low else (1.0, 2.0, 5.0), numticks=8))
            axis.set_major_formatter(FuncFormatter(short))
            axis.set_minor_formatter(NullFormatter())


def rows_named(panel: Axes, names: Iterable[object], most: int = 26) -> Any:
    """Set a panel up for one horizontal bar a name, the first on top. Returns the bars' positions."""
    labels = [label(text, most) for text in names]
    panel.set_yticks(range(len(labels)), labels)
    panel.set_ylim(max(len(labels), 1) - 0.4, -0.6)
    panel.xaxis.set_major_formatter(FuncFormatter(short))
    panel.xaxis.set_major_locator(MaxNLocator(6))
    return np.arange(len(labels))


def fill(colour: str) -> dict[str, Any]:
    """The look of a bar in this colour, with the hatching that tells it from the others in black and white."""
    return {"facecolor": colour, "hatch": HATCHES.get(colour), "edgecolor": "white", "linewidth": 0}


def nth_line(k: int) -> dict[str, Any]:
    """The look of one of several lines whose colour means nothing."""
    return {"color": (INK, STONE, UMBER)[k % 3], "marker": "os^DvP*"[k % 7], "linestyle": ("-", "--", ":")[k // 3 % 3]}


def stack_rows(panel: Axes, rows: Any, parts: Mapping[tuple[str, str], Any], named: bool = False) -> Any:
    """Horizontal bars end to end, from values by their words and colour. Gains go left. Returns the right ends."""
    right, left = np.zeros((2, len(rows)))
    for (words, colour), part in parts.items():
        values = np.asarray(part, dtype=float)
        start = np.where(values < 0, left, right)
        panel.barh(rows, values, left=start, label=words if named and values.any() else None, **fill(colour))
        right, left = right + values.clip(min=0), left + values.clip(max=0)
    return right


def failure_bars(panel: Axes, names: Iterable[object], counts: Any) -> None:
    """The further failures that each of these causes."""
    rows = rows_named(panel, names, 44)
    if counts.any():
        labels = [f"{count:,}" for count in counts]
        panel.bar_label(panel.barh(rows, counts, color=FAILURE), labels, padding=3, fontsize=8.5)
        panel.set_xlim(0, counts.max() * 1.2)
        panel.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    else:
        say(panel, "none", keep_rows=True)
    name(panel, "Further failures", "banks")


def dates_along(panel: Axes, dates: Iterable[str]) -> Any:
    """Set a panel up for one position a date, naming a few of them. Returns the positions."""
    dates = list(dates)
    named = np.unique(np.linspace(0, len(dates) - 1, 4).round().astype(int))
    panel.set_xticks(named, [dates[k] for k in named], fontsize=8)
    return np.arange(len(dates))


def say(panel: Axes, text: str, keep_rows: bool = False) -> None:
    """Fill a panel that has nothing to draw."""
    panel.text(0.5, 0.5, text, ha="center", va="center", color=UMBER, transform=panel.transAxes)
    panel.set_xticks([])
    if not keep_rows:
        panel.set_yticks([])


def png(figure: Figure, dpi: int = 130) -> bytes:
    """The figure as a PNG file's content."""
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()
