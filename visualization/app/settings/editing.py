"""What moving a control does to a case."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from abm.actors import Actors, name_of, parameters
from abm.errors import InputError, Problem
from abm.io.inputs import Inputs
from abm.io.scenario_file import FIELDS
from abm.options import EVERY, declared
from abm.options.networks import Generation
from abm.scenario import LEDGER_OPTIONS, Rules, Scenario
from abm.terms import asset_volatilities
from visualization.app.case import Case, build
from visualization.app.settings.keeping import followed
from visualization.app.settings.typed_numbers import parsed_number

FAILS, DIES = "outright", "assets collapse"
VOLATILITIES = ("asset_volatility", "equity_volatility")
_USUAL_HOLE, _USUAL_VOLATILITY = 0.3, 0.02


def triggers(case: Case) -> list[str]:
    """The banks that a shock names."""
    return list(dict.fromkeys([*case.scenario.fail, *case.scenario.wipe_out]))


def named(case: Case, option: str) -> list[str]:
    """The banks or assets that have their own value of an option."""
    value = getattr(case.scenario, option, None)
    return [name for name in value if name != EVERY] if isinstance(value, Mapping) else []


def defaults_of(case: Case) -> dict[str, Any]:
    """The parameters of the user's classes, as the classes set them.

    One goes by "CLASS.NAME" if it was given so, or if another class has another default for the same name.
    """
    pairs = [(name_of(cls), *each) for cls in case.actors.classes for each in parameters(cls).items()]
    apart = {
        name
        for cls, name, value in pairs
        if f"{cls}.{name}" in case.actors.params or value != case.actors.defaults[name]
    }
    return {f"{cls}.{name}" if name in apart else name: value for cls, name, value in pairs}


def value_of(case: Case, name: str) -> Any:
    """What a control shows. For an option given by bank or by asset, that is the value for those not named."""
    option, _, entry = name.partition(".")
    if option == "param":
        params = case.actors.params
        return params.get(entry, params.get(entry.rpartition(".")[2], case.actors.defaults[entry]))
    value = getattr(case.scenario if option in Scenario.model_fields else case.inputs, option)
    if option == "wipe_out":
        return next(iter(value.values()), _USUAL_HOLE)
    if isinstance(value, Mapping):
        value = value.get(entry, value.get(EVERY))
    return declared(FIELDS[option]).unset if value is None else value


def edited(case: Case, name: str, value: Any) -> Case:
    """The case with one control moved. An empty text puts an option back to its default.

    A control is an option, "OPTION.BANK", "OPTION.ASSET", "param.NAME", "trigger", "manner" or "run_on".
    """
    option, _, entry = name.partition(".")
    unit = declared(FIELDS[option]).unit if option in FIELDS else None
    try:
        if option == "param":
            no_limit = case.actors.defaults.get(entry) == math.inf and str(value).strip().lower() in ("", "none", "inf")
            params = {**case.actors.params, entry: math.inf if no_limit else parsed_number(value, name, "any")}
            actor_options: dict[str, Any] = case.actor_options | {"params": params}
            return replace(case, actors=Actors.of(**actor_options))
        if unit:
            empty = isinstance(value, str) and not value.strip() and (entry or FIELDS[option].default is None)
            value = None if empty else parsed_number(value, option, unit)
        if name in Generation.model_fields:
            return _rebuilt(case, name, value)
        scenario = _consistent(case, option, case.scenario.given() | _changes(case, option, entry, value))
    except InputError as error:
        hint = ""
        if unit == "share" and isinstance(value, float) and 1 < value <= 100:
            hint = f" For {value:g}%, write {value:g}% or {value / 100:g}."
        own = (name, option, "params")
        raise InputError(
            *(Problem(name, p.cause + hint, True) if p.is_option and p.place in own else p for p in error.problems)
        ) from None
    return replace(case, scenario=scenario, description=case.description if option in Rules.model_fields else "")


def _changes(case: Case, option: str, entry: str, value: Any) -> dict[str, Any]:
    scenario = case.scenario
    if option in ("trigger", "manner"):
        banks = triggers(case) if option == "manner" else [value] if value else []
        case.system._positions(banks, "trigger")
        dies = value == DIES if option == "manner" else bool(scenario.wipe_out)
        holes = dict.fromkeys(banks, value_of(case, "wipe_out"))
        return {"fail": (), "wipe_out": holes} if dies else {"fail": banks, "wipe_out": {}}
    if option == "run_on":
        case.system._positions([value] if value else [], "run_on")
        share = max(value_of(case, f"withdrawal.{bank}") for bank in (EVERY, *named(case, "withdrawal")))
        return {"withdrawal": {value: share} if value else share}
    if option == "wipe_out":
        return {option: dict.fromkeys(scenario.wipe_out, value)}
    present = getattr(scenario, option)
    if not (entry or isinstance(present, Mapping)):
        return {option: value}
    entries = {**(present if isinstance(present, Mapping) else {EVERY: present}), entry or EVERY: value}
    idle = (None, 0) if option == "price_shock" and EVERY not in entries else (None,)
    return {option: {key: each for key, each in entries.items() if each not in idle} or FIELDS[option].default}


def _consistent(case: Case, option: str, given: dict[str, Any]) -> Scenario:
    """The scenario, in which other options have given way to the one that was just set."""
    if given.get("dynamics") == "equilibrium":
        dropped = LEDGER_OPTIONS if option == "dynamics" else ("dynamics",) if given.keys() & LEDGER_OPTIONS else ()
        given = {name: value for name, value in given.items() if name not in dropped}
    if option in VOLATILITIES and given[option] is not None:
        other = VOLATILITIES[option == "asset_volatility"]
        given[other] = given[other] if isinstance(given.get(other), Mapping) else None
    scenario = Scenario(**{name: value for name, value in given.items() if value is not None})
    least, target = scenario.min_ratio, scenario.target_ratio
    if option == "min_ratio" and isinstance(least, float) and isinstance(target, float) and target < least:
        return scenario.replace(target_ratio=least)
    if option == "rule" and scenario._by_volatility:
        try:
            asset_volatilities(case.system, scenario)
        except InputError:
            usual = _changes(case, "asset_volatility", "", _USUAL_VOLATILITY)
            return _consistent(case, "asset_volatility", given | usual)
    elif option == "rule" and scenario.asset_volatility == _USUAL_VOLATILITY:
        return _consistent(case, "asset_volatility", given | {"asset_volatility": None})
    return scenario


def without_shocks(case: Case) -> Case:
    """The same banks under the same rules, left in peace."""
    rules = Rules.pick(case.scenario.given()).given() | ({"dynamics": "ledger"} if case.scenario._ledger else {})
    return replace(case, scenario=Scenario.pick({**rules, "seed": case.scenario.seed}), description="")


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
    # A bank's part goes to the bank in the same position, or to the last.
    successors = {bank: system.names[min(k, len(system) - 1)] for k, bank in enumerate(case.system.names)}
    scenario, _ = followed(case.scenario, system, successors)
    return replace(case, inputs=inputs, system=system, scenario=scenario.replace(seed=inputs.seed), description="")
