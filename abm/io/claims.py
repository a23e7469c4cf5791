"""Who owes whom: a list or a matrix, checked against the banks."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from abm.errors import counted
from abm.io import headers
from abm.io.files import Opener, is_named
from abm.io.frames import is_matrix
from abm.io.graphs import is_graph
from abm.io.layouts import Layout
from abm.io.matrices import array_table, matrix_table
from abm.io.tables import Table, read_table
from abm.messages import give
from abm.system import tidy


def read_pairs(opener: Opener, source: Any, layout: Layout, names: Any, orientation: str | None) -> Table:
    """A table of figures for pairs of banks, as a list whichever way it was given."""
    reading = opener.reading
    content, name = opener.content(source, layout)
    is_table = is_named(source) or is_graph(source) or isinstance(source, pd.DataFrame | dict | list)
    if is_matrix(content) or not is_table:
        place = name if is_named(source) else f"the {layout.name} matrix"
        return array_table(content, place, names, layout, reading, orientation, opener.log)
    grid = opener.grid(source, layout)
    named = headers.match(headers.best_header(grid, layout, reading.column)[1], layout, reading.column)
    if (
        len(named.keys() & set(layout.required)) < 2
        and (table := matrix_table(grid, names, layout, reading, orientation)) is not None
    ):
        return table
    if orientation:
        opener.log.note(f"{grid.places.name}: orientation has no effect, since this is a list and not a matrix.")
    return read_table(grid, layout, reading)


def claims_matrix(table: Table, names: Any, home: str, negative: str = "refuse") -> sparse.csr_array:
    """Lenders' claims on borrowers. Repeated pairs are summed."""
    places, amounts = table.places, table["amount"]
    lender, borrower = (table.positions(side, names, home) for side in ("lender", "borrower"))

    def claim(row: int) -> str:
        return f"the claim of {table.show('lender', row)} on {table.show('borrower', row)}"

    places.refuse(
        (lender == borrower) & (lender >= 0) & (np.abs(amounts) > 0),
        lambda row: f"self-exposure: {table.show('lender', row)} cannot lend to itself.",
    )
    below = amounts < 0
    if negative == "refuse":
        advice = "Correct it, or " + give("negative_exposures", ("drop", "reverse")) + "."
        places.refuse(below, lambda row: f"{claim(row)} is negative ({amounts[row]:.10g}). " + advice)
    elif below.any():
        done = "dropped" if negative == "drop" else "reversed, making the borrower the lender"
        places.log.note(
            f"{places.name}: {counted(below.sum(), 'negative exposure')}, {amounts[below].sum():,.10g} in all, {done}."
        )
    if negative == "reverse":
        lender, borrower, amounts = (
            np.where(below, borrower, lender),
            np.where(below, lender, borrower),
            np.abs(amounts),
        )

    usable = (lender >= 0) & (borrower >= 0) & (lender != borrower) & (amounts > 0)
    pairs = (lender[usable].astype(np.int32), borrower[usable].astype(np.int32))
    matrix = tidy(sparse.coo_array((amounts[usable], pairs), shape=(len(names), len(names))))
    if repeats := int(usable.sum()) - matrix.nnz:
        row = int(
            np.flatnonzero(usable)[pd.Index(pairs[0].astype(np.int64) * len(names) + pairs[1]).duplicated().argmax()]
        )
        places.log.note(
            f"{places.of(row)}: {claim(row)} is repeated. Repeated pairs are summed ({counted(repeats, 'repeat')})."
        )
    return matrix
