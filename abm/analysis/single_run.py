"""Run one cascade, on either engine."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from abm.engines.behaviour import Behaviour
from abm.engines.door import Cascades
from abm.engines.notes import idle_options, uses_lgd
from abm.errors import warn
from abm.io.side_tables import read_side_tables
from abm.results import Result
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem

if TYPE_CHECKING:
    from abm.agents.market import Market
    from abm.model import BankClasses


def run(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    engine: str | None = None,
    bank_class: BankClasses | None = None,
    market_class: type[Market] | None = None,
    history: bool = False,
    **options: Any,
) -> Result:
    """Shock the system and follow the cascade until it settles.

    ``options`` are the fields of ``Scenario``, and override ``scenario``. ``engine`` is "kernel" unless you pass a
    subclass of ``Bank`` (or a mapping from bank names to subclasses) or of ``Market``, which only "agents" can run.
    ``history`` keeps every bank's state in every round.
    """
    scenario = read_side_tables(system, scenario_from(scenario, options))
    result = Cascades(system, scenario, Behaviour(engine, bank_class, market_class)).result(history)
    warn(idle_options(system, scenario))
    if scenario.lgd != 1 and bank_class is None and not uses_lgd(scenario):
        warn([f"lgd has no effect: under the {scenario.rule} rule it applies only to banks that are made to fail."])
    return result
