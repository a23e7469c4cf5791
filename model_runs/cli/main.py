"""The entry point. Only the command that is asked for is loaded."""

from __future__ import annotations

import gc
import sys
from importlib import import_module
from typing import Annotated

import typer

import abm

# Each command's module, in the order that --help lists them.
_COMMANDS = {
    "run": "cascades",
    "rank": "cascades",
    "describe": "networks",
    "estimate": "networks",
    "generate": "networks",
    "explain": "questions",
    "breaking-point": "questions",
    "rescue": "questions",
    "ensemble": "questions",
    "report": "questions",
    "app": "app",
    "indicators": "supervision",
    "merton": "supervision",
    "settlement": "supervision",
    "index": "supervision",
    "policy": "supervision",
    "sweep": "sweeps",
    "compare": "experiments",
    "sensitivity": "experiments",
    "reproduce": "studies",
    "behaviours": "examples",
    "examples": "examples",
    "lessons": "examples",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"knockon {abm.__version__}")
        raise typer.Exit


def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate how one bank's failure spreads, through unpaid claims and through fire sales. Start with: knockon run"""


def application(first_word: str = "") -> typer.Typer:
    """The command line, with the command of that name or else with all."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_top)
    for name in [first_word] if first_word in _COMMANDS else _COMMANDS:
        module = import_module(f"model_runs.cli.{_COMMANDS[name]}")
        getattr(module, name.replace("-", "_")).register(app, name)
    return app


def main() -> None:
    """Run ``knockon``."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows would write a file or a pipe in a code page that lacks most of the world's names.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")
    # Imports make many objects and no garbage, and nothing needs collecting at exit.
    gc.set_threshold(200_000, 10, 10)
    try:
        application(sys.argv[1] if len(sys.argv) > 1 else "")(prog_name="knockon", windows_expand_args=False)
    finally:
        gc.freeze()
