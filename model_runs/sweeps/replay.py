"""One run of a stored sweep, set up again. A folder holds no code, so that is given again, and checked."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from abm.actors import Actors
from abm.errors import option_error, quoted
from abm.io.reading_log import file_error, fingerprint
from abm.io.scenario_file import Setup, bundled_only
from abm.system import BankingSystem
from model_runs.agent_classes import load_classes, load_function
from model_runs.sweeps.folder import read_manifest, stored_grid
from model_runs.sweeps.grid import CLASSES, Grid
from model_runs.sweeps.identity import code_mark, source_mark
from model_runs.sweeps.plan import Plan


def located(grid: Grid, run: int, option: str = "run") -> tuple[dict[str, Any], int]:
    """A run's settings and seed."""
    if not isinstance(run, int | np.integer) or not 0 <= run < grid.runs:
        raise option_error(option, f"the sweep's runs are numbered 0 to {grid.runs - 1}.")
    return grid.settings(int(run) // grid.replicates), int(grid.seeds(np.array([run]))[0])


def recalled(
    path: Path, run: int, again: Mapping[str, Any], flags: bool = False
) -> tuple[Plan, dict[str, Any], int, list[str]]:
    """The plan, settings and seed that repeat a run, and notes. With ``flags``, errors speak of the command line."""
    manifest, option = read_manifest(path), "--replay" if flags else "run"
    grid, marks, notes = stored_grid(manifest), dict(manifest["identity"]), []
    settings, seed = located(grid, run, option)
    if manifest["values"] is None or (flags and isinstance(marks.get("system"), list)):
        raise option_error(
            option,
            "this sweep was given its data in Python. Call sweep() there as before, and .replay() on the result.",
        )
    for name, axis in marks["grid"]:
        marks[name] = axis[grid.axes[name].index(settings[name])]
    given: dict[str, Any] = {}
    for name, mark in marks.items():
        if name == "behaviours" and "bundled" in mark:
            given[name] = _loaded(name, bundled_only(mark["bundled"]))
            continue
        is_code = isinstance(mark, dict) and "code" in mark and name not in ("measures", "params")
        if not (is_code or name == "system" or (name in CLASSES and name not in settings)):
            continue
        if again.get(name) is None:
            how = (
                "--" + name.replace("agents", "agent_class").replace("behaviours", "behaviour").replace("_", "-")
                if flags
                else f"{name}="
            )
            which = f", {quoted(settings[name])}" if name in settings else ""
            raise option_error(option, f"this run had its own {name}{which}. Give {how} again.")
        value = given[name] = _loaded(name, again[name])
        if name in CLASSES and not is_code:
            if source_mark(value) != mark:
                notes.append(
                    f"The source of {name} is not what the sweep recorded, so this run may differ from its row."
                )
        elif code_mark(value) != ({"code": mark["code"]} if is_code else mark):
            raise option_error(option, f"{name} is not what this run had, or has changed, so it cannot be repeated.")
    classes = {name: given.get(name) for name in CLASSES} | {"params": marks.get("params", {})}
    values = {name: given.get(name, value) for name, value in manifest["values"].items()}
    settings = {name: given.get(name, None if name in CLASSES else value) for name, value in settings.items()}
    engine, own = manifest.get("engine", marks["engine"]), tuple(manifest.get("own", ()))
    plan = Plan(values, grid, engine, classes, given.get("system"), marks.get("analysis", "run"), own=own)
    for file in Setup(plan.options(settings)).files().values():
        if fingerprint(file) != manifest["files"].get(str(file)):
            raise file_error(file, "this has changed or gone since the sweep, so the run cannot be repeated.")
    return plan, settings, seed, notes


def _loaded(name: str, value: Any) -> Any:
    if name in CLASSES:
        return getattr(Actors.of(**load_classes({name: value})), name)
    return load_function(name, value) if name == "system" and not isinstance(value, BankingSystem) else value
