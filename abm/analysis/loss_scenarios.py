"""What happens under each of many sets of losses?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from abm.actors import actors_from, unsaid
from abm.diagnostics.notes import idle_options
from abm.diagnostics.possibilities import Possibilities
from abm.engines.choice import cascades_of
from abm.engines.figures import Ends
from abm.errors import InputError, Problem, quoted, warn
from abm.io.side_tables import read_side_tables
from abm.options.typed import LossOptions
from abm.results import Tables
from abm.scenario import Scenario, scenario_from
from abm.shocks import Variations
from abm.system import BankingSystem
from abm.threads import Progress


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
    actors, others = actors_from(options, scenario)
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
    largest = table.max(axis=0, initial=0)
    if not (table.min(initial=0) > -np.inf and largest.max(initial=0) < np.inf):
        row, bank = np.argwhere(~np.isfinite(table))[0].tolist()
        cause = f"the loss of {quoted(system.names[bank])} must be a finite number."
        raise InputError(Problem(f"losses, row {row + 1}", cause))
    cascades = cascades_of(system, scenario, actors, threads)
    cascades.warn_if_slow(len(table))
    found = Ends(*table.shape)
    cascades.settle(Variations(len(table), losses=table), found, progress)
    most = largest + Possibilities(system, scenario).written_off
    warn(unsaid(actors, idle_options(system, scenario, actors, ("losses",), written_off=most)))
    return LossOutcomes(
        *(
            pd.DataFrame(values, rows, system.names, copy=False)
            for values in (found.equity, found.recovery, found.failed)
        )
    )
