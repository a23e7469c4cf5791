"""The rules for an analysis that brings its own shocks."""

from __future__ import annotations

from typing import Any

from abm.actors import Actors
from abm.diagnostics.notes import idle_options
from abm.errors import warn
from abm.io.inputs import Reading
from abm.io.periods import has_periods
from abm.io.reading_log import ReadingLog
from abm.io.side_tables import read_side_tables
from abm.options import Options
from abm.options.needs import shocks_aside
from abm.scenario import Rules, Scenario, rules_from
from abm.system import BankingSystem


def rules_on(system: BankingSystem, scenario: Scenario | None, options: dict[str, Any], own: type[Options]) -> Scenario:
    """``rules_from``, as the engines need them."""
    rules = rules_from(scenario, options, own)
    shocks = dict.fromkeys([*(scenario._shocks() if scenario else ()), *system._shocks])
    if "withdrawal" in shocks or (scenario and scenario.withdrawal is not None):
        ledger = "" if rules._ledger else ", and does not select the ledger"
        warn([f"withdrawal is left aside{ledger}: this analysis brings its own shocks."])
    warn(shocks_aside("This analysis", [name for name in shocks if name != "withdrawal"]))
    return with_assets_read(system, rules)


def stress_notes(system: BankingSystem, rules: Scenario, actors: Actors) -> list[str]:
    """``idle_options`` for an analysis that fails each bank in turn, while market shocks eat the others' capital."""
    return idle_options(system, rules, actors, ("failures", "losses"), written_off=system.capital)


def with_assets_read(system: BankingSystem, rules: Scenario, reading: Reading | None = None) -> Scenario:
    """The rules with the figures of their assets table in its place, all but its price shocks."""
    log = ReadingLog()
    whole = (
        Scenario.pick(rules.given() | {"periods": True, "dynamics": None})
        if has_periods(rules.assets, reading)
        else rules
    )
    read = read_side_tables(system._without_shocks(), whole, reading, log)
    aside = "The price_shock column of the assets table is left aside: this analysis brings its own shocks."
    warn([*log.notes, *[aside] * bool(read.periods or any(read.price_shock.values()))])
    return Scenario(**Rules.pick(read.given() | ({"dynamics": rules.dynamics} if read.periods else {})).given())
