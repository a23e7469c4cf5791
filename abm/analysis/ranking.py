"""Which bank's failure would hurt the others most, and which banks are hurt?"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.actors import actors_from, unsaid
from abm.analysis.no_shock import baseline_notes
from abm.diagnostics.notes import idle_options
from abm.engines.choice import cascades_of
from abm.engines.figures import CHANNELS, FIGURES, Harms
from abm.engines.interface import Cascades
from abm.errors import warn
from abm.io.side_tables import read_side_tables
from abm.options.typed import AnalysisOptions
from abm.results import Tables
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem, Floats
from abm.threads import Progress


@dataclass(frozen=True, eq=False, repr=False)
class RankTables(Tables):
    """``rank`` has a row for each trigger, and ``vulnerability`` for each bank that they hit. See docs/model.md."""

    rank: pd.DataFrame
    vulnerability: pd.DataFrame


def rank(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    shocks: bool = True,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[AnalysisOptions],
) -> pd.DataFrame:
    """Fail each bank in turn: trigger, defaults, rounds, default_impact, failed_assets, the greatest impact first.

    Every figure leaves out the trigger itself, and whatever the scenario does with no trigger at all.
    ``default_impact`` is the capital that the other banks lose (Cont, Moussa and Santos, 2010, Definition 2).
    With ``shocks=False`` the scenario gives its rules only, as in the ranking of the app and the report.
    """
    cascades = _cascades(system, scenario, options, shocks, threads)
    found = cascades.triggers.in_full(False, len(cascades.channels) > 1, progress)
    warn(_notes(cascades))
    return _by_trigger(cascades, found)


def rank_tables(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    shocks: bool = True,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[AnalysisOptions],
) -> RankTables:
    """``rank``, and from the same cascades each bank's ``times_failed`` and ``vulnerability``.

    That is the share of its capital that it loses, down to zero at most, averaged over the other banks as triggers.
    """
    cascades = _cascades(system, scenario, options, shocks, threads)
    found = cascades.triggers.in_full(True, len(cascades.channels) > 1, progress)
    warn(_notes(cascades))
    scale = np.divide(1, system.capital * max(len(system) - 1, 1), out=np.zeros(len(system)), where=system.capital > 0)
    order = _largest_first(found.harms["lost"] * scale)
    harms, scale = found.harms.take(order), scale[order]
    columns = {
        "bank": system.names[order],
        "times_failed": harms["times_failed"],
        "vulnerability": harms["lost"] * scale,
    }
    columns |= _split("vulnerability", cascades, harms["by_channel"] * scale[:, None])
    return RankTables(_by_trigger(cascades, found), pd.DataFrame(columns))


def _cascades(
    system: BankingSystem, scenario: Scenario | None, options: Mapping[str, Any], shocks: bool, threads: int | None
) -> Cascades:
    actors, others = actors_from(options, scenario)
    scenario = read_side_tables(system, scenario_from(scenario, others))
    cascades = cascades_of(system, scenario if shocks else scenario._without_shocks(), actors, threads)
    cascades.warn_if_slow(len(system))
    return cascades


def _notes(cascades: Cascades) -> list[str]:
    baseline = baseline_notes(cascades)
    idle = idle_options(cascades.system, cascades.scenario, cascades.actors, shows=["failed_assets"])
    return unsaid(cascades.actors, [*baseline, *idle])


def _by_trigger(cascades: Cascades, found: Harms) -> pd.DataFrame:
    order = _largest_first(found.outcomes["default_impact"])
    outcomes, by_channel = (
        found.outcomes.take(order),
        found.by_channel[order] if len(found.by_channel) else found.by_channel,
    )
    columns = {"trigger": cascades.system.names.array.take(order), **{name: outcomes[name] for name in FIGURES}}
    return pd.DataFrame(columns | _split("impact", cascades, by_channel), copy=False)


def _split(figure: str, cascades: Cascades, by_channel: Floats) -> dict[str, Floats]:
    """A column for each channel, if more than one is at work."""
    channels = cascades.channels
    return {f"{figure}_{name}": by_channel[:, CHANNELS.index(name)] for name in channels if len(channels) > 1}


def _largest_first(values: Floats) -> NDArray[np.intp]:
    """Equals keep the order of the banks. One stable sort would take a quarter of a large ranking's time."""
    values = -values
    order = np.argsort(values)
    repeats = np.flatnonzero(np.diff(values[order]) == 0)
    places = np.union1d(repeats, repeats + 1)
    tied = np.sort(order[places])
    order[places] = tied[np.argsort(values[tied], kind="stable")]
    return order
