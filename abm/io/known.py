"""Known exposures: a list or a matrix in which 0 is a figure, and a cell that is left out is not known."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from abm.errors import listed, warn
from abm.io import layouts
from abm.io.claims import claims_matrix, read_pairs
from abm.io.files import Opener
from abm.io.inputs import Inputs, Reading
from abm.io.reading_log import ReadingLog, file_error
from abm.io.side_tables import arrow_names
from abm.io.tables import Table
from abm.networks.known import Known
from abm.options.networks import OF_GIBBS, SAMPLING
from abm.system import BankingSystem


def known_cells(table: Table, names: Any, home: str) -> Known:
    """The table's pairs, each once, with repeats summed. The caller checks the log."""
    amounts = table["amount"]
    table.places.refuse(
        amounts < 0,
        lambda row: (
            f"the known claim of {table.show('lender', row)} on {table.show('borrower', row)} is negative "
            f"({amounts[row]:.10g}). Correct it, or leave it out."
        ),
    )
    summed = claims_matrix(replace(table, columns=table.columns | {"amount": np.abs(amounts)}), names, home)
    pairs = np.array([table.positions(side, names, home) for side in ("lender", "borrower")])
    pairs = pairs[:, (pairs.min(axis=0) >= 0) & (pairs[0] != pairs[1])]
    lenders, borrowers = np.divmod(np.unique(pairs[0] * len(names) + pairs[1]), len(names))
    return Known(lenders, borrowers, summed[lenders, borrowers] if len(lenders) else np.empty(0), table.places.name)


def read_known(
    source: Any,
    system: BankingSystem,
    reading: Reading | None = None,
    log: ReadingLog | None = None,
    orientation: str | None = None,
) -> Known:
    """The known exposures among a system's banks, for its date if the table has dates."""
    if isinstance(source, Known):
        return source
    opener, names = Opener(reading or Reading(), log), arrow_names(system)
    table = read_pairs(opener, source, layouts.KNOWN, names, orientation)
    if "date" in table and (dated := table.by_date()) and (len(dated) > 1 or system.date):
        if system.date not in dated:
            wanted = f"none for {system.date}" if system.date else "the banks have no date"
            raise file_error(table.places.name, f"it has exposures for {listed(dated)}, but {wanted}.")
        table = dated[system.date]
    known = known_cells(table, names, system.source)
    opener.log.check()
    if not len(table):
        opener.log.note(f"{table.places.name}: there are no exposures in it.")
    warn([] if log else opener.log.notes)
    return known


def sampling_options(
    inputs: Inputs, system: BankingSystem, log: ReadingLog, sampler: str | None = None
) -> dict[str, Any]:
    """What the inputs say of the networks that ``ensemble`` may draw, with ``known`` read like the other tables.

    Given the ``sampler``, options that it cannot take are left out if they have served the system's own estimate.
    """
    options = {name: value for name in SAMPLING if (value := getattr(inputs, name)) is not None}
    if inputs.known is not None:
        options["known"] = read_known(inputs.known, system, inputs, log, inputs.orientation)
    served = {"fitness": ("density",), "gibbs": OF_GIBBS}.get(inputs.estimate or "", ())
    spent = served if sampler and (sampler == "gibbs") != (inputs.estimate == "gibbs") else ()
    return {name: value for name, value in options.items() if name not in spent}
