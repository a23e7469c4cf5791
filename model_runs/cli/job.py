"""One invocation of a command: its options in, its tables, figures and summary out."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
import typer

import abm
from abm.errors import DataWarning, InputError, Problem, option_error
from abm.io.findings import Findings, fingerprint
from abm.io.loading import only
from abm.io.scenario_file import FIELDS, Setup, is_file, read_setup
from abm.io.writing import check_folder, to_json, write_files
from abm.options import Options
from abm.options.needs import NO_CHANNEL, not_taken, shocks_aside
from abm.options.networks import Estimation, idle_input_notes
from abm.results import stack_by_date
from abm.scenario import Engine, Scenario, Shocks
from abm.system import BankingSystem
from model_runs.agent_classes import ARGUMENTS, load_classes
from model_runs.cli.command import Agents, Command, Output, Threads
from model_runs.cli.flags import flag
from model_runs.cli.outcome import Outcome, files_of
from model_runs.cli.screen import ProgressLine, show
from model_runs.examples import scenario_path

if TYPE_CHECKING:
    from model_runs.sweeps.plan import Plan

G = TypeVar("G", bound=Options)

RESULTS_FORMAT = 1
"""The version of what ``--out`` writes, stated in summary.json."""

_DATA = {"banks", "exposures", "holdings", "network", "trades", "liquidity", "system"}


class Job:
    """The options of one invocation, and the data that they name."""

    def __init__(self, command: Command, given: dict[str, Any]) -> None:
        self.out: Path | None = given.pop("out", None)
        self.json: bool = given.pop("json", False)
        self.argument: str | None = given.pop("argument", None)
        self.flags = given
        self.notes: list[str] = []
        self.progress = ProgressLine()
        source = None if command.argument else self.argument or (None if given.keys() & _DATA else command.example)
        self.replayed: tuple[Plan, dict[str, Any], int] | None = None
        if "replay" in given:
            base = self._recall(source)
        else:
            base = read_setup(scenario_path(source), own_axes="system" in given) if source else Setup()
        places = {name: flag(name) for name in (*FIELDS, *given, "out") if name in given or name not in base.places}
        places |= {argument: flag(name) for name, argument in ARGUMENTS.items()}
        self.setup = base.overridden(given, places)
        self.introduction = [
            f"Example: {source}. {base.description}" if source and not self.argument else base.description
        ]

    def _recall(self, folder: str | None) -> Setup:
        """The options of the run of a sweep that is to be repeated."""
        from model_runs.sweeps.replay import recalled

        run = self.flags["replay"]
        if not run.isdecimal() or not Path(folder or "", "manifest.json").is_file():
            raise option_error(
                "--replay", "give a sweep's folder and a number from its run column: knockon run DIR --replay 17"
            )
        again = {ARGUMENTS.get(name, name): value for name, value in self.flags.items()}
        plan, settings, seed, notes = recalled(Path(folder or ""), int(run), again, flags=True)
        self.replayed = plan, settings, seed
        self.note(*notes)
        params = {name: str(value) for name, value in plan.behaviour(settings).params.items()}
        engine = {"engine": plan.engine} if plan.engine else {}
        return Setup(plan.options(settings) | {"seed": seed} | engine | ({"param": params} if params else {}))

    @property
    def top(self) -> int:
        """How many rows of a table to print."""
        return self.options(Output).top

    def options(self, group: type[G]) -> G:
        """One group of options."""
        return group.pick(self.setup.values)

    def given(self, *groups: type[Options]) -> dict[str, Any]:
        """The options of these groups that were set, as keyword arguments for the library."""
        return {name: value for group in groups for name, value in self.options(group).given().items()}

    def batch(self) -> dict[str, Any]:
        """The keyword arguments that every long analysis takes."""
        return {"threads": self.options(Threads).threads, "progress": self.progress}

    def note(self, *notes: str) -> None:
        """Tell the user now, and in the summary."""
        for note in notes:
            if note not in self.notes:
                self.notes.append(note)
                print(f"warning: {note}", file=sys.stderr)

    @cached_property
    def series(self) -> dict[str | None, BankingSystem]:
        """The system of each date."""
        if self.replayed and callable(self.replayed[0].system):
            plan, settings, seed = self.replayed
            return {None: plan.built(settings, seed)}
        series = self.setup.series()
        for system in series.values():
            self.note(*system.notes)
        self.note(*idle_input_notes(self.setup.values))
        return series

    @property
    def system(self) -> BankingSystem:
        """The one system."""
        return only(self.series)

    def system_of_totals(self) -> BankingSystem:
        """A system of which only the interbank totals will be used: its exposures' if it has any, else as reported."""
        unset = Estimation.model_fields.keys() - {"seed", "balance"}
        values = {name: value for name, value in self.setup.values.items() if name not in unset}
        system = only(Setup(values).series())
        if system.exposures.nnz:
            self.note(*system.notes, "Only each bank's totals are taken from the exposures; who owes whom is sampled.")
        else:
            system = only(Setup(values | {"estimate": "min-density"}).series())
            self.note(*(note for note in system.notes if not note.startswith("Exposures are estimated")))
        return system

    def by_date(self, analysis: Callable[[BankingSystem], Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
        """An analysis's tables. If the data has dates, each table has the rows of every date, under a date column."""
        return stack_by_date({date: analysis(system) for date, system in self.series.items()})

    def scenario(self, system: BankingSystem | None = None) -> Scenario:
        """The shocks and the rules."""
        findings = Findings()
        scenario = self.setup.scenario(system or self.system, findings)
        self.note(*findings.notes)
        return scenario


def _analysis_again(job: Job) -> Outcome | None:
    """The tables of a replayed run, if its sweep repeated an analysis."""
    if not job.replayed or job.replayed[0].analysis == "run":
        return None
    plan = replace(
        job.replayed[0],
        values=job.setup.values,
        system=job.system,
        engine=job.options(Engine).engine,
        classes=load_classes(job.given(Agents)),
    )
    found = plan.answer({}, job.options(Scenario).seed, plan.behaviour({}))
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
    if "system" in job.flags and name == "run" and not (job.replayed and job.replayed[0].system):
        raise option_error("system", "this is for replaying a sweep whose systems a function built.")
    if job.argument and not job.replayed:
        taken = {"seed", *(key for group in command.groups for key in group.model_fields)}
        unused = [key for key in job.setup.values if key in FIELDS and key not in taken]
        job.note(*shocks_aside(name, [key for key in unused if key in Shocks.model_fields]))
        job.note(*not_taken(name, job.setup.users_own([key for key in unused if key not in Shocks.model_fields])))


def _say_if_no_channel(job: Job, outcome: Outcome) -> None:
    """Standard error is easily lost, so this one warning goes with the outcome too."""
    closed = [note for note in job.notes if note.startswith(NO_CHANNEL)]
    if closed and "no_channel" not in outcome.summary:
        outcome.summary = {**outcome.summary, "no_channel": " ".join(closed)}
        outcome.screen += closed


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
    return {name: value for name, value in resolved.items() if name not in command.without}
