"""A matrix of exposures, labelled or not, read as the list of its cells that are not zero."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pyarrow as pa
from scipy import sparse

from abm.errors import quoted, suggestion
from abm.io.findings import Findings, Places, file_error
from abm.io.grids import Cells, Grid
from abm.io.inputs import Reading
from abm.io.layouts import Layout
from abm.io.numbers import matches
from abm.io.tables import Table, as_names, parse_cells
from abm.io.totals import ONLY_TOTAL

_NOTHING = r"^(-|–|0+([.,]0*)?)?$"
_NUMBER = re.compile("[-+]?[0-9.,' \u00a0]+([eE][-+]?\\d+)?|-")


def array_table(array: Any, names: Any, layout: Layout, reading: Reading, flip: bool, findings: Findings) -> Table:
    """A NumPy or SciPy matrix in the order of the banks table."""
    place = f"the {layout.name} matrix"
    try:
        cells = sparse.coo_array(array if sparse.issparse(array) else np.asarray(array, dtype=float), dtype=float)
    except (TypeError, ValueError):
        raise file_error(place, "this is not a matrix of numbers.") from None
    if cells.shape != (len(names), len(names)):
        raise file_error(place, f"its shape is {cells.shape}, but there are {len(names):,} banks.")
    places = Places(place, "row", cells.row + 1, findings)
    return _as_list(
        names.take(cells.row), names.take(cells.col), Cells(pa.array(cells.data)), places, layout, reading, flip, None
    )


def matrix_table(grid: Grid, names: Any, layout: Layout, reading: Reading, orientation: str | None) -> Table | None:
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
    found = _label_row(grid, rows, known) or _first_figures(rows, len(names))
    if found is None:
        return None
    position, header = found
    columns, header, places = _body(grid, position, header)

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
        labels = _as_banks(Cells.of(header), known)
        if not labels[-1] and labels[0] in known:  # R leaves out the corner
            labels = ["", *labels[:-1]]
        spare = [k for k, label in enumerate(labels) if label not in known]
        if not spare and len(labels) == len(places.lines):  # labels on top only
            down = across = pa.array(labels, pa.large_string())
        else:
            side = next((k for k in spare if known.issuperset(_as_banks(columns[k][:1], known))), 0)
            corner, down = labels.pop(side), pa.array(_as_banks(columns.pop(side), known), pa.large_string())
            # A column of remarks has neither a bank's name nor any figure.
            kept = [
                k
                for k, label in enumerate(labels)
                if label in known or matches(columns[k].text(), f"^({_NUMBER.pattern})$").any()
            ]
            columns, across = [columns[k] for k in kept], pa.array([labels[k] for k in kept], pa.large_string())
        _check_labels(down, across, known, places, grid.places.of(position) if position >= 0 else places.name)

    flip = orientation == "borrowers-in-rows" if orientation else bool(re.match("(?i)borrower|debtor", corner))
    sides = ("borrowers", "lenders") if flip else ("lenders", "borrowers")
    places.findings.note(
        f"{places.name}: read as a matrix with {sides[0]} in rows and {sides[1]} in columns"
        f"{', in the order of the banks' * (not labelled)}. To switch, give --orientation {sides[1]}-in-rows."
    )
    return _cells_as_list(columns, down, across, known, places, layout, reading, flip, grid.delimiter)


def is_labelled_matrix(grid: Grid, names: Any) -> bool:
    """Whether the grid's header is made of the banks' names."""
    return _label_row(grid, grid.head(), set(names.to_pylist())) is not None


def _as_banks(cells: Cells, known: set[str]) -> list[str]:
    """Labels as names. A matrix's labels are also its header, so another case will do if only one bank fits."""
    labels: list[str] = as_names(cells).to_pylist()
    if known.issuperset(filter(None, labels)):
        return labels
    folded: dict[str, str | None] = {}
    for name in known:
        folded[name.casefold()] = None if name.casefold() in folded else name
    return [label if label in known else folded.get(label.casefold()) or label for label in labels]


def _label_row(grid: Grid, rows: list[list[str]], known: set[str]) -> tuple[int, list[str]] | None:
    """The first row made mostly of different banks' names. Banks may be named by numbers, so figures must not pass."""
    for position, row in [(-1, grid.header)] if grid.header is not None else enumerate(rows):
        cells = [cell for cell in _as_banks(Cells.of(row), known) if cell]
        hits = [cell for cell in cells if cell in known]
        if len(set(hits)) >= min(2, len(known)) and 2 * len(hits) >= len(cells):
            figures = all(_NUMBER.fullmatch(cell) for cell in cells)
            if position < 0 or not figures or (len(set(hits)) == len(cells) and (not row[0] or len(rows) > len(known))):
                return position, list(row)
        if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > 1:
            break
    return None


def _first_figures(rows: list[list[str]], banks: int) -> tuple[int, list[str]] | None:
    """The row before a matrix without labels, and its empty header."""
    for position, row in enumerate(rows):
        if sum(map(bool, row)) >= min(2, banks):
            return (position - 1, []) if all(_NUMBER.fullmatch(cell) for cell in row if cell) else None
    return None


def _body(grid: Grid, position: int, header: list[str]) -> tuple[list[Cells], list[str], Places]:
    """What stands below the header, without empty rows or empty margins."""
    columns, places = [column[position + 1 :].trimmed() for column in grid.columns], grid.places[position + 1 :]
    if grid.header is None:
        used = np.flatnonzero(np.logical_or.reduce([~column.empty() for column in columns]))
        columns, places = [column[used] for column in columns], places[used]
    header = header + [""] * (len(columns) - len(header))
    filled = [k for k, column in enumerate(columns) if header[k] or not column.empty().all()]
    inside = slice(filled[0], filled[-1] + 1)
    return columns[inside], header[inside], places


def _check_labels(down: Any, across: Any, known: set[str], places: Places, header_place: str) -> None:
    for labels, line in ((down, places.of), (across, lambda _: header_place)):
        seen: set[str] = set()
        for k, (label, is_total) in enumerate(zip(labels.to_pylist(), matches(labels, ONLY_TOTAL), strict=True)):
            if label in seen:
                places.findings.problems += file_error(line(k), f"the matrix has {quoted(label)} twice.").problems
            elif label not in known and not is_total:
                cause = (
                    f"the matrix label {quoted(label)} is not a "
                    f"bank.{suggestion(label, known) if len(seen) < 50 else ''}"
                )
                places.findings.problems += file_error(line(k), cause).problems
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
        if all_numeric:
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
