"""Which banks would do most harm by failing together?"""

from __future__ import annotations

import math
from itertools import chain, combinations
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.actors import actors_from, unsaid
from abm.analysis.no_shock import baseline_notes
from abm.diagnostics.notes import idle_options
from abm.engines.choice import cascades_of
from abm.engines.interface import Triggers
from abm.errors import option_error, warn
from abm.io.side_tables import read_side_tables
from abm.options.analyses import WorstSet
from abm.options.typed import AnalysisOptions
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem
from abm.threads import Progress

_EXACT_EFFORT = 5e8
"""Every set is tried if their number, times the banks and links that each might reach, is no more than this."""

_BEAM, _SHORTLIST, _ROWS = 12, 60, 10


def worst_set(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    together: int,
    by: str = "defaults",
    exact: bool | None = None,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[AnalysisOptions],
) -> pd.DataFrame:
    """The sets of ``together`` banks whose joint failure does most harm, ``by`` "defaults" or "default_impact".

    Each set is a row, the worst first: bank_1 to bank_k, the ranking's figures, and ``method``.
    The search is exact when that is affordable and a heuristic otherwise; ``exact`` decides instead.
    """
    chosen, n = WorstSet.pick({"together": together, "by": by}), len(system)
    size = chosen.together or 1
    if size > n:
        raise option_error("together", f"{size} is more than the {n:,} banks.")
    actors, others = actors_from(options, scenario)
    scenario = read_side_tables(system, scenario_from(scenario, others))
    cascades = cascades_of(system, scenario, actors, threads)
    triggers, count = cascades.triggers, math.comb(n, size)
    notes = idle_options(system, scenario, actors, shows=["failed_assets"])
    notes += baseline_notes(cascades)
    warn(unsaid(actors, notes))
    if exact is None:
        exact = size == 1 or (count <= cascades.most_cases and count * (n + system.exposures.nnz) <= _EXACT_EFFORT)
    if exact and count > 10**7:
        raise option_error("exact", f"there are {count:,} sets, and at most 10,000,000 can be tried.")
    cascades.warn_if_slow(count if exact else n + size * _BEAM * _SHORTLIST)
    if exact:
        sets = np.fromiter(chain.from_iterable(combinations(range(n), size)), np.uint32).reshape(-1, size)
        sets, outcomes = _best(sets, triggers.outcomes(sets, progress), chosen.by, _ROWS)
    else:
        sets, outcomes = _beam_search(system, triggers, size, chosen.by, progress)
    members = pd.DataFrame({f"bank_{k + 1}": system.names[sets[:, k]] for k in range(size)})
    return members.join(pd.DataFrame(outcomes)).assign(method="exact" if exact else "heuristic")


def _best(sets: NDArray[Any], outcomes: NDArray[Any], by: str, most: int) -> tuple[NDArray[Any], NDArray[Any]]:
    other = "default_impact" if by == "defaults" else "defaults"
    order = np.lexsort((-outcomes[other], -outcomes[by]))[:most]
    return sets[order], outcomes[order]


def _beam_search(
    system: BankingSystem, triggers: Triggers, size: int, by: str, progress: Progress
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Grow the best few sets a bank at a time, then swap members while that makes the worst one worse."""
    singles = np.arange(len(system))[:, None]
    alone = triggers.outcomes(progress=progress)
    merits = (alone["defaults"], alone["default_impact"], system.debts + system.marketable)
    shortlist = np.unique([np.argsort(-merit, kind="stable")[: _SHORTLIST + size] for merit in merits])

    def extended(sets: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        grown = np.sort(np.column_stack([np.repeat(sets, len(shortlist), axis=0), np.tile(shortlist, len(sets))]))
        grown = np.unique(grown[(np.diff(grown) > 0).all(axis=1)], axis=0)
        return _best(grown, triggers.outcomes(grown, progress), by, _BEAM)

    sets, outcomes = _best(singles, alone, by, _BEAM)
    for _ in range(size - 1):
        sets, outcomes = extended(sets)
    for _ in range(size):
        before = sets[0]
        sets, outcomes = extended(np.array([np.delete(before, k) for k in range(size)]))
        if (sets[0] == before).all():
            break
    return sets[:_ROWS], outcomes[:_ROWS]
