"""Run one cascade, on either engine."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from abm.actors import Actors, actors_from, unsaid, varied
from abm.analysis.no_shock import no_shock_note, share_of_shock, without_shock
from abm.diagnostics.notes import idle_options, standing_note, weightless_note
from abm.diagnostics.possibilities import Possibilities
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

    If banks fail or sell with no shock at all, a ``DataWarning`` says so, and the result has ``without_shock``.
    Classes of your own are run only once, so with them it names just the banks that start short of capital.
    """
    actors, others = actors_from(options, scenario)
    scenario = read_side_tables(system, scenario_from(scenario, others))
    actors = varied(actors, asked=actors.engine)
    return set_against_no_shock(run_within(system, scenario, actors, history), system, actors, again=not actors.code)


def run_within(system: BankingSystem, scenario: Scenario, actors: Actors, history: bool = False) -> Result:
    """A run that is part of an analysis, on the engine of its other cascades. The scenario's tables have been read."""
    result = cascades_of(system, scenario, actors).result(history)
    warn(_notes(system, result, scenario, actors))
    return result


def set_against_no_shock(result: Result, system: BankingSystem, actors: Actors, again: bool = True) -> Result:
    """The result, with what needs no shock. ``again`` is whether a second cascade may be played to find out."""
    scenario = result.scenario
    if not (scenario._strikes() or scenario._by_volatility):
        return result
    calm = without_shock(system, scenario, actors, again)
    if calm is None:
        return result
    loss = float(result.banks[result._losses].to_numpy().sum())
    notes = no_shock_note(calm, share_of_shock(calm, result.banks["defaulted"].to_numpy(), loss)) * scenario._strikes()
    warn(notes)
    figures = None if calm.loss is None else {"defaults": int(calm.failed.sum()), "loss": float(calm.loss.sum())}
    return replace(result, without_shock=figures, _calm=calm, _calm_note="".join(notes))


def _notes(system: BankingSystem, result: Result, scenario: Scenario, actors: Actors) -> list[str]:
    banks = result.banks
    notes = idle_options(system, scenario, actors, adds=())
    notes += standing_note(result.system, banks["defaulted"].to_numpy(), banks["equity"].to_numpy(), actors)
    if scenario.risk_weight:
        sellers = (banks["sold"].to_numpy() > 0) & (banks["default_round"].fillna(-1).to_numpy() != 0)
        notes += weightless_note(Possibilities(system, scenario, actors), sellers)
    return unsaid(actors, notes)
