"""Run one cascade, on either engine."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from abm.actors import Actors, actors_from, unsaid, varied
from abm.diagnostics.notes import idle_options, standing_note
from abm.engines.choice import cascades_of
from abm.errors import warn
from abm.io.side_tables import read_side_tables
from abm.options.typed import AnalysisOptions
from abm.results import Result
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem


def run(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    history: bool = False,
    **options: Unpack[AnalysisOptions],
) -> Result:
    """Shock the system and follow the cascade until it settles.

    ``options`` are the fields of ``Scenario``, and override ``scenario``. They may also be ``bank_class``, a subclass
    of ``Bank`` or a mapping from bank names to subclasses; ``market_class``; ``agents``, classes of further Mesa
    agents; and ``params``, the classes' parameters. With any class ``engine`` is "agents", unless you ask for "kernel".
    ``history`` keeps every bank's state in every round.
    """
    actors, others = actors_from(options, scenario)
    scenario = read_side_tables(system, scenario_from(scenario, others))
    return run_within(system, scenario, varied(actors, asked=actors.engine), history)


def run_within(system: BankingSystem, scenario: Scenario, actors: Actors, history: bool = False) -> Result:
    """A run that is part of an analysis, on the engine of its other cascades. The scenario's tables have been read."""
    result = cascades_of(system, scenario, actors).result(history)
    warn(_notes(system, result, scenario, actors))
    if scenario._by_volatility and not actors.acts:
        calm = cascades_of(system, scenario._without_shocks(), actors).result() if scenario._strikes() else result
        loss = float(calm.banks[calm._losses].to_numpy().sum())
        return replace(result, without_shock={"defaults": calm.defaults, "loss": loss})
    return result


def _notes(system: BankingSystem, result: Result, scenario: Scenario, actors: Actors) -> list[str]:
    banks = result.banks
    notes = idle_options(system, scenario, actors, adds=())
    notes += standing_note(result.system, banks["defaulted"].to_numpy(), banks["equity"].to_numpy(), actors)
    return unsaid(actors, notes)
