"""Which options of a scenario cannot matter. Each is declared with its needs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.diagnostics.possibilities import Possibilities
from abm.errors import listed
from abm.messages import message, named
from abm.options import EVERY
from abm.options.needs import ASSETS, CLEARING, KEPT_OWN, LOANS, VOLATILITY, Need, no_effect
from abm.scenario import DECLARED, LEDGER_OPTIONS, WEIGHTED_LINES, Scenario, written_as
from abm.system import Flags

Part = tuple[str, str | None]
"""An option, and which of it: all (None), its general value (``EVERY``), or its value for a bank or an asset."""

_BY_ASSET, _BY_BANK = written_as("ASSET=", "[ASSET=]"), written_as("[BANK=]")
NEEDS: dict[str, tuple[Need, ...]] = {name: each.needs or () for name, each in DECLARED.items()}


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
        entries, usual = _entries(possible.scenario, name), DECLARED[name].unset
        asked = [entry for entry, value in entries.items() if value != usual]
        if (asked or in_column) and (reason := why_idle(possible, name)):
            idle[name, None] = reason
            continue
        if EVERY in asked and len(_names(possible, name)) and (reason := why_idle(possible, name, EVERY)):
            idle[name, EVERY] = reason
        if apart := [entry for entry in asked if entry != EVERY]:
            names = _names(possible, name)
            for need in _needs(possible, name):
                for entry in names[names.isin(apart) & ~np.asarray(need.met(possible), dtype=bool)]:
                    idle.setdefault((name, entry), message(need.otherwise, rule=possible.scenario.rule))
    return idle


def idle_notes(idle: Mapping[Part, str], scenario: Scenario) -> list[str]:
    """The notes on idle parts. Banks or assets with the same reason share one."""
    notes, apart = list[str](), dict[tuple[str, str], list[str]]()
    selecting = {name for name in LEDGER_OPTIONS if getattr(scenario, name) is not None}
    selects = not scenario.dynamics and all((name, None) in idle for name in selecting)
    for (name, entry), reason in idle.items():
        if entry is None:
            notes.append(no_effect(name, reason + ". It only selects the ledger" * (selects and name in selecting)))
        elif entry == EVERY:
            notes.append(no_effect("The general " + named(name), reason))
        else:
            apart.setdefault((name, reason), []).append(entry)
    return notes + [
        no_effect("The " + named(name) + f" of {listed(entries)}", why) for (name, why), entries in apart.items()
    ]


def _needs(possible: Possibilities, name: str) -> list[Need]:
    """A user's agents may read any option, but cannot trade an asset that is not there. Behaviours may make any bank
    sell, pay or fail, but change no rule and make no loan.
    """
    sure = (ASSETS,) if possible.actors.own_agents else (ASSETS, CLEARING, LOANS, VOLATILITY)
    return [need for need in NEEDS[name] if need in sure or not possible.actors.own]


def _unmet(possible: Possibilities, name: str, where: Flags) -> str | None:
    for need in _needs(possible, name):
        where = where & np.asarray(need.met(possible), dtype=bool)
        if not where.any():
            return message(need.otherwise, rule=possible.scenario.rule)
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
        name: message(KEPT_OWN, name=named(name), source=source)
        for name in _BY_BANK
        if EVERY in _entries(possible.scenario, name) and _in_column(possible, name).any()
    }
