"""Columns of the banks table that few options need. A fault in one is kept until it is needed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from abm.errors import InputError, Problem
from abm.io import layouts
from abm.io.grids import CellGrid
from abm.io.inputs import Reading
from abm.io.reading_log import ReadingLog
from abm.io.tables import Table, read_table
from abm.system import Floats


@dataclass(frozen=True)
class OnDemand:
    """One column of the whole table, as read."""

    field: str
    table: Table | None
    problems: tuple[Problem, ...]

    def of(self, banks: Table) -> Floats | InputError:
        """The values for these rows, or the faults that are not in other rows."""
        if self.table is None:
            return InputError(*self.problems)
        places = self.table.places
        mine = np.isin(places.lines, banks.places.lines)
        elsewhere = {places.of(row) for row in np.flatnonzero(~mine).tolist()} if self.problems else set()
        if problems := [problem for problem in self.problems if problem.place not in elsewhere]:
            return InputError(*problems)
        if mine.sum() != len(banks):
            return InputError(Problem(places.name, f"{self.field} cannot be read for every bank."))
        return np.asarray(self.table[self.field][mine])


def read_on_demand(grid: CellGrid, banks: Table, reading: Reading) -> list[OnDemand]:
    """Those that the table has. Each is read with the other figures, which may show the decimal mark."""
    columns = []
    for field in (field for field in layouts.ON_DEMAND if field in banks):
        layout = layouts.BANKS._replace(fields=layouts.BANKS.fields | {field: layouts.ON_DEMAND[field]})
        log = ReadingLog()
        try:
            table = read_table(replace(grid, places=replace(grid.places, log=log)), layout, reading)
            columns.append(OnDemand(field, table, tuple(log.problems)))
        except InputError as error:
            columns.append(OnDemand(field, None, error.problems))
    return columns
