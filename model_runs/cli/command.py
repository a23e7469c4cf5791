"""Turns groups of options into a command's flags, and errors into exit statuses."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

import typer

from abm.errors import InputError, NotSettledError
from abm.options import Names, Options, TextsByName, Whole, marks, option
from abm.scenario import Engine

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome

_PANELS = {
    "Files": "Data",
    "Reading": "Reading files",
    "Estimation": "Estimating exposures",
    "Generation": "Generating a system",
    "Shocks": "Shocks",
    "Rules": "Rules",
    "Output": "Output",
    "Threads": "Output",
    "Export": "Output",
}


class Output(Options):
    """Options of the command line alone. Like the next two groups, they have no place in a scenario file."""

    format: Literal["csv", "parquet", "xlsx"] = option("csv", "Format of the tables that --out writes.")
    top: Whole = option(20, "Rows of a table to print; --out writes them all.", "N", ge=1)


class Threads(Options):
    """How much of the machine to use."""

    threads: Whole | None = option(None, "Threads to use (all cores). Results do not depend on it.", "N", ge=1, le=1024)


class Agents(Options):
    """A user's own agent classes."""

    bank_class: str | None = option(None, "Your subclass of abm.Bank, as FILE.py:CLASS or MODULE:CLASS.", "CLASS")
    market_class: str | None = option(None, "Your subclass of abm.Market, likewise.", "CLASS")
    agent_class: Names = option((), "A further Mesa agent, such as a central bank, likewise.", "CLASS", many=True)
    param: TextsByName = option(
        {}, "Set a parameter of your classes: a class attribute that is a number.", "NAME=X", many=True
    )


BEHAVIOUR = (Engine, Agents)
"""The groups that every command that runs cascades takes."""


def behaving(job: Job) -> dict[str, Any]:
    """The engine, classes and parameters that the flags name, as keyword arguments for the library."""
    from model_runs.agent_classes import load_classes

    return job.given(Engine) | load_classes(job.given(Agents))


def flag(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Command:
    """A function from a ``Job`` to an ``Outcome``, and the options that it takes."""

    function: Callable[[Job], Outcome]
    groups: tuple[type[Options], ...]
    example: str | None
    argument: tuple[str, str] | None
    without: tuple[str, ...]

    def register(self, app: typer.Typer, name: str) -> None:
        """Add the command to the application."""

        def invoke(**given: Any) -> None:
            with _exit_statuses():
                from model_runs.cli.job import perform

                perform(self, name, {key: value for key, value in given.items() if value is not None and value != []})

        metavar, about = self.argument or (
            "SCENARIO",
            "A scenario file, or the name of a bundled example. Flags override it.",
        )
        parameters = [
            _parameter("argument", str, typer.Argument(metavar=metavar, help=about, show_default=False)),
            *self._flags(),
            _parameter(
                "out",
                Path,
                typer.Option(metavar="DIR", help="Write the results to this folder.", rich_help_panel="Output"),
            ),
            _parameter("json", bool, typer.Option("--json", help="Print JSON alone.", rich_help_panel="Output")),
        ]
        parameters = [parameter for parameter in parameters if parameter.name not in self.without]
        invoke.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        vars(invoke)["__signature__"] = inspect.Signature(parameters)
        app.command(name, help=inspect.getdoc(self.function))(invoke)

    def _flags(self) -> Iterator[inspect.Parameter]:
        declared = {name: group for group in self.groups for name in group.model_fields}
        for name, group in declared.items():
            field = group.model_fields[name]
            panel = next(
                (_PANELS.get(cls.__name__) for cls in group.__mro__ if name in vars(cls).get("__annotations__", ())),
                None,
            )
            choices = [
                a
                for t in (field.annotation, *get_args(field.annotation))
                if get_origin(t) is Literal
                for a in get_args(t)
            ]
            kind = bool if field.annotation in (bool, bool | None) else list[str] if marks(field)["many"] else str
            default = ",".join(map(str, field.default)) if isinstance(field.default, tuple) else field.default
            declaration = typer.Option(
                f"{flag(name)}/{flag('no_' + name)}" if kind is bool else flag(name),
                metavar="NAME" if choices else marks(field)["metavar"],
                help=f"{field.description} One of: {', '.join(choices)}." if choices else field.description,
                show_default=str(default) if default else False,
                rich_help_panel=panel,
            )
            yield _parameter(name, kind, declaration)


def command(
    *groups: type[Options],
    example: str | None = None,
    argument: tuple[str, str] | None = None,
    without: tuple[str, ...] = (),
) -> Callable[[Callable[[Job], Outcome]], Command]:
    """Declare a command. ``example`` runs when it is given no data; ``argument`` replaces the scenario argument."""
    return lambda function: Command(function, (*groups, Output), example, argument, without)


def _parameter(name: str, kind: Any, declaration: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, declaration]
    )


@contextmanager
def _exit_statuses() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print("\n".join(f"error: {line}" for line in str(error).splitlines()), file=sys.stderr)
        raise typer.Exit(2) from None
    except BrokenPipeError:
        raise
    except (NotSettledError, OSError, MemoryError, KeyboardInterrupt) as error:
        cause = (
            "interrupted."
            if isinstance(error, KeyboardInterrupt)
            else "out of memory."
            if isinstance(error, MemoryError)
            else error
        )
        print(f"error: {cause}", *getattr(error, "__notes__", ()), file=sys.stderr)
        raise typer.Exit(1) from None
