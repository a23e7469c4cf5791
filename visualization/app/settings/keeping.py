"""Keeping a shock and its rules when the tables change, and saying what could not be kept."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from abm.errors import InputError, NotSettledError, listed
from abm.options import EVERY
from abm.scenario import BY_ASSET, WEIGHTED_LINES, Scenario
from abm.system import BankingSystem
from visualization.app.case import Case
from visualization.app.settings.spelling import error_lines, label

Figures = Mapping[str, Mapping[str, float]]
"""What the tables of losses and assets set: by option, then by bank or asset."""


def with_figures(given: Mapping[str, Any], old: Figures, new: Figures) -> dict[str, Any]:
    """The options with a table's new figures in place of its old. One set by hand stays if its cell is the same."""
    merged = dict(given)
    for option in old.keys() | new.keys():
        value, before = merged.pop(option, None), old.get(option, {})
        entries = dict(value) if isinstance(value, Mapping) else {} if value is None else {EVERY: value}
        by_hand = {name: figure for name, figure in entries.items() if before.get(name) != figure}
        cells = {k: cell for k, cell in new.get(option, {}).items() if k not in by_hand or before.get(k) != cell}
        if entries := (dict(new[option]) if option == "losses" and option in new else by_hand | cells):
            merged[option] = entries
    return merged


def followed(scenario: Scenario, system: BankingSystem, names: Mapping[str, str]) -> tuple[Scenario, list[str]]:
    """The shock and rules for another system, in which some banks have new ``names``.

    Banks and assets that the system lacks are left out, with a sentence on each option that loses some.
    """
    options, lost = scenario.given(), []
    for option, value in scenario.given().items():
        if option == "periods" and isinstance(value, tuple):
            options[option], gone = _followed_periods(value, system, names)
            lost += [f"Not kept: the periods' figures for {listed(gone)}, which the tables lack."] * bool(gone)
            continue
        if not (value and isinstance(value, Mapping | tuple)):
            continue
        by_asset = option in BY_ASSET
        known = {EVERY, *((*system.assets, *WEIGHTED_LINES) if by_asset else system.names)}
        now = {old: new for old in value if (new := old if by_asset else names.get(old, old)) in known}
        options[option] = [*now.values()] if isinstance(value, tuple) else {now[old]: value[old] for old in now}
        if not now:
            del options[option]
        if gone := [name for name in value if name not in now]:
            where = "which no bank holds" if by_asset else f"not in {system.source}"
            lost.append(f"Not kept: “{label(option)}” for {listed(gone)}, {where}.")
    kept = Scenario(**options)
    return kept.replace(dynamics="ledger") if scenario._ledger and not kept._ledger else kept, lost


def _followed_periods(periods: Any, system: BankingSystem, names: Mapping[str, str]) -> tuple[Any, list[str]]:
    kept, gone = [], dict[str, None]()
    for period in periods:
        kept.append({"period": period["period"]})
        for figure in period.keys() - {"period"}:
            known, renamed = (system.assets, {}) if figure in BY_ASSET else (system.names, names)
            entries = {renamed.get(name, name): entry for name, entry in period[figure].items()}
            kept[-1][figure] = {name: entry for name, entry in entries.items() if name in known}
            gone |= dict.fromkeys(name for name in entries if name not in known)
    return kept, list(gone)


def under(case: Case, given: Mapping[str, Any]) -> tuple[Case, list[str]]:
    """The case under as many of these options as its system allows, and a sentence on each of the others."""

    def tried(options: Mapping[str, Any]) -> Case:
        made = replace(case, scenario=Scenario(**options))
        made.opening  # noqa: B018 (it refuses an option that the tables cannot serve)
        return made

    try:
        return tried(given), []
    except (InputError, NotSettledError):
        kept: dict[str, Any] = {}
    refused: dict[str, str] = {}
    for option in [*given] * 2:  # twice, since one may need another that comes later
        try:
            case = tried(kept | {option: given[option]})
            kept[option] = given[option]
            refused.pop(option, None)
        except InputError as error:
            refused[option] = f"Not kept: “{label(option)}”. {error_lines(error)[0]}"
    return case, list(refused.values())
