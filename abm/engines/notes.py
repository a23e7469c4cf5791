"""What a reader of a cascade's figures would want to be told."""

from __future__ import annotations

import numpy as np

from abm.errors import counted
from abm.scenario import Scenario
from abm.system import BankingSystem, Flags


def uses_lgd(scenario: Scenario) -> bool:
    """Whether one run of this scenario can depend on the loss given default."""
    return scenario.rule == "fixed" or bool(scenario.fail or scenario.random_fail)


def idle_options(system: BankingSystem, scenario: Scenario) -> list[str]:
    """Options that were set but can have no effect on this system, which a user would want to hear about."""
    notes = []
    for name, is_set in (("price_floor", scenario.price_floor != 1), ("price_shock", bool(scenario.price_shock))):
        if is_set and not system.holdings.nnz:
            notes.append(f"{name} has no effect, because no bank holds a marketable asset.")
    if scenario.rule != "clearing" and min(scenario.external_recovery, scenario.interbank_recovery) < 1:
        notes.append(f"external_recovery and interbank_recovery have no effect under the {scenario.rule} rule.")
    if "lgd" in scenario.model_fields_set and not np.isnan(system.details.get("lgd", np.nan)).all():
        notes.append(f"Banks with their own lgd in {system.source} keep it; a general lgd applies to the others only.")
    return notes


def baseline_note(scenario: Scenario, failed: Flags) -> list[str]:
    """What to tell the reader of a ranking, if the scenario's own shocks have brought banks down already."""
    if not (failed.any() and scenario._strikes()):
        return []
    return [
        f"The scenario's own shocks bring down {failed.sum():,} of {counted(len(failed), 'bank')}, "
        "and a trigger's figures count "
        "only what it adds to that. For the harm that each does alone, leave the shocks out."
    ]
