"""``sweep``."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from abm.errors import counted, option_error
from abm.io.inputs import Inputs
from abm.options import Names, Options, TextsByName, option
from abm.options.analyses import BreakingPoint, MarketShocks, Rescue
from abm.options.sweeps import Repetition
from abm.scenario import Engine, Replication, Scenario
from model_runs.cli.command import Agents, command
from model_runs.sweeps.options import Execution

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome


class Axes(Options):
    """A grid's axes, given as flags."""

    axis: TextsByName = option({}, "An axis, as lgd=0.25,0.5,1 or as a range, lgd=0:1:0.1.", "OPTION=VALUES", many=True)


class Functions(Options):
    """A user's own functions."""

    system: str | None = option(None, "Builds each run's system from its axes and seed: FILE.py:FUNCTION.", "FUNCTION")
    measure: Names = option((), "A function of the result that becomes a column, likewise.", "FUNCTION", many=True)


def _axis(name: str, text: str, is_option: bool) -> Any:
    if name in ("bank_class", "market_class", "agents", "behaviours"):
        return [
            value.split("+") if name in ("agents", "behaviours") and "+" in value else value
            for value in text.split(",")
        ]
    if text.count(":") == 2:
        return dict(zip(("from", "to", "step"), text.split(":"), strict=True))
    return [value if is_option else _guessed(value) for value in text.split(",")]


def _guessed(text: str) -> Any:
    """A value for a user's function, which declares no types."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


SWEPT = (Repetition, Functions, Execution, BreakingPoint, Rescue, MarketShocks, Inputs, Scenario, Engine, Agents)
"""The options of a command that runs any analysis over many cells."""


@command(
    Axes,
    Replication,
    *SWEPT,
    without=("format", "each_bank", "accuracy"),
    sample="dominoes --axis lgd=0:1:0.25 --out results",
    main="axis design out replicates paired analysis threshold banks exposures network measure workers",
)
def sweep(job: Job) -> Outcome:
    """Run a grid of scenarios into a folder. Run it again to resume."""
    from model_runs.agent_classes import ARGUMENTS, load_classes
    from model_runs.cli.job import Outcome
    from model_runs.sweeps.folder import RESULT_FILES
    from model_runs.sweeps.plan import make_plan
    from model_runs.sweeps.sweeping import carry_out, with_axes

    if job.out is None:
        raise option_error("out", "a sweep needs a folder for its results, as in: knockon sweep grid --out results")
    functions, axes = job.options(Functions), {}
    for written, text in job.options(Axes).axis.items():
        head, dot, entry = written.partition(".")
        head = ARGUMENTS.get(head.replace("-", "_"), head.replace("-", "_"))
        is_option = not functions.system or head in Scenario.model_fields
        axes[head + dot + entry] = _axis(head, text, is_option)
    places = {name.partition(".")[0]: f"--axis {name}" for name in axes}
    own = job.options(Agents)
    job.setup = with_axes(replace(job.setup, places=job.setup.places | places), axes, own.param, bool(own.behaviour))
    values = {
        name: _guessed(value) if functions.system and name in Inputs.model_fields and isinstance(value, str) else value
        for name, value in job.setup.values.items()
    }
    with job.setup.blamed():
        plan = make_plan(
            replace(job.setup, values=values), load_classes(job.given(Agents)), functions.system, functions.measure
        )
        found = carry_out(plan, job.out, job.options(Execution), job.progress)

    failed = plan.grid.runs - int(found._brief["runs"].sum())
    if failed:
        run, reason = found.errors.iloc[0]
        job.note(
            f"{failed:,} of {counted(plan.grid.runs, 'run')} failed; results.csv has each reason. Run {run}: {reason}"
        )
    shown = found._words(found._leading[0])[0].removesuffix(", on average")
    shown += ", and the share that fail then" * (plan.threshold is not None)
    said = f"{counted(plan.grid.runs, 'run')} in {counted(plan.grid.cells, 'cell')}. {shown}, with 95% intervals:"
    summary = {"runs": plan.grid.runs, "cells": plan.grid.cells, "failed_runs": failed, "axes": found.axes}
    return Outcome([said, found._brief], summary, written=RESULT_FILES, status=int(failed > 0))
