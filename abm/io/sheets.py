"""One sheet of a workbook as a grid, with its merges filled in and its formats and faults marked."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.errors import counted
from abm.io.grids import FAULT, MERGED, CellGrid, Cells
from abm.io.reading_log import Places, ReadingLog

if TYPE_CHECKING:
    from abm.io.sheet_details import Details

_MOST_EMPTY_COLUMNS = 100


def sheet_grid(sheet: Any, name: str, log: ReadingLog, details: Details | None, most: int | None = None) -> CellGrid:
    """The first ``most`` rows, or all. Empty stretches are cut short, so that a stray far cell costs little."""
    faults, formats = (details.faults, details.formats) if details else ({}, {})
    rows = {k: row for k, row in enumerate(islice(sheet.iter_rows(), most)) if row.count("") < len(row)}
    used = rows.keys() | {row for column in faults.values() for row in column}
    lines = np.array(sorted(used | {row - 1 for row in used if row}), dtype=np.int64)
    at = {line: k for k, line in enumerate(lines.tolist())}
    blank = [""] * sheet.width
    found = enumerate(zip(*(rows.get(line, blank) for line in at), strict=True), sheet.start[1])
    values = {k: list(column) for k, column in found if column.count("") < len(column)}
    marks: dict[int, Any] = {}

    def mark(column: int, row: int, what: str) -> None:
        if column not in marks:
            marks[column] = np.full(len(lines), "", dtype=object)
        marks[column][row] = what

    for k in formats.keys() & values.keys():
        for line in formats[k].keys() & used:
            mark(k, at[line], formats[k][line])
    for k, column in faults.items():
        cells = values.setdefault(k, [""] * len(lines))
        for line, fault in column.items():
            cells[at[line]] = fault
            mark(k, at[line], FAULT)

    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if top not in used or left not in values or (value := values[left][at[top]]) == "":
            continue
        row = rows.get(top, blank)
        if isinstance(value, str) and row.count("") >= len(row) - 1:  # a title or a footnote
            right = left
        code = marks[left][at[top]] if left in marks else ""
        for line in lines[np.searchsorted(lines, top) : np.searchsorted(lines, bottom, "right")].tolist():
            for k in range(left, right + 1) if line in used else ():
                if k in values and (line, k) != (top, left):
                    values[k][at[line]] = value
                    mark(k, at[line], FAULT if code == FAULT else MERGED + code)

    if details:
        _note_details(details, name, used, set(values), log)
    empty = Cells.of([""] * len(lines))
    kept = sorted({k for filled in values for k in range(max(filled - _MOST_EMPTY_COLUMNS, 0), filled + 1)})
    columns = [Cells.of(values[k], marks.get(k)) if k in values else empty for k in kept]
    return CellGrid(columns, Places(name, "row", lines + 1, log), title=sheet.name)


def _note_details(details: Details, name: str, rows: set[int], columns: set[int], log: ReadingLog) -> None:
    from openpyxl.utils import get_column_letter

    hidden = {
        "row": [str(row + 1) for row in details.hidden_rows if row in rows],
        "column": [get_column_letter(k + 1) for k in details.hidden_columns if k in columns],
    }
    for kind, which in hidden.items():
        if which:
            log.note(
                f"{name}: what is hidden or filtered out is read like the rest: {counted(len(which), kind)} "
                f"({', '.join(which[:8])}{', ...' * (len(which) > 8)}). Delete what should not count."
            )
    if details.stale:
        log.note(
            f"{name}: the workbook was saved without recalculating, so formulas such as {details.stale} may be "
            "out of date. Their saved values are read. To be sure, open it in a spreadsheet program and save it."
        )
