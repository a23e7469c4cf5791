"""What commands and sweeps say of options that they cannot use."""

import json
from pathlib import Path

import pytest

import abm
import model_runs

NO_CHANNEL = "No channel can carry a loss"


@pytest.mark.parametrize("example", ["bank-run", "cifuentes", "dominoes", "fire-sale", "hoarding", "scale-free"])
def test_the_examples_raise_no_alarm(knockon, example):
    assert knockon(f"run {example}").stderr == ""


def test_another_commands_key_is_named(knockon, write):
    write("s.toml", 'network = "ring"\nfail = ["B01"]\nbudget = 3\nreplicates = 2\n')
    assert 'run makes no use of "budget", "replicates"' in knockon("run s.toml").stderr
    assert 'rescue makes no use of "replicates"' in knockon("rescue s.toml").stderr
    assert "balance has no effect" in knockon("run dominoes --balance rescale").stderr


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ("dominoes --axis external_recovery=1,0.5", ["The external_recovery axis"]),
        ("dominoes --axis external_recovery=1,0.5 --axis rule=fixed,clearing", []),
        ("dominoes --axis external_recovery=1,0.5 --axis rule=fixed,clearing --analysis rank", []),
        ("dominoes --axis external_recovery=1,0.5 --axis rule=fixed,debtrank", ["The external_recovery axis"]),
        ("dominoes --axis lgd=0,1 --deposits-first", ["deposits_first"]),
        ("--network ring --fail B01 --lgd 0.5 --axis links=0,1", []),
        ("--network ring --fail B01 --demand linear --axis price_floor=1,0.5", []),
    ],
)
def test_an_axis_is_idle_only_if_it_is_so_in_every_cell(knockon, options, idle):
    warnings = json.loads(knockon(f"sweep {options} --out out --json").stdout)["warnings"]
    assert [note.partition(" has no effect")[0] for note in warnings if "own shocks" not in note] == idle


@pytest.mark.parametrize("command", ["run", "rank", "rescue", "explain --bank Alder", "sweep --out out"])
def test_no_channel_is_said_beside_the_outcome(knockon, command):
    assert " ".join(knockon(f"{command} dominoes --lgd 0").stdout.split()).count(NO_CHANNEL) == 1
    assert "lgd is 0" in json.loads(knockon(f"{command} dominoes --lgd 0 --json").stdout)["no_channel"]


def test_the_report_leads_with_no_channel(knockon):
    knockon("report dominoes --lgd 0")
    assert NO_CHANNEL in Path("report.html").read_text(encoding="utf-8").partition("<h2")[0]


def test_a_ranking_without_the_shocks(knockon):
    system, scenario = abm.read_scenario(model_runs.example("dominoes"))
    alone = abm.rank(system)
    assert alone["trigger"][0] == "Alder"
    assert abm.rank(system, scenario, shocks=False).equals(alone)
    plain, shocked = (json.loads(knockon(f"rank dominoes --json {flag}").stdout) for flag in ("--no-shocks", ""))
    assert (plain["tables"]["rank"][0]["trigger"], shocked["tables"]["rank"][0]["trigger"]) == ("Alder", "Elm")
    assert shocked["without_shocks"] == plain["tables"]["rank"]
    assert "without_shocks" not in plain


def test_a_built_system_is_replayed_with_its_function(knockon, write):
    write("ring.py", 'import abm\n\ndef build(banks_in_ring):\n    return abm.generate("ring", size=banks_in_ring)\n')
    knockon("sweep --system ring.py:build --axis banks_in_ring=3,5 --fail B1 --out out")
    assert json.loads(knockon("run out --replay 1 --system ring.py:build --json").stdout)["defaults"] == 5
    assert "replaying" in knockon("run dominoes --system ring.py:build", status=2).stderr
