"""``sweep``."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from abm.errors import counted, option_error
from abm.io.inputs import Inputs
from abm.options import Options, TextsByName, option
from abm.scenario import Engine, Replication, Scenario
from model_runs.cli.command import Agents, command
from model_runs.sweeps.options import Execution

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome


class Axes(Options):
    """A grid's axes, given as flags."""

    axis: TextsByName = option({}, "An axis, as lgd=0.25,0.5,1 or as a range, lgd=0:1:0.1.", "OPTION=VALUES", many=True)


def _axis(text: str) -> Any:
    return dict(zip(("from", "to", "step"), text.split(":"), strict=True)) if text.count(":") == 2 else text.split(",")


@command(Axes, Replication, Execution, Inputs, Scenario, Engine, Agents, without=("format",))
def sweep(job: Job) -> Outcome:
    """Run a grid of scenarios into a folder. Run it again to resume."""
    from model_runs.agent_classes import load_classes
    from model_runs.cli.job import Outcome
    from model_runs.sweeps.folder import RESULT_FILES
    from model_runs.sweeps.plan import make_plan
    from model_runs.sweeps.sweeping import carry_out

    if job.out is None:
        raise option_error("out", "a sweep needs a folder for its results, as in: knockon sweep grid --out results")
    axes = {
        name.partition(".")[0].replace("-", "_") + "".join(name.partition(".")[1:]): _axis(text)
        for name, text in job.options(Axes).axis.items()
    }
    places = {name.partition(".")[0]: f"--axis {name}" for name in axes}
    job.setup = replace(job.setup, grid=job.setup.grid | axes, places=job.setup.places | places)
    with job.setup.blamed():
        plan = make_plan(job.setup, load_classes(job.given(Agents)), None)
        found = carry_out(plan, job.out, job.options(Execution), job.progress)

    failed = plan.grid.runs - int(found._defaults["runs"].sum())
    if failed:
        run, reason = found.errors.iloc[0]
        job.note(
            f"{failed:,} of {counted(plan.grid.runs, 'run')} failed; results.csv has each reason. Run {run}: {reason}"
        )
    said = (
        f"{counted(plan.grid.runs, 'run')} in {counted(plan.grid.cells, 'cell')}. Banks that fail, with 95% intervals:"
    )
    summary = {"runs": plan.grid.runs, "cells": plan.grid.cells, "failed_runs": failed, "axes": found.axes}
    return Outcome([said, found._defaults], summary, written=RESULT_FILES, status=int(failed > 0))
