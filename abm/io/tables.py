"""A grid of cells read as one of Knockon's tables, with every faulty cell reported."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.errors import InputError, Problem, quoted, suggestion
from abm.io import headers
from abm.io.dates import AmbiguousDateError, parse_dates
from abm.io.findings import Findings, Places
from abm.io.grids import Cells, Grid, as_flags
from abm.io.inputs import Reading
from abm.io.layouts import Field, Layout
from abm.io.numbers import matches, parse_numbers
from abm.io.totals import totals_rows
from abm.io.units import check_unit
from abm.system import Flags, Floats, Positions

_NUMERIC = ("amount", "balance", "share", "rate")
_MISSING = r"(?i)^(n/?a|n\.a\.|nan|null|none|)$"
_FOOTNOTE = r"(?i)^(#|\*|//|sources?\b|notes?\b|quelle\b|fonte\b|fuente\b|generated\b|exported\b|\(?\d+ rows)"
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


def read_table(grid: Grid, layout: Layout, reading: Reading) -> Table:
    """Find the header, and read the rows below it. A fault in the header is raised; the others go to the findings."""
    places = grid.places
    position, header = headers.best_header(grid, layout, reading.column)
    about_header = Findings(notes=places.findings.notes)
    place = places.of(position) if 0 <= position < len(places.lines) else places.name
    assigned = headers.assign(header, place, layout, reading.column, about_header)
    about_header.check()

    below = slice(position + 1, None)
    places = places[below]
    cells = {field: grid.columns[k][below].trimmed() for field, k in assigned.items()}
    for field, k in assigned.items():
        if layout.fields[field].kind in ("amount", "balance"):
            check_unit(header[k], place, places.findings)
        elif layout.fields[field].kind in ("share", "rate") and "%" in header[k]:
            typed = cells[field].typed if not cells[field].is_numeric else np.ones(len(places.lines), dtype=bool)
            cells[field] = Cells(pc.replace_substring_regex(cells[field].text(), r"(\d)$", r"\1%"), typed)
            if typed is not None and typed.any():
                places.findings.note(
                    f"{place}: the numbers under {quoted(header[k])} are read as percentages: 2 is 2%."
                )
    width = max(k for k, cell in enumerate(header) if cell) + 1
    beyond = [~column[below].trimmed().empty() for column in grid.columns[width:]]
    if beyond and grid.delimiter:
        advice = f"A name or number with {quoted(grid.delimiter)} in it needs quotes around it."
        places.refuse(
            np.logical_or.reduce(beyond), lambda _: f"there are more cells than the header's {width}. {advice}"
        )

    rows = np.flatnonzero(_data_rows(cells, {field: header[k] for field, k in assigned.items()}, places))
    if len(rows) < len(places.lines):
        cells, places = {field: column[rows] for field, column in cells.items()}, places[rows]
    return parse_cells(cells, places, layout, reading, grid.delimiter)


def _data_rows(cells: dict[str, Cells], header: dict[str, str], places: Places) -> Flags:
    """All but empty rows, footnotes, and the header come again."""
    filled = np.sum([~column.empty() for column in cells.values()], axis=0)
    keep: Flags = filled > 0
    if len(cells) > 1 and not any(column.is_numeric for column in cells.values()):
        keep &= ~np.logical_and.reduce(
            [as_flags(pc.equal(cells[field].values, name)) for field, name in header.items()]
        )
        lone = np.flatnonzero(filled == 1)
        if len(lone):
            last = int(np.flatnonzero(filled > 1).max(initial=-1))
            gaps = np.flatnonzero(filled[last + 1 :] == 0)
            aside = lone > last + 1 + gaps[0] if len(gaps) and last >= 0 else np.zeros(len(lone), dtype=bool)
            aside |= np.logical_or.reduce([matches(column[lone].values, _FOOTNOTE) for column in cells.values()])
            keep[lone[aside]] = False
            for row in lone[aside][:5]:
                places.findings.note(f"{places.of(row)}: left out as a note, since it has no figures.")
    return keep


def parse_cells(
    cells: dict[str, Cells], places: Places, layout: Layout, reading: Reading, delimiter: str | None
) -> Table:
    """Give each cell its field's meaning, and leave out totals rows."""
    kinds = {field: layout.fields[field].kind for field in cells}
    numeric = {field: column for field, column in cells.items() if kinds[field] in _NUMERIC}
    shares = {field for field in numeric if kinds[field] in ("share", "rate")}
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
        excused = matches(text, _MISSING if field.may_be_empty else "^$")
        places.refuse(faulty & ~excused, lambda row: f"{name} {quoted(text[row].as_py())} is not a finite number.")
        values[faulty] = np.nan
    if field.kind != "balance":
        places.refuse(values < 0, lambda row: f"{name} is negative ({values[row]:.10g}).")
        values[values < 0] = np.nan
    if field.kind == "share":
        places.refuse(values > 1, lambda row: f"{name} is {values[row]:.10g}, but must be between 0 and 1; 2% is 0.02.")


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
        raise InputError(Problem(places.of(int((codes == position).argmax())), f"date {reason}")) from None
    unread = np.array([bool(text) and date is None for text, date in zip(texts, dates, strict=True)], dtype=bool)
    places.refuse(unread[codes], lambda row: f"{quoted(texts[codes[row]])} is not a date. Write it as 2024-03-31.")
    return pa.array([date or "" for date in dates], pa.large_string()).take(codes)
