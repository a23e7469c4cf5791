"""The app without a browser."""

import io
import re
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import abm
from abm.io.scenario_file import read_setup
from model_runs.examples import example
from visualization.app.actions.files import MOST_BYTES
from visualization.app.case import Case
from visualization.app.picture.bank_panel import balance_sheets, bank_panel
from visualization.app.picture.charts import charts
from visualization.app.picture.network import network
from visualization.app.session import Session
from visualization.app.settings import controls
from visualization.app.state import Offer
from visualization.app.tables import downloads


def session_of(name=None, **options):
    return Session(Offer(Case.of((read_setup(example(name)).values if name else {}) | options)))


def finish(session):
    session.do("pace", "rushing")
    while session.playback.pace != "paused":
        session.do("tick", None)
    return session.playback.now


def load(session, banks, **reading):
    session.do("upload", "banks", "../my banks.csv", len(banks), banks.encode())
    for name, value in reading.items():
        session.do("read_as", name, value)
    session.do("load", 0)


def test_help_loads_nothing_heavy():
    code = (
        "import sys; from model_runs.cli.main import application; application('--help');"
        "print([name for name in ('solara', 'mesa', 'numba', 'pandas') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_spiral_that_dies_away_ends_without_crumbs():
    session = session_of("cifuentes", price_floor=0.9)
    finish(session)
    assert session.watch.sentence().startswith("Nothing more moves")
    for number in range(session.watch.shown):
        session.watch.show(number)
        assert not re.search(r"\de-\d", session.watch.sentence())


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"rule": "clearing"}, True),
        ({"rule": "debtrank"}, True),
        ({"rule": "fixed"}, False),
        ({"rule": "clearing", "fail": "B02"}, False),
        ({"rule": "clearing", "random_fail": 1}, False),
    ],
)
def test_a_loss_rate_that_cannot_matter_is_pointed_out(options, idle):
    case = session_of("cifuentes", lgd=0.1, **options).case
    (slider,) = (control for control in controls.rule_controls(case) if control["name"] == "lgd")
    assert slider["help"].startswith("No effect") == idle
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        abm.run(case.system, case.scenario)
    assert any("lgd has no effect" in str(warning.message) for warning in caught) == idle


def test_going_back_shows_what_was_shown():
    session, seen = session_of("cifuentes"), []
    playback = session.watch

    def page():
        return playback.sentence(), network(playback), charts(playback, None), bank_panel(playback, 1, True)

    while not playback.at_end:
        session.do("step", 1)
        assert playback.shown == len(seen)
        seen.append(page())
    for number in reversed(range(len(seen))):
        session.do("seek", number)
        assert page() == seen[number]


def test_playing_passes_over_a_long_tail_but_over_no_failure():
    session, shown = session_of("cifuentes", rule="debtrank", min_ratio=0, price_floor=0.9, equity=20), []
    session.do("pace", "playing")
    while session.watch.pace == "playing":
        shown.append(session.watch.shown)
        session.do("tick", None)
    rounds = session.watch.now.rounds
    assert set(rounds["round"][rounds["new_defaults"] > 0]) <= {*shown, session.watch.shown}
    assert len(shown) < len(rounds)


@pytest.mark.parametrize("name", ["cifuentes", "dominoes", "fire-sale"])
def test_the_links_show_the_rounds_losses_and_balance_sheets_balance(name):
    session = session_of(name)
    session.do("step", 1)
    for number in (1, 2):
        session.do("step", 1)
        drawn, rounds = network(session.watch), session.watch.now.rounds
        for words, loss in (("writes off", "loss_credit"), ("loses", "loss_market")):
            on_links = sum(map(float, re.findall(rf"{words} ([\d.]+) on", drawn)))
            assert on_links == pytest.approx(rounds[loss].diff()[number], rel=0.01)
        for bank in range(len(session.case.system)):
            for sheet in balance_sheets(session.watch, bank):
                assert sheet["Total assets"] == pytest.approx(
                    sheet["Deposits"] + sheet["Debts to banks"] + sheet["Equity"]
                )


@pytest.mark.parametrize(
    ("name", "value", "said"),
    [
        ("lgd", "half", '"half" is not a number'),
        ("size", "1000000", "up to 20,000 banks"),
        ("trigger", "B1", 'Did you mean "B1'),
        ("links", "2.5", "not a whole number"),
    ],
)
def test_a_bad_value_is_explained_and_changes_nothing(name, value, said):
    session = session_of("cifuentes")
    session.do("set", name, value)
    assert said in session.problems[0]
    assert session.case is session.offer.start


def test_uploads_are_checked_and_read_with_the_options_chosen():
    session = session_of("cifuentes")
    session.do("load", 0)
    assert "Choose a table of banks" in session.problems[0]
    session.do("upload", "banks", "huge.csv", MOST_BYTES + 1, b"")
    assert "huge.csv: the app takes files of up to 100 MB" in session.problems[0]
    load(session, "")
    assert "the file is empty" in session.problems[0]
    load(session, "bank;capital\nA;1,234\n", decimal="comma")
    assert session.problems == []
    assert finish(session).banks["capital"].tolist() == [1.234]


@pytest.mark.parametrize("source", ["generated", "files", "losses", "upload"])
def test_the_downloaded_scenario_repeats_the_run_on_the_command_line(source, knockon, write):
    if source == "losses":
        session = session_of("dominoes", losses=Path(write("hit.csv", "bank,loss\nElm,4\n")))
        Path("hit.csv").unlink()
    else:
        session = session_of("fire-sale" if source == "files" else "cifuentes")
    if source == "upload":
        totals = "bank,capital,interbank_assets,interbank_liabilities\nA,1,5,4\nB,2,4,5\nC,9,3,3\n"
        load(session, totals, estimate="fitness")
    for name, value in (("seed", "4"), ("random_loss", "0.01"), ("lgd", "0.7")):
        session.do("set", name, value)
        assert session.problems == []

    content = downloads.scenario_file(session.case)
    if downloads.scenario_name(session.case) == "scenario.zip":
        zipfile.ZipFile(io.BytesIO(content)).extractall("taken")
    else:
        write("taken/scenario.toml", content)
    knockon("run taken/scenario.toml --out out")

    results = zipfile.ZipFile(io.BytesIO(downloads.results_file(session.case)))
    for name in ("banks.csv", "rounds.csv", "prices.csv"):
        assert results.read(name) == Path("out", name).read_bytes()
    assert finish(session).banks["equity"].tolist() == pytest.approx(pd.read_csv("out/banks.csv")["equity"].tolist())


def test_a_large_system_is_drawn_in_part_with_every_round_of_failures_and_says_so():
    session = session_of(network="scale-free", size=1000, equity=3, fail=["B0001"])
    failed_in = finish(session).banks["default_round"]
    drawn = session.watch.placement.banks
    assert failed_in.count() > len(drawn)
    assert set(failed_in[drawn].dropna()) == set(failed_in.dropna())
    assert "Showing 100 of 1,000 banks" in network(session.watch)
    session.do("go", "Explore")
    assert "of 1,000 banks" in session.ranking.routes


def test_explore_ranks_without_the_shock_and_each_click_opens_the_run_it_promised():
    session = session_of("dominoes")
    session.do("go", "Explore")
    grid, ranks = session.grid, session.ranking.ranks
    pd.testing.assert_frame_equal(ranks, abm.rank(session.case.system))
    for cell in range(0, len(grid.cells), 17):
        session.do("open_cell", cell)
        assert finish(session).defaults == grid.cells[cell]
    session.do("open_trigger", 1)
    assert finish(session).defaults - 1 == ranks.set_index("trigger").loc["Birch", "defaults"]


def test_a_lesson_leaves_the_users_own_run_alone():
    session = session_of("fire-sale")
    session.do("step", 1)
    for action in (("go", "Learn"), ("predict", 0), ("start_run", 1)):
        session.do(*action)
    assert finish(session).defaults == session.course.watched[1].defaults == 3
    session.do("go", "Watch")
    assert (session.case, session.playback.shown) == (session.offer.start, 0)
