"""The rules for an analysis that brings its own shocks."""

from __future__ import annotations

from typing import Any

from abm.engines.behaviour import Behaviour
from abm.engines.notes import idle_options
from abm.errors import warn
from abm.io.findings import Findings
from abm.io.inputs import Reading
from abm.io.side_tables import read_side_tables
from abm.options import Options
from abm.options.needs import shocks_aside
from abm.scenario import Rules, Scenario, rules_from
from abm.system import BankingSystem


def rules_on(system: BankingSystem, scenario: Scenario | None, options: dict[str, Any], own: type[Options]) -> Scenario:
    """``rules_from``, as the engines need them."""
    rules = rules_from(scenario, options, own)
    if scenario and scenario.withdrawal is not None:
        ledger = "" if rules._ledger else ", and does not select the ledger"
        warn([f"withdrawal is left aside{ledger}: this analysis brings its own shocks."])
    warn(
        shocks_aside("This analysis", [name for name in scenario._shocks() if name != "withdrawal"] if scenario else [])
    )
    return with_assets_read(system, rules)


def stress_notes(system: BankingSystem, rules: Scenario, behaviour: Behaviour) -> list[str]:
    """``idle_options`` for an analysis that fails each bank in turn, while market shocks eat the others' capital."""
    return idle_options(system, rules, behaviour, ("failures", "losses"), written_off=system.capital)


def with_assets_read(system: BankingSystem, rules: Scenario, reading: Reading | None = None) -> Scenario:
    """The rules with the figures of their assets table in its place, all but its price shocks."""
    findings = Findings()
    read = read_side_tables(system, rules, reading, findings)
    aside = "The price_shock column of the assets table is left aside: this analysis brings its own shocks."
    warn([*findings.notes, *[aside] * any(read.price_shock.values())])
    return Scenario(**Rules.pick(read.given()).given())
