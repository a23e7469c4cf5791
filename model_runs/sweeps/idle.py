"""The notes on a sweep's options. An axis or an option is idle only if it is so in every cell."""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from abm.actors import Actors
from abm.analysis.no_shock import below_a_line, no_shock_note, without_shock
from abm.diagnostics.notes import debt_note, no_channel_note, size_note, sized_options, weightless_note
from abm.diagnostics.possibilities import Added, Possibilities
from abm.diagnostics.relevance import NEEDS, Part, idle_notes, idle_parts, kept_own_notes, why_idle
from abm.errors import InputError
from abm.io.inputs import Inputs
from abm.options import EVERY
from abm.options.needs import no_effect
from abm.options.networks import idle_inputs
from abm.scenario import Scenario, Shocks, with_settings
from abm.system import BankingSystem
from model_runs.sweeps.plan import Plan, has_random_system

Built = Sequence[tuple[dict[str, Any], BankingSystem | None]]

_MOST_CELLS = 200
_NETWORKS_TRIED = 5
_MOST_PLAYED = 8
_ADDS: dict[str, Added] = {"rank": ("failures",), "index": ("failures", "losses")}
_CLOSED: Part = ("", None)


def option_notes(plan: Plan, actors: Actors, built: Built) -> list[str]:
    """What ``idle_options`` says of one case, for a whole grid. ``built`` are the systems of a user's function."""
    idle: dict[Part, str] | None = None
    sized, debts, kept = list[str](), list[str](), dict[str, str]()
    unasked = _Unasked()
    for possible, here, debt in _cases(plan, actors, built):
        idle = here if idle is None else {part: reason for part, reason in idle.items() if part in here}
        sized, kept = sized + sized_options(possible), kept | kept_own_notes(possible)
        debts = debts or debt
        unasked.take(plan, possible)
        last = possible
    if idle is None:
        return []
    closed = [idle.pop(_CLOSED)] if _CLOSED in idle else []
    axes = {axis: _part(plan, axis) for axis in plan.grid.axes}
    notes: list[str] = [no_effect(f"The {axis} axis", idle[part]) for axis, part in axes.items() if part in idle]
    notes += [note for name, note in kept.items() if not {(name, None), (name, EVERY)} & idle.keys()]
    varied = {*axes.values(), *((name, None) for (name, _) in axes.values() if name not in plan.values)}
    notes += idle_notes({part: reason for part, reason in idle.items() if part not in varied}, last.scenario)
    if plan.analysis == "run":  # any other analysis gives these itself
        notes += [*size_note(last.system, [*sized, "failed_assets"]), *debts]
    return [*notes, *closed, *unasked.no_shock, *unasked.weightless]


class _Unasked:
    """What banks do unasked, from the first cell that shows it. Few cascades are played, and no user's class."""

    def __init__(self) -> None:
        self.no_shock, self.weightless, self._played = list[str](), list[str](), 0

    def take(self, plan: Plan, possible: Possibilities) -> None:
        system, scenario, actors = possible.system, possible.scenario, possible.actors
        self.weightless = self.weightless or weightless_note(possible)
        if self.no_shock or plan.analysis != "run" or not scenario._strikes():  # any other analysis says so itself
            return
        play = self._played < _MOST_PLAYED and not actors.code
        self._played += bool(actors.own or scenario._by_volatility or below_a_line(system, scenario).any())
        bearing = "That is in one of the cells tried beforehand. The sweep does not set it apart from the shock."
        self.no_shock = no_shock_note(without_shock(system, scenario, actors, play), bearing)


def _part(plan: Plan, axis: str) -> Part:
    name, _, entry = axis.partition(".")
    return name, entry or (EVERY if isinstance(plan.grid.axes[axis][0], float) and name in NEEDS else None)


def _idle_in(plan: Plan, settings: Mapping[str, Any], possible: Possibilities) -> dict[Part, str]:
    """The idle parts of one cell, its axes included even where they are at their defaults."""
    idle = idle_parts(possible)
    idle |= {(name, None): reason for name, reason in idle_inputs(plan.options(settings)).items()}
    for name, entry in (_part(plan, axis) for axis in plan.grid.axes):
        if plan.analysis == "index" and name in Shocks.model_fields and name != "seed":
            idle[name, entry] = "the index brings its own shocks"
        elif plan.analysis == "breaking-point" and plan.values.get("vary") == name:
            idle[name, entry] = "the search sets it"
        elif name in NEEDS and (reason := why_idle(possible, name, entry)):
            idle[name, entry] = reason
    return idle | ({_CLOSED: no_channel_note(possible)[0]} if possible.closed else {})


def _cases(plan: Plan, actors: Actors, built: Built) -> Iterator[tuple[Possibilities, dict[Part, str], list[str]]]:
    """Cells that stand for all: a need turns on whether a number is at one end of its range, so the ends will do."""
    ends = {
        name: list(dict.fromkeys([min(axis), max(axis)]))
        if all(isinstance(v, int | float) for v in axis)
        else [each[name] for each in plan.grid.combinations([name])]
        for name, axis in sorted(plan.grid.axes.items(), key=lambda item: item[0] not in Inputs.model_fields)
        if name not in plan.own and name.partition(".")[0] in (*NEEDS, *Inputs.model_fields, "vary")
    }
    if math.prod(map(len, ends.values())) <= _MOST_CELLS:
        cells = list(product(*ends.values()))
    else:
        choose = random.Random(0).choice
        cells = [tuple(choose(axis) for axis in ends.values()) for _ in range(_MOST_CELLS)]
    for base, system in built or [(plan.grid.settings(0), None)]:
        fixed = plan if system is None else replace(plan, system=system)
        for number, cell in enumerate(cells):
            settings = base | dict(zip(ends, cell, strict=True))
            drawn = not number and has_random_system(plan.options(settings))
            for seed in plan.grid.seeds(np.arange(min(plan.grid.runs, _NETWORKS_TRIED) if drawn else 1)).tolist():
                try:
                    possible = _facts(fixed, settings, seed, actors)
                    yield possible, _idle_in(plan, settings, possible), debt_note(possible)
                except InputError:  # its runs will have the reason
                    continue


def _facts(plan: Plan, settings: Mapping[str, Any], seed: int, actors: Actors) -> Possibilities:
    system, scenario = plan.case(settings, seed)
    if plan.analysis == "index":
        scenario = scenario._without_shocks()
    elif (vary := plan.options(settings).get("vary") or "").partition(".")[0] in NEEDS:
        key = f"{vary}.{EVERY}" if vary == "price_shock" else vary  # any value that switches it on will do
        scenario = Scenario(**with_settings(scenario.given(), {key: 0.5}))
    return Possibilities(system, scenario, actors, _ADDS.get(plan.analysis, ()))
