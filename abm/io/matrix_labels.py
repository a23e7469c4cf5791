"""Finding a matrix's labels: the banks' names, the numbering that R and pandas write in their place, or none."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from abm.io.grids import CellGrid, Cells
from abm.io.reading_log import Places, file_error
from abm.io.rows import FOOTNOTE
from abm.io.tables import as_names
from abm.io.unit_words import Unit, stated, without_unit
from abm.io.units import Statement

NUMBER = re.compile("[-+]?[0-9.,' \u00a0]+([eE][-+]?\\d+)?|-")
_COUNTER = re.compile(r"(?i)(?:V|X|Var|Col|Column|Row|\[,?|\.\.\.)?[ _]?(\d+)(?:,?\]|\.0)?")


def as_banks(cells: Cells, known: set[str]) -> list[str]:
    """Labels as names. A matrix's labels are also its header, so another spelling will do if only one bank fits."""
    labels: list[str] = as_names(cells).to_pylist()
    if known.issuperset(filter(None, labels)):
        return labels
    folded: dict[str, str | None] = {}
    for name in known:
        # R makes column names of "Bank A" and "007" as Bank.A and X007.
        in_r = re.sub(r"[^\w.]", ".", name if name[:1].isalpha() else f"X{name}")
        for spelling in {name.casefold(), in_r.casefold()}:
            folded[spelling] = None if spelling in folded else name
    return [label if label in known else folded.get(label.casefold()) or label for label in labels]


def label_row(grid: CellGrid, rows: list[list[str]], known: set[str]) -> tuple[int, list[str]] | None:
    """The first row made mostly of different banks' names. Banks may be named by numbers, so figures must not pass."""
    for position, row in [(-1, grid.header)] if grid.header is not None else enumerate(rows):
        cells = [cell for cell in as_banks(Cells.of(row), known) if cell]
        hits = [cell for cell in cells if cell in known]
        if len(set(hits)) >= min(2, len(known)) and 2 * len(hits) >= len(cells):
            figures = all(NUMBER.fullmatch(cell) for cell in cells)
            if position < 0 or not figures or (len(set(hits)) == len(cells) and (not row[0] or len(rows) > len(known))):
                return position, list(row)
        if sum(bool(NUMBER.fullmatch(cell)) for cell in cells) > 1:
            break
    return None


def first_figures(rows: list[list[str]], banks: int) -> tuple[int, list[str]] | None:
    """The row before a matrix without labels, and its empty header."""
    for position, row in enumerate(rows):
        if sum(map(bool, row)) >= min(2, banks):
            return (position - 1, []) if all(NUMBER.fullmatch(cell) for cell in row if cell) else None
    return None


def body(grid: CellGrid, position: int, header: list[str]) -> tuple[list[Cells], list[str], Places]:
    """What stands below the header, without empty rows or empty margins."""
    columns, places = [column[position + 1 :].trimmed() for column in grid.columns], grid.places[position + 1 :]
    if grid.header is None:
        used = np.flatnonzero(np.logical_or.reduce([~column.empty() for column in columns]))
        columns, places = [column[used] for column in columns], places[used]
    header = header + [""] * (len(columns) - len(header))
    filled = [k for k, column in enumerate(columns) if header[k] or not column.empty().all()]
    inside = slice(filled[0], filled[-1] + 1)
    return columns[inside], header[inside], places


def without_remarks(
    columns: list[Cells], places: Places, known: set[str]
) -> tuple[list[Cells], Places, list[Statement], list[str]]:
    """The matrix without a row of units on top or footnotes below; and those units and footnotes."""

    def texts(row: int) -> list[str]:
        return list(dict.fromkeys(filter(None, (column[row : row + 1].text()[0].as_py() for column in columns))))

    def is_unit(text: str) -> bool:
        return stated(text) != Unit() and not without_unit(text) and not NUMBER.fullmatch(text)

    start, stop, units, notes = 0, len(places.lines), [], []
    if stop > 1 and known.isdisjoint(top := [text for text in texts(0) if not re.fullmatch(r"(?i)units?:?", text)]):
        units = [Statement(stated(text), text, places.of(0)) for text in top] if all(map(is_unit, top)) else []
    if units or (
        stop > 1 and texts(0) in (["-"], ["–"]) and columns[0][:1].empty().all() and len(columns) > len(known)
    ):
        start = 1
        places.log.note(f"{places.of(0)}: left out as a second header, of descriptions or units.")
    while stop > start + 1 and len(last := texts(stop - 1)) == 1 and last[0] not in known:
        if not (re.search(FOOTNOTE, last[0]) or is_unit(last[0])) or re.fullmatch(r"#\S*", last[0]):
            break
        stop -= 1
        notes += last
        places.log.note(f"{places.of(stop)}: left out as a note, since it has no figures.")
    return [column[start:stop] for column in columns], places[start:stop], units, notes


def _counts(labels: list[str]) -> bool:
    """Whether the labels are 0, 1, 2 or V1, V2, V3, or the like."""
    numbers = [int(found[1]) if (found := _COUNTER.fullmatch(label)) else -1 for label in labels]
    return bool(numbers) and numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def numbered(grid: CellGrid, rows: list[list[str]], known: set[str]) -> tuple[int, list[str]] | None:
    """A header that only numbers the columns, with a row for each bank below it."""
    for position, row in [(-1, grid.header)] if grid.header is not None else enumerate(rows):
        labels = [cell for cell in row if cell]
        if len(labels) >= len(known):
            fits = len(labels) <= len(known) + 1 and _counts(labels[-len(known) :])
            if fits and len(body(grid, position, list(row))[2].lines) == len(known):
                return position, list(row)
            break
    if first := next((row for row in ([grid.header] if grid.header else rows) if any(row)), None):
        labels = [cell for cell in first if cell]
        if _counts(labels) and not labels[0][0].isdigit() and known.isdisjoint(labels):
            cause = f"a matrix without the banks' names must be {len(known):,} by {len(known):,}, like the banks."
            raise file_error(grid.places.name, cause)
    return None


def without_numbering(
    columns: list[Cells], header: list[str], names: Any, places: Places
) -> tuple[list[Cells], list[str]]:
    """The matrix without labels that only count its rows or columns. Named rows then name the columns too."""
    banks = names.to_pylist()
    known, size = set(banks), len(banks)
    side = as_banks(columns[0], known)
    top = as_banks(Cells.of([cell for cell in header if cell][-size:]), known)
    if _counts(top) and set(top) != known and len(side) == size:
        if len(columns) == size:
            return columns, [""] * size
        if len(columns) == size + 1 and _counts(side):
            if set(side) == known and side != banks:
                cause = "its row labels may be the banks' names or mere numbering. Put the names above the columns too."
                raise file_error(places.name, cause)
            return columns[1:], [""] * size
        if len(columns) == size + 1:
            places.log.note(f"{places.name}: the columns have no names, so they are taken in the order of the rows.")
            return columns, [header[0] if header[-1] else "", *side]
    elif not header[0] and any(header) and _counts(side) and not known.issuperset(side):
        named_rows = len(columns) > 1 and known.issuperset(as_banks(columns[1][:1], known)) and header[1] not in known
        if named_rows or (len(side) == len(columns) - 1 and known.isdisjoint(side)):
            return columns[1:], header[1:]
    return columns, header
