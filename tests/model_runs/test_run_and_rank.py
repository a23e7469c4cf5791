import hashlib
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def data(write):
    write("in/banks.csv", "bank,capital,illiquid\nA,1,0\n[red]B,4,10\nC,5,10\n")
    write("in/exposures.csv", "lender,borrower,amount\n[red]B,A,10\nC,[red]B,3\n")
    write("in/stress.toml", 'banks = "banks.csv"\nexposures = "exposures.csv"\nfail = ["A"]\nlgd = 0.25\n')


def test_a_bare_run_tells_the_story_of_the_ten_banks(knockon):
    told = knockon("run").stdout
    assert "Round 0. The shock costs B01 37. B01 fails: it owes 30 more than it has." in told
    assert "synthetic" in told


def test_the_story_names_who_lost_what_and_keeps_names_as_text(knockon, data):
    told = knockon("run in/stress.toml --lgd 1").stdout
    assert "Round 1. [red]B writes off 10 on loans to A. [red]B fails: it owes 6 more than it has." in told


def test_flags_override_a_scenario_file_whose_paths_are_relative_to_it(knockon, data):
    assert json.loads(knockon("run in/stress.toml --json").stdout)["defaults"] == 1
    assert json.loads(knockon("run in/stress.toml --json --lgd 1").stdout)["defaults"] == 2


def test_out_holds_tables_figure_and_provenance(knockon, data):
    knockon("run in/stress.toml --lgd 1 --out out")
    assert pd.read_csv("out/banks.csv")["default_round"].fillna(-1).tolist() == [0, 1, -1]
    assert Path("out/cascade.png").read_bytes().startswith(b"\x89PNG")
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["format"], summary["seed"], summary["options"]["lgd"], summary["options"]["rule"]) == (
        1,
        0,
        1,
        "fixed",
    )
    assert summary["inputs"]["banks"]["sha256"] == hashlib.sha256(Path("in/banks.csv").read_bytes()).hexdigest()


def test_out_never_replaces_an_input(knockon, data):
    before = {path: path.read_bytes() for path in Path("in").iterdir()}
    assert "would replace one of the inputs" in knockon("run in/stress.toml --out in", status=2).stderr
    assert {path: path.read_bytes() for path in Path("in").iterdir()} == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lgd 1.5", '--lgd: "1.5" is out of range'),
        ("--lgd nan", "--lgd"),
        ("--min-ratio 1", '--min-ratio: "1" is out of range: it must be at least 0, and less than 1'),
        ("--price-floor 0", "--price-floor"),
        ("--rule clear", "'fixed', 'clearing', 'debtrank', 'merton', 'merton-clearing' or 'black-cox'"),
        ("--fail Z", '--fail: bank "Z" is not in in/banks.csv'),
        ("--wipe-out A", "write BANK=NUMBER"),
        ("--price-shock iliquid=0.1", 'Did you mean "illiquid"?'),
        ("--losses nothing.csv", "nothing.csv: there is no such file"),
        ("--out in/banks.csv", "is a file, not a folder"),
        ("--size 5", "needs network"),
        ("--bank-class nowhere.py:Mine", "no file or module"),
    ],
)
def test_a_bad_flag_exits_with_two_and_writes_nothing(knockon, data, flags, message):
    done = knockon(f"run in/stress.toml --out out {flags}", status=2)
    assert message in done.stderr
    assert (done.stdout, Path("out").exists()) == ("", False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (
            "min_ration = 0.1",
            'bad.toml, line 2: min_ration: there is no option "min_ration". Did you mean "min_ratio"?',
        ),
        ("lgd = 2", "bad.toml, line 2: lgd:"),
        ("min_ratio = true", "true is not a number"),
        ("min_ratio = [0.1, 0.2]", "[grid]"),
        ('fail = ["Z"]', 'bad.toml, line 2: fail: bank "Z"'),
        ("rule = clearing", "bad.toml, line 2: this is not valid TOML"),
        ("format = 2", "reads scenario format 1"),
        ('bank_class = "os:system"', "runs no code"),
    ],
)
def test_a_bad_scenario_file_names_its_line(knockon, data, write, line, message):
    assert message in knockon("run", write("bad.toml", f'banks = "in/banks.csv"\n{line}\n'), status=2).stderr


def test_an_unsettled_run_exits_with_one(knockon):
    assert "still moving" in knockon("run --max-rounds 1", status=1).stderr


def test_a_users_class_runs_from_a_file(knockon, data, write):
    write("mine.py", "import abm\nclass Tough(abm.Bank):\n    def must_fail(self):\n        return False\n")
    summary = json.loads(knockon("run in/stress.toml --lgd 1 --bank-class mine.py:Tough --json").stdout)
    assert (summary["engine"], summary["defaults"]) == ("agents", 1)
    summary = json.loads(knockon("run in/stress.toml --lgd 1 --bank-class mine.py:Tough --engine kernel --json").stdout)
    assert (summary["engine"], summary["defaults"]) == ("kernel", 1)
    write("acts.py", "import abm\nclass Busy(abm.Bank):\n    def step(self):\n        pass\n")
    assert "acts.py, line 3" in knockon("run in/stress.toml --bank-class acts.py:Busy --engine kernel", status=2).stderr


def test_rank_writes_the_greatest_impact_first(knockon, data):
    knockon("rank --banks in/banks.csv --exposures in/exposures.csv --out out")
    ranking = pd.read_csv("out/rank.csv")
    assert ranking[["trigger", "defaults", "default_impact"]].to_numpy().tolist() == [
        ["A", 1, 7],
        ["[red]B", 0, 3],
        ["C", 0, 0],
    ]


def test_a_copied_example_runs(knockon):
    knockon("examples dominoes --out mine")
    assert json.loads(knockon("run mine/dominoes.toml --json").stdout)["defaults"] == 5


def test_help_imports_nothing_heavy():
    code = "import sys; from model_runs.cli.main import application; application(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numba", "mesa", "solara", "pandas", "numpy", "matplotlib"} & set(loaded)
