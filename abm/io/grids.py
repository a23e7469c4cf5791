"""Cells as they stand in a file or a DataFrame, before any is given a meaning."""

from __future__ import annotations

import datetime
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from abm.io.reading_log import Places

HEAD = 60
"""How far down a file the header may stand."""

FAULT, MERGED = "\x01", "\x02"
"""How a mark starts for an error or uncalculated formula, and for a cell that repeats the first of a merged range."""

_BLANKS = " \t\r\n\v\f\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff\x1a"


def as_flags(array: Any) -> NDArray[np.bool_]:
    """An Arrow array of truth values, in NumPy."""
    return np.asarray(array.to_numpy(zero_copy_only=False), dtype=bool)


def spell(value: Any) -> str:
    """A typed cell as text. 7.0 is "7", since spreadsheets hold every number as a float."""
    if isinstance(value, str):
        return value
    if type(value) is float and value % 1 > 0:  # the usual cell of a large workbook
        return repr(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        return (
            ""
            if math.isnan(value)
            else str(int(value))
            if value.is_integer() and abs(float(value)) < 1e16
            else str(value)
        )
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)


@dataclass(frozen=True)
class Cells:
    """One column: Arrow text, or Arrow numbers. ``typed`` marks text that was a true number in a spreadsheet.

    ``marks`` holds each cell's number format where that has a meaning, after ``FAULT`` or ``MERGED`` if they apply.
    """

    values: Any
    typed: NDArray[np.bool_] | None = None
    marks: NDArray[Any] | None = None

    @classmethod
    def of(cls, values: Iterable[Any], marks: NDArray[Any] | None = None) -> Cells:
        """A column of Python values of any type."""
        values = list(values)
        typed = np.array([not isinstance(value, str) for value in values], dtype=bool)
        return cls(pa.array([spell(value) for value in values], pa.large_string()), typed, marks)

    @classmethod
    def of_series(cls, series: pd.Series[Any] | pd.Index) -> Cells:
        """A column of a DataFrame."""
        if series.dtype.kind in "iuf":
            return cls(pa.array(series, from_pandas=True))
        if isinstance(series.dtype, pd.StringDtype):
            return cls(pa.chunked_array(pa.array(series, pa.large_string())).combine_chunks().fill_null(""))
        codes, distinct = pd.factorize(
            series.astype(object) if series.dtype.kind == "O" else series, use_na_sentinel=False
        )
        return cls.of(distinct)[codes]

    def __getitem__(self, rows: Any) -> Cells:
        values = self.values[rows] if isinstance(rows, slice) else self.values.take(rows)
        return Cells(values, *(None if part is None else part[rows] for part in (self.typed, self.marks)))

    @property
    def is_numeric(self) -> bool:
        """Whether the column holds numbers and not text."""
        return not pa.types.is_large_string(self.values.type)

    def trimmed(self) -> Cells:
        """Without the blanks around each cell."""
        return self if self.is_numeric else Cells(pc.utf8_trim(self.values, _BLANKS), self.typed, self.marks)

    def text(self) -> Any:
        """The cells as Arrow text."""
        if pa.types.is_floating(self.values.type):
            return Cells.of(self.values.to_pylist()).values
        return self.values.cast(pa.large_string()).fill_null("") if self.is_numeric else self.values

    def marked(self, mark: str) -> NDArray[np.bool_]:
        """Which cells have the mark ``FAULT``, or ``MERGED``."""
        if self.marks is None:
            return np.zeros(len(self.values), dtype=bool)
        return as_flags(pc.starts_with(pa.array(self.marks, pa.string()), mark))

    def empty(self) -> NDArray[np.bool_]:
        """Which cells hold nothing."""
        return as_flags(self.values.is_null(nan_is_null=True) if self.is_numeric else pc.equal(self.values, ""))


@dataclass(frozen=True)
class CellGrid:
    """Columns of equal length. ``header`` is set when the format keeps it apart; ``delimiter`` for a text file."""

    columns: list[Cells]
    places: Places
    header: list[str] | None = None
    delimiter: str | None = None
    title: str = ""
    """The name of its sheet."""

    def head(self) -> list[list[str]]:
        """The first rows, as trimmed text."""
        columns = [column[:HEAD].text().to_pylist() for column in self.columns]
        return [[cell.strip(_BLANKS) for cell in row] for row in zip(*columns, strict=True)]


def columns_of(rows: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
    """Rows turned into columns, with short rows filled out."""
    return list(zip_longest(*rows, fillvalue=""))


def frame_grid(frame: pd.DataFrame, places: Places) -> CellGrid:
    """A DataFrame, with its index in front unless that merely counts the rows."""
    columns = [Cells.of_series(frame.iloc[:, k]) for k in range(frame.shape[1])]
    header = [spell(label) for label in frame.columns]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if spell(index.name) not in header:
            columns.insert(0, Cells.of_series(index))
            header.insert(0, spell(index.name))
    return CellGrid(columns, places, header)
