"""Judging a finding that is about an average over random networks: one system is then a batch of them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from abm.errors import option_error
from model_runs.studies.findings import Finding, judged
from model_runs.studies.options import Systems


def batches(options: Mapping[str, Any], replicates: int) -> list[slice]:
    """The replicates, dealt out in turn into as many batches as there are to be ``systems``."""
    count = Systems.pick(options).systems
    if count > replicates and "systems" in options:
        raise option_error("systems", f"{count} is more than the {replicates} replicates that are shared among them.")
    return [slice(first, None, count) for first in range(min(count, replicates))]


def judged_in_batches(found: Sequence[Iterable[Finding]]) -> dict[str, pd.DataFrame]:
    """``judged``, with a batch's number where a system would have its seed."""
    return {name: table.rename(columns={"seed": "batch"}) for name, table in judged(dict(enumerate(found))).items()}
