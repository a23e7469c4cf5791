"""Workbooks, and which of their sheets holds which table."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

import numpy as np

from abm.errors import listed, quoted
from abm.io import headers, layouts
from abm.io.findings import Findings, Places, file_error
from abm.io.grids import HEAD, Cells, Grid, columns_of
from abm.io.inputs import Reading
from abm.io.layouts import Layout


class Workbook:
    """An Excel or OpenDocument workbook, with a table on each sheet."""

    def __init__(self, data: bytes, name: str, most_bytes: int) -> None:
        import python_calamine

        self.name = name
        try:
            if (
                data.startswith(b"PK")
                and sum(e.file_size for e in zipfile.ZipFile(io.BytesIO(data)).infolist()) > most_bytes
            ):
                raise file_error(name, f"unpacked, the workbook is beyond the limit of {most_bytes / 1e9:g} GB.")
            book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
            sheets = {title: book.get_sheet_by_name(title) for title in book.sheet_names}
        except (python_calamine.CalamineError, zipfile.BadZipFile) as error:
            raise file_error(
                name, f"this workbook cannot be opened; it may be damaged or have a password ({error})."
            ) from None
        self._sheets = {title: sheet for title, sheet in sheets.items() if sheet.start}
        self._data = data
        self.recognised: dict[str, str] = {}
        self.unread = dict.fromkeys(self._sheets)

    def grid(self, title: str, findings: Findings) -> Grid:
        """The cells of one sheet."""
        self.unread.pop(title, None)
        return self._grid(title, findings)

    def candidates(self, layout: Layout, reading: Reading) -> list[str]:
        """The sheets that could hold the table: by the user's choice, else by their title, else by their header."""
        if (chosen := reading.sheet.get(layout.name, self.recognised.get(layout.name))) is not None:
            if found := [title for title in self._sheets if headers.plain(title) == headers.plain(chosen)]:
                return found
            raise file_error(
                self.name, f"there is no sheet {quoted(chosen)}. The sheets are {listed(self._sheets, 20)}."
            )
        for wanted in layout.titles:
            if found := [title for title in self._sheets if headers.plain(title) == headers.plain(wanted)]:
                return found
        claimed = {headers.plain(title) for other in layouts.ALL for title in other.titles}
        fitting = {}
        for title in self._sheets:
            header = headers.best_header(self.peek(title), layout, reading.column)[1]
            fields = headers.match(header, layout, reading.column)
            if headers.plain(title) not in claimed and fields.keys() >= set(layout.required) and len(fields) > 1:
                fitting[title] = fields
        return list(fitting)

    def sheet_for(self, layout: Layout, reading: Reading) -> str:
        """The one sheet that holds the table."""
        found = self.candidates(layout, reading) or list(self.unread or self._sheets)
        if not found:
            raise file_error(self.name, "the workbook is empty.")
        if len(found) > 1:
            cause = f"the {layout.name} table could be on any of {listed(found, 20)}."
            raise file_error(self.name, f"{cause} Say which with --sheet {layout.name}=SHEET.")
        return found[0]

    def peek(self, title: str) -> Grid:
        """The top of a sheet."""
        return self._grid(title, Findings(), HEAD)

    def _grid(self, title: str, findings: Findings, most: int | None = None) -> Grid:
        rows = self._sheets[title].to_python(skip_empty_area=False, nrows=most)
        for row, column, fault in _faulty_cells(self._data, title) if most is None else ():
            rows += [[] for _ in range(row + 1 - len(rows))]
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = fault
        places = Places(f"{self.name}, sheet {quoted(title)}", "row", np.arange(len(rows)) + 1, findings)
        return Grid([Cells.of(column) for column in columns_of(rows)], places)


def _faulty_cells(data: bytes, title: str) -> Iterator[tuple[int, int, str]]:
    """The errors, and the formulas with no saved value, in an .xlsx sheet. Calamine reads both as empty cells."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        (key,) = (v for sheet in sheets if sheet.get("name") == title for k, v in sheet.items() if k.endswith("}id"))
        parts = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        (target,) = (part.get("Target", "") for part in parts if part.get("Id") == key)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    except (zipfile.BadZipFile, KeyError, ValueError, ElementTree.ParseError):
        return
    if not re.search(rb"""t=["']e["']|<(\w+:)?f[ >/]""", xml):
        return
    for _, cell in ElementTree.iterparse(io.BytesIO(xml)):
        if cell.tag.endswith("}c") and (place := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", ""))):
            value = cell.findtext("{*}v")
            if cell.get("t") == "e" or (
                not value and cell.get("t") not in ("str", "inlineStr") and cell.find("{*}f") is not None
            ):
                column = sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(place[1])))
                yield int(place[2]) - 1, column - 1, value or "a formula with no saved value"
        elif cell.tag.endswith("}row"):
            cell.clear()
