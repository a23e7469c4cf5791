"""Any column of the banks table can be read by name, when it is asked for."""

import pickle
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import abm

BANKS = pd.DataFrame(
    {"bank": ["A", "B", "C"], "capital": [5.0, 6, 7], "rwa": [50, None, 70], "uninsured": [1.5, None, -3]}
)
UNINSURED = [1.5, np.nan, -3]


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "banks.csv").write_text(text)
        return abm.load(tmp_path / "banks.csv", **options)

    return load


@pytest.mark.parametrize("form", ["frame", "csv", "xlsx", "parquet", "graph"])
def test_a_column_of_the_users_own_is_read_from_every_kind_of_source(form, tmp_path):
    source = tmp_path / f"banks.{form}"
    if form == "graph":
        source = nx.DiGraph()
        source.add_nodes_from((row.pop("bank"), row) for row in BANKS.to_dict("records"))
    elif form == "frame":
        source = BANKS
    else:
        getattr(BANKS, f"to_{'excel' if form == 'xlsx' else form}")(source, index=False)
    system = abm.load(source)
    for same in (system, pickle.loads(pickle.dumps(system)), system.netted, replace(system, date="2024")):
        assert_array_equal(same._column("uninsured"), UNINSURED)
    assert system._column("insured") is None
    assert "uninsured" in system._column_names
    assert "uninsured" not in system.banks_table()


def test_known_columns_are_served_as_the_system_holds_them(load):
    system = load("bank,CET1,total_assets,illiquid,rwa,group\nA,5,50,2,40,x\nB,6,60,3,,y\n", column={"capital": "CET1"})
    assert_array_equal(system._column("CET1"), [5, 6])
    assert_array_equal(system._column("rwa"), [40, np.nan])
    assert_array_equal(system._column("illiquid"), [2, 3])
    assert_array_equal(system._column("total_assets"), [50, 60])
    assert_array_equal(system._with_more_capital(np.ones(2))._column("capital"), [6, 7])
    assert system._column("pd") is None
    with pytest.raises(abm.InputError, match="holds the group, which is no number"):
        system._column("group")


def test_dates_totals_and_decimal_commas_hold_for_it_as_for_the_others(load):
    text = "date;bank;capital;Uninsured\n2023-12-31;A;1,5;oops\n2024-12-31;A;2,5;1.200\n2024-12-31;B;3;7\n"
    assert_array_equal(load(text, date="2024-12-31")._column("uninsured"), [1200, 7])
    with pytest.raises(abm.InputError, match=r'banks.csv, line 2: uninsured "oops" is not a finite number'):
        load(text, date="2023-12-31")._column("uninsured")
    system = load("bank,capital,cover (%)\nA,1,40\nB,2,60\nTotal,3,53\n")
    assert_array_equal(system._column("cover"), [0.4, 0.6])
    with pytest.raises(abm.InputError, match="has a decimal comma, but"):
        load(text.replace(";7", ";7.5"), date="2024-12-31")._column("uninsured")


def test_what_reading_it_turns_up_is_said_when_it_is_read(load):
    system = load("bank,capital,uninsured\nA,1,n/a\nB,2,3\n")
    with pytest.warns(abm.DataWarning, match='line 2: uninsured "n/a" is read as not given'):
        assert_array_equal(system._column("uninsured"), [np.nan, 3])


def test_it_must_be_in_the_unit_of_the_others(load):
    system = load("bank,capital (EUR m),uninsured (EUR bn)\nA,1,2\n")
    with pytest.raises(abm.InputError, match="Put all amounts in one unit"):
        system._column("uninsured")


def test_the_outside_counterparty_has_zero():
    banks = BANKS.assign(interbank_assets=[3, 2, 1], interbank_liabilities=[1, 1, 1], pd=0.5)
    system = abm.load(banks, estimate="max-entropy", balance="outside")
    assert_array_equal(system._column("uninsured"), [*UNINSURED, 0])
    assert_array_equal(system._column("pd"), [0.5, 0.5, 0.5, 0])


def test_the_column_option_names_it_and_a_slip_is_still_refused(load):
    text = "bank,capital,DEPUNA\nA,1,2\n"
    system = load(text, column={"uninsured": "DEPUNA"})
    assert_array_equal(system._column("uninsured"), [2])
    assert system.notes == ('column uninsured=DEPUNA is not used unless a behaviour reads "uninsured".',)
    with pytest.raises(abm.InputError, match=r'no field "captial".*Did you mean "capital"'):
        load(text, column={"captial": "DEPUNA"})
    with pytest.raises(abm.InputError, match='no "DEPUNB" column to take uninsured from. Did you mean "DEPUNA"'):
        load(text, column={"uninsured": "DEPUNB"})


def test_the_mark_changes_with_those_columns_alone():
    mark = abm.load(BANKS)._other_columns_mark()
    assert mark == abm.load(BANKS.assign(capital=9))._other_columns_mark()
    assert mark != abm.load(BANKS.assign(uninsured=9))._other_columns_mark()
    assert mark != abm.load(BANKS, column={"flighty": "uninsured"})._other_columns_mark()
    assert abm.load(BANKS.drop(columns="uninsured"))._other_columns_mark() is None
