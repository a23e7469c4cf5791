"""A matrix of exposures, labelled or not, read as the list of its cells that are not zero."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from scipy import sparse

from abm.errors import quoted, suggestion
from abm.io.grids import CellGrid, Cells
from abm.io.inputs import Reading
from abm.io.layouts import Layout
from abm.io.margins import is_margin
from abm.io.matrix_labels import (
    NUMBER,
    as_banks,
    body,
    first_figures,
    label_row,
    numbered,
    without_numbering,
    without_remarks,
)
from abm.io.numbers import matches
from abm.io.reading_log import Places, ReadingLog, file_error
from abm.io.rows import MISSING
from abm.io.tables import Table, parse_cells
from abm.io.unit_words import stated
from abm.io.units import Labels, Statement, check_covariance, check_matrix
from abm.messages import give
from abm.system import Flags, Floats, Positions

_NOTHING = r"^(-|–|0+([.,]0*)?)?$"


def array_table(
    array: Any, place: str, names: Any, layout: Layout, reading: Reading, orientation: str | None, log: ReadingLog
) -> Table:
    """A NumPy or SciPy matrix in the order of the banks table."""
    try:
        cells = sparse.coo_array(array if sparse.issparse(array) else np.asarray(array, dtype=float), dtype=float)
    except (TypeError, ValueError):
        raise file_error(place, "this is not a matrix of numbers.") from None
    if cells.shape != (len(names), len(names)):
        raise file_error(place, f"its shape is {cells.shape}, but there are {len(names):,} banks.")
    if layout.partial and not sparse.issparse(array):
        figures: Floats = np.ma.filled(np.ma.asarray(array, dtype=float), np.nan)
        given = np.nonzero(~np.isnan(figures))
        cells = sparse.coo_array((figures[given], given), shape=cells.shape)
    places = Places(place, "row", cells.row + 1, log)
    flip = _is_flipped(orientation, "", places, labelled=False)
    return _as_list(
        names.take(cells.row), names.take(cells.col), Cells(pa.array(cells.data)), places, layout, reading, flip, None
    )


def matrix_table(grid: CellGrid, names: Any, layout: Layout, reading: Reading, orientation: str | None) -> Table | None:
    """The grid as a list of claims, or None if it is no matrix. The output says which way it was read."""
    rows, known = grid.head(), set(names.to_pylist())
    filled = [row for row in rows if any(row)]
    if (
        grid.header is None
        and len(known) != len(filled)
        and filled
        and all(len(row) == 3 and known.issuperset(row[:2]) for row in filled)
    ):
        raise file_error(
            grid.places.of(0), "this list has no header. Put lender, borrower, amount above it, in their order."
        )
    if layout.partial and _is_bare(grid, rows, len(names)) and not label_row(grid, rows, known):
        flip = _is_flipped(orientation, "", grid.places, labelled=False)
        columns = [column.trimmed() for column in grid.columns]
        return _cells_as_list(columns, names, names, known, grid.places, layout, reading, flip, grid.delimiter)
    found = numbered(grid, rows, known) or label_row(grid, rows, known) or first_figures(rows, len(names))
    if found is None:
        return None
    position, header = found
    columns, header, places = body(grid, position, header)
    top = grid.places.of(position) if position >= 0 else places.name
    columns, places, units, remarks = without_remarks(columns, places, known)
    around, first = Labels(grid, position + (not any(header)), remarks=remarks), header[0]
    columns, header = without_numbering(columns, header, names, places)

    corner, labelled = "", any(header)
    if not labelled:
        if (len(places.lines), len(columns)) != (len(names), len(names)):
            shape = f"{len(places.lines):,} by {len(columns):,}"
            cause = (
                f"a matrix without labels must be {len(names):,} by {len(names):,}, like the banks; this is {shape}."
            )
            raise file_error(places.name, f"{cause} A list needs the header lender, borrower, amount.")
        down = across = names
    else:
        labels = as_banks(Cells.of(header), known)
        if not labels[-1] and labels[0] in known:  # R leaves out the corner
            labels = ["", *labels[:-1]]
        spare = [k for k, label in enumerate(labels) if label not in known]
        if not spare and len(labels) == len(places.lines):  # labels on top only
            down = across = pa.array(labels, pa.large_string())
        else:
            side = next((k for k in spare if known.issuperset(as_banks(columns[k][:1], known))), 0)
            corner, down = labels.pop(side), pa.array(as_banks(columns.pop(side), known), pa.large_string())
            # A column of remarks has neither a bank's name nor any figure.
            kept = [
                k
                for k, label in enumerate(labels)
                if label in known or matches(columns[k].text(), f"^({NUMBER.pattern})$").any()
            ]
            columns, across = [columns[k] for k in kept], pa.array([labels[k] for k in kept], pa.large_string())

    said = corner if labelled else first  # the corner of a matrix whose labels only count
    units.append(Statement(stated(said), said, top))
    if "lender" not in layout.fields:
        check_covariance(around, units, places.log)
    else:
        banks = np.flatnonzero([label in known for label in down.to_pylist()])
        amounts = [column[banks] for column, label in zip(columns, across.to_pylist(), strict=True) if label in known]
        check_matrix(around, units, amounts, places[banks])
    flip = _is_flipped(orientation, corner, places, labelled)
    table = _cells_as_list(columns, down, across, known, places, layout, reading, flip, grid.delimiter)
    sides = layout.required[1::-1] if flip else layout.required[:2]
    labels, others = down.to_pylist(), across.to_pylist()

    def is_sum(k: int, is_row: bool) -> bool:
        own, crossing = (labels, others) if is_row else (others, labels)
        banks = np.flatnonzero([label in known for label in crossing])
        cells = _row_of([columns[j] for j in banks], k) if is_row else columns[k][banks]
        sums = pd.Series(table[layout.required[2]]).groupby(table[sides[is_row]].to_pandas()).sum()
        wanted = sums.reindex([crossing[j] for j in banks], fill_value=0).to_numpy()
        rows = places[np.full(len(banks), k) if is_row else banks]
        return is_margin(own[k], cells, wanted, own[k] in crossing, rows, reading, grid.delimiter)

    _check_labels(labels, known, places.of, lambda k: is_sum(k, True), places.log)
    _check_labels(others, known, lambda _: top, lambda k: is_sum(k, False), places.log)
    return table


def _is_bare(grid: CellGrid, rows: list[list[str]], banks: int) -> bool:
    """Whether the grid is just a cell for each pair of banks, however many of them are empty or NA."""
    square = grid.header is None and len(grid.columns) == len(grid.places.lines) == banks
    return square and all(NUMBER.fullmatch(cell) or re.match(MISSING, cell) for row in rows for cell in row)


def _row_of(columns: list[Cells], row: int) -> Cells:
    cells = [column[row : row + 1] for column in columns]
    typed = [cell.is_numeric or (cell.typed is not None and cell.typed[0]) for cell in cells]
    return Cells(pa.array([cell.text()[0].as_py() for cell in cells], pa.large_string()), np.array(typed, dtype=bool))


def _is_flipped(orientation: str | None, corner: str, places: Places, labelled: bool) -> bool:
    """Whether borrowers are in rows. Either way, a note says so."""
    flip = orientation == "borrowers-in-rows" if orientation else bool(re.match("(?i)borrower|debtor", corner))
    sides = ("borrowers", "lenders") if flip else ("lenders", "borrowers")
    places.log.note(
        f"{places.name}: read as a matrix with {sides[0]} in rows and {sides[1]} in columns"
        f"{', in the order of the banks' * (not labelled)}. To switch, "
        + give("orientation", f"{sides[1]}-in-rows")
        + "."
    )
    return flip


def is_labelled_matrix(grid: CellGrid, names: Any) -> bool:
    """Whether the grid's header is made of the banks' names."""
    return label_row(grid, grid.head(), set(names.to_pylist())) is not None


def _check_labels(
    labels: list[str], known: set[str], line: Callable[[int], str], is_sum: Callable[[int], bool], log: ReadingLog
) -> None:
    seen: set[str] = set()
    few = sum(label not in known for label in labels) <= 50
    for k, label in enumerate(labels):
        if label and label in seen:
            log.problems += file_error(line(k), f"the matrix has {quoted(label)} twice.").problems
        elif label not in known and not (few and is_sum(k)):
            hint = suggestion(label, known) if few else ""
            cause = f"the matrix label {quoted(label)} is not a bank, nor are its figures the banks' sums.{hint}"
            cause = cause if label else "there are cells here with no bank's name beside or above them."
            log.problems += file_error(line(k), cause).problems
        seen.add(label)


def _cells_as_list(
    columns: list[Cells],
    down: Any,
    across: Any,
    known: set[str],
    places: Places,
    layout: Layout,
    reading: Reading,
    flip: bool,
    delimiter: str | None,
) -> Table:
    is_bank = np.array([label in known for label in down.to_pylist()], dtype=bool)
    all_numeric = all(column.is_numeric for column in columns)
    rows, cols, amounts = [np.empty(0, np.intp)], [np.empty(0, np.intp)], []
    for k, (label, column) in enumerate(zip(across.to_pylist(), columns, strict=True)):
        if label not in known:
            continue
        if layout.partial:
            column, filled = _given(column, is_bank & (down.to_numpy(zero_copy_only=False) == label), all_numeric)
            filled = filled[is_bank[filled]]
        elif all_numeric:
            column = Cells(column.values.cast(pa.float64()).fill_null(0))
            filled = np.flatnonzero((column.values.to_numpy() != 0) & is_bank)
        else:
            column = Cells(column.text(), np.ones(len(down), dtype=bool)) if column.is_numeric else column
            blank_diagonal = matches(column.values, "(?i)^(x|na|n/a|nan)$") & (
                down.to_numpy(zero_copy_only=False) == label
            )
            filled = np.flatnonzero(~matches(column.values, _NOTHING) & ~blank_diagonal & is_bank)
        rows.append(filled)
        cols.append(np.full(len(filled), k))
        amounts.append(column[filled])
    typed = [np.zeros(len(part.values), dtype=bool) if part.typed is None else part.typed for part in amounts]
    joined = (
        Cells(pa.concat_arrays([part.values for part in amounts]), np.concatenate(typed)) if amounts else Cells.of([])
    )
    row, col = np.concatenate(rows), np.concatenate(cols)
    return _as_list(down.take(row), across.take(col), joined, places[row], layout, reading, flip, delimiter)


def _given(column: Cells, diagonal: Flags, all_numeric: bool) -> tuple[Cells, Positions]:
    """A column in which 0 and a dash are figures, and the rows of it that are not empty or NA."""
    if all_numeric:
        figures = column.values.cast(pa.float64())
        return Cells(figures), np.flatnonzero(~np.isnan(figures.to_numpy(zero_copy_only=False)))
    typed = np.ones(len(diagonal), dtype=bool) if column.is_numeric else column.typed
    text = pc.replace_substring_regex(column.text(), "^[-–]$", "0")
    unknown = matches(text, MISSING) | (matches(text, "(?i)^x$") & diagonal)
    return Cells(text, typed, column.marks), np.flatnonzero(~unknown)


def _as_list(
    down: Any,
    across: Any,
    amounts: Cells,
    places: Places,
    layout: Layout,
    reading: Reading,
    flip: bool,
    delimiter: str | None,
) -> Table:
    first, second, amount = layout.required
    parsed = parse_cells({amount: amounts}, places, layout._replace(required=()), reading, delimiter)
    return Table({first: across if flip else down, second: down if flip else across, amount: parsed[amount]}, places)
