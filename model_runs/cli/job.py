"""One invocation of a command: its options, and the data that they name."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from abm.errors import option_error
from abm.io.loading import only
from abm.io.reading_log import ReadingLog
from abm.io.scenario_file import FIELDS, Setup, read_setup
from abm.options import Options
from abm.options.needs import NO_CHANNEL, WITHOUT_SHOCK
from abm.options.networks import ESTIMATED, Estimation, idle_input_notes
from abm.results import stack_by_date
from abm.scenario import Scenario
from abm.system import BankingSystem
from model_runs.agent_classes import ARGUMENTS
from model_runs.cli.command import Command, Output, Threads, actor_options
from model_runs.cli.flags import flag, with_flags
from model_runs.cli.outcome import Outcome as Outcome
from model_runs.cli.screen import ProgressLine
from model_runs.examples import scenario_path

if TYPE_CHECKING:
    from model_runs.sweeps.plan import Plan
    from visualization.answers import Answer, Subject

G = TypeVar("G", bound=Options)

_DATA = {"banks", "exposures", "holdings", "network", "trades", "liquidity", "system"}


class Job:
    """The options of one invocation, and the data that they name."""

    def __init__(self, command: Command, given: dict[str, Any]) -> None:
        self.out: Path | None = given.pop("out", None)
        self.json: bool = given.pop("json", False)
        self.argument: str | None = given.pop("argument", None)
        self.flags = given
        self.notes: list[str] = []
        self.taken: tuple[str, ...] = ()
        """Options of the inputs that the command uses itself, so they need no estimate."""
        self.progress = ProgressLine()
        source = None if command.argument else self.argument or (None if given.keys() & _DATA else command.example)
        self.replayed: tuple[Plan, dict[str, Any], int] | None = None
        if "replay" in given:
            base = self._recall(source)
        else:
            base = read_setup(scenario_path(source), own_axes="system" in given) if source else Setup()
        places = {name: flag(name) for name in (*FIELDS, *given, "out") if name in given or name not in base.places}
        places |= {key: flag(name) for name, key in ARGUMENTS.items() if name in given or key not in base.places}
        if "param" in given and "params" in base.places:
            places["params"] += f" or {base.places['params']}"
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
        actors, engine = plan.actors(settings), {"engine": plan.engine} if plan.engine else {}
        named = actors.named | ({"params": actors.params} if actors.params else {})
        return Setup(plan.options(settings) | {"seed": seed} | engine | named)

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
        for note in map(with_flags, notes):
            if note not in self.notes:
                self.notes.append(note)
                print(f"warning: {note}", file=sys.stderr)

    @cached_property
    def series(self) -> dict[str | None, BankingSystem]:
        """The system of each date."""
        if self.replayed and callable(self.replayed[0].system):
            plan, settings, seed = self.replayed
            return {None: plan.built(settings, seed)}
        others = {name: value for name, value in self.setup.values.items() if name not in self.taken}
        series = (self.setup if others.get("estimate") else Setup(others)).series()
        for system in series.values():
            self.note(*system.notes)
        self.note(*idle_input_notes(others))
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
            self.note(*(note for note in system.notes if not note.startswith(ESTIMATED)))
        return system

    def by_date(self, analysis: Callable[[BankingSystem], Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
        """An analysis's tables. If the data has dates, each table has the rows of every date, under a date column."""
        return stack_by_date({date: analysis(system) for date, system in self.series.items()})

    def subject(self, system: BankingSystem | None = None) -> Subject:
        """What to ask an analysis about."""
        from visualization.answers import Subject

        return Subject(system or self.system, self.scenario(system), actor_options(self))

    def outcome(self, *answers: Answer) -> Outcome:
        """The answers as the command's outcome. What would mislead if it were lost is said on both streams."""
        twice = (NO_CHANNEL, WITHOUT_SHOCK, ESTIMATED)
        return Outcome.of(*answers, warned=[note for note in self.notes if not note.startswith(twice)])

    def scenario(self, system: BankingSystem | None = None) -> Scenario:
        """The shocks and the rules."""
        log = ReadingLog()
        scenario = self.setup.scenario(system or self.system, log)
        self.note(*log.notes)
        return scenario
