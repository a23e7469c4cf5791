"""A whole sweep as one value, files included, so that any machine can run any chunk of it."""

from __future__ import annotations

import hashlib
import inspect
import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd

from abm.engines.behaviour import Behaviour
from abm.engines.notes import check_dynamics, idle_options
from abm.engines.shocks import apply_shocks
from abm.errors import InputError, Problem, option_error
from abm.io.files import Upload, read_bytes
from abm.io.findings import Findings
from abm.io.inputs import Inputs
from abm.io.loading import only
from abm.io.scenario_file import Setup
from abm.io.writing import jsonable
from abm.networks.generation import checked_links
from abm.options.networks import Generation
from abm.scenario import Replication, Scenario, with_settings
from abm.system import BankingSystem
from model_runs.sweeps.grid import Grid, label, read_axes

_RANDOM_NETWORKS = ("homogeneous", "erdos-renyi", "core-periphery", "scale-free")
_BANK_SHAPE = ("equity", "interbank")
_SYSTEMS_KEPT = 4
_GENERAL_OR_BY_NAME = ("lgd", "price_floor", "withdrawal", "min_ratio", "target_ratio", "fail_ratio", "depth")
_CHECKED_VALUE_BY_VALUE = (
    *("fail", "wipe_out", "losses", "price_shock", "random_fail"),
    *("assets", "dynamics", "match_rwa"),
)

MEASURES = (
    *("defaults", "contagion_defaults", "rounds", "failed_assets"),
    *("loss_shock", "loss_credit", "loss_market", "sold", "price"),
)
"""The figures that every sweep has."""


@dataclass(frozen=True)
class Plan:
    """``values`` are the options that all runs share. ``system`` stands in for files, if the caller brought one.

    ``classes`` are the arguments of ``Behaviour.of`` that were given, and ``measures`` the figures in each row.
    """

    values: dict[str, Any]
    grid: Grid
    engine: str
    classes: dict[str, Any]
    system: BankingSystem | None = None
    measures: tuple[str, ...] = MEASURES
    _systems: dict[str, BankingSystem] = field(default_factory=dict, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_systems": {}}

    @property
    def behaviour(self) -> Behaviour:
        """How the banks behave in every run."""
        return Behaviour.of(self.engine, **self.classes)

    def case(
        self, settings: Mapping[str, Any], seed: int, findings: Findings | None = None
    ) -> tuple[BankingSystem, Scenario]:
        """The system and scenario of one run."""
        values = with_settings(self.values, settings) | {"seed": seed}
        system = self.system
        if system is None:
            varied = [f"{name}={label(value)}" for name, value in settings.items() if name in Inputs.model_fields]
            key = f"{varied} {seed * has_random_system(values)}"
            if (system := self._systems.get(key)) is None:
                if len(self._systems) >= _SYSTEMS_KEPT:
                    self._systems.clear()
                system = self._systems[key] = only(Setup(values).series())
        return system, Setup(values).scenario(system, findings or Findings())

    def identity(self) -> dict[str, Any]:
        """All that the results depend on, as plain data."""
        values = {name: mark for name, value in self.values.items() if (mark := _fingerprint(value)) != _default(name)}
        axes = {name: [_fingerprint(value) for value in axis] for name, axis in self.grid.axes.items()}
        classes = {name: given if name == "params" else _source_hash(given) for name, given in self.classes.items()}
        system = {"system": _fingerprint(self.system)} if self.system is not None else {}
        found: dict[str, Any] = jsonable(
            {**values, **classes, **system, "grid": list(axes.items()), "engine": self.engine}
        )
        return found | {"replicates": self.grid.replicates}


def has_random_system(values: Mapping[str, Any]) -> bool:
    """Whether the seed changes the network."""
    return values.get("network") in _RANDOM_NETWORKS or values.get("estimate") in ("min-density", "fitness")


def has_random_shock(values: Mapping[str, Any]) -> bool:
    """Whether the seed changes the shock."""
    return bool(values.get("random_fail") or values.get("random_loss"))


def make_plan(setup: Setup, classes: Mapping[str, Any], system: BankingSystem | None) -> Plan:
    """Check each option and each axis, and take in the files."""
    behaviour = Behaviour.of(setup.values.get("engine"), **classes)
    classes = {name: getattr(behaviour, name) for name in classes if getattr(behaviour, name)}
    replicates = Replication.pick(setup.values).replicates
    axes = read_axes(setup.grid, replicates)
    scenario, inputs = Scenario.pick(setup.values), Inputs.pick(setup.values)
    values = {
        name: _taken_in(value)
        for name, value in (inputs.given() | scenario.given()).items()
        if name not in axes or (name in _GENERAL_OR_BY_NAME and isinstance(value, dict))
    }
    if system is not None and (
        clash := [name for name in (*values, *axes) if name in Inputs.model_fields and name != "seed"]
    ):
        raise option_error(clash[0], "this describes where the banks come from, but a system is given too.")
    grid = Grid({name: [_taken_in(value) for value in axis] for name, axis in axes.items()}, replicates, scenario.seed)
    return Plan(values, grid, behaviour.engine, classes, system)


def check_plan(plan: Plan) -> tuple[Plan, list[str], int]:
    """Raise if any cell could not be set up.

    Returns the plan with the measures that its cells call for, notes, and the largest system's banks plus links.
    """
    axes, first, behaviour = plan.grid.axes, plan.grid.settings(0), plan.behaviour

    def combinations(names: list[str]) -> list[dict[str, Any]]:
        return [first | dict(zip(names, values, strict=True)) for values in product(*(axes[name] for name in names))]

    sources = [
        name for name in axes if name in Inputs.model_fields and name not in ("seed", "liquidity_ratio", *_BANK_SHAPE)
    ]
    if plan.values.get("network") or "network" in axes:
        fullest = {name: max(axes[name]) for name in _BANK_SHAPE if name in axes}
        for settings in combinations(sources):
            checked_links(Generation.pick(with_settings(plan.values, settings | fullest)))
        sources = [
            name for name in sources if name == "size"
        ]  # the rest change neither the banks' names nor the assets

    shocks = [
        {name: value}
        for name, values in axes.items()
        for value in values
        if name in _CHECKED_VALUE_BY_VALUE or isinstance(value, Mapping)
    ]
    # An option is idle only if it is so with every axis switched on.
    switched_on = {
        name: next((value for value in values if _is_on(name, value)), values[0])
        for name, values in axes.items()
        if name.partition(".")[0] in Scenario.model_fields and name not in _CHECKED_VALUE_BY_VALUE
    }
    notes: dict[str, None] = {}
    problems, size, ledger = list[Problem](), 0, False
    for settings in combinations(sources):
        for shock in [{}, *shocks]:
            try:
                system, scenario = plan.case(settings | shock, plan.grid.seed, findings := Findings())
                check_dynamics(opening := apply_shocks(system, scenario), behaviour)
                busiest = plan.case(settings | switched_on | shock, plan.grid.seed)[1]
            except InputError as error:
                problems += error.problems
                if not shock:
                    break
            else:
                idle = [note for note in idle_options(system, busiest, behaviour) if "rule" not in axes]
                notes |= dict.fromkeys([*system.notes, *findings.notes, *idle, *_overruled(plan, system, scenario)])
                size, ledger = max(size, len(system) + system.exposures.nnz), ledger or opening.funding is not None
    if problems:
        raise InputError(*dict.fromkeys(problems))
    options = [with_settings(plan.values, {name: value}) for name, values in axes.items() for value in values[:20]] or [
        plan.values
    ]
    if (
        plan.grid.replicates > 1
        and not plan.classes
        and not any(has_random_system(v) or has_random_shock(v) for v in options)
    ):
        notes["Nothing in this scenario is random, so the replicates of a cell are all the same."] = None
    further = {
        "loss_funding": ledger,
        "illiquid_defaults": ledger,
        "support": behaviour.acts,
        "insolvent_standing": bool(behaviour.own),
    }
    return replace(plan, measures=(*MEASURES, *(name for name, used in further.items() if used))), list(notes), size


def _is_on(axis: str, value: Any) -> bool:
    return bool(value) and value != _default(axis.partition(".")[0])


def _overruled(plan: Plan, system: BankingSystem, scenario: Scenario) -> list[str]:
    """A note for each axis that changes nothing, since every bank or asset has a value of its own."""
    notes = []
    for name in (name for name in _GENERAL_OR_BY_NAME if name in plan.grid.axes):
        kind, names = ("asset", system.assets) if name in ("price_floor", "depth") else ("bank", system.names)
        own, general = getattr(scenario, name), not isinstance(plan.grid.axes[name][0], Mapping)
        if general and isinstance(own, Mapping) and len(names) and all(each in own for each in names):
            notes.append(
                f"The {name} axis has no effect, because every {kind} has its own. Vary {name}.{names[0]} instead."
            )
    return notes


def _default(name: str) -> Any:
    return (Scenario.model_fields.get(name) or Inputs.model_fields[name]).default


def _taken_in(value: Any) -> Any:
    return Upload(str(value), read_bytes(value)) if isinstance(value, Path) else value


def _fingerprint(value: Any) -> Any:
    """A plain value as it is; a table, from a file or not, as the hash of its content."""
    if value is None or isinstance(value, int | float | str | tuple | Mapping):
        return value
    if isinstance(value, BankingSystem):
        return [_fingerprint(table) for table in value.tables().values()]
    if isinstance(value, pd.DataFrame):
        content = f"{list(value.columns)}".encode() + pd.util.hash_pandas_object(value).to_numpy().tobytes()
    else:
        content = value.data if isinstance(value, Upload) else pickle.dumps(value)
    return {"sha256": hashlib.sha256(content).hexdigest()}


def _source_hash(cls: Any) -> Any:
    """A class by its name and code: its file's, or in a notebook its methods'."""
    if isinstance(cls, Mapping):
        return {bank: _source_hash(each) for bank, each in cls.items()}
    if isinstance(cls, tuple):
        return [_source_hash(each) for each in cls]
    methods = [method.__code__ for method in vars(cls).values() if inspect.isfunction(method)]
    code = repr([(m.co_code, m.co_names, [c for c in m.co_consts if not inspect.iscode(c)]) for m in methods]).encode()
    with suppress(OSError, TypeError):
        code = inspect.getsource(cls if cls.__module__ == "__main__" else inspect.getmodule(cls) or cls).encode()
    return {"class": cls.__name__, "sha256": hashlib.sha256(code).hexdigest()}
