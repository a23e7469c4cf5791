"""A command's help fits a screen, its example runs, and the long help leaves nothing out."""

import re
import subprocess
import sys
from importlib import import_module

import pytest
import typer

from model_runs.cli.main import _COMMANDS, application


def declared(name):
    return getattr(import_module(f"model_runs.cli.{_COMMANDS[name]}"), name.replace("-", "_"))


@pytest.fixture(autouse=True)
def _a_narrow_screen(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


@pytest.mark.parametrize("name", _COMMANDS)
def test_help_fits_a_screen_and_its_example_runs(name, knockon, monkeypatch):
    unknown = set(declared(name).main) - {flag.name for flag in declared(name).flags()}
    assert not unknown, f"main= of the {name} command names options that it does not take"
    lines = knockon(name, "--help").stdout.splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) < 80
    assert sum(line.startswith("  --") for line in lines) <= 12
    if name == "app":
        monkeypatch.setattr("visualization.app.server.serve", lambda *given: None)
    example = lines[lines.index("Example:") + 1]
    assert "no effect" not in knockon(example.removeprefix("  knockon ")).stderr


@pytest.mark.parametrize("name", _COMMANDS)
def test_the_long_help_has_every_flag_once_and_the_short_one_points_to_it(name, knockon):
    parameters = typer.main.get_command(application(name)).commands[name].params
    taken = [word for each in parameters for word in (*each.opts, *each.secondary_opts) if word.startswith("--")]
    taken.remove("--help-all")
    listed = re.findall(r"(?m)^  (--[\w-]+)(?:, (--[\w-]+))?", knockon(name, "--help-all").stdout)
    assert sorted(word for pair in listed for word in pair if word) == sorted(taken)
    short = knockon(name, "--help").stdout
    assert (f"knockon {name} --help-all" in short) == (short.count("\n  --") < len(listed))


def test_help_gives_an_options_choices_and_default_and_comes_before_any_check(knockon):
    text = " ".join(knockon("run no-such-file --lgd 7 --help-all").stdout.split())
    assert "One of: exponential, linear, square-root. Default: exponential." in text
    assert text.index("The ledger:") < text.index("--haircut F") < text.index("Behaviours and classes:")


def test_a_commands_help_loads_nothing_heavy():
    code = (
        "import sys; from model_runs.cli.main import application;"
        "application('run')(['run', '--help'], standalone_mode=False);"
        "print([name for name in ('mesa', 'numba', 'numpy', 'pandas') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1] == "[]"
