"""Tables that are held as Python objects, whether a caller made them or a library read them from a file."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from scipy import sparse

from abm.errors import listed, quoted, suggestion
from abm.io import headers, layouts
from abm.io.grids import CellGrid, Cells, columns_of, frame_grid, spell
from abm.io.inputs import Reading
from abm.io.layouts import Layout
from abm.io.reading_log import Places, ReadingLog, file_error
from abm.messages import give


@dataclass
class Bundle:
    """A file of several named tables: the variables of a MATLAB file, or the members of a JSON object."""

    name: str
    tables: dict[str, Any]
    used: dict[str, str] = field(default_factory=dict)
    """The title that was taken for each table."""

    def candidates(self, layout: Layout, reading: Reading) -> list[str]:
        """The tables that could be this one: by the ``sheet`` option, else by title, else by content."""
        if wanted := reading.sheet.get(layout.name):
            if wanted not in self.tables:
                raise file_error(self.name, f"it has no table {quoted(wanted)}.{suggestion(wanted, self.tables)}")
            return [wanted]
        own, every = (
            {headers.simplified(t) for kind in kinds for t in kind.titles} for kinds in ([layout], layouts.ALL)
        )
        return [title for title in self.tables if headers.simplified(title) in own] or [
            title
            for title, table in self.tables.items()
            if title not in self.used.values()
            and headers.simplified(title) not in every
            and _fits(table, layout, reading)
        ]

    def take(self, layout: Layout, reading: Reading) -> str:
        """The title of the one table that is meant."""
        if layout.name in self.used:
            return self.used[layout.name]
        titles = self.candidates(layout, reading) or list(self.tables)
        if len(titles) != 1:
            advice = f"To name the {layout.name}, " + give("sheet", {layout.name: "NAME"}) + "."
            raise file_error(self.name, f"it holds {listed(titles, 12)}. " + advice if titles else "it holds no table.")
        self.used[layout.name] = titles[0]
        return titles[0]


def _fits(table: Any, layout: Layout, reading: Reading) -> bool:
    first = table[0] if isinstance(table, list) and table else table
    if isinstance(first, Mapping):
        return headers.is_header(list(first), layout, reading.column)
    return layout.is_of_pairs and is_matrix(table)


def is_matrix(content: Any) -> bool:
    """Whether this is an array of figures with no labels."""
    if isinstance(content, list | tuple) and content and isinstance(content[0], list | tuple | np.ndarray):
        return not any(isinstance(cell, str) for cell in content[0])
    return sparse.issparse(content) or (isinstance(content, np.ndarray) and content.dtype.kind in "biuf")


def object_grid(content: Any, layout: Layout, name: str, reading: Reading, log: ReadingLog) -> CellGrid:
    """The cells of a DataFrame, of a list of records or rows, or of a mapping."""
    if isinstance(content, np.ndarray) and content.ndim == 2 and not is_matrix(content):
        content = content.tolist()
    if isinstance(content, list) and content and all(isinstance(row, list) for row in content):
        columns = [Cells.of(map(_cell, column)) for column in columns_of(content)]
        return CellGrid(columns, Places(name, "row", np.arange(1, len(content) + 1), log))
    try:
        frame = _frame(content, layout, reading)
    except ValueError as error:
        raise file_error(name, f"this is not a table: {error.args[0]}.") from None
    if frame is None:
        raise file_error(
            name, f"a {type(content).__name__} cannot be read here. Give a table with a header, or a DataFrame."
        )
    return frame_grid(flattened(frame), Places(name, "row", np.arange(1, len(frame) + 1), log))


def _frame(content: Any, layout: Layout, reading: Reading) -> pd.DataFrame | None:
    def names_fields(keys: Iterable[Any]) -> bool:
        return bool(headers.match([spell(key) for key in keys], layout, reading.column))

    if isinstance(content, pd.DataFrame):
        return content
    if isinstance(content, list) and all(isinstance(row, Mapping) for row in content):
        return pd.DataFrame(content, columns=None if content else list(layout.required), dtype=object)
    if isinstance(content, Mapping) and content and all(isinstance(part, Mapping) for part in content.values()):
        if names_fields(content):
            return pd.DataFrame(dict(content), dtype=object)
        if names_fields(next(iter(content.values()))):
            return pd.DataFrame(list(content.values()), list(content), dtype=object)
        wanted = ", ".join(layout.required)
        raise ValueError(f"its nested keys do not say which is which. Give a list of records with {wanted}")
    if isinstance(content, Mapping) and any(np.ndim(value) for value in content.values()):
        return pd.DataFrame(dict(content))
    if isinstance(content, Mapping) and names_fields(key for key in content if isinstance(content[key], str)):
        return pd.DataFrame([content], dtype=object)
    if isinstance(content, Mapping | pd.Series) or np.ndim(content) == 1:  # one figure for each bank
        return pd.Series(content).to_frame("capital" if layout is layouts.BANKS else layout.required[-1])
    return None


def flattened(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with dense columns of plain values: bytes are decoded, and a list or a record in a cell is text."""
    flat = pd.DataFrame({k: _column(column.reset_index(drop=True)) for k, (_, column) in enumerate(frame.items())})
    flat = flat.reindex(range(len(frame)))
    flat.index, flat.columns = (
        labels.map(_cell) if infer_dtype(labels) == "bytes" else labels for labels in (frame.index, frame.columns)
    )
    return flat


def _column(column: pd.Series[Any]) -> pd.Series[Any]:
    if isinstance(column.dtype, pd.SparseDtype):
        column = pd.Series(column.to_numpy())
    if column.dtype == np.float16:
        return column.astype(float)
    if column.dtype.kind not in "OSV" or infer_dtype(column) in ("string", "floating", "integer"):
        return column
    return pd.Series([_cell(value) for value in column], dtype=object)


def _cell(value: Any) -> Any:
    if isinstance(value, bytes | bytearray):
        return value.decode("utf-8", "backslashreplace")
    if isinstance(value, np.ndarray | list | set | dict):
        return f"<{type(value).__name__} of {len(value)}>" if len(value) else None
    return value
