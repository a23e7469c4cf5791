"""Reading a user's tables for a study."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from abm.errors import option_error, warn
from abm.io.inputs import Inputs
from abm.io.loading import read_systems
from abm.system import BankingSystem


def own_series(options: Mapping[str, Any]) -> dict[str | None, BankingSystem]:
    """The user's system on each date; the only key is None if there are no dates."""
    series = read_systems(Inputs.pick(options))
    if not all(system.exposures.nnz for system in series.values()):
        raise option_error("exposures", "the study needs claims between the banks. Give them, or estimate them.")
    warn(note for system in series.values() for note in system.notes)
    return series
