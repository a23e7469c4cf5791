"""A whole sweep as one value, files and code included, so that any machine can run any chunk of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import abm
from abm.actors import BUNDLED, KEYWORDS, Actors, dotted, over_named
from abm.engines.choice import cascades_of
from abm.errors import listed, option_error, quoted, warn
from abm.io.files import Upload, read_bytes
from abm.io.inputs import Inputs, Reading
from abm.io.loading import only
from abm.io.reading_log import ReadingLog
from abm.io.scenario_file import FIELDS, Setup
from abm.options.needs import not_taken
from abm.options.sweeps import Repetition
from abm.scenario import GENERAL_OR_BY_NAME, RANDOM_SHOCKS, Engine, Replication, Scenario, with_settings
from abm.system import BankingSystem
from model_runs.agent_classes import load_function
from model_runs.sweeps.analyses import ANALYSES, FURTHER
from model_runs.sweeps.design import Design, read_design
from model_runs.sweeps.functions import Builder, Measure, Measures, arguments, build, named_measures
from model_runs.sweeps.grid import (
    CLASSES,
    Choice,
    Grid,
    column_name,
    flattened,
    label,
    own_values,
    read_axes,
    read_points,
    unwrapped,
)

_RANDOM_NETWORKS = ("homogeneous", "erdos-renyi", "core-periphery", "scale-free")
_CERTAIN_ESTIMATES = (None, "max-entropy", "cross-entropy")
_SYSTEMS_KEPT = 4


@dataclass(frozen=True)
class Quiet(Actors):
    """Keeps its notes, for the sweep to give each once however many cells and workers it has."""

    said: dict[str, None] = field(default_factory=dict, compare=False)

    def say_once(self, note: str) -> None:
        """Keep the note."""
        self.said[note] = None


@dataclass(frozen=True)
class Plan:
    """``values`` are the options that all runs share. ``system``, or a function that builds it, stands in for files.

    ``engine`` is the one asked for, ``classes`` the arguments of ``Actors.of`` that were given, and ``own`` the
    values and axes that only the builder reads. ``further`` are the optional figures in each row.
    """

    values: dict[str, Any]
    grid: Grid
    engine: str | None
    classes: dict[str, Any]
    system: BankingSystem | Builder | None = None
    analysis: str = "run"
    measures: dict[str, Measure] = field(default_factory=dict)
    threshold: float | None = None
    own: tuple[str, ...] = ()
    further: tuple[str, ...] = ()
    _systems: dict[str, BankingSystem] = field(default_factory=dict, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "all_actors"} | {"_systems": {}}

    @property
    def columns(self) -> dict[str, type]:
        """The figures in each row, and their kinds."""
        further = {name: FURTHER[name] for name in self.further}
        return ANALYSES[self.analysis].columns | further | dict.fromkeys(self.measures, float)

    @property
    def code(self) -> list[Any]:
        """The classes, functions and other objects that the user gave."""
        values = [*self.values.values(), *(value for axis in self.grid.axes.values() for value in axis)]
        return [
            *(self.classes[name] for name in CLASSES if name in self.classes),
            *(value.value for value in values if isinstance(value, Choice)),
            *self.measures.values(),
            *([self.system] if callable(self.system) else []),
        ]

    @property
    def choices(self) -> list[dict[str, Any]]:
        """Every combination of the axes of classes."""
        return self.grid.combinations(CLASSES)

    @cached_property
    def all_actors(self) -> list[Actors]:
        """One for each of ``choices``."""
        return [self.actors(chosen) for chosen in self.choices]

    def actors(self, settings: Mapping[str, Any]) -> Quiet:
        """How the banks behave in a cell. A parameter applies wherever a class has it."""
        given = self.classes | unwrapped(settings)
        chosen = {name: given.get(name) for name in CLASSES}
        known = Actors.of(**chosen).defaults
        varied = {key.removeprefix("params."): value for key, value in settings.items() if key.startswith("params.")}
        params = {name: value for name, value in (given.get("params", {}) | varied).items() if name in known}
        checked = Actors.of(self.engine, params=params, **chosen)
        return Quiet(**{each.name: getattr(checked, each.name) for each in fields(Actors)})

    def options(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """A cell's options, without those that are the builder's."""
        merged = with_settings(self.values, {k: v for k, v in settings.items() if k.partition(".")[0] in FIELDS})
        return {name: value for name, value in merged.items() if name not in self.own}

    def built(self, settings: Mapping[str, Any], seed: int) -> BankingSystem:
        """The builder's system for one run."""
        assert callable(self.system)
        return build(self.system, unwrapped(self.values), unwrapped(settings), seed)

    def case(
        self, settings: Mapping[str, Any], seed: int, log: ReadingLog | None = None
    ) -> tuple[BankingSystem, Scenario]:
        """The system and scenario of one run."""
        values = self.options(settings) | {"seed": seed}
        system = self.system
        if callable(system):
            system = self.built(settings, seed)
        elif system is None:
            varied = [f"{name}={label(value)}" for name, value in settings.items() if name in Inputs.model_fields]
            key = f"{varied} {seed * has_random_system(values)}"
            if (system := self._systems.get(key)) is None:
                if len(self._systems) >= _SYSTEMS_KEPT:
                    self._systems.clear()
                read = {"behaviours": [actors.named.get("behaviours") for actors in self.all_actors]}
                system = self._systems[key] = only(Setup(values | read).series())
        return system, Setup(values).scenario(system, log or ReadingLog())

    def answer(self, settings: Mapping[str, Any], seed: int, actors: Actors) -> Any:
        """All that one run finds: a ``Result`` with its history, or whatever the analysis returns."""
        system, scenario = self.case(settings, seed)
        if self.analysis == "run":
            return cascades_of(system, scenario, actors).result(history=True)
        analysis = ANALYSES[self.analysis]
        options = analysis.options.pick(self.options(settings) | {"seed": seed}).given()
        options |= {name: given for name in KEYWORDS[1:] if (given := getattr(actors, name))}
        options |= {"threads": 1} if self.analysis in ("rank", "index", "breaking-point") else {}
        return getattr(abm, analysis.function)(system, scenario, engine=self.engine, **options)


def has_random_system(values: Mapping[str, Any]) -> bool:
    """Whether the seed changes the network."""
    return values.get("network") in _RANDOM_NETWORKS or values.get("estimate") not in _CERTAIN_ESTIMATES


def has_random_shock(values: Mapping[str, Any]) -> bool:
    """Whether the seed changes the shock."""
    return any(values.get(name) for name in RANDOM_SHOCKS)


def make_plan(setup: Setup, classes: Mapping[str, Any], system: Any, measures: Measures | None = None) -> Plan:
    """Check each option and each axis, and take in the files."""
    repetition, replicates = Repetition.pick(setup.values), Replication.pick(setup.values).replicates
    group = ANALYSES[repetition.analysis].options
    if repetition.threshold is not None and repetition.analysis != "run":
        raise option_error("threshold", f"this counts the failures of a run, so {repetition.analysis} cannot use it.")
    if system is not None and not isinstance(system, BankingSystem):
        system = load_function("system", system)
    named, takes_any = arguments(system) if callable(system) else ({}, False)

    def is_own(name: str) -> bool:
        others = (*Scenario.model_fields, *group.model_fields, *CLASSES, "params")
        return name.partition(".")[0] not in others and (name in named or (takes_any and name not in setup.values))

    design = None if repetition.design is None else _design(repetition.design, setup, classes, is_own)
    points = read_points(design, group, is_own) if design else {}
    if twice := [name for name in flattened(setup.grid) if name in points]:
        raise option_error("design", f"{twice[0]} is both a column of the design and an axis of the grid.")
    axes = points | read_axes(setup.grid, replicates * max(map(len, points.values()), default=1), group, is_own)
    own = {name: own_values([value])[0] for name, value in setup.values.items() if is_own(name) and name not in axes}
    shared = {name: value for name, value in setup.values.items() if not is_own(name)}
    scenario = Scenario.pick(shared)
    values = {
        name: _taken_in(value)
        for name, value in (Inputs.pick(shared).given() | scenario.given() | group.pick(shared).given()).items()
        if name not in axes or (name in GENERAL_OR_BY_NAME and isinstance(value, dict))
    } | own
    mine = tuple(name for name in (*own, *axes) if is_own(name))
    free = ("seed", *mine, *(Reading.model_fields if callable(system) else ()))
    if system is not None and (clash := [n for n in (*values, *axes) if n in Inputs.model_fields and n not in free]):
        other = "the function that builds them takes no such argument" if callable(system) else "a system is given too"
        raise option_error(clash[0], f"this describes where the banks come from, but {other}.")
    if lacking := [name for name, needed in named.items() if needed and name not in (*values, *axes, "seed", "axes")]:
        raise option_error("system", f"the function needs {listed(lacking)}, which no axis or option gives.")
    used = (Inputs, Scenario, Engine, Replication, Repetition, group)
    others = [name for name in shared if name in FIELDS and not any(name in each.model_fields for each in used)]
    warn(not_taken(f"A sweep of {repetition.analysis}", setup.users_own(others)))

    axes = {name: [_taken_in(value) for value in axis] for name, axis in axes.items()}
    grid = Grid(axes, replicates, scenario.seed, tuple(points), repetition.paired)
    engine, functions = Engine.pick(shared).engine, named_measures(measures)
    plan = Plan(values, grid, engine, {}, system, repetition.analysis, functions, repetition.threshold, mine)
    taken = ["run", "replicate", "seed", "error", "runs", "failed_runs", *ANALYSES[plan.analysis].columns, *FURTHER]
    taken += ["frequency", "extent"] * (plan.threshold is not None)
    for option, name in [*((axis, column_name(axis)) for axis in axes), *(("measures", name) for name in functions)]:
        if name in taken:
            raise option_error(option, f"the results have a column {quoted(name)} already. Choose another name.")
        taken.append(name)
    return _with_classes(plan, _over_file(setup, plan, classes), design)


def _design(source: Any, setup: Setup, classes: Mapping[str, Any], is_own: Callable[[str], bool]) -> Design:
    """With a parameter's bare name, where it is no option's, as ``params.NAME``."""
    design = read_design(source, Reading.pick(setup.values))
    known = Actors.of(**{name: classes.get(name) for name in CLASSES}).defaults | Actors.of(behaviours=BUNDLED).defaults
    bare = {name for name in design.columns if name in known and name not in FIELDS and not is_own(name)}
    columns = {"params." * (name in bare) + name: values for name, values in design.columns.items()}
    if len(columns) < len(design.columns):
        raise option_error("design", "it has two columns for one parameter.")
    return design._replace(columns=columns)


def _over_file(setup: Setup, plan: Plan, given: Mapping[str, Any]) -> dict[str, Any]:
    """The classes and parameters that were given, on top of those of the file's that no axis replaces."""
    named, axes = setup.named(), plan.grid.axes
    varied = {axis.removeprefix("params.") for axis in axes if axis.startswith("params.")}
    named["params"] = {k: v for k, v in named.get("params", {}).items() if not varied & {k, k.rpartition(".")[2]}}
    if "behaviours" not in axes or given.get("behaviours") is not None:
        return replace(setup, values=named).over_named(given)
    return over_named(
        named, {**given, "behaviours": [each["behaviours"].value for each in plan.grid.combinations(["behaviours"])]}
    ) | {"behaviours": None}


def _with_classes(plan: Plan, given: Mapping[str, Any], design: Design | None) -> Plan:
    """The plan with its classes, and each parameter checked against all the classes that it may apply to."""
    fixed, axes = Actors.of(**{name: given.get(name) for name in CLASSES}), dict(plan.grid.axes)
    classes = {name: getattr(fixed, name) for name in CLASSES if getattr(fixed, name)}
    params = dotted(given.get("params") or {})
    if twice := [name for name in (*classes, *(f"params.{name}" for name in params)) if name in axes]:
        raise option_error(twice[0].partition(".")[0], f"{twice[0]} is given both as one value and as an axis.")
    everyone = Actors(agents=tuple(cls for each in replace(plan, classes=classes).all_actors for cls in each.classes))
    for axis in (axis for axis in axes if axis.startswith("params.")):
        check = partial(everyone._checked, axis.removeprefix("params."))
        if design and axis in design.columns and axis.removeprefix("params.") in everyone.defaults:
            axes[axis] = design.checked(axis, check)
            continue
        axes[axis] = list(map(check, axes[axis]))
        if len(set(axes[axis])) < len(axes[axis]):
            raise option_error("params", f"{axis} has the same value twice.")
    if params:
        classes["params"] = {name: everyone._checked(name, value) for name, value in params.items()}
    return replace(plan, classes=classes, grid=replace(plan.grid, axes=axes))


def _taken_in(value: Any) -> Any:
    return Upload(str(value), read_bytes(value)) if isinstance(value, Path) else value
