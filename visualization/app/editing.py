"""What moving a control does to a case."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from abm.io.inputs import Inputs
from abm.options import EVERY
from abm.options.networks import Generation
from abm.scenario import WEIGHTED_LINES, Rules, Scenario
from abm.system import BankingSystem
from visualization.app.case import Case, build

FAILS, DIES = "outright", "assets collapse"
_USUAL_HOLE = 0.3


def triggers(case: Case) -> list[str]:
    """The banks that a shock names."""
    return list(dict.fromkeys([*case.scenario.fail, *case.scenario.wipe_out]))


def value_of(case: Case, name: str) -> Any:
    """What a control shows. For an option given by bank or by asset, that is the value for those not named."""
    option, _, asset = name.partition(".")
    value = getattr(case.scenario if option in Scenario.model_fields else case.inputs, option)
    if option == "wipe_out":
        return next(iter(value.values()), _USUAL_HOLE)
    if isinstance(value, Mapping):
        return value.get(asset, value.get(EVERY, 0.0 if option in ("price_shock", "min_ratio") else 1.0))
    return value


def edited(case: Case, name: str, value: Any) -> Case:
    """The case with one control moved. A control is an option, "price_shock.ASSET", "trigger" or "manner"."""
    if name in Generation.model_fields:
        return _rebuilt(case, name, value)
    scenario, (option, _, asset) = case.scenario, name.partition(".")
    changes: dict[str, Any] = {option: value}
    if name in ("trigger", "manner"):
        banks = triggers(case) if name == "manner" else [value] if value else []
        case.system._positions(banks, "trigger")
        dies = value == DIES if name == "manner" else bool(scenario.wipe_out)
        holes = dict.fromkeys(banks, value_of(case, "wipe_out"))
        changes = {"fail": (), "wipe_out": holes} if dies else {"fail": banks, "wipe_out": {}}
    elif option == "wipe_out":
        changes = {option: dict.fromkeys(scenario.wipe_out, value)}
    elif isinstance(present := getattr(scenario, option), Mapping):
        changes = {option: {**present, asset or EVERY: value}}
    scenario = scenario.replace(**changes)
    if option == "price_shock" and EVERY not in scenario.price_shock:
        scenario = scenario.replace(price_shock={key: fall for key, fall in scenario.price_shock.items() if fall})
    return replace(case, scenario=scenario, description="")


def without_shocks(case: Case) -> Case:
    """The same banks under the same rules, left in peace."""
    rules = Rules.pick(case.scenario.given()).given() | ({"dynamics": "ledger"} if case.scenario._ledger else {})
    return replace(case, scenario=Scenario.pick({**rules, "seed": case.scenario.seed}), description="")


def from_tables(options: Mapping[str, Any]) -> Case:
    """A user's banks under the default rules. The one that owes other banks most is made to fail."""
    inputs = Inputs(**options)
    system = build(inputs)
    return Case(inputs, system, Scenario(fail=(system.names[int(system.debts.argmax())],)))


def _rebuilt(case: Case, name: str, value: Any) -> Case:
    """A change to the generator, or to the seed. Other options give way where they would no longer fit."""
    given = case.inputs.given()
    if name == "network":
        given = Generation.pick(given).given() | {"links": None, "core": None}
        given.pop("reciprocal", None)
    inputs = Inputs(**given | {name: value})
    if name == "size":
        core = inputs.core and min(inputs.core, inputs.size)
        inputs = inputs.replace(links=inputs.links and min(inputs.links, inputs.size - 1), core=core)
    system = build(inputs) if inputs.network or inputs.estimate else case.system
    scenario = case.scenario if system is case.system else _carried_over(case, system)
    return replace(case, inputs=inputs, system=system, scenario=scenario.replace(seed=inputs.seed), description="")


def _carried_over(case: Case, system: BankingSystem) -> Scenario:
    """The scenario for another system: a bank's part goes to the bank in the same position, or to the last."""

    def successor(bank: str) -> str:
        return bank if bank == EVERY else system.names[min(case.system._positions([bank], "")[0], len(system) - 1)]

    changes: dict[str, Any] = {"fail": [successor(bank) for bank in case.scenario.fail]}
    for option, value in case.scenario.given().items():
        if isinstance(value, Mapping) and option in ("price_shock", "price_floor", "depth", "risk_weight"):
            known = (EVERY, *WEIGHTED_LINES, *system.assets)
            changes[option] = {asset: each for asset, each in value.items() if asset in known}
        elif isinstance(value, Mapping):
            changes[option] = {successor(bank): each for bank, each in value.items()}
    return case.scenario.replace(**changes)
