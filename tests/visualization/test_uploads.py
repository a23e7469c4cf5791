"""Choosing, loading and keeping a user's tables, and opening the app's own downloads."""

import io
import re
import zipfile
from pathlib import Path

import pytest
from supervising import CHOICES, choose, load, send, workbook

from abm.io.scenario_file import read_setup
from model_runs.examples import example
from visualization.app.case import Case
from visualization.app.caveats import caveats
from visualization.app.session import Session
from visualization.app.state import Offer
from visualization.app.tables import downloads, opening

BANKS = "bank,capital,total_assets\nA,5,100\nB,4,50\nC,30,80\n"
LOANS = "lender,borrower,amount\nB,A,10\nC,B,6\n"
HELD = "bank,asset,amount\nA,bonds,20\nB,gold,10\n"
TOTALS = "bank,capital,interbank_assets,interbank_liabilities\nA,1,5,4\nB,2,4,5\nC,9,3,3\n"


def fresh(name="cifuentes"):
    start = Case.of(read_setup(example(name)).values)
    return Session(Offer(start, {name: start}))


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_one_workbook_is_loaded_by_choosing_sheets_and_columns_and_its_downloads_open(knockon):
    session = fresh()
    send(session, "banks", workbook(), "returns.xlsx")
    session.do("load", 0)
    assert session.problems == ['returns.xlsx: under Banks, choose one of "Q4", "Loans", "Adverse".']
    choose(session, "banks", "Q4")
    preview = session.tables.previews["banks"]
    assert (preview.columns, preview.rows[0]) == ({"total_assets": 1}, ["North", "100", "5"])
    for table, choices in CHOICES.items():
        choose(session, table, *choices)
    case = load(session)
    assert (case.scenario.given(), case.final.defaults) == ({"losses": {"North": 7}}, 3)
    assert not any("sheets not used" in note for note in case.notes)

    for make in (downloads.scenario_file, downloads.results_file):
        other = fresh()
        send(other, "download", make(case), "saved.zip")
        assert (other.problems, other.case.scenario) == ([], case.scenario)
        assert downloads.scenario_file(load(other))[:2] == b"PK"
        assert other.case.final.banks.equals(case.final.banks)
    zipfile.ZipFile(io.BytesIO(downloads.results_file(case))).extractall("saved")
    knockon("run saved/scenario/scenario.toml --out out")
    assert Path("out/banks.csv").read_bytes() == Path("saved/banks.csv").read_bytes()


def test_what_the_reader_recognises_is_chosen_already_a_matrix_too():
    sheets = {
        "Banks": {"Name": ["A", "B"], "Capital": [1, 2]},
        "Who owes": {"": ["A", "B"], "A": [0, 5], "B": [0, 0]},
        "Losses": {"bank": ["A"], "loss": [3]},
    }
    session = fresh()
    send(session, "banks", workbook(sheets), "all.xlsx")
    chosen = {table: preview.sheet for table, preview in session.tables.previews.items() if preview.sheet}
    assert chosen == {"banks": "Banks", "exposures": "Who owes", "losses": "Losses"}
    assert load(session).final.defaults == 2
    choose(session, "losses", "")
    assert load(session).scenario.given() == {"fail": ("A",)}


def test_a_column_serves_one_field_and_a_recognised_one_can_be_left_out():
    session = fresh()
    send(session, "banks", "bank,capital,Tier 1,liquid\nA,9,5,3\n")
    choose(session, "banks", columns={"total_assets": "Tier 1", "capital": "Tier 1"})
    session.do("choose_column", "banks.liquid", "")
    assert session.tables.previews["banks"].columns == {"bank": 0, "capital": 2}
    system = load(session).system
    assert (system.capital[0], system.liquid[0]) == (5, 0)
    assert load(session, banks="bank,capital\nA,7\n").system.capital[0] == 7


@pytest.mark.parametrize(
    ("tables", "said"),
    [
        ({}, "Choose a table of banks first"),
        ({"banks": ""}, "banks.csv: the file is empty"),
        ({"banks": "bank,Equity\nA,1\n"}, "choose it among the table's columns"),
        ({"exposures": LOANS.replace("10", "-10")}, "exposures.csv, line 2: the claim of .* set “Negative exposures”"),
        ({"losses": "bank,loss\nZ,1\n"}, 'losses.csv, line 2: bank "Z" is not in banks.csv'),
        ({"banks": "date,bank,capital\n2020-01-01,A,1\n2021-01-01,A,2\n"}, "Date: the tables hold 2 dates"),
    ],
)
def test_an_error_names_the_place_and_the_cause_but_no_flag(tables, said):
    session = fresh()
    for table, content in (tables and {"banks": BANKS} | tables).items():
        send(session, table, content)
    session.do("load", 0)
    assert re.search(said, session.problems[0])
    assert "--" not in "".join(session.problems)
    assert session.case is session.offer.start


def test_loading_again_keeps_the_shock_and_the_rules_and_names_what_it_cannot():
    session = fresh()
    assert load(session, banks=BANKS, exposures=LOANS, holdings=HELD).scenario.given() == {"fail": ("A",)}
    for name, value in (("trigger", "B"), ("lgd", "0.4"), ("price_shock.bonds", "0.1"), ("price_shock.gold", "0.2")):
        session.do("set", name, value)
    before = session.case.scenario
    assert load(session, banks=BANKS.replace("30", "31")).scenario == before

    scenario = load(session, holdings=HELD.replace("gold", "oil")).scenario
    assert scenario == before.replace(price_shock={"bonds": 0.1})
    assert session.notice[1] == 'Not kept: “Price fall” for "gold", which no bank holds.'
    session.do("set", "lgd", "0.5")
    assert session.notice == ()


def test_a_rule_that_the_new_tables_cannot_serve_is_dropped_alone(write):
    write("banks.csv", "bank,capital,total_assets,rwa\nA,5,100,40\n")
    session = Session(Offer(Case.of({"banks": "banks.csv", "match_rwa": True, "min_ratio": 0.02, "fail": ["A"]})))
    assert load(session, banks=BANKS).scenario.given() == {"fail": ("A",), "min_ratio": 0.02}
    assert "there is no rwa column" in session.notice[1]


def test_a_new_table_replaces_the_figures_of_the_old_and_leaves_those_set_by_hand():
    session = fresh()
    load(session, banks=BANKS, holdings=HELD)
    scenario = load(session, losses="bank,loss\nA,1\n", assets="asset,price_shock\nbonds,0.1\ngold,0.1\n").scenario
    assert (scenario.fail, scenario.losses) == ((), {"A": 1})
    session.do("set", "price_shock.gold", "0.5")
    scenario = load(session, losses="bank,loss\nB,2\n", assets="asset,price_shock\nbonds,0.2\ngold,0.1\n").scenario
    assert (scenario.losses, scenario.price_shock) == ({"B": 2}, {"bonds": 0.2, "gold": 0.5})
    session.do("upload", "losses", "", 0, b"")
    assert load(session).scenario.losses is None


def test_the_seed_of_an_estimate_is_the_seed_of_the_run_and_of_its_download():
    start = Case.of({"network": "ring", "seed": 7})
    session = Session(Offer(start, {"ring": start}))
    session.do("read_as", "estimate", "fitness")
    load(session, banks=TOTALS)
    session.do("set", "random_loss", "0.1")
    other = fresh()
    send(other, "download", downloads.results_file(session.case), "results.zip")
    assert (other.case.scenario.seed, other.case.scenario) == (7, session.case.scenario)
    assert "the results in the zip" in other.notice[0]


def test_losses_alone_fall_on_the_banks_that_are_there():
    assert load(fresh("dominoes"), losses="bank,loss\nElm,4\n").scenario.losses == {"Elm": 4}


def test_an_estimate_keeps_what_is_known_and_is_said_as_is_a_run_with_no_channel():
    session = fresh()
    assert "No channel" in caveats(load(session, banks=TOTALS))
    session.do("read_as", "estimate", "max-entropy")
    case = load(session, known="lender,borrower,amount\nA,B,3.5\n")
    assert case.system.exposures[0, 1] == pytest.approx(3.5)
    assert case.system.claims == pytest.approx([5, 4, 3])
    assert "Exposures are estimated" in caveats(case)
    assert "No channel" not in caveats(case)


def test_a_click_on_the_ranking_changes_the_trigger_alone():
    session = fresh("dominoes")
    session.do("set", "uniform_loss", "0.01")
    before = session.case.scenario
    session.do("go", "Explore")
    session.do("open_trigger", 1)
    assert session.case.scenario == before.replace(fail=["Birch"])
    assert "Your shock is kept" in session.notice[0]


def test_a_bare_scenario_opens_and_results_are_checked_against_the_run():
    session, case = fresh("dominoes"), fresh().case
    send(session, "download", downloads.scenario_file(case), "scenario.toml")
    assert session.case.final.banks.equals(case.final.banks)
    saved = zipfile.ZipFile(io.BytesIO(downloads.results_file(case)))
    files = {name: saved.read(name) for name in saved.namelist()}
    for changes, said in (({}, "the results in the zip"), ({"banks.csv": "other"}, "differ")):
        send(session, "download", zipped(files | changes), "results.zip")
        assert said in session.notice[0]


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ('banks = "here.csv"', 'line 1: banks: "here.csv" did not come with it'),
        ('network = "ring"\nlosses = "here.csv"', "did not come with it"),
        (zipped({"scenario.toml": 'banks = "../here.csv"'}), "did not come with it"),
        ('banks = ["here.csv"]', "is not the name of a file"),
        ('network = "ring"\nbank_class = "own.py:Bank"', "runs no code"),
        ('network = "ring"\nlgd = 3', "line 2: lgd"),
        ('network = "ring"\nsize = 9000000', "takes up to 20,000 banks"),
        ("lgd = ", "not valid TOML"),
        ("lgd = " + "[" * 5000, "nested too deeply"),
        (b"PK\x03\x04 cut short", "damaged"),
        (zipped({"banks.csv": BANKS}), "no scenario.toml"),
        (zipped({"scenario.toml": 'banks = "b.csv"', "b.csv": " " * 20_000}), "beyond the app's limit"),
        (zipped({"scenario.toml": "lgd = 1"}, zipfile.ZIP_BZIP2), "unusual compression"),
    ],
    ids=range(13),
)
def test_an_opened_file_is_checked_and_reaches_nothing_on_the_server(content, said, monkeypatch, write):
    monkeypatch.setattr(opening, "MOST_BYTES", 15_000)
    write("here.csv", BANKS)
    session = fresh()
    send(session, "download", content, "saved")
    assert said in session.problems[0]
    assert "--" not in session.problems[0]
    assert session.case is session.offer.start
