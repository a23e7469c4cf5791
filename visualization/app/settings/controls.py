"""The controls that suit a case, as plain data. Places, labels, ranges and help are declared with each option.

A control with a ``fold`` is one of the less common, and is tucked away under that heading.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from abm.actors import name_of, parameters
from abm.diagnostics.possibilities import Possibilities
from abm.diagnostics.relevance import why_idle
from abm.io.scenario_file import FIELDS
from abm.networks.generation import _core, checked_links
from abm.options import EVERY, Panel, choices_of, declared
from abm.options.networks import idle_inputs
from abm.scenario import WEIGHTED_LINES
from visualization.app.case import Case
from visualization.app.settings.editing import DIES, FAILS, VOLATILITIES, defaults_of, named, triggers, value_of
from visualization.app.settings.spelling import label, with_controls
from visualization.text.words import names

Control: TypeAlias = dict[str, Any]

_MOST_LISTED, _MOST_ENTRIES = 200, 5


def all_controls(case: Case) -> list[Control]:
    """Every control of the case."""
    return [*bank_controls(case), *shock_controls(case), *rule_controls(case)]


def bank_controls(case: Case) -> list[Control]:
    """The generator's options. With tables, only the choice of a generated system instead."""
    network = case.inputs.network
    shape = option_control("network", network or "", [] if network else [""])
    if not network:
        return [shape]
    idle = idle_inputs({"network": network, "links": 1, "core": 1})
    controls = {name: slider(case, name) for name in _placed("Banks") if name not in idle}
    if "core" in controls:
        controls["core"] |= {"value": _core(case.inputs), "max": min(case.inputs.size, controls["core"]["max"])}
    if "links" in controls:
        most = min(case.inputs.size - 1, controls["links"]["max"])
        controls["links"] |= {"value": checked_links(case.inputs), "max": most}
    return [shape, *controls.values()]


def shock_controls(case: Case) -> list[Control]:
    """What hits the system in round 0."""
    scenario = case.scenario
    first = [_bank_choice(case, "trigger", triggers(case))]
    if triggers(case):
        manner = {"name": "manner", "label": "How it fails", "kind": "choice", "choices": [FAILS, DIES]}
        help = "Outright: lenders bear the loss given default. Assets collapse: they are valued by the rule."
        first += [manner | {"value": DIES if scenario.wipe_out else FAILS, "help": help}]
        first += [slider(case, "wipe_out")] if scenario.wipe_out else []

    run = _panel(case, "Bank run")
    run = [_bank_choice(case, "run_on", named(case, "withdrawal")), *run] if run else []
    return [
        *first,
        *_panel(case, "Shocks"),
        *_folded(run, "Bank run", scenario.withdrawal is not None),
        *_folded(_panel(case, "Random shocks"), "Random shocks", bool(scenario.random_loss or scenario.random_fail)),
    ]


def rule_controls(case: Case) -> list[Control]:
    """How losses travel. A control comes after those that make it matter, so none moves while it is dragged."""
    assets = case.system.assets if 1 < len(case.system.assets) <= _MOST_ENTRIES else ()
    markets = _relevant(case, [f"{option}.{asset}" for option in ("price_floor", "depth") for asset in assets])
    return [
        *(_parameter(case, name, default) for name, default in defaults_of(case).items()),
        *_panel(case, "Rules"),
        *_folded(_panel(case, "Funding and the ledger"), "Funding and the ledger", bool(case.opening.funding)),
        *_folded(_panel(case, "Default and recovery"), "Default and recovery"),
        *_folded([*_panel(case, "Markets"), *markets], "Markets"),
        *_folded(_panel(case, "Risk weights"), "Risk weights"),
    ]


def _placed(panel: Panel) -> list[str]:
    """The options that are declared to stand in a panel, in order."""
    options = [name for name, field in FIELDS.items() if declared(field).panel == panel]
    return sorted(options, key=lambda name: declared(FIELDS[name]).position)


def _panel(case: Case, panel: Panel) -> list[Control]:
    return _relevant(case, [name for option in _placed(panel) for name in _controls_of(case, option)])


def _controls_of(case: Case, option: str) -> list[str]:
    """An option has one control, unless it has one for each of a few banks or assets, or the case lacks its data."""
    assets = case.system.assets
    few = len(assets) <= _MOST_ENTRIES
    if option == "price_shock":
        return [f"{option}.{asset}" for asset in (assets if few else (EVERY, *named(case, option)[:_MOST_ENTRIES]))]
    if option == "withdrawal":
        victims = named(case, option)
        general = not victims or len(victims) > _MOST_ENTRIES or value_of(case, option)
        return [*(f"{option}.{bank}" for bank in victims[:_MOST_ENTRIES]), *[option] * bool(general)]
    if option == "risk_weight":
        lines = [line for line in WEIGHTED_LINES if line != "other_assets" or not case.scenario.match_rwa]
        return [f"{option}.{line}" for line in (*(assets if few else [EVERY]), *lines)]
    if option in VOLATILITIES:
        return [option] * case.scenario._by_volatility
    return [option] * (option != "match_rwa" or "rwa" in case.system.details)


def slider(case: Case, name: str) -> Control:
    """The control of an option that is a number."""
    option, _, entry = name.partition(".")
    low, high, step = declared(FIELDS[option]).slider or (0, 0, 0)
    control = option_control(name, value_of(case, name))
    if option == "target_ratio":
        low = math.ceil(round(float(np.max(case.opening.min_ratio)) * 1000, 6)) / 1000
        control["value"] = control["value"] or value_of(case, "min_ratio")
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
            if case.actors.behaviours:  # they leave no choice
                continue
            control = option_control(name, "ledger" if here.ledger else "equilibrium")
        elif declared(FIELDS[option]).unit and declared(FIELDS[option]).slider:
            control = slider(case, name)
        else:
            control = option_control(name, str(case.scenario.seed) if option == "seed" else value_of(case, name))
        found.append(
            control | {"help": f"No effect here: {with_controls(reason)}.", "idle": True} if reason else control
        )
    return found


def _folded(controls: list[Control], heading: str, in_use: bool = False) -> list[Control]:
    return [control | {"fold": heading, "unfolded": in_use} for control in controls]


def _bank_choice(case: Case, name: str, banks: list[str]) -> Control:
    shown = banks[0] if len(banks) == 1 else names(banks)
    help, none = (
        (declared(FIELDS["fail"]).app_help, {}) if name == "trigger" else ("Whose depositors run.", {"": "every bank"})
    )
    control = {"name": name, "label": label(name), "value": shown, "kind": "text", "help": help}
    if len(case.system) > _MOST_LISTED:
        return control
    choices = list(dict.fromkeys(["", *case.system.names, shown]))
    return control | {"kind": "choice", "choices": choices, "labels": none}


def _parameter(case: Case, name: str, default: Any) -> Control:
    """A slider from 0 to a few times the value that the class gives, or to 1 if that looks like a share."""
    owner = name.rpartition(".")[0]
    owners = owner or names([name_of(cls) for cls in case.actors.classes if name in parameters(cls)])
    value = value_of(case, f"param.{name}")
    control: Control = {"name": f"param.{name}", "label": label(f"param.{name}"), "help": f"A parameter of {owners}."}
    if isinstance(default, bool):
        return control | {"kind": "switch", "value": bool(value)}
    control["value"] = float(value) if math.isfinite(value) else None
    if default == math.inf:
        return control | {"kind": "text", "help": control["help"] + " Empty means no limit."}
    size = abs(default) if math.isfinite(default) else 0
    if isinstance(default, int):
        reach = max(10 ** math.ceil(math.log10(2 * size or 1)), 10)
        step = max(reach // 100, 1)
    else:
        reach = 10.0 ** math.ceil(math.log10(2 * size)) if size else 1.0
        reach = min(reach, 1.0) if size <= 1 else reach
        step = reach / 100
    return control | {"kind": "slider", "min": -reach if default < 0 else 0, "max": reach, "step": step}


def option_control(name: str, value: Any, more: list[str] | None = None) -> Control:
    """An option's control as a list, a switch or a box. ``more`` are choices besides its own."""
    field = FIELDS[name.partition(".")[0]]
    own, choices = declared(field), choices_of(field)
    kind = "choice" if choices else "switch" if isinstance(value, bool) else "text"
    control = {"name": name, "label": label(name), "help": own.app_help or field.description, "kind": kind}
    return control | {"value": value, "choices": [*(more or []), *choices], "labels": dict(own.choices)}
