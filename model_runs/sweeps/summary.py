"""Means and confidence intervals by cell, from a stream of rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, stdtrit

from abm.system import Floats
from model_runs.sweeps.grid import Grid


def summarise(grid: Grid, parts: Iterable[pd.DataFrame], threshold: float | None = None) -> Iterator[pd.DataFrame]:
    """Rows of the summary, as the parts, in order, complete each cell. A mean leaves out runs that lack its figure."""
    carried: tuple[Floats, ...] | None = None
    for part in parts:
        cells = part["run"].to_numpy() // grid.replicates
        group, size, figures = cells - cells[0], cells[-1] - cells[0] + 1, _figures(part, threshold)
        count, mean, squares = np.zeros((3, len(figures), size))
        for k, values in enumerate(figures.values()):
            known = ~np.isnan(values)
            where, values = group[known], values[known]
            count[k] = np.bincount(where, minlength=size)
            mean[k] = np.bincount(where, values, size) / np.maximum(count[k], 1)
            with np.errstate(invalid="ignore"):  # a measure may be infinite
                squares[k] = np.bincount(where, (values - mean[k][where]) ** 2, size)
        if carried:  # the first cell began in an earlier part
            earlier, total = carried[0], np.maximum(carried[0] + count[:, 0], 1)
            with np.errstate(invalid="ignore"):
                squares[:, 0] += carried[2] + (mean[:, 0] - carried[1]) ** 2 * earlier / total * count[:, 0]
                mean[:, 0] = (mean[:, 0] * count[:, 0] + carried[1] * earlier) / total
            count[:, 0] += earlier
        whole = size - bool((part["run"].iloc[-1] + 1) % grid.replicates)
        carried = (count[:, -1], mean[:, -1], squares[:, -1]) if whole < size else None
        if whole:
            columns = _columns(list(figures), count[:, :whole], mean[:, :whole], squares[:, :whole], threshold)
            runs = count[0, :whole].astype(int)
            keys = {**grid.columns(cells[0] + np.arange(whole)), "runs": runs, "failed_runs": grid.replicates - runs}
            yield pd.DataFrame(keys | columns)


def _figures(part: pd.DataFrame, threshold: float | None) -> dict[str, Floats]:
    """Each column of numbers, after one that only the runs that succeeded have."""
    names = [name for name in part.loc[:, "seed":].columns[1:] if part[name].dtype.kind in "if"]
    figures = {"": np.where(part["error"] == "", 0.0, np.nan)}
    figures |= {name: part[name].to_numpy(float, na_value=np.nan) for name in names}
    if threshold is not None:
        share = figures["default_share"]
        figures |= {
            "frequency": figures[""] + (share > threshold),
            "extent": np.where(share > threshold, share, np.nan),
        }
    return figures


def _columns(names: list[str], count: Floats, mean: Floats, squares: Floats, threshold: float | None) -> dict[str, Any]:
    """Intervals are at 95%: Clopper and Pearson's for the frequency, and otherwise Student's."""
    freedom = np.where(count > 1, count - 1, np.nan)
    mean = np.where(count > 0, mean, np.nan)
    half = stdtrit(freedom, 0.975) * np.sqrt(squares / freedom / (freedom + 1))
    columns: dict[str, Any] = {}
    for name, middle, width in zip(names[1:], mean[1:], half[1:], strict=True):
        columns |= {f"{name}_mean": middle, f"{name}_low": middle - width, f"{name}_high": middle + width}
    if threshold is not None:
        columns |= {end: columns[end].clip(0, 1) for end in ("extent_low", "extent_high")}
        runs, passed = np.where(count[0] > 0, count[0], np.nan), count[-1]
        columns["frequency_low"] = np.where(passed == 0, 0 * runs, betaincinv(passed, runs - passed + 1, 0.025))
        columns["frequency_high"] = np.where(passed == runs, 1, betaincinv(passed + 1, runs - passed, 0.975))
    return columns
