"""Holdings, as a list or with a row for each bank and a column for each asset."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from abm.errors import listed, quoted
from abm.io import headers, layouts
from abm.io.grids import CellGrid, Cells
from abm.io.inputs import Reading
from abm.io.layouts import Field
from abm.io.numbers import matches
from abm.io.tables import Table, as_names, read_table
from abm.io.totals import ONLY_TOTAL
from abm.io.unit_words import without_unit
from abm.system import Floats

_KEYS = layouts.HOLDINGS._replace(
    required=("bank",), fields={field: layouts.HOLDINGS.fields[field] for field in ("bank", "date")}
)
_NO_ASSETS = {
    headers.simplified(word)
    for word in (*layouts.BANKS.fields, "id", "bank_id", "code", "lei", "no", "number", "year", "quarter", "period")
} - {"illiquid"}
_NEVER_AN_ASSET = ONLY_TOTAL + r"|(\b|_)(of.which|o/w|thereof|davon)(\b|_)"
_FIGURE = (
    r"^[-–+($€£¥₹\s]*([A-Z]{3} ?)?[\pN.,'’\s\pZ]*\pN[\pN.,'’\s\pZ]*([eE][-+]?\d+)?[-)%$€£¥₹\s\pZ]*([A-Z]{3})?$|^[-–]$"
)


def read_holdings(grid: CellGrid, names: Any, reading: Reading) -> Table:
    """The table as a list of bank, asset and amount, whichever way it was given."""
    listing = headers.match(
        headers.best_header(grid, layouts.HOLDINGS, reading.column)[1], layouts.HOLDINGS, reading.column
    )
    mapped = {"asset", "holdings.asset", "holdings.amount"} & reading.column.keys()
    wide = None if mapped or listing.keys() & {"asset", "amount"} else _wide(grid, set(names.to_pylist()), reading)
    table = read_table(grid, layouts.HOLDINGS, reading) if wide is None else wide
    spellings: dict[str, str] = {}
    for asset in table["asset"].unique().to_pylist():
        if (first := spellings.setdefault(headers.simplified(asset), asset)) != asset:
            table.places.log.note(
                f"{table.places.name}: {quoted(first)} and {quoted(asset)} are two assets, each with its own price. "
                "If they are one, spell them alike."
            )
    return table


def _asset(heading: str) -> str:
    """A column's heading without a unit in brackets. "Bonds (listed)" stays as it is."""
    found = re.fullmatch(r"(?s)(.+?)\s*([(\[][^()\[\]]*[)\]])", heading)
    return found[1] if found and not without_unit(found[2]) else heading


def _header(grid: CellGrid, known: set[str], reading: Reading) -> tuple[int, list[str]] | None:
    """The row that has a bank column, or else the one above the first bank."""
    if grid.header is not None:
        return -1, grid.header
    rows = [(k, row) for k, row in enumerate(grid.head()) if any(row)]
    for k, row in rows:
        if sum(map(bool, row)) > 1 and "bank" in headers.match(row, _KEYS, reading.column):
            return k, row
    first = next((k for k, (_, row) in enumerate(rows) if row[0] in known), 0)
    return rows[first - 1] if first else None


def _wide(grid: CellGrid, known: set[str], reading: Reading) -> Table | None:
    if (found := _header(grid, known, reading)) is None:
        return None
    position, header = found
    keys = {k for columns in headers.match(header, _KEYS, reading.column).values() for k in columns}
    body = {k: grid.columns[k][position + 1 :].trimmed() for k, cell in enumerate(header) if cell and k not in keys}
    body = {k: cells for k, cells in body.items() if headers.simplified(_asset(header[k])) not in _NO_ASSETS}
    figures = [k for k, cells in body.items() if cells.is_numeric or matches(cells.values, _FIGURE).any()]
    if not figures or len(figures) == 1 < len(body):  # a list whose columns have other names
        return None
    columns = list(dict.fromkeys(header[k].strip() for k in figures))
    amounts = dict.fromkeys(columns, Field("amount", may_be_empty=True))
    layout = _KEYS._replace(fields=_KEYS.fields | amounts)
    table = read_table(grid, layout, reading)
    held = {column: np.nan_to_num(table[column]) for column in columns if column in table}
    home, note = table.places.name, table.places.log.note

    sums = [column for column in held if matches(pa.array([_asset(column)]), _NEVER_AN_ASSET)[0]]
    rest = {column: values for column, values in held.items() if column not in sums}
    if sums := sums + [column for column in rest if _is_total(column, rest)]:
        note(f"{home}: not used: {listed(sums)}, since a total or a part of another column is no asset of its own.")
        held = {column: values for column, values in held.items() if column not in sums}
    if not held:
        return None
    short = [_asset(column) for column in held]
    assets = as_names(Cells.of(short if len(set(short)) == len(short) and all(short) else held))
    note(f"{home}: read with a row for each bank, and a column for each asset: {listed(assets.to_pylist(), 12)}.")
    for column in held:
        if (empty := np.isnan(table[column])).any():
            note(f"{table.places.of(int(empty.argmax()))}: {quoted(column)} has no figure, which is read as 0.")
    for part in table.by_date().values() if "date" in table else [table]:
        part.refuse_repeats("bank")

    rows = np.repeat(np.arange(len(table)), len(held))
    cells = {field: table[field].take(rows) for field in _KEYS.fields if field in table}
    cells["asset"] = assets.take(pa.array(np.tile(np.arange(len(held)), len(table))))
    cells["amount"] = np.column_stack(list(held.values())).ravel()
    return replace(table, columns=cells, places=table.places[rows])


def _is_total(column: str, held: dict[str, Floats]) -> bool:
    """Whether the column is named like a total, and is the sum of its neighbours."""
    if not re.search(r"(?i)total|(\b|_)(sum|all)(\b|_)", column):
        return False
    values, k = list(held.values()), list(held).index(column)
    simplified = [part for other, part in held.items() if other != column and "total" not in other.lower()]
    return any(
        np.allclose(total, values[k], rtol=0.01)
        for run in (values[:k][::-1], values[k + 1 :], simplified)
        for total in np.cumsum(run, axis=0)
    )
