"""An edited system as a case. It is written as tables and read back, so what is on show is what a download replays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import InputError, Problem, listed
from abm.io.files import Upload
from abm.io.inputs import Inputs
from abm.io.layouts import RATIOS
from abm.io.reading_log import Origin
from abm.io.writing import csv_bytes
from abm.system import BankingSystem
from visualization.app.case import Case, build
from visualization.app.caveats import estimate_notes
from visualization.app.settings.keeping import followed
from visualization.app.tables.books import BALANCING

_EDITED = ", as edited"
BY_HAND = "These banks have been edited in the app."


@dataclass(frozen=True)
class Written(Upload):
    """A table of an edited system. It is ``private`` if the system began as a user's data."""

    private: bool = True
    origin: object = field(default=None, compare=False, repr=False)
    """The table of banks that the first edit began from."""


def tables_of(system: BankingSystem) -> dict[str, pd.DataFrame]:
    """The tables that read back as this system. An asset that no bank holds keeps its place with a row of 0."""
    banks = (
        system._without_shocks()
        ._with_own_columns()
        .banks_table()
        .drop(columns=["illiquid", "total_assets"], errors="ignore")
    )
    held = system.holdings.tocoo()
    unheld = np.flatnonzero(system._supply == 0)
    owner, amount = (np.append(column, np.zeros(len(unheld), column.dtype)) for column in (held.row, held.data))
    asset = np.append(held.col, unheld)
    holdings = {"bank": system.names[owner], "asset": np.array(system.assets, dtype=object)[asset], "amount": amount}
    tables = {
        "banks": banks if system._sized else banks.drop(columns=list(BALANCING)),
        "exposures": system.exposures_table(),
        "holdings": pd.DataFrame(holdings).iloc[np.argsort(asset, kind="stable")],
    }
    return {name: table for name, table in tables.items() if len(table)}


def read_back(
    tables: Mapping[str, pd.DataFrame], private: bool, seed: int, origin: object = None
) -> tuple[Inputs, BankingSystem]:
    """The options that name these tables, and the system that the usual reader makes of them."""
    options: dict[str, Any] = {
        name: Written(f"{name}.csv", csv_bytes(table), private, origin) for name, table in tables.items()
    }
    if own := {ratio: ratio for ratio in RATIOS if ratio in tables["banks"]}:
        options["column"] = own
    inputs = Inputs(**options, decimal="point", total_rows="keep", seed=seed)
    system = build(inputs)
    return inputs, replace(system, source="the edited tables")


def rewritten(case: Case, system: BankingSystem, private: bool, names: Mapping[str, str]) -> Case:
    """The case with this system in place of its own. ``names`` has the new name of a bank that was renamed."""
    banks = case.inputs.banks
    origin = banks.origin if isinstance(banks, Written) else banks
    inputs, read = read_back(tables_of(system), private, case.inputs.seed, origin)
    if changed := [*system.names.difference(read.names), *set(system.assets).difference(read.assets)]:
        raise InputError(Problem("Name", f"a table cannot hold {listed(changed)} as it stands. Choose another name."))
    source = Origin(case.system.source.removesuffix(_EDITED) + _EDITED if private else read.source)
    source.units = getattr(case.system.source, "units", {})
    shocks = {
        option: {new: cell for bank, cell in cells.items() if (new := names.get(bank, bank)) in read.names}
        for option, cells in case.system._shocks.items()
    }
    read = replace(
        read,
        source=source,
        notes=(*estimate_notes(case), *read.notes),
        _assumed=system._assumed,
        _on_demand=system._on_demand,
        _shocks=shocks,
    )
    scenario, _ = followed(case.scenario, read, names)
    return replace(case, inputs=inputs, system=read, scenario=scenario, description="")
