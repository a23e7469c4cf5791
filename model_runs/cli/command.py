"""Turns groups of options into a command's flags, and errors into exit statuses."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer.core import TyperCommand

from abm.errors import InputError, NotSettledError
from abm.options import Names, Options, TextsByName, Whole, option
from abm.scenario import Engine
from model_runs.cli.flags import OUTPUT, Flag, flag, flags_of, with_flags
from model_runs.cli.help_page import help_page

if TYPE_CHECKING:
    from model_runs.cli.job import Job, Outcome


class Output(Options):
    """Options of the command line alone. Like the next two groups, they have no place in a scenario file."""

    format: Literal["csv", "parquet", "xlsx"] = option("csv", "Format of the tables that --out writes.")
    top: Whole = option(20, "Rows of a table to print; --out writes them all.", "N", ge=1)


class Threads(Options):
    """How much of the machine to use."""

    threads: Whole | None = option(None, "Threads to use (all cores). Results do not depend on it.", "N", ge=1, le=1024)


class Agents(Options):
    """Behaviours, and a user's own classes."""

    bank_class: str | None = option(None, "Your subclass of abm.Bank, as FILE.py:CLASS or MODULE:CLASS.", "CLASS")
    market_class: str | None = option(None, "Your subclass of abm.Market, likewise.", "CLASS")
    agent_class: Names = option((), "A further Mesa agent, such as a central bank, likewise.", "CLASS", many=True)
    behaviour: Names = option(
        (),
        "A bundled behaviour, or your own as FILE.py:CLASS. BANK=NAME or group:GROUP=NAME confines it.",
        "NAME",
        many=True,
    )
    param: TextsByName = option(
        {}, "Set a parameter of a behaviour or a class: an attribute that is a number.", "NAME=X", many=True
    )


ACTORS = (Engine, Agents)
"""The groups that every command that runs cascades takes."""


def actor_options(job: Job) -> dict[str, Any]:
    """The engine, classes and parameters that the flags and the file name, as keyword arguments for the library."""
    from model_runs.agent_classes import load_classes

    return job.given(Engine) | job.setup.over_named(load_classes(job.given(Agents)))


_DESTINATIONS = (
    Flag("out", "DIR", "Write the results to this folder.", OUTPUT),
    Flag("json", None, "Print JSON alone.", OUTPUT),
)


@dataclass(frozen=True)
class Command:
    """A function from a ``Job`` to an ``Outcome``, and the options that it takes."""

    function: Callable[[Job], Outcome]
    groups: tuple[type[Options], ...]
    sample: str
    main: tuple[str, ...]
    example: str | None
    argument: tuple[str, str] | None
    without: tuple[str, ...]

    @property
    def positional(self) -> tuple[str, str]:
        """The name and the help of the command's argument."""
        return self.argument or ("SCENARIO", "A scenario file, or the name of a bundled example. Flags override it.")

    def flags(self) -> list[Flag]:
        """All that the command takes."""
        return [each for each in (*flags_of(self.groups), *_DESTINATIONS) if each.name not in self.without]

    def register(self, app: typer.Typer, name: str) -> None:
        """Add the command to the application."""
        page = partial(help_page, self, name)

        class Helped(TyperCommand):
            def format_help(self, ctx: Any, formatter: Any) -> None:
                formatter.write(page())

        def show_all(wanted: bool) -> None:
            if wanted:
                print(page(whole=True))
                raise typer.Exit

        def invoke(help_all: bool, **given: Any) -> None:
            with _exit_statuses():
                from model_runs.cli.performing import perform

                perform(self, name, {key: value for key, value in given.items() if value is not None and value != []})

        parameters = [
            _parameter("argument", str, typer.Argument(metavar=self.positional[0])),
            *map(_flag_parameter, self.flags()),
            _parameter("help_all", bool, typer.Option("--help-all", callback=show_all, is_eager=True)),
        ]
        invoke.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        vars(invoke)["__signature__"] = inspect.Signature(parameters)
        app.command(name, cls=Helped, help=inspect.getdoc(self.function))(invoke)


def command(
    *groups: type[Options],
    sample: str,
    main: str = "",
    example: str | None = None,
    argument: tuple[str, str] | None = None,
    without: tuple[str, ...] = (),
) -> Callable[[Callable[[Job], Outcome]], Command]:
    """Declare a command. ``example`` runs when it is given no data; ``argument`` replaces the scenario argument.

    ``--help`` shows the arguments in ``sample`` as an example, and the options named in ``main``, or else all.
    """
    return lambda function: Command(
        function, (*groups, Output), sample, tuple(main.split()), example, argument, without
    )


def _flag_parameter(each: Flag) -> inspect.Parameter:
    kind = bool if each.metavar is None else list[str] if each.many else Path if each.name == "out" else str
    written = f"{flag(each.name)}/{flag('no_' + each.name)}" if each.negatable else flag(each.name)
    return _parameter(each.name, kind, typer.Option(written, metavar=each.metavar))


def _parameter(name: str, kind: Any, declaration: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, declaration]
    )


@contextmanager
def _exit_statuses() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        print("\n".join(f"error: {line}" for line in with_flags(str(error)).splitlines()), file=sys.stderr)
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
        print(f"error: {with_flags(str(cause))}", *getattr(error, "__notes__", ()), file=sys.stderr)
        raise typer.Exit(1) from None
