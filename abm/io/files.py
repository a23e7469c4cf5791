"""Opening a source of any format as a grid of cells. The format is told from the content, not from the file's name."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from abm.errors import quoted, suggestion
from abm.io import formats, headers, text
from abm.io.frames import Bundle, object_grid
from abm.io.graphs import graph_grid, is_graph
from abm.io.grids import CellGrid
from abm.io.inputs import Reading
from abm.io.layouts import Layout
from abm.io.reading_log import ReadingLog, file_error
from abm.io.workbooks import Workbook

MAX_FILE_BYTES = 2 * 10**9
_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PACKED: dict[bytes, tuple[str, Callable[[io.BytesIO], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh\d1AY": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
}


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

    def __init__(self, reading: Reading, log: ReadingLog | None = None) -> None:
        self.reading, self.log = reading, log or ReadingLog()
        self._kept: dict[Path | Upload, Any] = {}

    def open(self, source: Any) -> Any:
        """What a path holds: bytes of text, a table, a ``Workbook``, a ``Bundle`` or a graph. Others pass through."""
        if not is_named(source):
            return source
        file = source if isinstance(source, Upload) else Path(source)
        if file not in self._kept:
            data = file.data if isinstance(file, Upload) else read_bytes(file)
            name = str(file)
            content = formats.parse(_unzipped(data, name), name, self.reading.encoding, self.log)
            is_workbook = isinstance(content, bytes) and content.startswith(_WORKBOOK)
            self._kept[file] = Workbook(content, name, MAX_FILE_BYTES) if is_workbook else content
        return self._kept[file]

    def content(self, source: Any, layout: Layout) -> tuple[Any, str]:
        """What the source holds for this table, and its name in messages."""
        content = self.open(source)
        name = str(source) if is_named(source) else f"the {layout.name} table"
        if not isinstance(content, Bundle):
            return content, name
        title = content.take(layout, self.reading)
        return content.tables[title], f"{name}, {quoted(title)}" if len(content.tables) > 1 else name

    def grid(self, source: Any, layout: Layout) -> CellGrid:
        """The cells of one table."""
        content, name = self.content(source, layout)
        if isinstance(content, bytes):
            decoded = text.decode(content, name, self.reading.encoding, self.log)
            if not decoded or decoded.isspace():
                raise file_error(name, "the file is empty.")
            return text.split(decoded, name, lambda row: headers.is_header(row, layout, self.reading.column), self.log)
        if isinstance(content, Workbook):
            return content.grid(content.sheet_for(layout, self.reading), self.log)
        if is_graph(content):
            return graph_grid(content, layout, name, self.reading.column, self.log)
        return object_grid(content, layout, name, self.reading, self.log)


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
    for mark, (kind, unpack) in _PACKED.items():
        if re.match(mark, data):
            try:
                data = unpack(io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise file_error(name, f"this {kind} file is damaged: {error}.") from None
    _check_size(len(data), name)
    return data
