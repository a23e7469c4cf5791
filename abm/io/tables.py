"""A grid of cells read as one of Knockon's tables, with every faulty cell reported."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.errors import InputError, Problem, counted, quoted, suggestion
from abm.io import headers
from abm.io.cell_formats import meaning
from abm.io.dates import AmbiguousDateError, parse_dates
from abm.io.grids import FAULT, MERGED, CellGrid, Cells, as_flags
from abm.io.inputs import Reading
from abm.io.layouts import ALL, ON_DEMAND, Field, Layout
from abm.io.numbers import matches, parse_numbers
from abm.io.reading_log import Places, ReadingLog
from abm.io.rows import MISSING, data_rows, second_headers
from abm.io.totals import totals_rows
from abm.io.units import Labels, Statement, check_amounts, check_covariance
from abm.system import Flags, Floats, Positions

_RELATIVE = ("share", "change", "rate")
_NUMERIC = ("amount", "balance", *_RELATIVE)
_FIELDS = {field for layout in ALL for field in layout.fields}
_TRUTH = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "ja", "oui", "sim", "verdadero"], 1.0)
_TRUTH |= dict.fromkeys(["false", "f", "no", "n", "0", "0.0", "falsch", "faux", "nein", "non", "não", "falso"], 0.0)


@dataclass(frozen=True)
class Table:
    """Columns by field: Arrow text for names and dates, else floats, with NaN for an empty or faulty cell."""

    columns: dict[str, Any]
    places: Places

    def __len__(self) -> int:
        return len(self.places.lines)

    def __contains__(self, field: str) -> bool:
        return field in self.columns

    def __getitem__(self, field: str) -> Any:
        return self.columns[field]

    def select(self, rows: Flags | Positions) -> Table:
        """Some of the rows."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return (
            self
            if len(rows) == len(self)
            else Table({k: c.take(rows) for k, c in self.columns.items()}, self.places[rows])
        )

    def by_date(self) -> dict[str, Table]:
        """The rows of each date, earliest first."""
        groups = pd.DataFrame({"date": self["date"].to_pandas()}).groupby("date").indices
        return {str(date): self.select(np.asarray(rows)) for date, rows in groups.items() if date}

    def show(self, field: str, row: int) -> str:
        """A name from the table, in quotes."""
        return quoted(self[field][row].as_py())

    def refuse_repeats(self, field: str) -> None:
        """Record a fault for each name that has come before."""
        first = pc.index_in(self[field], self[field]).to_numpy()
        self.places.refuse(
            (first != np.arange(len(self))) & as_flags(pc.not_equal(self[field], "")),
            lambda row: f"duplicate {field} {self.show(field, row)}: it is already on {self.places.line(first[row])}.",
        )

    def positions(self, field: str, names: Any, home: str) -> Positions:
        """Where each row's bank stands among ``names``. One that is not there is a fault, and gets -1."""
        found = np.asarray(pc.index_in(self[field], names).fill_null(-1).to_numpy(), dtype=np.intp)
        unknown = (found < 0) & as_flags(pc.not_equal(self[field], ""))
        if unknown.any():
            known = names[:20_000].to_pylist()
            hints = {name: suggestion(name, known) for name in self[field].filter(unknown).unique()[:10].to_pylist()}
            self.places.refuse(
                unknown,
                lambda row: (
                    f"{field} {self.show(field, row)} is not in {home}.{hints.get(self[field][row].as_py(), '')}"
                ),
            )
        return found


def read_table(grid: CellGrid, layout: Layout, reading: Reading) -> Table:
    """Find the header, and read the rows below it. A fault in the header is raised; the others go to the log."""
    places = grid.places
    position, header = headers.best_header(grid, layout, reading.column)
    about_header = ReadingLog(notes=places.log.notes, wanted=places.log.wanted)
    place = places.of(position) if 0 <= position < len(places.lines) else places.name
    assigned = headers.assign(header, place, layout, reading.column, about_header)
    about_header.check()

    places.log.headers[layout.name] = header

    kinds = {field: layout.fields[field].kind for field in assigned}
    names = [k for field, k in assigned.items() if kinds[field] == "name" and field in layout.required]
    under = second_headers(grid, position, header, names, [k for f, k in assigned.items() if kinds[f] in _NUMERIC])
    below = slice(max([position, *under]) + 1, None)
    places = places[below]
    cells = {field: grid.columns[k][below].trimmed() for field, k in assigned.items()}
    width = max(k for k, cell in enumerate(header) if cell) + 1
    if grid.delimiter and (beyond := [~column[below].trimmed().empty() for column in grid.columns[width:]]):
        advice = f"A name or number with {quoted(grid.delimiter)} in it needs quotes around it."
        places.refuse(
            np.logical_or.reduce(beyond), lambda _: f"there are more cells than the header's {width}. {advice}"
        )

    keep, remarks = data_rows(cells, {field: header[k] for field, k in assigned.items()}, places)
    if not keep.all():
        rows = np.flatnonzero(keep)
        cells, places = {field: column[rows] for field, column in cells.items()}, places[rows]
    labels = Labels(grid, position, under, remarks)
    money = [field for field in assigned if kinds[field] in ("amount", "balance") and field != "covariance"]
    # A title's per cent may be about a column of shares, or about one that is not read.
    has_others = len(assigned) < sum(map(bool, header)) or not set(_RELATIVE).isdisjoint(kinds.values())
    has_others |= bool(assigned.keys() & ON_DEMAND.keys()) or "number" in kinds.values()
    for field, k in assigned.items():
        if field in money:
            own = labels.own(k, field not in _FIELDS)
            check_amounts(field, cells[field], places, own, labels.around(k))
            labels.check_not_relative(own, has_others, places.log)
        elif field == "covariance":
            check_covariance(labels, labels.own(k), places.log)
        elif kinds[field] in _RELATIVE:
            cells[field] = _with_percent_signs(cells[field], labels.percent(k, field, bool(money)), places)
            labels.check_shares(k, field, bool(money), _is_bare(cells[field]), places.log)
        elif kinds[field] == "number":
            said = labels.percent(k, field, True)
            if said or not _is_bare(cells[field]):
                cells[field] = _with_percent_signs(cells[field], said, places)
            else:
                check_amounts(field, cells[field], places, labels.own(k), labels.around(k))
    return parse_cells(cells, places, layout, reading, grid.delimiter)


def _is_bare(cells: Cells) -> bool:
    """Whether no cell has a per cent sign, in its text or its format."""
    formats = () if cells.marks is None else pd.unique(cells.marks)
    return not any("%" in mark for mark in formats) and (cells.is_numeric or not matches(cells.values, "%").any())


def _with_percent_signs(cells: Cells, said: Statement | None, places: Places) -> Cells:
    """With % after each number that counts hundredths. A cell that shows 0.45 as 45% holds the share already."""
    hundredths = np.full(len(cells.values), said is not None)
    if cells.marks is not None:
        for mark in pd.unique(cells.marks):
            if (shown := meaning(mark.removeprefix(MERGED))).percent or shown.unit.percent:
                hundredths[cells.marks == mark] = not shown.percent
    if not hundredths.any():
        return cells
    text, typed = cells.text(), np.ones(len(hundredths), dtype=bool) if cells.is_numeric else cells.typed
    if said and typed is not None and (typed & hundredths).any():
        places.log.note(f"{said.place}: the numbers under {quoted(said.text)} are read as percentages: 2 is 2%.")
    return Cells(pc.if_else(hundredths, pc.replace_substring_regex(text, r"(\pN)$", r"\1%"), text), typed, cells.marks)


def parse_cells(
    cells: dict[str, Cells], places: Places, layout: Layout, reading: Reading, delimiter: str | None
) -> Table:
    """Give each cell its field's meaning, and leave out totals rows."""
    kinds = {field: layout.fields[field].kind for field in cells}
    numeric = {field: column for field, column in cells.items() if kinds[field] in (*_NUMERIC, "number")}
    shares = {field for field in numeric if kinds[field] in (*_RELATIVE, "number")}
    columns: dict[str, Any] = dict(parse_numbers(numeric, shares, places, reading.decimal, delimiter))
    columns |= {field: as_names(column) for field, column in cells.items() if kinds[field] == "name"}

    owners = [columns[field] for field in layout.required if kinds[field] == "name"]
    sums = [columns[field] for field in numeric if field not in shares]
    drop = _totals(cells.get("date"), owners, sums, places, reading.total_rows)
    table = Table(columns, places).select(~drop)
    if drop.any():
        cells = {field: column[np.flatnonzero(~drop)] for field, column in cells.items()}

    for name, column in cells.items():
        field = layout.fields[name]
        if field.kind == "name":
            _refuse_broken(name, column, table.places)
        if not field.may_be_empty:
            table.places.refuse(
                column.empty(), _fault(name, "is empty." + " Write 0 if there is none." * (name in numeric))
            )
        if name in numeric:
            _check_numbers(name, field, table[name], column, table.places)
        elif field.kind == "flag":
            table.columns[name] = _flags(name, column, table.places)
        elif field.kind == "date":
            table.columns[name] = _dates(column, table.places, reading.date_order)
    return table


def _totals(dates: Cells | None, owners: list[Any], sums: list[Floats], places: Places, choice: str | None) -> Flags:
    # In a table that starts with its dates, "Total" is written in that column, and the names are left empty.
    if owners and dates is not None and not dates.is_numeric:
        first = owners[0]
        owners = [
            pc.if_else(pc.and_(pc.equal(first, ""), pa.array(~matches(dates.values, r"\d"))), dates.values, first),
            *owners[1:],
        ]
    return totals_rows(owners, sums, places, choice)


def _refuse_broken(name: str, cells: Cells, places: Places) -> None:
    places.refuse(cells.marked(FAULT), lambda row: f"{name} {quoted(cells.values[row].as_py())} is not a name.")


def _fault(field: str, cause: str) -> Any:
    return lambda _: f"{field} {cause}"


def as_names(cells: Cells) -> Any:
    """Names stay text. Only the guards that keep a spreadsheet from treating one as a formula or number are removed."""
    text = cells.text()
    if matches(text, "^['=]").any():
        text = pc.replace_substring_regex(text, '^="(.*)"$', r"\1")
        text = pc.replace_substring_regex(text, "^'('*[=+@-])", r"\1")
    if not as_flags(pc.string_is_ascii(text)).all():
        distinct = text.dictionary_encode()
        composed = [
            unicodedata.normalize("NFC", name).replace("\u00a0", " ") for name in distinct.dictionary.to_pylist()
        ]
        text = pa.array(composed, pa.large_string()).take(distinct.indices)
    return text


def _check_numbers(name: str, field: Field, values: Floats, cells: Cells, places: Places) -> None:
    faulty = ~np.isfinite(values) | (np.abs(values) > 1e100)
    if faulty.any():
        text = cells.text()
        excused = matches(text, MISSING if field.may_be_empty else "^$")

        def cause(row: int) -> str:
            cell = text[row].as_py()
            if cell.endswith("no saved value"):
                return f"{name} in cell {cell}. Open the workbook in a spreadsheet program, recalculate and save it."
            return f"{name} {quoted(cell)} is not a finite number."

        places.refuse(faulty & ~excused, cause)
        if len(rows := np.flatnonzero(faulty & excused & ~cells.empty())):
            places.log.note(
                f"{places.of(rows[0])}: {name} {quoted(text[rows[0]].as_py())} is read as not given, "
                f"like an empty cell ({counted(len(rows), 'such cell')})."
            )
        values[faulty] = np.nan
    if field.kind not in ("balance", "change", "number"):
        places.refuse(values < 0, lambda row: f"{name} is negative ({values[row]:.10g}).")
        values[values < 0] = np.nan
    if field.kind in ("share", "change"):
        limits = f"between {0 if field.kind == 'share' else -1} and 1; 2% is 0.02"
        places.refuse(np.abs(values) > 1, lambda row: f"{name} is {values[row]:.10g}, but must be {limits}.")


def _flags(name: str, cells: Cells, places: Places) -> Floats:
    distinct = cells.text().dictionary_encode()
    words = distinct.dictionary.to_pylist()
    values = np.array([_TRUTH.get(word.lower(), np.nan) for word in words])[distinct.indices.to_numpy()]
    places.refuse(
        np.isnan(values) & ~cells.empty(),
        lambda row: f"{name} {quoted(distinct[row].as_py())} is neither true nor false.",
    )
    return np.asarray(values)


def _dates(cells: Cells, places: Places, order: str | None) -> Any:
    distinct = cells.text().dictionary_encode()
    texts, codes = distinct.dictionary.to_pylist(), distinct.indices.to_numpy()
    try:
        dates = parse_dates(texts, order)
    except AmbiguousDateError as error:
        position, reason = error.args
        raise InputError(Problem(places.of(int((codes == position).argmax())), "date " + reason)) from None
    unread = np.array([bool(text) and date is None for text, date in zip(texts, dates, strict=True)], dtype=bool)
    places.refuse(unread[codes], lambda row: f"{quoted(texts[codes[row]])} is not a date. Write it as 2024-03-31.")
    return pa.array([date or "" for date in dates], pa.large_string()).take(codes)
