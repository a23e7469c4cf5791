"""The controls that suit a case, as plain data. Defaults, limits and help come from the options' own declarations.

A control with a ``fold`` is one of the less common, and is tucked away under that heading.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias, get_args, get_origin

import numpy as np

from abm.actors import parameters
from abm.diagnostics.possibilities import Possibilities
from abm.diagnostics.relevance import why_idle
from abm.io.scenario_file import FIELDS
from abm.networks.generation import _core, checked_links
from abm.options import EVERY
from abm.scenario import WEIGHTED_LINES
from visualization.app.case import Case
from visualization.app.settings.control_names import CHOICES, HELP, label, spelled_out
from visualization.app.settings.editing import DIES, FAILS, UNITS, defaults_of, named, triggers, value_of
from visualization.text.words import names

Control: TypeAlias = dict[str, Any]

# A slider covers the part of an option's range that is worth sliding over; the box beside it takes any allowed value.
_SLIDES = {
    "size": (1, 150, 1),
    "links": (0, 20, 1),
    "core": (1, 20, 1),
    "equity": (0, 20, 0.5),
    "interbank": (1, 60, 1),
    "random_fail": (0, 10, 1),
    "uniform_loss": (0, 0.1, 0.001),
    "random_loss": (0, 0.2, 0.002),
    "price_shock": (0, 0.3, 0.005),
    "price_floor": (0.05, 1, 0.01),
    "min_ratio": (0, 0.15, 0.001),
    "fail_ratio": (0, 0.15, 0.001),
    "target_ratio": (0, 0.25, 0.001),
    "risk_weight": (0, 1.5, 0.05),
    "haircut": (0, 0.9, 0.01),
    "asset_volatility": (0, 0.2, 0.002),
}
_MOST_LISTED, _MOST_ENTRIES = 200, 5


def all_controls(case: Case) -> list[Control]:
    """Every control of the case."""
    return [*bank_controls(case), *shock_controls(case), *rule_controls(case)]


def bank_controls(case: Case) -> list[Control]:
    """The generator's options. With tables, only the choice of a generated system instead."""
    network = case.inputs.network
    shape = _control("network", network or "", [] if network else [""])
    if not network:
        return [shape]
    controls = [slider(case, name) for name in ("size", "equity", "interbank", "liquidity_ratio")]
    if network in ("money-centre", "core-periphery"):
        controls.insert(1, slider(case, "core") | {"value": _core(case.inputs), "max": min(case.inputs.size, 20)})
    if network not in ("complete", "money-centre"):
        links = checked_links(case.inputs)
        controls.insert(1, slider(case, "links") | {"value": links, "max": min(case.inputs.size - 1, 20)})
    return [shape, *controls]


def shock_controls(case: Case) -> list[Control]:
    """What hits the system in round 0."""
    scenario, system = case.scenario, case.system
    first = [_bank_choice(case, "trigger", triggers(case))]
    if triggers(case):
        manner = {"name": "manner", "label": label("manner"), "kind": "choice", "choices": [FAILS, DIES]}
        help = "Outright: lenders bear the loss given default. Assets collapse: they are valued by the rule."
        first += [manner | {"value": DIES if scenario.wipe_out else FAILS, "help": help}]
        first += [slider(case, "wipe_out")] if scenario.wipe_out else []

    assets = (
        system.assets if len(system.assets) <= _MOST_ENTRIES else (EVERY, *named(case, "price_shock")[:_MOST_ENTRIES])
    )
    losses = _relevant(case, [*(f"price_shock.{asset}" for asset in assets), "uniform_loss"])
    victims = named(case, "withdrawal")
    general = not victims or len(victims) > _MOST_ENTRIES or value_of(case, "withdrawal")
    run = _relevant(
        case, [*(f"withdrawal.{bank}" for bank in victims[:_MOST_ENTRIES]), *["withdrawal"] * bool(general)]
    )
    run = [_bank_choice(case, "run_on", victims), *run] if run else []
    chance = _relevant(case, ["random_loss", "random_fail", "seed"])
    return [
        *first,
        *losses,
        *_folded(run, "Bank run", scenario.withdrawal is not None),
        *_folded(chance, "Random shocks", bool(scenario.random_loss or scenario.random_fail)),
    ]


def rule_controls(case: Case) -> list[Control]:
    """How losses travel. A control comes after those that make it matter, so none moves while it is dragged."""
    assets, by_volatility = case.system.assets, case.scenario._by_volatility
    few = len(assets) <= _MOST_ENTRIES
    markets = [
        f"{option}.{asset}" for option in ("price_floor", "depth") for asset in assets if few and len(assets) > 1
    ]
    weights = [f"risk_weight.{line}" for line in (*(assets if few else [EVERY]), *WEIGHTED_LINES)]
    if case.scenario.match_rwa:
        weights.pop()
    common = ["rule", *["asset_volatility"] * by_volatility, "lgd", "min_ratio", "price_floor"]
    defaults = ["external_recovery", "interbank_recovery", "deposits_first", "single_hit"]
    defaults += [*["equity_volatility"] * by_volatility, "write_off", "net", "default_at_zero"]
    ledger = ["dynamics", "run_off", "hoarding", "haircut", "fail_illiquid", "target_ratio", "fail_ratio"]
    return [
        *(_parameter(case, name, default) for name, default in defaults_of(case).items()),
        *_relevant(case, common),
        *_folded(_relevant(case, ledger), "Funding and the ledger", case.scenario._ledger),
        *_folded(_relevant(case, defaults), "Default and recovery"),
        *_folded(_relevant(case, ["demand", "depth", *markets]), "Markets"),
        *_folded(_relevant(case, [*weights, *["match_rwa"] * ("rwa" in case.system.details)]), "Risk weights"),
    ]


def slider(case: Case, name: str) -> Control:
    """The control of an option that is a number."""
    option, _, entry = name.partition(".")
    low, high, step = _SLIDES.get(option, (0, 1, 0.01))
    control = _control(name, value_of(case, name))
    if option == "target_ratio":
        low = math.ceil(round(float(np.max(case.opening.min_ratio)) * 1000, 6)) / 1000
        control["value"] = value_of(case, "min_ratio") if control["value"] is None else control["value"]
    if option == "random_fail":
        high = min(high, int((case.system.can_fail & ~case.system.names.isin(triggers(case))).sum()))
    if not entry and option != "wipe_out" and (apart := named(case, option)):
        control["help"] += f" Set apart: {names(apart)}."
    return control | {"kind": "slider", "min": low, "max": max(low, high), "step": step}


def _relevant(case: Case, controls: Iterable[str]) -> list[Control]:
    """Those that can matter, if only in a ranking; and those that are set, which say so if they cannot."""
    here, found = Possibilities(case.system, case.scenario, case.actors), []
    for name in controls:
        option, _, entry = name.partition(".")
        judged = "asset_volatility" if option == "equity_volatility" else option  # either takes the other's place
        reason = why_idle(here, judged, entry or EVERY)
        given = getattr(case.scenario, option)
        if isinstance(given, Mapping):
            given = given.get(entry or EVERY, FIELDS[option].default)
        elif entry:
            given = FIELDS[option].default
        if reason and given == FIELDS[option].default:
            ranking = Possibilities(case.system, case.scenario, case.actors, ("failures",))
            if why_idle(ranking, judged, entry or EVERY):
                continue
        if option == "dynamics":
            control = _control(name, "ledger" if here.ledger else "equilibrium")
        elif option in UNITS and option not in ("seed", "depth"):
            control = slider(case, name)
        else:
            control = _control(name, str(case.scenario.seed) if option == "seed" else value_of(case, name))
        found.append(control | {"help": f"No effect here: {spelled_out(reason)}.", "idle": True} if reason else control)
    return found


def _folded(controls: list[Control], heading: str, in_use: bool = False) -> list[Control]:
    return [control | {"fold": heading, "unfolded": in_use} for control in controls]


def _bank_choice(case: Case, name: str, banks: list[str]) -> Control:
    shown = banks[0] if len(banks) == 1 else names(banks)
    control = {"name": name, "label": label(name), "value": shown, "kind": "text", "help": HELP[name]}
    if len(case.system) > _MOST_LISTED:
        return control
    choices = list(dict.fromkeys(["", *case.system.names, shown]))
    return control | {"kind": "choice", "choices": choices, "labels": CHOICES.get(name, {})}


def _parameter(case: Case, name: str, default: Any) -> Control:
    """A slider from 0 to a few times the value that the class gives, or to 1 if that looks like a share."""
    owners = names([cls.__name__ for cls in case.actors.classes if name in parameters(cls)])
    value = value_of(case, f"param.{name}")
    control: Control = {"name": f"param.{name}", "label": label(f"param.{name}"), "help": f"A parameter of {owners}."}
    if isinstance(default, bool):
        return control | {"kind": "switch", "value": bool(value)}
    control["value"] = float(value) if math.isfinite(value) else None
    size = abs(default) if math.isfinite(default) else 0
    if isinstance(default, int):
        reach = max(10 ** math.ceil(math.log10(2 * size or 1)), 10)
        step = max(reach // 100, 1)
    else:
        reach = 10.0 ** math.ceil(math.log10(2 * size)) if size else 1.0
        reach = min(reach, 1.0) if size <= 1 else reach
        step = reach / 100
    return control | {"kind": "slider", "min": -reach if default < 0 else 0, "max": reach, "step": step}


def _control(name: str, value: Any, more: list[str] | None = None) -> Control:
    option = name.partition(".")[0]
    field = FIELDS[option]
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    kind = "choice" if choices else "switch" if bool in kinds else "text"
    help = HELP.get(option, field.description)
    control = {"name": name, "label": label(name), "help": help, "kind": kind, "value": value}
    return control | {"choices": [*(more or []), *choices], "labels": CHOICES.get(option, {})}
