"""Run one cascade, on either engine."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from abm.engines.behaviour import AgentClasses, BankClasses, Behaviour
from abm.engines.door import Cascades
from abm.engines.notes import idle_options, standing_note, uses_lgd
from abm.errors import warn
from abm.io.side_tables import read_side_tables
from abm.results import Result
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem

if TYPE_CHECKING:
    from abm.agents.market import Market


def run(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    engine: str | None = None,
    bank_class: BankClasses | None = None,
    market_class: type[Market] | None = None,
    agents: AgentClasses | None = None,
    params: Mapping[str, float] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """Shock the system and follow the cascade until it settles.

    ``options`` are the fields of ``Scenario``, and override ``scenario``. ``engine`` is "kernel" unless you pass a
    subclass of ``Bank`` (or a mapping from bank names to subclasses) or of ``Market``, which only "agents" can run.
    ``agents`` are classes of further Mesa agents, and ``params`` sets the classes' parameters.
    ``history`` keeps every bank's state in every round.
    """
    scenario = read_side_tables(system, scenario_from(scenario, options))
    behaviour = Behaviour.of(engine, bank_class, market_class, agents, params)
    result = Cascades(system, scenario, replace(behaviour, asked=behaviour.engine)).result(history)
    warn(idle_options(system, scenario, behaviour))
    warn(standing_note(system, result.banks["defaulted"].to_numpy(), result.banks["equity"].to_numpy()))
    if scenario.lgd != 1 and bank_class is None and not uses_lgd(scenario):
        warn([f"lgd has no effect: under the {scenario.rule} rule it applies only to banks that are made to fail."])
    return result
