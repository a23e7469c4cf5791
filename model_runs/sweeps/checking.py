"""Trying a plan's cells before any work: what is wrong, what is idle, and what the runs will need."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from abm.engines.choice import cascades_of
from abm.errors import InputError, Problem, option_error
from abm.io.inputs import Inputs
from abm.io.reading_log import ReadingLog
from abm.messages import give
from abm.networks.generation import checked_links
from abm.options.networks import Generation
from abm.system import BankingSystem
from model_runs.sweeps.analyses import BEHAVED
from model_runs.sweeps.chunks import noting, one_row, reason
from model_runs.sweeps.code import Reach
from model_runs.sweeps.grid import CLASSES
from model_runs.sweeps.idle import option_notes
from model_runs.sweeps.plan import Plan, has_random_shock, has_random_system

_BANK_SHAPE = ("equity", "interbank")
_POLICIES = (*CLASSES, "params", "min_ratio", "target_ratio", "fail_ratio")
_VALUES_TRIED = 20
_CHECKED_VALUE_BY_VALUE = (
    *("fail", "wipe_out", "losses", "price_shock", "random_fail"),
    *("assets", "dynamics", "match_rwa", "rule", "volatilities"),
)


class Checked(NamedTuple):
    """``plan`` has the figures that its cells call for, and ``size`` is the largest system's banks plus links.

    ``built`` is a hash of the systems that a builder gave, and ``seconds`` what a trial run took, if there was one.
    """

    plan: Plan
    notes: list[str]
    size: int
    as_agents: bool
    built: str | None
    seconds: float | None


def check_plan(plan: Plan) -> Checked:
    """Raise if any cell could not be set up."""
    axes, first = plan.grid.axes, plan.grid.settings(0)
    notes: dict[str, None] = {}
    cells, built = _built(plan, notes) if callable(plan.system) else (_sources(plan), None)
    one_by_one = (
        name
        for name, values in axes.items()
        if name in _CHECKED_VALUE_BY_VALUE or any(isinstance(v, Mapping) for v in values)
    )
    shocks = [shock for name in one_by_one for shock in plan.grid.combinations([name])]
    all_actors = [plan.actors(first | chosen) for chosen in plan.choices]
    freest = max(all_actors, key=lambda actors: len(actors.own))
    problems, size, ledger, as_agents = list[Problem](), 0, False, False
    for settings, system in cells:
        fixed = plan if system is None else replace(plan, system=system)
        for shock in [{}, *shocks]:
            try:
                system, scenario = fixed.case(settings | shock, plan.grid.seed, log := ReadingLog())
                cascades = [cascades_of(system, scenario, actors) for actors in all_actors]
            except InputError as error:
                problems += error.problems
                if not shock:
                    break
            else:
                notes |= dict.fromkeys([*system.notes, *log.notes])
                size = max(size, len(system) + system.exposures.nnz)
                ledger |= any(each.opening.funding is not None for each in cascades)
                as_agents |= any(each.holds_lock for each in cascades)
    if problems:
        raise InputError(*dict.fromkeys(problems))
    for actors in all_actors:
        notes |= actors.said
    notes |= dict.fromkeys(option_notes(plan, freest, cells if callable(plan.system) else []))
    options = [plan.options({name: value}) for name, values in axes.items() for value in values[:_VALUES_TRIED]]
    chance = plan.analysis == "index" or callable(plan.system) or (as_agents and freest.classes)
    chance = chance or any(actors.behaviours for actors in all_actors)
    drawn = callable(plan.system) or any(has_random_system(v) or has_random_shock(v) for v in options or [plan.values])
    if plan.grid.replicates > 1 and not (chance or drawn):
        notes["Nothing in this scenario is random, so the replicates of a cell are all the same."] = None
    policies = [name for name, values in axes.items() if name.partition(".")[0] in _POLICIES and len(values) > 1]
    if drawn and policies and plan.grid.paired is None:
        chancy = (
            f"Each cell draws its own networks and shocks, so part of any difference along {policies[0]} is chance."
        )
        notes[f"{chancy} To compare them on the same draws, " + give("paired", True) + "."] = None
    further = {
        "loss_funding": ledger,
        "illiquid_defaults": ledger,
        "support": any(actors.acts for actors in all_actors),
        "insolvent_standing": any(actors.own_agents for actors in all_actors),
        "default_share": plan.threshold is not None,
        **dict.fromkeys(BEHAVED, any(actors.behaviours for actors in all_actors)),
    }
    further |= dict.fromkeys(plan.further, True)
    plan = replace(plan, further=tuple(name for name, used in further.items() if used and plan.analysis == "run"))
    for chosen, actors in zip(plan.choices, all_actors, strict=True):
        if actors.behaviours:  # so that a missing column is one error, and not one in every run
            _trial(plan, cells[0][0] | chosen)
    seconds = _trial(plan, cells[0][0]) if plan.measures or plan.analysis != "run" else None
    return Checked(plan, list(notes), size, as_agents, built, seconds)


def _sources(plan: Plan) -> list[tuple[dict[str, Any], BankingSystem | None]]:
    """A cell for each system that differs in its banks or assets."""
    axes, first = plan.grid.axes, plan.grid.settings(0)

    def combinations(names: list[str]) -> list[dict[str, Any]]:
        return [first | values for values in plan.grid.combinations(names)]

    sources = [
        name for name in axes if name in Inputs.model_fields and name not in ("seed", "liquidity_ratio", *_BANK_SHAPE)
    ]
    if plan.values.get("network") or "network" in axes:
        fullest = {name: max(axes[name]) for name in _BANK_SHAPE if name in axes}
        for settings in combinations(sources):
            checked_links(Generation.pick(plan.options(settings | fullest)))
        sources = [
            name for name in sources if name == "size"
        ]  # the rest change neither the banks' names nor the assets
    return [(settings, None) for settings in combinations(sources)]


def _built(plan: Plan, notes: dict[str, None]) -> tuple[list[tuple[dict[str, Any], BankingSystem | None]], str]:
    """A builder's systems along each axis of its own. One that it fails to build is left to fail as a run."""
    first, cells, marks, failure = plan.grid.settings(0), [], [], ""
    own = {name: axis[:_VALUES_TRIED] for name, axis in plan.grid.axes.items() if name in plan.own}
    last = {name: plan.grid.axes[name][-1] for name in own}
    for name, values in own.items() or [("", [None])]:
        seen = []
        for others in (first, first | last):  # an axis may matter only once another has moved
            for settings in (others | ({name: value} if name else {}) for value in values):
                try:
                    system = plan.built(settings, plan.grid.seed)
                except Exception as error:
                    failure, mark = failure or reason(error), "failed"
                else:
                    cells.append((settings, system))
                    mark = Reach(system).sha256
                seen.append(mark)
            if len(values) == 1 or len(set(seen[-len(values) :])) > 1:
                break
        else:
            notes[f"The {name} axis seems to have no effect: the function builds the same system for each value."] = (
                None
            )
        marks += seen
    if not cells:
        raise option_error("system", f"the function built no system. {failure}")
    return list(cells), Reach(marks).sha256


def _trial(plan: Plan, settings: dict[str, Any]) -> float:
    """Time one run, and refuse an analysis or a measure that cannot work."""
    began = time.perf_counter()
    try:
        with noting({}):
            one_row(plan, settings, plan.grid.seed, plan.actors(settings))
    except InputError:
        raise
    except (Exception, SystemExit):  # other runs may fare better, and this one will have its reason recorded
        pass
    return time.perf_counter() - began
