"""Carrying a command out: its options are checked, its work is done, and its outcome is written and printed."""

from __future__ import annotations

import logging
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import typer

import abm
from abm.errors import DataWarning, InputError, Problem, option_error
from abm.io.reading_log import fingerprint
from abm.io.scenario_file import FIELDS, is_file
from abm.io.writing import check_folder, to_json, write_files
from abm.options.needs import NO_CHANNEL, not_taken, shocks_aside
from abm.scenario import Engine, Scenario, Shocks
from model_runs.cli.command import Agents, Command, Output, actor_options
from model_runs.cli.job import Job
from model_runs.cli.outcome import Outcome, files_of
from model_runs.cli.screen import show

RESULTS_FORMAT = 1
"""The version of what ``--out`` writes, stated in summary.json."""


def _analysis_again(job: Job) -> Outcome | None:
    """The tables of a replayed run, if its sweep repeated an analysis."""
    if not job.replayed or job.replayed[0].analysis == "run":
        return None
    plan = replace(
        job.replayed[0],
        values=job.setup.values,
        system=job.system,
        engine=job.options(Engine).engine,
        classes=actor_options(job),
    )
    found = plan.answer({}, job.options(Scenario).seed, plan.actors({}))
    tables = {plan.analysis: found} if isinstance(found, pd.DataFrame) else found.tables()
    return Outcome(
        [f"This sweep repeats {plan.analysis}.", next(iter(tables.values()))], {"analysis": plan.analysis}, tables
    )


class _Announcements(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)


_ANNOUNCEMENTS = _Announcements()


def perform(command: Command, name: str, given: dict[str, Any]) -> None:
    """Check every option, do the work, and only then write and print."""
    logging.getLogger("abm").setLevel(logging.INFO)
    logging.getLogger("abm").addHandler(_ANNOUNCEMENTS)
    job = Job(command, given)
    with job.setup.blamed(), warnings.catch_warnings(), job.progress:
        usual = warnings.showwarning
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = lambda text, kind, *rest: (
            job.note(str(text)) if kind is DataWarning else usual(text, kind, *rest)
        )
        resolved = _resolved(command, job)
        if job.out:
            check_folder(job.out.parent if name == "report" and job.out.is_file() else job.out)
        _note_what_is_left_aside(job, command, name)
        outcome = _analysis_again(job) or command.function(job)
        _say_if_no_channel(job, outcome)

        inputs, header = job.setup.files(), {"format": RESULTS_FORMAT, "version": abm.__version__, "command": name}
        hashes = {
            key: {"path": path, "sha256": fingerprint(path)} for key, path in inputs.items() if job.out or job.json
        }
        provenance = {"seed": resolved.get("seed"), "options": resolved, "inputs": hashes, "warnings": job.notes}

        def summary(of: Outcome) -> dict[str, Any]:
            return {**header, **of.summary, **provenance}

        if job.out:
            files = files_of(outcome, job.options(Output).format, summary)
            write_files(job.out, files, inputs.values())
            written = dict.fromkeys([*outcome.written, *("".join(file.partition("/")[:2]) for file in files)])
            outcome.screen.append(f"Wrote to {job.out}: {', '.join(written)}")

    if job.json:
        sys.stdout.write(to_json(summary(outcome) | {"tables": outcome.tables}))
    else:
        show([*job.introduction, *outcome.screen], job.top)
    if outcome.status:
        raise typer.Exit(outcome.status)


def _note_what_is_left_aside(job: Job, command: Command, name: str) -> None:
    if job.setup.grid and name != "sweep":
        job.note(f"The scenario's [grid] is for knockon sweep; {name} leaves it aside.")
    included = job.flags.get("include", ())
    if job.setup.ranges and "sensitivity" not in (name, *included):
        job.note(f"The scenario's [ranges] are for knockon sensitivity; {name} leaves them aside.")
    if job.setup.variants and name not in ("compare", "sensitivity") and "compare" not in included:
        job.note(f"The scenario's [variants] are for knockon compare; {name} leaves them aside.")
    if "system" in job.flags and name == "run" and not (job.replayed and job.replayed[0].system):
        raise option_error("system", "this is for replaying a sweep whose systems a function built.")
    if job.argument and not job.replayed:
        taken = {"seed", *(key for group in command.groups for key in group.model_fields)}
        taken |= {"replicates", "figure"} if included else set()
        unused = [key for key in job.setup.values if key in FIELDS and key not in taken]
        job.note(*shocks_aside(name, [key for key in unused if key in Shocks.model_fields]))
        job.note(*not_taken(name, job.setup.users_own([key for key in unused if key not in Shocks.model_fields])))


def _say_if_no_channel(job: Job, outcome: Outcome) -> None:
    """Standard error is easily lost, so this one warning goes with the outcome too."""
    closed = [note for note in job.notes if note.startswith(NO_CHANNEL)]
    if closed and "no_channel" not in outcome.summary:
        outcome.summary = {**outcome.summary, "no_channel": " ".join(closed)}
        said = [item for item in outcome.screen if isinstance(item, str)]
        outcome.screen += [note for note in closed if note not in said]


def _resolved(command: Command, job: Job) -> dict[str, Any]:
    """Every option's value, defaults included. All bad values are reported together."""
    problems: list[Problem] = []
    resolved: dict[str, Any] = {}
    for group in command.groups:
        try:
            resolved |= vars(job.options(group))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*dict.fromkeys(problems))
    for name, value in job.setup.values.items():
        if name in resolved and is_file(name, value) and not Path(value).exists() and name not in job.flags:
            raise option_error(name, f"there is no file {value}.")
    if Agents in command.groups and (named := job.setup.named()):
        resolved["behaviour"] = resolved["behaviour"] or named.get("behaviours", ())
        resolved["param"] = actor_options(job).get("params", {})
    return {name: value for name, value in resolved.items() if name not in command.without}
