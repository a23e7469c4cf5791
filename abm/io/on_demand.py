"""Columns of the banks table that are read only when something needs them, so that a fault in one stops nothing else.

These are the volatilities, which few rules need, and any column of the user's own that a behaviour asks for by name.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm.errors import InputError, Problem, warn
from abm.io import headers, layouts
from abm.io.grids import CellGrid
from abm.io.inputs import Reading
from abm.io.layouts import Field
from abm.io.reading_log import ReadingLog
from abm.io.tables import Table, read_table
from abm.system import Floats

_ANY_NUMBER = Field("number", may_be_empty=True)


@dataclass(frozen=True, eq=False)
class OnDemand:
    """The banks table as it was found, and the ``lines`` of it that make up one system.

    ``grid`` is None if it has no column left to read. ``fields`` has the field that each column was taken for.
    """

    grid: CellGrid | None
    header: list[str]
    fields: dict[int, str]
    reading: Reading
    lines: NDArray[Any]
    _tables: dict[str, tuple[Table | None, ReadingLog]] = field(default_factory=dict)
    """The readings so far, each of all dates."""

    @classmethod
    def of(cls, grid: CellGrid, banks: Table, reading: Reading) -> OnDemand:
        """What is left to read of the grid from which ``banks`` was read."""
        header = headers.best_header(grid, layouts.BANKS, reading.column)[1]
        fields = {found[0]: name for name, found in headers.match(header, layouts.BANKS, reading.column).items()}
        read = {k for k, name in fields.items() if name not in layouts.ON_DEMAND}
        is_done = all(k in read for k, cell in enumerate(header) if cell)
        return cls(None if is_done else grid, header, fields, Reading.pick(reading.given()), banks.places.lines)

    def on(self, banks: Table) -> OnDemand:
        """The same for some of the rows, such as those of one date."""
        return replace(self, lines=banks.places.lines)

    def volatilities(self) -> dict[str, Floats | InputError]:
        """Each volatility column that the table has, or the error to raise when it is needed."""
        present = [name for name in layouts.ON_DEMAND if name in self.fields.values()]
        return {name: self._read(name, layouts.ON_DEMAND[name], self.reading)[0] for name in present}

    @property
    def names(self) -> list[str]:
        """The columns that Knockon has no field for, and the names that ``column`` gives to any."""
        own = [cell for k, cell in enumerate(self.header) if cell and k not in self.fields]
        return [*headers.own_names(self.reading.column), *own]

    def field_under(self, name: str) -> str | None:
        """The field that was taken from the column of this name, if any was."""
        position = self._position(name)
        return None if position is None else self.fields.get(position)

    def column(self, name: str) -> Floats | None:
        """The numbers in a column that no field was taken from, NaN where empty; None if there is no such column."""
        if (position := self._position(name)) is None:
            return None
        chosen = self.reading.column | {f"banks.{name}": self.header[position]}
        values, notes = self._read(name, _ANY_NUMBER, self.reading.model_copy(update={"column": chosen}))
        if isinstance(values, InputError):
            raise values
        warn(notes)
        return values

    @cached_property
    def mark(self) -> str | None:
        """A hash of what the ``names`` hold in this system's rows, as written. None if there are none."""
        if not self.names:
            return None
        digest = hashlib.sha256(repr((headers.own_names(self.reading.column), self.reading.decimal)).encode())
        if self.grid is not None:
            rows = np.flatnonzero(np.isin(self.grid.places.lines, self.lines))
            for k, heading in enumerate(self.header):
                if heading and k not in self.fields:
                    cells = self.grid.columns[k][rows].trimmed()
                    formats = None if cells.marks is None else cells.marks.tolist()
                    digest.update(repr((heading, cells.text().to_pylist(), formats)).encode())
        return digest.hexdigest()

    def _position(self, name: str) -> int | None:
        alone = layouts.BANKS._replace(fields={name: _ANY_NUMBER})
        return headers.match(self.header, alone, self.reading.column).get(name, [None])[0]

    def _read(self, name: str, kind: Field, reading: Reading) -> tuple[Floats | InputError, list[str]]:
        """A column, or its faults in this system's rows, and the notes on it.

        It is read with the other figures, which may show the decimal mark and the unit.
        """
        assert self.grid is not None
        if name not in self._tables:
            log, layout = ReadingLog(), layouts.BANKS._replace(fields=layouts.BANKS.fields | {name: kind})
            try:
                grid = replace(self.grid, places=replace(self.grid.places, log=log))
                self._tables[name] = read_table(grid, layout, reading), log
            except InputError as error:
                self._tables[name] = None, ReadingLog(list(error.problems))
        table, log = self._tables[name]
        if table is None:
            return InputError(*log.problems), []
        places = table.places
        mine = np.isin(places.lines, self.lines)
        elsewhere = {places.of(row) for row in np.flatnonzero(~mine).tolist()} if log.problems else set()
        # A doubt about the decimal mark is one about every row, wherever it showed.
        if problems := [p for p in log.problems if p.place not in elsewhere or "decimal" in p.cause]:
            return InputError(*problems), []
        if mine.sum() != len(self.lines):
            return InputError(Problem(places.name, f"{name} cannot be read for every bank.")), []
        said = self.grid.places.log.notes
        return np.asarray(table[name][mine]), [n for n in log.notes if n not in said and headers.UNUSED not in n]
