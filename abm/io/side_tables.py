"""The smaller tables that go with a system."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from abm.errors import listed
from abm.io import layouts
from abm.io.claims import read_pairs
from abm.io.files import Opener
from abm.io.findings import Findings, file_error
from abm.io.inputs import Reading
from abm.io.tables import read_table
from abm.scenario import Scenario
from abm.system import BankingSystem


def arrow_names(system: BankingSystem) -> Any:
    """The system's names as the readers compare them."""
    return pa.chunked_array(pa.array(system.names, pa.large_string())).combine_chunks()


def read_side_tables(
    system: BankingSystem, scenario: Scenario, reading: Reading | None = None, findings: Findings | None = None
) -> Scenario:
    """The scenario with the figures of its tables in place of the tables, as the engines need it."""
    if not isinstance(system, BankingSystem):
        raise TypeError(f"expected a BankingSystem, got {type(system).__name__}; make one with abm.load")
    if scenario.losses is None or isinstance(scenario.losses, Mapping):
        return scenario
    return scenario.replace(losses=read_losses(scenario.losses, system, reading, findings))


def read_losses(
    source: Any, system: BankingSystem, reading: Reading | None = None, findings: Findings | None = None
) -> dict[str, float]:
    """The losses table as a mapping from bank to loss."""
    opener = Opener(reading or Reading(), findings)
    table = read_table(opener.grid(source, layouts.LOSSES), layouts.LOSSES, opener.reading)
    table.refuse_repeats("bank")
    table.positions("bank", arrow_names(system), system.source)
    opener.findings.check()
    if not len(table):
        opener.findings.note(f"{table.places.name}: there are no losses in it.")
    return dict(zip(table["bank"].to_pylist(), np.asarray(table["loss"]).tolist(), strict=True))


def read_pds(
    source: Any, system: BankingSystem, reading: Reading | None = None, findings: Findings | None = None
) -> dict[str, float]:
    """Default probabilities by bank, for the system's date if the table has dates."""
    opener = Opener(reading or Reading(), findings)
    table = read_table(opener.grid(source, layouts.PDS), layouts.PDS, opener.reading)
    if "date" in table and len(dated := table.by_date()) > 1:
        if system.date not in dated:
            wanted = f"none for {system.date}" if system.date else "the banks have no date"
            raise file_error(table.places.name, f"it has pds for {listed(dated)}, but {wanted}.")
        table = dated[system.date]
    table.refuse_repeats("bank")
    table.positions("bank", arrow_names(system), system.source)
    table.places.refuse(
        (table["pd"] == 0) | (table["pd"] == 1),
        lambda row: f"the pd of {table.show('bank', row)} must be above 0 and below 1.",
    )
    opener.findings.check()
    return dict(zip(table["bank"].to_pylist(), table["pd"].tolist(), strict=True))


def read_covariance(
    source: Any, system: BankingSystem, reading: Reading | None = None, findings: Findings | None = None
) -> sparse.csr_array:
    """A symmetric matrix by bank. One triangle is enough, and pairs that are left out are 0."""
    opener, names = Opener(reading or Reading()), arrow_names(system)
    table = read_pairs(opener, source, layouts.PD_COVARIANCE, names, None)
    first, second = (table.positions(side, names, system.source) for side in ("bank", "other"))
    pairs = pd.DataFrame(
        {"low": np.minimum(first, second), "high": np.maximum(first, second), "value": table["covariance"]}
    )
    once = pairs.groupby(["low", "high"])["value"].transform("first").to_numpy()
    table.places.refuse(
        np.abs(once - table["covariance"]) > 1e-6 * np.abs(once),
        lambda row: (
            f"the covariance of {table.show('bank', row)} and {table.show('other', row)} has two different values."
        ),
    )
    opener.findings.check()
    if not len(table):
        raise file_error(table.places.name, "there are no covariances in it.")
    pairs = pairs.drop_duplicates(["low", "high"])
    upper = sparse.csr_array((pairs["value"], (pairs["low"], pairs["high"])), shape=(len(system), len(system)))
    return sparse.csr_array(upper + sparse.triu(upper, 1).T)
