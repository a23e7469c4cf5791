"""The smaller tables that go with a system."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from abm import layouts
from abm.inputs import Reading
from abm.io.files import Opener
from abm.io.findings import Findings
from abm.io.tables import read_table
from abm.system import BankingSystem


def arrow_names(system: BankingSystem) -> Any:
    """The system's names as the readers compare them."""
    return pa.chunked_array(pa.array(system.names, pa.large_string())).combine_chunks()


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
