"""The story, the explanation, the command line, the report and the app under behaviours and their actions."""

import io
import json
import shlex
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from own_behaviours import DepositorRun, LenderRun
from samples import system_of

import abm
import visualization
from abm.actors import Actors
from abm.io.inputs import Inputs
from visualization.app.case import Case
from visualization.app.embedding import _case_of
from visualization.app.picture.bank_panel import bank_panel
from visualization.app.picture.network import network
from visualization.app.picture.scoreboard import differences
from visualization.app.playback import Playback
from visualization.app.settings import controls
from visualization.app.settings.editing import edited
from visualization.app.tables import books, downloads
from visualization.app.tables.rewriting import rewritten
from visualization.figures.cascade import ranking_figure
from visualization.text import chains, story

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")
either_engine = pytest.mark.parametrize("engine", ["kernel", "agents"])


def pair(**columns):
    """A has lent B 20. Each has assets of 100, of which 10 are cash, and capital of 10."""
    return system_of([("A", "B", 20)], capital=[10, 10], total_assets=100, liquid=10, **columns)


def scripted(**actions):
    """A behaviour that takes each action in one round: its name, that round and the amounts."""

    class Script(abm.Behaviour):
        def step(self, books):
            for action, (number, amounts) in actions.items():
                getattr(books, action)((books.round == number) * np.array(amounts))
                books.keep_running(books.round < number)

    return Script


class Strict(abm.Behaviour):
    line = 0.08

    def terms(self, books):
        books.fail_ratio = self.line


def told(result):
    return [text for _, text in story.story(result)]


@either_engine
def test_each_action_is_told(engine):
    script = scripted(convert=(0, [0, 3]), convert_loans=(1, [4]), cut_lending=(0, [5, 0]), borrow=(0, [2, 0]))
    result = abm.run(pair(), behaviours=script, history=True, engine=engine)
    assert told(result)[:2] == [
        "A borrows 2 from outside the banks. B converts 3 of debts to outside creditors into equity. "
        "A cuts 5 of lending, to repay as much to outside creditors.",
        "B converts 4 of loans into equity, at the cost of A.",
    ]
    totals = "Banks borrowed 2 from outside. Banks converted 7 of their debts into equity. Banks cut 5 of lending."
    assert story.outcome(result).endswith(totals)


@either_engine
def test_a_later_withdrawal_is_not_taken_for_a_called_loan(engine):
    options = {"behaviours": scripted(withdraw=(0, [0, 6]), call_loans=(0, [3])), "engine": engine}
    result = abm.run(pair(), history=True, **options)
    assert told(result)[:2] == [
        "Depositors ask B for 6, due next round. A calls in 3 of loans to B.",
        "B pays out 6 to depositors. B repays 3 of called loans.",
    ]
    assert "asked for 6, and all of it was paid. Banks called in 3 of loans, and all" in story.outcome(result)
    assert "Banks paid 9 in all" in visualization.narrate(abm.run(pair(), **options))


def test_an_action_that_dies_away_is_not_told_to_the_last_crumb():
    class Fading(abm.Behaviour):
        def step(self, books):
            books.borrow(1e-3**books.round)

    paragraphs = told(abm.run(pair(), behaviours=Fading, history=True))
    assert [text.split()[4] for text in paragraphs if text.startswith("A and B borrow")] == ["2", "0.002"]


def test_the_outside_lenders_loss_is_told():
    result = abm.run(pair(), behaviours=scripted(borrow=(0, [0, 8]), write_off=(1, [0, 12])), lgd=0.25, history=True)
    assert told(result)[1].startswith("A behaviour has B write off 12. B fails: it owes 2 more than it has.")
    assert "Banks lost 17: 12 to write-offs that were ordered and 5 on loans" in story.outcome(result)
    assert "The outside lender lost 2 " in story.outcome(result)
    assert "shock" not in visualization.narrate(result)


def test_no_standard_ratio_is_given_as_the_reason_under_a_behaviours_terms():
    scenario = abm.Scenario(losses={"B": 3}, lgd=0, fail_ratio=0.02)  # B keeps 7 of 97: above 2%, and below 8%
    playback = Playback(Case(Inputs(), pair(), scenario, actors=Actors.of(behaviours=Strict)))
    playback.show(0)
    assert "B fails: with equity of 7, there is too little under the terms in force." in playback.sentence()
    assert "B fails in round 0 under the terms in force" in bank_panel(playback, 1, False)
    assert "2%" not in playback.sentence() + bank_panel(playback, 1, False).replace("7.22%", "")


def test_a_bank_that_stands_on_what_is_added_back_is_not_put_down_to_a_class():
    class Lenient(abm.Behaviour):
        def terms(self, books):
            books.add_back = 5

    with pytest.warns(abm.DataWarning, match="Insolvent at the end.*because a behaviour's add_back counts[^,]*$"):
        abm.run(pair(), losses={"B": 12}, behaviours=Lenient)


def test_options_that_no_behaviour_can_bring_into_play_are_still_called_idle():
    with pytest.warns(abm.DataWarning) as said:
        abm.run(pair(), behaviours=LenderRun, deposits_first=True, haircut=0.1)
    assert [str(note.message).split()[0] for note in said if "no effect" in str(note.message)] == ["deposits_first"]


@either_engine
def test_a_converted_loan_is_the_lenders_loss_and_the_borrowers_gain(engine):
    options = {"behaviours": scripted(convert_loans=(0, [12])), "losses": {"B": 15}, "lgd": 0.5, "engine": engine}
    lender, borrower = (abm.explain(pair(), bank=bank, **options) for bank in "AB")
    assert lender.losses.to_numpy().tolist() == [["converted", "B", 12]]
    assert borrower.losses[["source", "loss"]].to_numpy().tolist() == [["shock", 15], ["bail-in", -12]]
    assert chains.why(lender).endswith(
        "B loses 15 to the shock. A behaviour has B convert loans into equity. "
        "A loses 12 on a loan to B, which a behaviour converts into equity, and fails in round 0."
    )
    assert "loses 15. It converts 12 of its debts" in chains.why(borrower)
    # Left alone, B fails and A loses half of 20.
    assert dict(zip(lender.channels["channels"], lender.channels["loss"], strict=True)) == {
        "shock alone": 15,
        "credit contagion alone": 25,
        "fire sales alone": 15,
        "behaviours alone": 27,
        "all": 27,
        "interaction": -10,
    }
    assert "would add 10, fire sales alone 0, and behaviours alone 12." in chains.channels(lender.channels)
    assert not lender.caveat


@pytest.mark.parametrize(
    ("actions", "said"),
    [
        # B can raise 10 + 90 / 10, so it cannot pay 20.
        ({"withdraw": (1, [0, 20])}, "A behaviour has depositors ask B for 20; B fails in round 2."),
        ({"call_loans": (1, [20])}, "A behaviour has A call in loans. A calls in 20 from B; B fails in round 2."),
        ({"write_off": (0, [0, 11])}, "A behaviour has B write off 11; B fails in round 0."),
    ],
)
def test_the_chain_does_not_blame_the_shock_for_an_action(actions, said):
    found = abm.explain(pair(), bank="B", haircut=0.9, lgd=0, losses={"B": 1}, behaviours=scripted(**actions))
    assert chains.why(found).endswith(f"The chain: {said}")
    assert found.losses["loss"][found.losses["source"] == "shock"].tolist() == [1]
    assert found.channels["loss"][0] == 1


def test_an_agents_withdrawal_is_told_as_an_agents():
    class Nervous(abm.Bank):
        def step(self):
            self.withdraw(20 * (self.name == "B" and self.model.round == 0))

    found = abm.explain(pair(), bank="B", haircut=0.9, lgd=0, bank_class=Nervous)
    assert chains.why(found).endswith("An agent has depositors ask B for 20; B fails in round 1.")


def test_the_report_names_behaviours_with_parameters_and_scopes_as_text():
    banks = pd.DataFrame({"bank": ["<b>A", "B"], "capital": 3, "total_assets": 100, "uninsured": 10})
    page = visualization.report(abm.load(banks), behaviours={"<b>A": DepositorRun}, params={"run_share": 0.2})
    assert "DepositorRun (run_ratio = 0.04, run_share = 0.2) for &lt;b&gt;A." in page
    assert "Sales and payments really happen" in page
    assert not any(words in page for words in ("<b>A", "no intervention", "your agents", "classes of your own"))


def test_the_figure_of_a_ranking_has_a_part_for_actions():
    class Spiteful(abm.Behaviour):
        def step(self, books):
            books.write_off((books.round == 1) * books.loss_credit / 2)

    ranking = abm.rank(pair(), lgd=0.2, behaviours=Spiteful)
    assert ranking["impact_actions"].max() == pytest.approx(2)  # half of a fifth of 20
    assert "actions" in [text.get_text() for text in ranking_figure(ranking).legends[0].get_texts()]


def test_the_app_draws_ordered_runs_and_converted_loans():
    script = scripted(withdraw=(0, [0, 6]), convert_loans=(0, [4]))
    playback = Playback(Case(Inputs(), pair(), abm.Scenario(), actors=Actors.of(behaviours=script)))
    assert "These behaviours may depart from the rules above: Script." in playback.sentence()
    playback.show(0)
    assert all(words in network(playback) for words in ("epositors ask B for 6", "A writes off 4 on B"))


def test_the_app_draws_the_loss_on_what_a_write_off_has_left():
    # A's write-off halves its 40 units. B's sale of half of all units then takes a tenth off the price.
    system = system_of(capital=[70, 10], total_assets=100, illiquid=40)
    scenario = abm.Scenario(fail="B", write_off="pro-rata", price_floor=0.8, demand="linear")
    playback = Playback(Case(Inputs(), system, scenario, actors=Actors.of(behaviours=scripted(write_off=(0, [50, 0])))))
    playback.show(playback.last)
    assert "A loses 2 on illiquid" in network(playback)


def test_a_parameter_that_was_given_for_one_behaviour_has_a_control_that_moves_it():
    actors = Actors.of(behaviours=[Strict, LenderRun], params={"Strict.line": 0.03})
    case = Case(Inputs(), pair(), abm.Scenario(), actors=actors)
    shown = {each["name"]: each["value"] for each in controls.rule_controls(case) if "param" in each["name"]}
    assert shown == {"param.worry": 0.5, "param.Strict.line": 0.03}
    moved = edited(case, "param.Strict.line", 0.2)
    assert (case.final.defaults, moved.final.defaults) == (0, 2)
    assert "Strict.line 0.03 → 0.2" in differences(moved, case)


def test_a_download_from_a_notebook_repeats_a_confined_behaviour_that_reads_a_column(knockon):
    options = {"behaviours": {"B": DepositorRun}, "params": {"run_ratio": 0.2}}
    case = _case_of(pair(uninsured=[8, 12]), None, options)
    zipfile.ZipFile(io.BytesIO(downloads.scenario_file(case))).extractall()
    knockon(*shlex.split(downloads.replay_command(case))[1:], "--out", "out")
    assert pd.read_csv("out/actions.csv")[["bank", "action", "amount"]].to_numpy().tolist() == [["B", "withdraw", 6]]


def test_a_behaviours_column_outlasts_the_editing_of_banks():
    case = _case_of(pair(uninsured=[8, 12]), None, {"behaviours": DepositorRun, "params": {"run_ratio": 0.2}})
    case = rewritten(case, books.with_line(case.system, 0, "liquid", 11), True, {})
    case = rewritten(case, books.without_bank(case.system, 0), True, {})
    assert case.final.actions[["bank", "amount"]].to_numpy().tolist() == [["B", 6]]


MINE = """import abm
class Run(abm.Behaviour):
    share = 0.5
    def step(self, books):
        books.withdraw((books.round == 0) * self.share * books.column("uninsured", 0))
class Caller(abm.Behaviour):
    def step(self, books):
        books.call_loans(-1)
"""


@pytest.fixture
def files(write):
    write("mine.py", MINE)
    write("b.csv", "bank,capital,total_assets,liquid,uninsured,group\nA,10,100,10,8,big\nB,10,100,10,12,small\n")
    write("e.csv", "lender,borrower,amount\nA,B,20\n")
    return "--banks b.csv --exposures e.csv"


@pytest.mark.parametrize(("scope", "asked"), [("", {"A": 2, "B": 3}), ("B=", {"B": 3}), ("group:big=", {"A": 2})])
def test_run_writes_what_a_behaviour_did(knockon, files, scope, asked):
    done = knockon(f"run {files} --behaviour {scope}mine.py:Run --param share=0.25 --out out")
    assert pd.read_csv("out/actions.csv").set_index("bank")["amount"].to_dict() == asked
    assert {"trades.csv", "calls.csv"} <= {path.name for path in Path("out").iterdir()}
    options = json.loads(Path("out/summary.json").read_text())["options"]
    assert (options["behaviour"], options["param"]) == ([f"{scope}mine.py:Run"], {"share": "0.25"})
    assert "Run (share = 0.25)" in " ".join(done.stdout.split())


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--behaviour Z=mine.py:Run", "Z"),
        ("--behaviour group:none=mine.py:Run", "none"),
        ("--behaviour mine.py:Ran", 'no class "Ran"'),
        ("--behaviour mine.py:Run --dynamics equilibrium", "needs the ledger"),
        ("--behaviour mine.py:Caller", "line 8"),
    ],
)
def test_a_mistake_with_a_behaviour_is_a_clean_error(knockon, files, flags, said):
    assert said in knockon(f"run {files} {flags}", status=2).stderr


@pytest.mark.parametrize(
    "line",
    [
        "rank",
        "rank --loss-rates 1",
        "explain",
        "breaking-point --vary lgd --defaults 2",
        "breaking-point --together 1",
        "rescue",
        "ensemble --samples 2",
        "indicators",
        "index --draws 4 --pd 0.01",
        "policy --draws 4 --pd 0.01 --floors 1 --caps 1",
        "report",
    ],
)
def test_every_command_plays_the_behaviour(knockon, files, line):
    assert "Caller.step()" in knockon(f"{line} {files} --behaviour mine.py:Caller", status=2).stderr
    knockon(f"{line} {files} --behaviour mine.py:Run --out out")
