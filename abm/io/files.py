"""Opening a source of any format as a grid of cells. The format is told from the content, not from the file's name."""

from __future__ import annotations

import gzip
import io
import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.errors import suggestion
from abm.io import headers, layouts, text
from abm.io.findings import Findings, Places, file_error
from abm.io.grids import Grid, frame_grid
from abm.io.inputs import Reading
from abm.io.layouts import Layout
from abm.io.workbooks import Workbook
from abm.system import MAX_LINKS

MAX_FILE_BYTES = 2 * 10**9
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Upload:
    """A file held in memory: one that came through a browser, or that has to travel to another machine."""

    name: str
    data: bytes = field(repr=False)

    def __str__(self) -> str:
        return self.name


def is_named(source: Any) -> bool:
    """Whether the source is a file, on disk or in memory."""
    return isinstance(source, str | Path | Upload)


class Opener:
    """Opens the sources of one reading, each file once."""

    def __init__(self, reading: Reading, findings: Findings | None = None) -> None:
        self.reading, self.findings = reading, findings or Findings()
        self._kept: dict[Path | Upload, Any] = {}

    def open(self, source: Any) -> Any:
        """What a path holds: bytes of text, a DataFrame, a ``Workbook`` or a graph. Anything else passes through."""
        if not is_named(source):
            return source
        file = source if isinstance(source, Upload) else Path(source)
        if file not in self._kept:
            data = file.data if isinstance(file, Upload) else read_bytes(file)
            self._kept[file] = _parse(_unzipped(data, str(file)), str(file))
        return self._kept[file]

    def grid(self, source: Any, layout: Layout) -> Grid:
        """The cells of one table."""
        content = self.open(source)
        name = str(source) if is_named(source) else f"the {layout.name} table"
        if isinstance(content, bytes):
            decoded = text.decode(content, name, self.reading.encoding, self.findings)
            if not decoded or decoded.isspace():
                raise file_error(name, "the file is empty.")
            return text.split(
                decoded, name, lambda row: headers.is_header(row, layout, self.reading.column), self.findings
            )
        if isinstance(content, Workbook):
            return content.grid(content.sheet_for(layout, self.reading), self.findings)
        if is_graph(content):
            from abm.io.graphs import graph_grid

            return graph_grid(content, layout, name, self.findings)
        frame = _frame(content, layout, name)
        return frame_grid(frame, Places(name, "row", np.arange(1, len(frame) + 1), self.findings))


def is_graph(content: Any) -> bool:
    """Whether this is a NetworkX graph, told without importing NetworkX."""
    return hasattr(content, "is_directed")


def read_bytes(path: Path) -> bytes:
    """A file's content, within the size limit."""
    try:
        _check_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            return file.read() if path.is_file() else file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        near = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise file_error(path, f"there is no such file.{suggestion(path.name, near)}") from None
    except OSError as error:
        raise file_error(path, f"it cannot be read: {error.strerror}.") from None


def _check_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise file_error(name, f"the file is beyond the limit of {MAX_FILE_BYTES / 1e9:g} GB.")


def _unzipped(data: bytes, name: str) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise file_error(name, f"this gzip file is damaged: {error}.") from None
    _check_size(len(data), name)
    return data


def _parse(data: bytes, name: str) -> Any:
    if data.startswith(b"PAR1"):
        return _parquet(data, name)
    if data.startswith(_WORKBOOK):
        return Workbook(data, name, MAX_FILE_BYTES)
    if re.match(rb"(?s)\W{0,8}<.{0,2000}?graphml", data[:8000].replace(b"\0", b"")):
        from abm.io.graphs import read_graphml

        return read_graphml(data, name)
    return data


def _parquet(data: bytes, name: str) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        if (rows := file.metadata.num_rows) > MAX_LINKS or rows * file.metadata.num_columns > text.MAX_CELLS:
            raise file_error(
                name, f"{rows:,} rows is beyond the limit of {MAX_LINKS:,} rows and {text.MAX_CELLS:,} cells."
            )
        frame: pd.DataFrame = file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise file_error(name, f"this Parquet file is damaged: {error}") from None
    return frame


def _frame(content: Any, layout: Layout, name: str) -> pd.DataFrame:
    if isinstance(content, pd.DataFrame):
        return content
    try:
        if isinstance(content, Mapping) and any(np.ndim(value) for value in content.values()):
            return pd.DataFrame(dict(content))
        if isinstance(content, Mapping | pd.Series) or np.ndim(content) == 1:  # one figure for each bank
            return pd.Series(content).to_frame("capital" if layout is layouts.BANKS else layout.required[-1])
    except ValueError as error:
        raise file_error(name, f"this is not a table: {error}.") from None
    raise file_error(name, f"a {type(content).__name__} cannot be read here. Give a path or a DataFrame.")
