"""Workbooks, and which of their sheets holds which table."""

from __future__ import annotations

import io
import zipfile
from typing import TYPE_CHECKING

from abm.errors import listed, quoted
from abm.io import headers, layouts
from abm.io.grids import HEAD, CellGrid
from abm.io.inputs import Reading
from abm.io.layouts import Layout
from abm.io.reading_log import ReadingLog, file_error
from abm.io.sheets import sheet_grid
from abm.messages import give

if TYPE_CHECKING:
    from abm.io.sheet_details import Details, Inspector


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
            if "Cell limit" in str(error):
                cause = (
                    "a sheet spans more than 100 million cells. Delete any stray cell far from the table (Ctrl+End)."
                )
                raise file_error(name, cause) from None
            raise file_error(
                name, f"this workbook cannot be opened; it may be damaged or have a password ({error})."
            ) from None
        self._sheets = {title: sheet for title, sheet in sheets.items() if sheet.start}
        self._data = data
        self._inspector: Inspector | None = None
        visible = python_calamine.SheetVisibleEnum.Visible
        self._hidden = [s.name for s in book.sheets_metadata if s.visible != visible and s.name in self._sheets]
        self._visible = [title for title in self._sheets if title not in self._hidden]
        self.recognised: dict[str, str] = {}
        self.unread = dict.fromkeys(self._visible if len(self._visible) > 1 else self._sheets)
        self._passed_over = [title for title in self._hidden if title not in self.unread]

    def grid(self, title: str, log: ReadingLog) -> CellGrid:
        """The cells of one sheet."""
        self.unread.pop(title, None)
        if title in self._hidden:
            log.note(f"{self._place(title)}: this sheet is hidden, but it is read.")
        elif self._passed_over:
            log.note(
                f"{self.name}: visible sheets come before the hidden {listed(self._passed_over)}. "
                "To choose a sheet, " + give("sheet", {"TABLE": "SHEET"}) + "."
            )
        return sheet_grid(self._sheets[title], self._place(title), log, self._details(title, log))

    def candidates(self, layout: Layout, reading: Reading) -> list[str]:
        """The sheets that could hold the table: by the user's choice, else by their title, else by their header."""
        if (chosen := reading.sheet.get(layout.name, self.recognised.get(layout.name))) is not None:
            if found := [title for title in self._sheets if headers.simplified(title) == headers.simplified(chosen)]:
                return found
            raise file_error(
                self.name, f"there is no sheet {quoted(chosen)}. The sheets are {listed(self._sheets, 20)}."
            )
        if found := self._fitting(self._visible, layout, reading):
            return found
        found = self._fitting(self._hidden, layout, reading)
        # A visible sheet of figures may be the same table in another form, such as a matrix.
        rivals = [title for title in self._visible if found and title in self.unread and not _is_claimed(title)]
        return found + [t for t in rivals if any(c[:1].isdigit() for row in self.peek(t).head() for c in row[1:])]

    def _fitting(self, titles: list[str], layout: Layout, reading: Reading) -> list[str]:
        for wanted in layout.titles:
            if found := [title for title in titles if headers.simplified(title) == headers.simplified(wanted)]:
                return found
        fitting = {}
        for title in titles:
            header = headers.best_header(self.peek(title), layout, reading.column)[1]
            fields = headers.match(header, layout, reading.column)
            if not _is_claimed(title) and fields.keys() >= set(layout.required) and len(fields) > 1:
                fitting[title] = fields
        return list(fitting)

    def sheet_for(self, layout: Layout, reading: Reading) -> str:
        """The one sheet that holds the table."""
        found = self.candidates(layout, reading) or [title for title in self._visible if title in self.unread]
        found = found or list(self.unread or self._visible or self._sheets)
        if not found:
            raise file_error(self.name, "the workbook is empty.")
        if len(found) > 1:
            cause = f"the {layout.name} table could be on any of {listed(found, 20)}."
            raise file_error(self.name, f"{cause} To say which, " + give("sheet", {layout.name: "SHEET"}) + ".")
        return found[0]

    def peek(self, title: str) -> CellGrid:
        """The top of a sheet."""
        return sheet_grid(self._sheets[title], self._place(title), ReadingLog(), None, HEAD)

    def _place(self, title: str) -> str:
        return f"{self.name}, sheet {quoted(title)}"

    def _details(self, title: str, log: ReadingLog) -> Details | None:
        """What the sheet holds besides values; None, with a note, if that cannot be seen."""
        from abm.io.sheet_details import Inspector

        try:
            self._inspector = self._inspector or Inspector(self._data)
            return self._inspector.details(title)
        except (zipfile.BadZipFile, LookupError, OSError, SyntaxError, TypeError, ValueError):
            merges = "merged cells, " * (self._sheets[title].merged_cell_ranges is None)
            log.note(
                f"{self.name}: only the values of this workbook can be read, so {merges}number formats, hidden rows "
                "and columns, errors and uncalculated formulas are not checked. An error reads as an empty cell, "
                "and a cell that shows 45% under a header with % as 0.45%. To have them checked, save it as .xlsx."
            )
            return None


def _is_claimed(title: str) -> bool:
    return any(
        headers.simplified(title) == headers.simplified(name) for layout in layouts.ALL for name in layout.titles
    )
