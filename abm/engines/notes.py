"""What a reader of a cascade's figures would want to be told."""

from __future__ import annotations

import numpy as np

from abm.engines.behaviour import STANDARD, Behaviour
from abm.engines.outcomes import insolvent_standing
from abm.engines.shocks import Opening
from abm.errors import counted, listed, option_error
from abm.scenario import Scenario
from abm.system import BankingSystem, Flags, Floats


def uses_lgd(scenario: Scenario) -> bool:
    """Whether one run of this scenario can depend on the loss given default."""
    return scenario.rule == "fixed" or bool(scenario.fail or scenario.random_fail)


def idle_options(system: BankingSystem, scenario: Scenario, behaviour: Behaviour = STANDARD) -> list[str]:
    """Options that were set but can have no effect on this system, which a user would want to hear about."""
    notes = []
    for name, is_set in (("price_floor", scenario.price_floor != 1), ("price_shock", bool(scenario.price_shock))):
        if is_set and not system.holdings.nnz:
            notes.append(f"{name} has no effect, because no bank holds a marketable asset.")
    if scenario.rule != "clearing" and min(scenario.external_recovery, scenario.interbank_recovery) < 1:
        notes.append(f"external_recovery and interbank_recovery have no effect under the {scenario.rule} rule.")
    for name in ("lgd", "min_ratio", "target_ratio", "fail_ratio"):
        if name in scenario.model_fields_set and not np.isnan(system.details.get(name, np.nan)).all():
            notes.append(
                f"Banks with their own {name} in {system.source} keep it; a general {name} applies to the others only."
            )
    if behaviour.own:  # a user's agents may use any option
        return notes

    def in_use(*names: str) -> bool:
        return any(getattr(scenario, name) or name in system.details for name in names)

    ratios, calls = in_use("min_ratio", "target_ratio", "fail_ratio"), in_use("run_off", "withdrawal")
    flat, quiet = "no price_floor is below 1", "nothing makes a payment fall due: give withdrawal or run_off"
    idle = {
        "deposits_first": (scenario.rule != "clearing", "it needs the clearing rule"),
        "demand": (scenario.price_floor == 1, flat),
        "depth": (scenario.price_floor == 1, flat),
        "risk_weight": (not ratios, "no min_ratio or fail_ratio is set"),
        "match_rwa": (not ratios, "no min_ratio or fail_ratio is set"),
        "target_ratio": (not in_use("min_ratio"), "a bank resizes only once it is below min_ratio, which is 0"),
        "run_off": (not system.exposures.nnz, "there are no loans between banks"),
        "hoarding": (
            not system.exposures.nnz or not calls,
            quiet if system.exposures.nnz else "there are no loans between banks",
        ),
        "haircut": (not calls, quiet),
    }
    for name, (is_idle, reason) in idle.items():
        if is_idle and getattr(scenario, name) and getattr(scenario, name) != Scenario.model_fields[name].default:
            notes.append(f"{name} has no effect, because {reason}.")
    return notes


def check_dynamics(opening: Opening, behaviour: Behaviour) -> None:
    """Refuse a decision that the equilibrium would never ask for."""
    if not opening.funding and (callers := behaviour.overrides("share_to_call")):
        raise option_error(
            "bank_class",
            f"{callers[0].__name__}.share_to_call() needs the ledger, since no loan is repaid in the equilibrium. "
            'Give --dynamics ledger, or dynamics="ledger".',
        )


def standing_note(system: BankingSystem, failed: Flags, equity: Floats) -> list[str]:
    """What to tell the reader of a run that has ended with insolvent banks standing."""
    standing, notes = insolvent_standing(system, failed, equity), []
    reasons = {
        "can_fail is false": ~system.can_fail & (system.capital > 0),  # a node with no capital only stands for others
        "their class spared them. If a later round would not, call model.keep_running() until then": system.can_fail,
    }
    for reason, banks in reasons.items():
        if (spared := standing & banks).any():
            notes.append(
                f"Insolvent at the end, but standing and not counted as defaults: {listed(system.names[spared])}. "
                f"That is because {reason}."
            )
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
