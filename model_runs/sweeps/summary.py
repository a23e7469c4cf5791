"""Means and confidence intervals by cell, from a stream of rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from abm.engines.door import HEADLINE
from abm.system import Floats
from model_runs.sweeps.grid import Grid


def summarise(grid: Grid, parts: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """Rows of the summary, as the parts, in order, complete each cell. Intervals are Student's, at 95%."""
    carried: tuple[Floats, ...] | None = None
    for part in parts:
        cells, good = part["run"].to_numpy() // grid.replicates, part["defaults"].notna().to_numpy()
        group, size = (cells - cells[0])[good], cells[-1] - cells[0] + 1
        names = [name for name in part.columns if name in (HEADLINE.names or ())]
        values = [part[name].to_numpy(float, na_value=np.nan)[good] for name in names]
        count = np.bincount(group, minlength=size).astype(float)
        mean = np.array([np.bincount(group, column, size) for column in values]) / np.maximum(count, 1)
        squares = np.array(
            [np.bincount(group, (column - m[group]) ** 2, size) for column, m in zip(values, mean, strict=True)],
            dtype=float,
        )
        if carried:  # the first cell began in an earlier part
            earlier, gap = carried[0], mean[:, 0] - carried[1]
            share = earlier / max(earlier + count[0], 1)
            squares[:, 0] += carried[2] + gap**2 * share * count[0]
            mean[:, 0] -= gap * share
            count[0] += earlier
        whole = size - bool((part["run"].iloc[-1] + 1) % grid.replicates)
        carried = (count[-1], mean[:, -1], squares[:, -1]) if whole < size else None
        if whole:
            yield _rows(grid, names, cells[0] + np.arange(whole), count[:whole], mean[:, :whole], squares[:, :whole])


def _rows(grid: Grid, names: list[str], cells: Any, count: Floats, mean: Floats, squares: Floats) -> pd.DataFrame:
    freedom = np.where(count > 1, count - 1, np.nan)
    mean = np.where(count > 0, mean, np.nan)
    half = stdtrit(freedom, 0.975) * np.sqrt(squares / freedom / (freedom + 1))
    columns = {**grid.columns(cells), "runs": count.astype(int), "failed_runs": grid.replicates - count.astype(int)}
    for name, middle, width in zip(names, mean, half, strict=True):
        columns |= {f"{name}_mean": middle, f"{name}_low": middle - width, f"{name}_high": middle + width}
    return pd.DataFrame(columns)
