"""A message names options as data, and Python, the command line and the app each spell them."""

import ast
import pickle
import re
import warnings
from pathlib import Path

import pytest

import abm
from abm.errors import Problem, warn
from abm.io.scenario_file import FIELDS, NAMED
from abm.messages import give, if_typed, joined, message, named, setting
from abm.options.needs import OfOneCase, no_effect
from model_runs.cli.flags import with_flags
from visualization.app.settings.spelling import with_controls


@pytest.mark.parametrize(
    ("text", "python", "command", "app"),
    [
        (named("lgd"), "lgd", "lgd", "“Loss given default”"),
        (give("decimal", "comma"), 'give decimal="comma"', "give --decimal comma", "set “Decimal mark” to comma"),
        ("Odd. " + give("date"), "Odd. Give date=...", "Odd. Give --date", "Odd. Set “Date”"),
        (give("stretch", True), "give stretch=True", "give --stretch", "turn on “Enlarge total assets”"),
        (setting("net", False), "net=False", "--no-net", "“Net the claims” off"),
        (setting("rate", 0.05), "rate=0.05", "--rate 0.05", "“Rate” at 0.05"),
        (
            give("date_order", ("dmy", "mdy")),
            'give date_order="dmy" or "mdy"',
            "give --date-order dmy or mdy",
            "set “Date order” to dmy or mdy",
        ),
        (
            give("column", {"capital": "Tier 1"}),
            'give column={"capital": "Tier 1"}',
            'give --column "capital=Tier 1"',
            "choose it among the table's columns, under Data",
        ),
        ("No" + if_typed(": " + setting("params")), "No: params=...", "No: --param", "No"),
    ],
)
def test_each_place_has_its_own_spelling(text, python, command, app):
    assert (text, with_flags(text), with_controls(text)) == (python, command, app)


def test_a_users_text_stays_as_it_is():
    odd = "--stretch {lgd} min_ratio"
    said = message("{bank} has no {min_ratio}.", bank=odd)
    assert with_controls(said) == f"{odd} has no “Capital ratio required”."
    assert with_flags(odd) == with_controls(odd) == odd


def test_the_options_survive_pickling_joining_warning_and_raising():
    note = no_effect("net", "of " + named("lgd"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn([note])
    copied = pickle.loads(pickle.dumps(note))
    error = pickle.loads(pickle.dumps(abm.InputError(Problem("", note))))
    assert isinstance(copied, OfOneCase)
    for text in (copied, str(caught[0].message), str(error), joined("", ["", note])):
        assert with_controls(text) == "“Net the claims” has no effect, because of “Loss given default”."


def test_one_fault_is_mended_in_python_and_on_the_command_line_as_each_is_told(write, knockon):
    write("banks.csv", "bank,capital\nA,1\nB,2\nTotal,9\n")
    with pytest.raises(abm.InputError, match='Give total_rows="drop" if it is a total'):
        abm.load("banks.csv")
    assert "Give --total-rows drop if it is a total" in knockon("run --banks banks.csv", status=2).stderr
    assert "give --total-rows keep" in knockon("run --banks banks.csv --total-rows drop").stderr


@pytest.mark.parametrize("folder", ["io", "networks", "diagnostics", "options", "analysis"])
def test_no_message_is_written_with_a_flag_and_each_names_a_real_option(folder):
    for path in Path(abm.__file__).with_name(folder).rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                assert not re.search(r"(?<![\w-])--[a-z]", node.value), f"{path}, line {node.lineno}"
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("give", "setting", "named"):
                first = node.args[0]
                assert not isinstance(first, ast.Constant) or first.value in (*FIELDS, *NAMED, "shocks"), path
