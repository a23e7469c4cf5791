"""What happens under each of many sets of losses?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.analysis.behaving import behaviour_from, unsaid, warn_if_slow
from abm.engines.door import Cascades
from abm.engines.facts import Facts
from abm.engines.notes import idle_options
from abm.engines.threads import Progress
from abm.errors import InputError, Problem, warn
from abm.io.side_tables import read_side_tables
from abm.options.typed import LossOptions
from abm.results import Tables
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem


@dataclass(frozen=True, eq=False, repr=False)
class LossOutcomes(Tables):
    """Three tables with a row for each set of losses and a column for each bank."""

    equity: pd.DataFrame
    recovery: pd.DataFrame
    defaulted: pd.DataFrame


def run_losses(
    system: BankingSystem,
    losses: pd.DataFrame | ArrayLike,
    scenario: Scenario | None = None,
    *,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[LossOptions],
) -> LossOutcomes:
    """``run`` for each row of ``losses``, on top of the scenario's own shocks, far quicker than one at a time.

    An array has a column for every bank, in order. A DataFrame's columns name banks, and the others lose nothing.
    """
    behaviour, others = behaviour_from(options)
    scenario, rows = read_side_tables(system, scenario_from(scenario, others)), None
    if isinstance(losses, pd.DataFrame):
        rows, table = losses.index, np.zeros((len(losses), len(system)))
        table[:, system._positions(map(str, losses.columns), "losses")] = losses.to_numpy(dtype=float)
    else:
        table = np.ascontiguousarray(losses, dtype=float)
    if table.ndim != 2 or table.shape[1] != len(system):
        raise InputError(
            Problem("losses", f"its shape is {table.shape}, but it needs a column for each of {len(system):,} banks.")
        )
    cascades = Cascades(system, scenario, behaviour, threads)
    warn_if_slow(cascades, len(table))
    found = cascades.after_losses(table, progress)
    most = table.max(axis=0, initial=0) + Facts(system, scenario).written_off
    warn(unsaid(behaviour, idle_options(system, scenario, behaviour, ("losses",), written_off=most)))
    return LossOutcomes(*(pd.DataFrame(values, rows, system.names, copy=False) for values in found))
