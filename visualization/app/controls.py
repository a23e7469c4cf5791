"""The controls that suit a case, as plain data. Defaults, limits and help come from the options' own declarations."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypeAlias, get_args, get_origin

from abm.engines.notes import uses_lgd
from abm.io.scenario_file import FIELDS
from abm.networks.generation import _core, checked_links
from abm.options import EVERY
from visualization.app.case import Case
from visualization.app.editing import DIES, FAILS, triggers, value_of
from visualization.words import names, printable

Control: TypeAlias = dict[str, Any]

READING = (
    "column",
    "estimate",
    "negative_exposures",
    "orientation",
    "date",
    "decimal",
    "date_order",
    "total_rows",
    "sheet",
    "encoding",
    "stretch",
    "no_deposits",
)

_LABELS = {
    "network": "Shape",
    "size": "Banks",
    "links": "Borrowers per bank",
    "core": "Core banks",
    "equity": "Capital",
    "interbank": "Interbank loans",
    "liquidity_ratio": "Liquid share",
    "wipe_out": "Size of the hole, L",
    "uniform_loss": "Common loss",
    "random_fail": "Random failures",
    "lgd": "Loss given default",
    "min_ratio": "Capital ratio required",
    "net": "Net the claims",
    "column": "Columns",
}
# A slider covers the part of an option's range that is worth sliding over; the box beside it takes any allowed value.
_REACH = {"size": 150, "core": 20, "equity": 20, "interbank": 60, "random_fail": 10}
_REACH_OF_SHARES = {"uniform_loss": 0.1, "random_loss": 0.2, "min_ratio": 0.15, "price_shock": 0.3}
_MOST_LISTED, _MOST_ASSETS = 200, 5


def label(name: str) -> str:
    """What a control is called."""
    option, _, asset = name.partition(".")
    if asset:
        return "Price fall: every asset" if asset == EVERY else f"Price fall: {printable(asset, 24)}"
    return _LABELS.get(option, option.replace("_", " ").capitalize())


def bank_controls(case: Case) -> list[Control]:
    """The generator's options. With tables, only the choice of a generated system instead."""
    network = case.inputs.network
    shape = _control("network", network or "", [] if network else [""])
    if not network:
        return [shape]
    chosen = ["size", "equity", "interbank", "liquidity_ratio"]
    controls = [_slider(case, name) for name in chosen]
    if network in ("money-centre", "core-periphery"):
        controls.insert(1, _slider(case, "core") | {"value": _core(case.inputs)})
    if network not in ("complete", "money-centre"):
        links = checked_links(case.inputs)
        controls.insert(1, _slider(case, "links") | {"value": links, "max": min(case.inputs.size - 1, 20)})
    return [shape, *controls]


def shock_controls(case: Case) -> list[Control]:
    """What hits the system in round 0."""
    named, system = triggers(case), case.system
    shown = named[0] if len(named) == 1 else names(named)
    trigger = {"name": "trigger", "label": "Trigger", "value": shown, "kind": "text"}
    trigger["help"] = "The bank that goes first. You can also click one in the network."
    controls: list[Control] = [trigger]
    if len(system) <= _MOST_LISTED:
        controls = [trigger | {"kind": "choice", "choices": list(dict.fromkeys(["", *system.names, shown]))}]
    if named:
        dies = bool(case.scenario.wipe_out)
        manner = {"name": "manner", "label": "How it fails", "kind": "choice", "choices": [FAILS, DIES]}
        help = FIELDS["wipe_out" if dies else "fail"].description
        controls.append(manner | {"value": DIES if dies else FAILS, "help": help})
        if dies:
            controls.append(_slider(case, "wipe_out") | {"help": "Debts less assets, as a share of its former size."})
    assets = system.assets if len(system.assets) <= _MOST_ASSETS else (EVERY,)
    sliders = [*(f"price_shock.{asset}" for asset in assets), "uniform_loss", "random_loss", "random_fail"]
    seed = _control("seed", case.scenario.seed) | {"kind": "text"}
    return [*controls, *(_slider(case, name) for name in sliders), seed]


def rule_controls(case: Case) -> list[Control]:
    """How losses travel."""
    scenario = case.scenario
    sliders = ["lgd", "min_ratio", *["price_floor"] * bool(case.system.assets)]
    if scenario.rule == "clearing" or min(scenario.external_recovery, scenario.interbank_recovery) < 1:
        sliders += ["external_recovery", "interbank_recovery"]
    return [
        _control("rule", scenario.rule),
        *(_slider(case, name) for name in sliders),
        *(_control(name, getattr(scenario, name)) for name in ("net", "default_at_zero")),
    ]


def reading_controls(chosen: Mapping[str, Any]) -> list[Control]:
    """How to read uploaded tables."""
    controls = []
    for name in READING:
        default = FIELDS[name].default
        control = _control(name, chosen.get(name, default if isinstance(default, bool) else default or ""))
        if control["kind"] == "choice" and not default:
            control["choices"].insert(0, "")
        if isinstance(default, dict):
            control["help"] += f" Write {'capital=Equity; bank=Name' if name == 'column' else 'banks=Sheet1'}."
        controls.append(control)
    return controls


def _control(name: str, value: Any, more: list[str] | None = None) -> Control:
    field = FIELDS[name.partition(".")[0]]
    kinds = (field.annotation, *get_args(field.annotation))
    choices = [choice for kind in kinds if get_origin(kind) is Literal for choice in get_args(kind)]
    kind = "choice" if choices else "switch" if field.annotation is bool else "text"
    control = {"name": name, "label": label(name), "help": field.description, "kind": kind, "value": value}
    return control | {"choices": [*(more or []), *choices]}


def _slider(case: Case, name: str) -> Control:
    option = name.partition(".")[0]
    declared = FIELDS[option].metadata
    limits = {key: getattr(limit, key) for limit in declared for key in ("ge", "gt") if hasattr(limit, key)}
    step = 1 if option in (*_REACH, "links") else 0.005 if option in _REACH_OF_SHARES else 0.05
    low = limits.get("ge", limits["gt"] + step if "gt" in limits else step * (option == "price_floor"))
    high = _REACH.get(option) or _REACH_OF_SHARES.get(option, 1)
    control = _control(name, value_of(case, name))
    control.update(kind="slider", min=low, max=high, step=step)
    if option == "lgd" and not uses_lgd(case.scenario):
        control["help"] = f"No effect here. Under this rule it applies only if the trigger is set to “{FAILS}”."
    if option in ("lgd", "price_floor", "min_ratio") and isinstance(given := getattr(case.scenario, option), dict):
        control["help"] += f" Set apart: {names(key for key in given if key != EVERY) or 'none'}."
    return control
