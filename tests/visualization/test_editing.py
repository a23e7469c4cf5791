"""Editing a system in the app."""

import io
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from supervising import load

from abm.io.files import Upload
from abm.io.scenario_file import read_setup
from model_runs.examples import example
from visualization.app.case import Case
from visualization.app.pages.editor import editor
from visualization.app.session import Session
from visualization.app.state import Offer
from visualization.app.tables import books, downloads

ALDER, BIRCH, CEDAR = range(3)


@cache
def case_of(name):
    return Case.of(read_setup(example(name)).values, name)


def editing(name="dominoes", bank=0, **options):
    case = Case.of(read_setup(example(name)).values | options) if options else case_of(name)
    session = Session(Offer(case, {name: case}))
    session.do("select", bank)
    session.do("edit", 1)
    return session


def done(session, *action):
    session.do(*action)
    assert session.problems == []
    return session.case


def sheet(system, bank):
    return [getattr(system, line)[bank] for line in ("other_assets", "total_assets", "external_liabilities", "capital")]


def contents(case):
    return {name: table.to_csv() for name, table in case.system.tables().items()}, case.scenario.given()


def test_capital_replaces_deposits_and_the_outcome_follows_at_once():
    session = editing(bank=BIRCH)  # 80 of assets: 20 lent and 60 other; 13 borrowed, 6 of capital and 61 of deposits
    assert sheet(done(session, "set_line", "capital", "20,5").system, BIRCH) == [60, 80, 46.5, 20.5]
    assert session.said == "Capital of Birch set to 20.5. To balance the books, Birch’s deposits fell by 14.5."
    assert session.watch.now.defaults == 1
    done(session, "undo", 0)
    assert (session.case, session.watch.now.defaults) == (case_of("dominoes"), 5)
    assert done(session, "redo", 0).system.capital[BIRCH] == 20.5


def test_a_loan_replaces_other_assets_and_deposits_until_they_run_out():
    session = editing(bank=BIRCH)  # Alder has 116 of other assets, owes 26 and has 86 of deposits
    system = done(session, "lend", ALDER, "25").system
    assert (sheet(system, BIRCH), sheet(system, ALDER)) == ([55, 80, 61, 6], [116, 120, 81, 8])
    assert session.said.endswith("Birch’s other assets fell by 5; Alder’s deposits fell by 5.")
    system = done(session, "lend", ALDER, "110").system
    assert (sheet(system, BIRCH), sheet(system, ALDER)) == ([0, 110, 91, 6], [120, 124, 0, 8])
    assert done(session, "lend", ALDER, "").system.exposures.nnz == 7


@pytest.mark.parametrize(
    ("action", "problem"),
    [
        (("set_line", "capital", "lots"), 'Capital: "lots" is not a number.'),
        (("set_line", "liquid", "-1"), 'Liquid assets: "-1" is below zero.'),
        (("set_line", "capital", "1e300"), 'Capital: "1e300" is out of range'),
        (("set_line", "capital", "8%"), 'Capital: "8%" is a percentage'),
        (("set_line", "other_assets", "29"), "Other assets: it must be at least 30, since deposits"),
        (("lend", BIRCH, "nan"), 'Lent to Birch: "nan" is not a number.'),
        (("borrow", BIRCH, "1,200"), 'Borrowed from Birch: "1,200" can be read in two ways'),
        (("lend", ALDER, "1"), "Loan: a bank cannot lend to itself."),
        (("rename", 0, " Birch "), 'Name: "Birch" is taken.'),
        (("rename", 0, ""), "Name: give a name"),
        (("rename", 0, "*"), 'Name: "*" has a meaning'),
        (("add_asset", 0, "liquid"), 'New asset: "liquid" has a meaning'),
        (("edit_bank", 0, "Birc"), 'Bank: there is no bank "Birc". Did you mean "Birch"?'),
    ],
)
def test_a_bad_entry_is_refused_by_the_name_of_its_field(action, problem):
    session = editing()
    session.do(*action)
    assert session.problems[0].startswith(problem)
    assert (session.case, session.to_undo) == (case_of("dominoes"), None)


def test_the_shock_and_rules_follow_a_renamed_or_removed_bank():
    session = editing(lgd={"Alder": 0.9, "Cedar": 0.8})
    scenario = done(session, "rename", 0, "Oak").scenario
    assert (scenario.fail, scenario.lgd) == (("Oak",), {"Oak": 0.9, "Cedar": 0.8})
    case = done(session, "remove_bank", 0)
    assert (case.scenario.fail, case.scenario.lgd, session.watch.now.defaults) == ((), {"Cedar": 0.8}, 0)
    assert sheet(case.system, 0) == [80, 80, 61, 6]
    assert "The shock went with it" in session.said
    done(session, "set", "uniform_loss", "1%")
    done(session, "set", "lgd.Cedar", "0.7")
    assert done(session, "undo", 0).scenario.lgd == {"Oak": 0.9, "Cedar": 0.7}
    done(session, "set", "lgd.Oak", "0.2")
    scenario = done(session, "undo", 0).scenario
    assert (scenario.fail, scenario.lgd, scenario.uniform_loss) == (("Alder",), {"Alder": 0.2, "Cedar": 0.7}, 0.01)


def test_undo_does_not_reach_into_another_system():
    session = editing()
    done(session, "add_bank", 0)
    load(session, banks="bank,capital\nB,1\n")  # this one replaces edits, and can be undone
    loaded = load(session, banks="bank,capital\nA,1\n")
    assert done(session, "undo", 0) is loaded
    session.do("remove_bank", 0)
    assert session.problems == ["Remove this bank: it is the only one. Add another first."]


@pytest.mark.parametrize("name", ["cifuentes", "bank-run", "totals"])
def test_an_edited_system_replays_exactly(name, knockon):
    session = editing(name, bank=1)
    actions = [("set_line", "capital", "3,3"), ("lend", 0, "12.345"), ("add_asset", 0, "gold"), ("add_bank", 0)]
    actions += [("rename", 0, '=1+1, "Total"'), ("hold", 0, "7"), ("lend", 1, "9"), ("select", 2), ("remove_bank", 0)]
    for action in actions:
        case = done(session, *action)
    zipfile.ZipFile(io.BytesIO(downloads.scenario_file(case))).extractall()
    knockon("run scenario.toml --out out")
    assert Path("out/banks.csv").read_bytes() == zipfile.ZipFile(io.BytesIO(downloads.results_file(case))).read(
        "banks.csv"
    )
    assert '\'=1+1, "Total"' in pd.read_csv("out/banks.csv")["bank"].tolist()
    assert any("estimated" in note for note in case.notes) == (name == "totals")


def test_an_edit_changes_nothing_else():
    banks = "bank,capital,total_assets,min_ratio,lgd,can_fail,asset_volatility,rwa,illiquid\n"
    banks += "A,5,100,0.04,,true,0.02,60,30\nB,5,100,,0.3,false,0.03,70,20\n"
    tables = {"banks": banks, "exposures": "lender,borrower,amount\nA,B,10\nB,A,3\n"}
    rules = {"rule": "merton", "match_rwa": True, "price_floor": 0.8, "uniform_loss": 0.03}
    files = {name: Upload(f"{name}.csv", text.encode()) for name, text in tables.items()}
    case = Case.of(files | rules | {"column": {"min_ratio": "min_ratio"}})
    session = Session(Offer(case))
    done(session, "rename", 0, "Z")
    assert done(session, "rename", 0, "A").final.banks.equals(case.final.banks)
    assert contents(session.case) == contents(case)


def test_a_system_known_by_capital_alone_stays_so():
    session = editing()
    load(session, banks="bank,capital\nA,1\nB,2\n", exposures="lender,borrower,amount\nA,B,3\n")
    system = done(session, "lend", 1, "5").system
    assert (system._sized, system.capital.tolist(), system.claims.tolist()) == (False, [1, 2], [5, 0])
    assert system.source == "banks.csv, as edited"
    assert 'aria-label="Deposits"' not in editor(session)


def test_a_dragged_bank_keeps_its_place_until_other_banks_are_opened():
    session = editing(bank=CEDAR)
    session.do("move", CEDAR, 100.2, -50)
    for action in (("rename", 0, "Yew"), ("set", "lgd", "0.5"), ("select", ALDER), ("remove_bank", 0)):
        done(session, *action)
    assert session.watch.placement.centres[CEDAR - 1].tolist() == [100, 16]
    done(session, "set", "example", "dominoes")
    assert session.moves == {}


FIGURES = st.one_of(st.sampled_from([0, 0.1, 1e-9, 1e15]), st.floats(0.001, 300)).map(repr)
EDITS = st.one_of(
    st.tuples(st.just("set_line"), st.sampled_from([*books.LINES]), FIGURES),
    st.tuples(st.sampled_from(["lend", "borrow", "hold"]), st.integers(0, 9), FIGURES),
    st.tuples(
        st.sampled_from(["rename", "add_asset"]), st.just(0), st.text(max_size=4) | st.sampled_from(["007", "NA"])
    ),
    st.tuples(st.sampled_from(["add_bank", "remove_bank"]), st.just(0)),
)


@settings(max_examples=settings().max_examples // 5, deadline=None)
@given(
    st.sampled_from(["dominoes", "cifuentes", "bank-run"]),
    st.lists(st.tuples(st.integers(0, 9), EDITS), min_size=2, max_size=5),
)
def test_any_edits_balance_and_undo_restores(name, edits):
    session = editing(name)
    states = [contents(session.case)]
    for bank, (action, subject, *typed) in edits:
        before = session.case
        bank %= len(before.system)
        session.do("select", bank)
        if action in ("lend", "borrow", "hold"):
            if not (choices := len(before.system.assets if action == "hold" else before.system)):
                continue
            subject %= choices
        session.do(action, subject, *typed)
        system = session.case.system
        if session.problems:
            assert session.case is before
            continue
        states.append(contents(session.case))
        loans, held = system.exposures.toarray(), system.holdings.toarray()
        assets = system.liquid + system.other_assets + loans.sum(axis=1) + held.sum(axis=1)
        assert assets == pytest.approx(system.external_liabilities + loans.sum(axis=0) + system.capital, rel=1e-12)
        assert min(system.liquid.min(), system.other_assets.min(), system.external_liabilities.min()) >= 0
        if action == "set_line":
            assert getattr(system, subject)[bank] == float(typed[0])
        elif action in ("lend", "borrow", "hold"):
            assert {"lend": loans, "borrow": loans.T, "hold": held}[action][bank, subject] == float(typed[0])
            assert np.array_equal(system.capital, before.system.capital)
    for state in states[-2::-1]:
        assert contents(done(session, "undo", 0)) == state
    assert session.to_undo is None
    for state in states[1:]:
        assert contents(done(session, "redo", 0)) == state
