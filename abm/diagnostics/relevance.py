"""When each option of a scenario can matter. A new option needs a line in ``NEEDS``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.diagnostics.possibilities import Possibilities
from abm.errors import listed
from abm.options import EVERY
from abm.options.needs import ALWAYS, Need, no_effect
from abm.scenario import LEDGER_OPTIONS, WEIGHTED_LINES, Scenario, written_as
from abm.system import Flags

Part = tuple[str, str | None]
"""An option, and which of it: all (None), its general value (``EVERY``), or its value for a bank or an asset."""

_BY_ASSET, _BY_BANK = written_as("ASSET=", "[ASSET=]"), written_as("[BANK=]")
_AS_IF_UNSET = {"price_shock": 0, "risk_weight": 1, "fail_illiquid": True} | dict.fromkeys(
    ("withdrawal", "target_ratio", "run_off", "hoarding", "haircut"), 0
)


def _weighs(possible: Possibilities) -> Flags:
    return np.append(possible.held, [line != "claims" or possible.loans for line in WEIGHTED_LINES])


_ASSETS = Need(lambda f: f.held.any(), "no bank holds a marketable asset")
_HELD = Need(lambda f: f.held, "no bank holds any")
_IMPACT = Need(lambda f: f.impact.any(), "no price_floor is below 1")
_LOANS = Need(lambda f: f.loans, "there are no loans between banks")
_CREDITORS = Need(lambda f: f.loans, "there are no loans between banks; it sets only the recovery that is shown")
_CLEARING = Need(lambda f: f.scenario.rule == "clearing", "it needs the clearing rule")
_RATIOS = Need(lambda f: f.ratios, "no min_ratio or fail_ratio is set")
_DUE = Need(lambda f: f.due, "nothing makes a payment fall due: give withdrawal or run_off")
_STANDS = Need(lambda f: ~f.shocked, "a bank that the shock names fails at once")
_VOLATILE = (
    Need(lambda f: f.scenario._by_volatility, "it needs the merton, merton-clearing or black-cox rule"),
    _CREDITORS,
    Need(lambda f: f.system.debts > 0, "it applies only to banks that owe other banks"),
    Need(lambda f: f.system.can_fail, "can_fail is false"),
)

NEEDS: dict[str, tuple[Need, ...]] = {
    "seed": ALWAYS,  # it may have drawn the system, which a scenario cannot know
    "fail": ALWAYS,
    "wipe_out": ALWAYS,
    "losses": ALWAYS,
    "price_shock": (_ASSETS, _HELD),
    "uniform_loss": ALWAYS,
    "random_loss": ALWAYS,
    "random_fail": ALWAYS,
    "withdrawal": (Need(lambda f: f.deposits, "there are no deposits to withdraw"), _STANDS),
    "rule": (_CREDITORS,),
    "lgd": (
        _CREDITORS,
        Need(
            lambda f: f.triggers | f.scenario._valuation.takes_lgd,
            "under the {rule} rule it applies only to banks that are made to fail",
        ),
        Need(lambda f: f.system.debts > 0, "it applies only to banks that owe other banks"),
        Need(lambda f: f.system.can_fail | f.triggers | f.shocked, "can_fail is false"),
    ),
    "external_recovery": (_CLEARING, _CREDITORS),
    "interbank_recovery": (
        _CLEARING,
        _CREDITORS,
        Need(lambda f: (f.system.claims * f.system.debts).any(), "no bank that owes other banks has claims on any"),
    ),
    "deposits_first": (
        _CLEARING,
        _CREDITORS,
        Need(lambda f: f.deposits[f.system.debts > 0].any(), "no bank that owes other banks has deposits"),
    ),
    "single_hit": (Need(lambda f: f.scenario.rule == "debtrank", "it needs the debtrank rule"), _CREDITORS),
    "asset_volatility": _VOLATILE,
    "equity_volatility": (*_VOLATILE, Need(lambda f: f.lacks_volatility, "an asset_volatility is given too")),
    "volatilities": ALWAYS,  # judged as the asset_volatility that it sets
    "min_ratio": (
        _STANDS,
        Need(lambda f: f.system.can_fail | f.saleable | f.ledger, "can_fail is false and there is nothing to sell"),
    ),
    "risk_weight": (_RATIOS, Need(_weighs, "no bank holds any")),
    "match_rwa": (_RATIOS,),
    "price_floor": (_ASSETS, _HELD),
    "demand": (_ASSETS, _IMPACT),
    "depth": (_ASSETS, _HELD, _IMPACT, Need(lambda f: f.impact, "the price_floor there is 1")),
    "assets": ALWAYS,  # its columns are judged as the options that they set
    "write_off": (
        Need(lambda f: f.loses.any(), "nothing is written off: it applies to losses, uniform_loss and random_loss"),
        Need(lambda f: f.saleable[f.loses].any(), "the banks with a loss have no liquid or marketable assets"),
    ),
    "default_at_zero": ALWAYS,
    "net": (Need(lambda f: f.mutual, "no two banks lend to each other"),),
    "max_rounds": ALWAYS,
    "dynamics": ALWAYS,
    "target_ratio": (Need(lambda f: f.resizes, "a bank resizes only once it is below min_ratio, which is 0"), _STANDS),
    "fail_ratio": (Need(lambda f: f.system.can_fail, "can_fail is false"), _STANDS),
    "run_off": (_LOANS,),
    "hoarding": (_LOANS, _DUE),
    "haircut": (_DUE,),
    "fail_illiquid": (_DUE,),
}


def why_idle(possible: Possibilities, name: str, entry: str | None = None) -> str | None:
    """Why no value of this part of an option could change a result, or None if one could."""
    names = _names(possible, name)
    if entry is None or not len(names):
        return _unmet(possible, name, np.ones(max(len(names), 1), dtype=bool))
    if entry != EVERY:
        return _unmet(possible, name, np.asarray(names == entry))
    own = names.isin(list(_entries(possible.scenario, name))) | _in_column(possible, name)
    kind = "bank" if name in _BY_BANK else "asset"
    if own.all():
        return f"every {kind} has its own"
    if (reason := _unmet(possible, name, ~own)) and not why_idle(possible, name):
        return f"every {kind} for which it could matter has its own"
    return reason


def idle_parts(possible: Possibilities) -> dict[Part, str]:
    """All that was given and cannot matter, with the reasons. What is given at its default asks for nothing."""
    idle: dict[Part, str] = {}
    for name in NEEDS:
        in_column = name in possible.system.details and _in_column(possible, name).any()
        if not (NEEDS[name] and (name in possible.scenario.model_fields_set or in_column)):
            continue
        entries, usual = _entries(possible.scenario, name), _AS_IF_UNSET.get(name, Scenario.model_fields[name].default)
        asked = [entry for entry, value in entries.items() if value != usual]
        if (asked or in_column) and (reason := why_idle(possible, name)):
            idle[name, None] = reason
            continue
        if EVERY in asked and len(_names(possible, name)) and (reason := why_idle(possible, name, EVERY)):
            idle[name, EVERY] = reason
        if named := [entry for entry in asked if entry != EVERY]:
            names = _names(possible, name)
            for need in _needs(possible, name):
                for entry in names[names.isin(named) & ~np.asarray(need.met(possible), dtype=bool)]:
                    idle.setdefault((name, entry), need.otherwise.format(rule=possible.scenario.rule))
    return idle


def idle_notes(idle: Mapping[Part, str], scenario: Scenario) -> list[str]:
    """The notes on idle parts. Banks or assets with the same reason share one."""
    notes, named = list[str](), dict[tuple[str, str], list[str]]()
    selecting = {name for name in LEDGER_OPTIONS if getattr(scenario, name) is not None}
    selects = not scenario.dynamics and all((name, None) in idle for name in selecting)
    for (name, entry), reason in idle.items():
        if entry is None:
            notes.append(no_effect(name, reason + ". It only selects the ledger" * (selects and name in selecting)))
        elif entry == EVERY:
            notes.append(no_effect(f"The general {name}", reason))
        else:
            named.setdefault((name, reason), []).append(entry)
    return notes + [no_effect(f"The {name} of {listed(entries)}", why) for (name, why), entries in named.items()]


def _needs(possible: Possibilities, name: str) -> list[Need]:
    """A user's classes may read any option, but cannot trade an asset that is not there."""
    return [need for need in NEEDS[name] if need is _ASSETS or not possible.actors.own]


def _unmet(possible: Possibilities, name: str, where: Flags) -> str | None:
    for need in _needs(possible, name):
        where = where & np.asarray(need.met(possible), dtype=bool)
        if not where.any():
            return need.otherwise.format(rule=possible.scenario.rule)
    return None


def _names(possible: Possibilities, name: str) -> pd.Index:
    """What the option can be given for by name."""
    if name in _BY_BANK:
        return possible.system.names
    assets = possible.system.assets
    return pd.Index((*assets, *WEIGHTED_LINES) if name == "risk_weight" else assets if name in _BY_ASSET else ())


def _entries(scenario: Scenario, name: str) -> Mapping[str, Any]:
    value = getattr(scenario, name) if name in scenario.model_fields_set else None
    return value if isinstance(value, Mapping) else {} if value is None else {EVERY: value}


def _in_column(possible: Possibilities, name: str) -> Flags:
    system = possible.system
    column = {**(system._on_demand if possible.scenario._by_volatility else {}), **system.details}.get(name)
    return np.asarray(name in _BY_BANK and isinstance(column, np.ndarray) and ~np.isnan(column))


def kept_own_notes(possible: Possibilities) -> dict[str, str]:
    """Where a general value was given, and gives way to a column for some of the banks."""
    source = possible.system.source
    return {
        name: f"Banks with their own {name} in {source} keep it; a general {name} applies to the others only."
        for name in _BY_BANK
        if EVERY in _entries(possible.scenario, name) and _in_column(possible, name).any()
    }
