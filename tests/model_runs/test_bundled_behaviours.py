"""Bundled behaviours by name: in flags, files, sweeps, lessons, links and downloads."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx  # noqa: PT013

import abm
import model_runs
import visualization
from abm.actors import BUNDLED, bundled
from abm.io.files import Upload
from abm.io.scenario_file import read_setup
from visualization.app.addresses.address import Recipe
from visualization.app.addresses.recipes import case_of, recipe_of
from visualization.app.case import Case
from visualization.app.settings.controls import rule_controls
from visualization.app.settings.editing import edited
from visualization.app.state import Offer
from visualization.app.tables.downloads import scenario_file
from visualization.app.tables.opening import opened
from visualization.app.teaching.lesson_runs import listed_run, slid_run
from visualization.lessons import find_lesson

# After the loss A has -2 of 90, so 6% takes 7.4 and 10% takes 11.
BANKS = "bank,capital,total_assets,bail_in_debt\nA,8,100,20\nB,20,100,0\n"
FILE = 'banks = "banks.csv"\nlosses = { A = 10 }\nbehaviours = ["A=bail-in"]\n[params]\nbail-in.recapitalise_to = 0.1\n'


@pytest.fixture
def file(write):
    write("banks.csv", BANKS)
    return write("stress.toml", FILE)


def test_a_files_behaviours_apply_and_flags_override_them(file, knockon):
    def summary(flags=""):
        return json.loads(knockon(f"run {file} --json {flags}").stdout)

    assert summary()["bailed_in"] == approx(11)
    assert summary()["options"]["behaviour"] == ["A=bail-in"]
    assert not [note for note in summary()["warnings"] if "bail_in_debt" in note]
    assert summary("--param recapitalise_to=0.06")["bailed_in"] == approx(7.4)
    assert summary("--behaviour bail-out --param budget=none")["support"] == approx(7.4)
    assert summary("--behaviour none")["defaults"] == 1


def test_a_scenario_that_was_read_brings_its_behaviours(file):
    system, scenario = abm.read_scenario(file)
    assert abm.run(system, scenario.replace(lgd=0.5)).summary()["bailed_in"] == approx(11)
    assert abm.run(system, scenario, params={"recapitalise_to": 0.06}).summary()["bailed_in"] == approx(7.4)
    assert abm.run(system, scenario, behaviours=[]).defaults == 1
    assert abm.run(*abm.read_scenario(file, behaviours="bail-out")).summary()["support"] == approx(7.4)
    assert abm.explain(system, scenario).result.defaults == 0
    assert abm.run_losses(system, [[10, 0]], scenario.replace(losses=None)).equity["A"][0] == approx(9)
    model = abm.ContagionModel(system, scenario)
    model.run_model()
    assert model.result().summary()["bailed_in"] == approx(11)
    page = visualization.report(system, scenario)
    assert "converts 11 of debts" in page
    assert "of your own" not in page


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ('behaviours = ["os:system"]', "line 2: behaviours: a file is data, and runs no code"),
        ('[grid]\nbehaviours = ["none", ["A=own.py:Mine"]]', "line 3: behaviours: a file is data"),
        (
            'behaviours = ["bailout"]',
            'line 2: behaviours: there is no bundled behaviour "bailout". Did you mean "bail-out"',
        ),
        ("behaviours = [3]", "takes names"),
        ('behaviour = "bail-in"', 'Did you mean "behaviours"'),
        ("params = 3", "line 2: params: this must be a table"),
        ("params = { worry = 1 }", 'line 2: params: no agent class has a parameter "worry"'),
    ],
)
def test_a_file_names_no_code_and_no_unknown(line, error, write, knockon):
    assert error in knockon("run", write("bad.toml", f'network = "ring"\n{line}\n'), status=2).output


@pytest.mark.parametrize("name", BUNDLED)
def test_a_copy_runs_as_the_bundled_one_does(name, knockon):
    knockon(f"behaviours {name} --out mine")
    copy = f"mine/{name.replace('-', '_')}.py"
    line = "run hidden-losses --json --withdrawal 0.2 --min-ratio 0.06 --behaviour"
    ours, theirs = (json.loads(knockon(line, each).stdout) for each in (name, f"{copy}:{bundled(name).__name__}"))
    assert ours["tables"]["banks"] == theirs["tables"]["banks"]
    Path(copy).write_text("mine")
    assert "is there already" in knockon(f"behaviours {name} --out mine", status=2).output
    assert Path(copy).read_text() == "mine"


def test_the_list_has_parameters_and_columns(knockon):
    listed = json.loads(knockon("behaviours --json").stdout)["behaviours"]
    assert listed["bail-out"]["parameters"] == {"recapitalise_to": 0.06, "budget": "inf"}
    assert list(listed["depositor-run"]["columns"]) == ["uninsured"]
    assert "budget = none" in " ".join(knockon("behaviours").stdout.split())


def test_a_sweep_resumes_and_replays_without_being_given_them(file, write, knockon):
    write(file, FILE + "[grid]\nparams.bail-in.recapitalise_to = [0.06, 0.1]\n")
    for _ in range(2):
        knockon(f"sweep {file} --out one")
    assert pd.read_csv("one/results.csv")["bailed_in"].tolist() == approx([7.4, 11])
    assert json.loads(knockon("run one --replay 0 --json").stdout)["bailed_in"] == approx(7.4)
    assert '"behaviours" changed' in knockon(f"sweep {file} --out one --behaviour bail-in", status=2).output


def test_behaviours_and_an_unlimited_budget_can_be_axes(file, knockon):
    knockon(f"sweep {file} --axis behaviours=none,bail-out --axis params.budget=3,none --out two")
    found = model_runs.open_sweep("two")
    assert found.results["support"].tolist() == approx([0, 0, 3, 7.4])
    assert [found.replay(run).summary().get("support", 0) for run in range(4)] == approx([0, 0, 3, 7.4])


def test_a_lesson_names_them_and_slides_a_parameter(file, write):
    words = 'title = "T"\nsetting = "S"\nquestion = "Q"\nchoices = ["a", "b"]\nanswer = "a"\nexplanation = "E"\n'
    runs = '[[run]]\nlabel = "Out"\nbehaviours = ["bail-out"]\n[[run]]\nlabel = "In"\n'
    slider = '[slider]\nlabel = "To"\noption = "params.bail-in.recapitalise_to"\nmin = 0\nmax = 0.1\nstep = 0.02\n'
    shared = "[scenario]\n" + FILE.replace("[params]", "[scenario.params]")
    lesson = find_lesson(write("lesson.toml", words + shared + runs + slider))
    assert listed_run(lesson, "Out").case.final.summary()["support"] == approx(7.4)
    assert listed_run(lesson, "In").case.final.summary()["bailed_in"] == approx(11)
    assert slid_run(lesson, 0.06).case.final.summary()["bailed_in"] == approx(7.4)


@pytest.mark.parametrize(("typed", "budget"), [("none", math.inf), ("", math.inf), ("5", 5)])
def test_links_and_downloads_carry_them(typed, budget):
    plain = Case.of({"network": "ring"})
    case = edited(Case.of({"network": "ring", "behaviours": ["B1=bail-out"]}), "param.budget", typed)
    expected, offer = {"behaviours": ["B1=bail-out"], "params": {"budget": budget}}, Offer(plain)
    assert json.dumps(rule_controls(case), allow_nan=False).count('"param.budget"') == 1
    assert case_of(Recipe.model_validate_json(recipe_of(case, offer).text()), offer).actors.named == expected
    saved = opened(Upload("scenario.toml", scenario_file(case)))
    assert (Case.of(saved.setup.values).with_code_of(plain).actors.named, saved.classes) == (expected, "")
    assert plain.with_code_of(case).actors.named == {}
    with pytest.raises(abm.InputError, match="runs no code"):
        case_of(Recipe(generated={"network": "ring"}, behaviours=["os:system"]), offer)


def test_an_examples_link_keeps_its_behaviours():
    example = Case.of(read_setup(model_runs.example("hidden-losses")).values)
    offer = Offer(Case.of({"network": "ring"}), {"hidden-losses": example})
    assert case_of(recipe_of(example, offer), offer).final.banks.equals(example.final.banks)


def test_the_examples_go_as_their_comments_work_out(knockon):
    done = knockon("run hidden-losses")
    told = " ".join(done.stdout.split())
    assert "Depositors ask Granite for 48" in told
    assert "Granite realises 6.76 of losses" in told
    assert "Granite fails: with equity of 2.24" in told
    assert not done.stderr
    assert "it realises 6.76" in " ".join(knockon("explain hidden-losses").stdout.split())
    result = abm.run(*abm.read_scenario(model_runs.example("margin-spiral")))
    assert result.prices["price"][0] == approx(0.96 - 0.046)
    assert result.banks["default_round"].fillna(-1).tolist() == [2, 3, -1, 2]


def test_the_story_names_a_stand_in_once_and_the_lenders_loss(knockon):
    # Anchor is made to fail in the round in which it borrows the 40 that it is short of, and pays half.
    line = "bank-run --fail Anchor --behaviour last-resort --behaviour depositor-run --param collateral_haircut=0"
    told = " ".join(knockon(f"run {line}").stdout.split())
    assert told.count('no column "uninsured"') == 1
    assert "The outside lender lost" in told
    assert "borrows 40 from outside, of which the lender loses 20" in " ".join(
        knockon(f"explain {line} --bank Anchor").stdout.split()
    )


def test_a_batch_of_replicates_has_the_behaviours_figures(file):
    rows = model_runs.sweep(file, replicates=5).results
    assert (
        rows[["bailed_in", "lending_cut", "borrowed", "lender_loss"]].to_numpy().tolist() == [approx([11, 0, 0, 0])] * 5
    )


def test_a_search_over_a_bare_parameter_replaces_the_files(file):
    # A is left with 90 times the ratio, and is closed below 5%.
    found = abm.breaking_point(*abm.read_scenario(file, fail_ratio=0.05), vary="params.recapitalise_to", bank="A")
    assert found.breaking_point["threshold"][0] == approx(0.05)
