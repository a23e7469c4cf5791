"""The Analyse page, without a browser."""

import io
import threading
import warnings
import zipfile
from dataclasses import replace

import pytest
from supervising import load, send

import abm
from abm.actors import Actors
from abm.analysis.own_shocks import rules_on
from abm.errors import warn
from abm.io.scenario_file import read_setup
from abm.listening import listening
from abm.options import Options
from abm.threads import in_threads
from model_runs.examples import example
from visualization.app.analysis.tasks import Reply, Task
from visualization.app.case import Case
from visualization.app.session import Session
from visualization.app.state import Offer
from visualization.app.tables import books, downloads
from visualization.text import story

BANKS = "bank,capital,total_assets\nNorth,5,100\nSouth,4,50\nWest,5,80\n"
LOANS = "lender,borrower,amount\nSouth,North,10\nWest,South,6\n"


@pytest.fixture
def session():
    start = Case.of(read_setup(example("dominoes")).values)
    session = Session(Offer(start, {"dominoes": start}))
    load(session, banks=BANKS, exposures=LOANS)
    return session


def asked(session, question, **options):
    session.do("ask", question)
    for name, value in options.items():
        session.do("ask_with", name, value)
    session.do("analyse", 0)
    session.tasks[question].wait()
    return session.tasks[question]


def test_a_rescue_opens_in_watch_and_its_download_repeats_it(session):
    answer = asked(session, "Rescue").answer
    assert answer.tables["rescue"].set_index("bank")["injection"].to_dict() == pytest.approx(
        {"South": 6, "North": 0, "West": 0}
    )
    assert {"rescue.csv", "figure.png", "answer.txt"} < {*zipfile.ZipFile(io.BytesIO(answer.file())).namelist()}
    assert session.staleness(answer) == ""
    session.do("watch_answer", 0)
    assert (session.page, session.case.final.defaults) == ("Watch", 1)
    assert session.staleness(answer) == "The banks have changed"
    assert "your data" in session.left_out
    send(session, "download", downloads.results_file(session.case), "results.zip")
    assert "the results in the zip" in session.notice[0]
    session.do("restore", 0)
    assert (session.case.final.defaults, session.staleness(answer)) == (3, "")


def test_the_rescue_of_an_example_can_be_linked(session):
    mine, theirs = Session(session.offer), Session(session.offer)
    asked(mine, "Rescue")
    mine.do("watch_answer", 0)
    theirs.do("follow", mine.address)
    assert (mine.left_out, theirs.problems, theirs.case.final.defaults) == ("", [], 1)


def test_a_breaking_point_opens_on_either_side_and_goes_stale(session):
    answer = asked(session, "Breaking point", defaults="3").answer
    assert answer.tables["breaking_point"]["threshold"][0] == pytest.approx(5 / 6, abs=1e-6)  # West: 5 against 6
    session.do("ask_with", "defaults", "2")
    assert session.staleness(answer) == "The options have changed"
    for run, failures in ((0, 3), (1, 2)):
        session.do("watch_answer", run)
        assert session.case.final.defaults == failures
    assert session.staleness(answer) == "The shock or the rules have changed"


def test_varying_every_price_opens_the_run_that_was_searched(session):
    load(session, holdings="bank,asset,amount\nSouth,bonds,10\nSouth,gold,10\n")
    session.do("set", "trigger", "")
    session.do("set", "price_shock.gold", "0.01")
    task = asked(session, "Breaking point", vary="price_shock", defaults="1")
    assert not any("--" in note for note in task.answer.notes)
    session.do("watch_answer", 0)
    assert session.case.scenario.price_shock == pytest.approx({"*": 0.2}, abs=1e-6)  # capital of 4 against 20


def test_the_ranking_has_vulnerability_and_runs_under_the_users_classes(session):
    found = asked(session, "Ranking").answer.tables
    assert found["rank"].set_index("trigger")["defaults"].to_dict() == {"North": 2, "South": 1, "West": 0}
    assert found["vulnerability"].set_index("bank")["vulnerability"].to_dict() == {"West": 1, "South": 0.5, "North": 0}

    class Secured(abm.Bank):
        lgd = 0.1

    session._open(replace(session.case, actors=Actors.of(bank_class=Secured)))
    assert asked(session, "Ranking").answer.tables["rank"]["defaults"].max() == 0
    plain = Session(session.offer)
    send(plain, "download", downloads.scenario_file(session.case), "scenario.zip")
    assert "saved under Secured (lgd = 0.1)" in plain.notice[0]


def test_the_index_counts_the_banks_own_cascade_with_the_uploaded_probabilities(session):
    send(session, "pds", "bank,pd\nNorth,0.02\nSouth,0.03\n")
    assert 'no pd for "West"' in asked(session, "Index", draws="50").problems[0]
    answer = asked(session, "Index", pd="4%").answer
    index = answer.tables["index"].set_index("bank")
    assert index["pd"].to_dict() == {"North": 0.02, "South": 0.03, "West": 0.04}
    assert index["contagion_index"]["West"] == 0  # it owes nothing
    assert any("shocks aside" in note for note in answer.notes)


def test_an_ensemble_keeps_known_exposures_and_says_that_the_rest_are_estimated(session):
    session.do("upload", "exposures", "", 0, b"")
    session.do("read_as", "estimate", "max-entropy")
    totals = "bank,capital,interbank_assets,interbank_liabilities\nNorth,1,5,4\nSouth,2,4,5\nWest,9,3,3\n"
    load(session, banks=totals, known="lender,borrower,amount\nSouth,North,3\n")
    answer = asked(session, "Ensemble", samples="5").answer
    assert answer.tables["ensemble"].set_index("bank")["failure_share"]["South"] == 1  # 3 against capital of 2
    assert answer.notes[0].startswith("Exposures are estimated")


def test_a_bad_option_is_named_and_the_last_answer_stays(session):
    answer = asked(session, "Rescue", budget="0,5").answer
    task = asked(session, "Rescue", budget="much")
    assert (task.problems, task.answer) == (['Budget: "much" is not a number.'], answer)


def test_cancelling_stops_the_work_at_its_next_report_and_gives_no_answer():
    begun, cancelled, reached = threading.Event(), threading.Event(), []

    def work(progress):
        progress(1, 4)
        begun.set()
        cancelled.wait()
        progress(2, 4)
        reached.append("the end")

    task = Task(work, None, None)
    begun.wait()
    assert (task.busy, task.share) == (True, 0.25)
    task.cancel()
    assert not task.busy
    cancelled.set()
    task.wait()
    assert (task.answer, task.problems, reached) == (None, [], [])


def test_two_tabs_at_once_each_hear_their_own_warnings_and_their_workers(session):
    together = threading.Barrier(2)

    def saying(word):
        def work(_):
            together.wait()
            list(in_threads(lambda k: warn([f"{word} {k}"]), range(2), 2))
            together.wait()
            return Reply(session.case, [])

        return Task(work, None, None)

    with warnings.catch_warnings(action="ignore"):
        tasks = {word: saying(word) for word in ("one", "other")}
        for word, task in tasks.items():
            task.wait()
            assert sorted(task.answer.notes) == [f"{word} 0", f"{word} 1"]


def with_south_edited(session):
    session.do("edit_bank", 0, "South")
    session.do("set_line", "capital", "11")
    return session


def test_a_side_table_applies_to_the_edited_banks(session):
    case = load(with_south_edited(session), losses="bank,loss\nWest,1\n")
    assert (case.system.capital.tolist(), case.scenario.losses) == ([5, 11, 5], {"West": 1})
    assert "edits to the banks are kept" in session.notice[0]
    session.do("undo", 0)
    assert (session.case.system.capital.tolist(), session.case.scenario.losses) == ([5, 11, 5], None)
    session.do("undo", 0)
    assert session.case.system.capital.tolist() == [5, 4, 5]


@pytest.mark.parametrize("tables", [{"banks": BANKS}, {"exposures": LOANS.replace("10", "9")}])
def test_tables_that_replace_edited_banks_say_so_and_can_be_undone(session, tables):
    assert load(with_south_edited(session), **tables).system.capital.tolist() == [5, 4, 5]
    assert "Undo brings those back" in session.notice[0]
    session.do("undo", 0)
    assert session.case.system.capital.tolist() == [5, 11, 5]


def opened_on(name):
    return Session(Offer(Case.of(read_setup(example(name)).values)))


def test_a_breaking_point_s_figures_hold_when_typed_back():
    # Aspen has 6 in cash against deposits of 80, so a run of 7.5% is the last that it can meet.
    session = opened_on("hoarding")
    answer = asked(session, "Breaking point", vary="withdrawal.Aspen", defaults="2").answer
    assert "just over 7.5%" in answer.words[0]
    assert "0.075" not in answer.words[0]
    (table,) = answer.shown.values()
    assert table.to_numpy().tolist()[:2] == [["0%", 0], ["8%", 2]]
    for typed, failures in table.to_numpy():
        session.do("set", "withdrawal.Aspen", typed)
        assert session.case.final.defaults == failures


def test_a_rescue_is_enough_as_it_is_shown(session):
    load(session, exposures=LOANS.replace("10", "10.1234"))
    answer = asked(session, "Rescue").answer
    assert answer.words[0].startswith("Injecting 6.13 into")
    assert answer.shown["Who gets the capital"]["injection"].tolist() == [6.13]


def test_banks_tied_only_by_holdings_have_no_route_map(session):
    session.do("upload", "exposures", "", 0, b"")
    load(session, holdings="bank,asset,amount\nNorth,bonds,20\nSouth,bonds,20\n")
    session.do("go", "Explore")
    assert session.ranking.routes is None


def test_the_ending_tells_withdrawals_from_called_loans():
    # Anchor fails on a run of 45 and calls 30 and 15, which are repaid. In hoarding, Aspen pays its 8.
    said = story.outcome(opened_on("bank-run").case.final)
    assert "Depositors asked for 45, and none of it was paid. Banks called in 45 of loans, and all of it" in said
    assert "Depositors asked for 8, and all of it was paid." in story.outcome(opened_on("hoarding").case.final)


@pytest.mark.parametrize(("figure", "groups"), [(1826833600, "1 826 833 600"), (12345, "12 345"), (1234.5, "1234.5")])
def test_the_editor_s_figures_are_grouped_and_read_back(session, figure, groups):
    assert books.in_full(figure).split() == groups.split()
    session.do("set_line", "capital", books.in_full(figure))
    assert session.case.system.capital[0] == figure


@pytest.mark.parametrize(("options", "said"), [({}, ", and does not select the ledger:"), ({"haircut": 0.1}, ":")])
def test_a_withdrawal_left_aside_speaks_of_the_ledger_only_if_that_goes_too(session, options, said):
    with listening() as notes:
        rules_on(session.case.system, abm.Scenario(withdrawal=0.1, **options), {}, Options)
    assert notes[0].startswith(f"withdrawal is left aside{said}")


def test_the_heat_map_starts_on_axes_that_can_matter_and_names_one_that_cannot(session):
    load(session, holdings="bank,asset,amount\nNorth,bonds,20\nSouth,bonds,20\n")
    session.do("set", "price_floor", "0.5")
    load(session, assets="asset,price_floor\nbonds,0.9\n")
    session.do("go", "Explore")
    assert "price_floor" not in (session.grid.across, session.grid.down)
    session.do("set_axis", "across", "price_floor")
    assert "every asset has its own" in session.grid.notes[0]


def test_a_breaking_point_can_be_one_bank_s_or_each_bank_s(session):
    answer = asked(session, "Breaking point", bank="South", each_bank=True, between="0, 0.5").answer
    assert answer.tables["breaking_point"]["threshold"][0] == pytest.approx(0.4, abs=1e-6)  # South: 4 against 10
    assert answer.tables["thresholds"]["status"].tolist() == ["fails at the mildest value", "found", "never fails"]
