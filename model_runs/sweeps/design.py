"""A design: a table of chosen points, with a cell of the sweep for each row."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.errors import InputError, Problem, option_error, quoted, warn
from abm.io.files import Opener
from abm.io.inputs import Reading
from abm.io.layouts import Field, Layout
from abm.io.numbers import matches
from abm.io.reading_log import file_error
from abm.io.scenario_file import FIELDS, is_file
from abm.io.tables import parse_cells

_TABLE = Layout(("design",), (), {})
_MOST_FAULTS = 20
_WORTH_BRACKETING = 50


class Design(NamedTuple):
    """Its values by column, its name in messages, and the place of each row."""

    columns: dict[str, list[Any]]
    source: str
    place: Callable[[int], str]

    def checked(self, name: str, check: Callable[[Any], Any]) -> list[Any]:
        """A column's values as ``check`` gives them back. Its faults are raised with their rows."""
        values, known, problems = self.columns[name], dict[str, Any](), list[Problem]()
        if len(values) > _WORTH_BRACKETING and all(isinstance(value, float) for value in values):
            try:  # a range has no holes, so its ends speak for all
                if all(isinstance(check(end), float) for end in (min(values), max(values))):
                    return values
            except InputError:
                pass
        for row, value in enumerate(values):
            try:
                if repr(value) not in known:
                    known[repr(value)] = check(value)
            except InputError as error:
                problems += [Problem(self.place(row), f"{name}: " + problem.cause) for problem in error.problems]
                if len(problems) >= _MOST_FAULTS:
                    break
        if problems:
            raise InputError(*problems)
        return [known[repr(value)] for value in values]


def read_design(source: Any, reading: Reading) -> Design:
    """From a file, a DataFrame, a list of rows or a mapping of columns."""
    design = _from_file(source, reading) if isinstance(source, Path) else _from_python(source)
    if not design.columns or not any(design.columns.values()):
        raise file_error(design.source, "it needs a column for each option, and a row for each point.")
    return design


def _from_python(source: Any) -> Design:
    if not isinstance(source, pd.DataFrame | Mapping | list | tuple):
        raise option_error("design", "give a file, or a table with named columns: pd.DataFrame(points, columns=names).")
    try:
        table = pd.DataFrame(source)
    except ValueError as error:
        raise option_error("design", f"this is no table: {error}.") from None
    table, name = table.reset_index() if any(table.index.names) else table, "the design"
    _check_header(list(map(str, table.columns)), name)
    if len(empty := np.argwhere(table.isna().to_numpy())):
        row, column = empty[0]
        raise file_error(f"{name}, row {row + 1}", f"{table.columns[column]} is empty.")
    return Design(
        {str(key): column.tolist() for key, column in table.items()}, name, lambda row: f"{name}, row {row + 1}"
    )


def _from_file(path: Path, reading: Reading) -> Design:
    grid = (opener := Opener(reading)).grid(path, _TABLE)
    empty = np.array([column.trimmed().empty() for column in grid.columns])
    filled = np.flatnonzero(~empty.all(axis=0))
    if grid.header is None and len(wide := np.flatnonzero(~empty[1:].all(axis=0))) and filled[0] < wide[0]:
        warn([f"{grid.places.of(wide[0])}: this is taken for the header, and what is above it for a title."])
        filled = filled[filled >= wide[0]]
    header = grid.header or [column[filled[:1]].trimmed().text()[0].as_py() for column in grid.columns if len(filled)]
    rows = filled[grid.header is None :]
    cells = [(name, column[rows].trimmed()) for name, column in zip(header, grid.columns, strict=False)]
    counts = ([str(k) for k in range(first, first + len(rows))] for first in (0, 1))
    if cells and re.fullmatch(r"(Unnamed: 0)?", header[0]) and cells[0][1].text().to_pylist() in counts:
        del cells[0]  # the row numbers that pandas and R write
    cells = [(name, column) for name, column in cells if name or not column.empty().all()]
    _check_header([name for name, _ in cells], grid.places.name)
    fields = {name: Field("number" if _holds_numbers(name, column) else "name") for name, column in cells}
    table = parse_cells(dict(cells), grid.places[rows], _TABLE._replace(fields=fields), reading, grid.delimiter)
    opener.log.check()
    columns = {
        name: table[name].tolist()
        if field.kind == "number"
        else [_text(name, text, path) for text in table[name].to_pylist()]
        for name, field in fields.items()
    }
    return Design(columns, grid.places.name, table.places.of)


def _check_header(names: list[str], source: str) -> None:
    for position, name in enumerate(names):
        if not name or name in names[:position]:
            cause = f"two columns are called {quoted(name)}." if name else f"column {position + 1} has no name."
            raise file_error(source, cause)


def _holds_numbers(name: str, cells: Any) -> bool:
    """Names of banks and files may look like numbers."""
    if name == "fail" or is_file(name, ""):
        return False
    return bool(cells.is_numeric or matches(cells.values, r"^\W*\d").any() > matches(cells.values, r"^\pL").any())


def _text(name: str, text: str, path: Path) -> Any:
    if is_file(name, text):
        return path.parent / text
    several = name == "fail" or name not in FIELDS
    return [part.strip() for part in text.split(" + ")] if several and " + " in text else text
