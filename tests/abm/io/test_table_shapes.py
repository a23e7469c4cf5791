"""Tables in the shapes that supervisors, R and pandas give them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import abm
from abm.io.side_tables import read_pds, read_volatilities

NAMES = ["Ash", "Elm", "Yew"]
BANKS = pd.DataFrame({"bank": NAMES, "capital": [10, 25, 8], "total_assets": [100, 200, 80]})
MATRIX = [[0, 0, 0], [20, 0, 0], [0, 10, 0]]


@pytest.mark.parametrize(
    "content",
    [
        "0,1,2\n0,0,0\n20,0,0\n0,10,0\n",
        ",0,1,2\n0,0,0,0\n1,20,0,0\n2,0,10,0\n",
        '"","V1","V2","V3"\n"1",0,0,0\n"2",20,0,0\n"3",0,10,0\n',
        '"V1" "V2" "V3"\n"1" 0 0 0\n"2" 20 0 0\n"3" 0 10 0\n',
        "X1;X2;X3\n0;0;0\n20;0;0\n0;10;0\n",
        ",V1,V2,V3\nYew,0,10,0\nElm,0,0,20\nAsh,0,0,0\n",
        ",Ash,Elm,Yew\n1,0,0,0\n2,20,0,0\n3,0,10,0\n",
        ",lender,Ash,Elm,Yew\n0,Ash,0,0,0\n1,Elm,20,0,0\n2,Yew,0,10,0\n",
        ",Ash,Elm,Yew,Total assets\nAsh,0,0,0,0\nElm,20,0,0,20\nYew,0,10,0,10\nTotal liabilities,20,10,0,30\n",
        ",Ash,Elm,Yew,All\nAsh,0,0,0,0\nElm,20,0,0,20\nYew,0,10,0,10\nAll,20,10,0,30\n",
        "borrower,Owed,Ash,Elm,Yew\nLent,,0,20,10\nAsh,20,0,20,0\nElm,10,0,0,10\nYew,0,0,0,0\n",
    ],
)
def test_matrices(write, content):
    assert abm.load(BANKS, write("m.csv", content)).exposures.toarray().tolist() == MATRIX


@pytest.mark.parametrize("labels", [{}, {"index": NAMES}, {"columns": NAMES}])
def test_a_dataframe_with_default_labels(labels):
    assert abm.load(BANKS, pd.DataFrame(MATRIX, **labels)).exposures.toarray().tolist() == MATRIX


def test_rs_column_names(write):
    banks = {"Bank A": 1, "007": 2}
    system = abm.load(banks, write("m.csv", ",Bank.A,X007\nBank A,0,3\n007,0,0\n"))
    assert system.exposures.toarray().tolist() == [[0, 3], [0, 0]]


@pytest.mark.parametrize(
    "content",
    [
        ",Ash,Elm,Yew,Total assets\nAsh,0,0,0,100\nElm,20,0,0,200\nYew,0,10,0,80\n",
        ",Ash,Elm,Yew,Oak\nAsh,0,0,0,0\nElm,20,0,0,20\nYew,0,10,0,10\nOak,20,10,0,0\n",
    ],
)
def test_what_may_be_a_bank_is_no_margin(write, content):
    with pytest.raises(abm.InputError, match="is not a bank"):
        abm.load(BANKS, write("m.csv", content))


@pytest.mark.parametrize(
    "content",
    [
        "bank,bonds,shares\nAsh,60,5\nElm,50,20\nYew,10,0\n",
        ",bonds,shares\nYew,10,\nAsh,60,5\nElm,50,20\n",
        "Portfolios\n\nBank;Country;bonds (EUR m);shares (EUR m);Total\nAsh;AT;60,0;5;65\nElm;BE;50;20;70\n"
        "Yew;CY;10;0;10\nTotal;;120;25;145\n",
        "bank,id,bonds,of which short,shares,Total securities,total_assets\nAsh,1,60,6,5,65,100\n"
        "Elm,2,50,5,20,70,200\nYew,3,10,1,0,10,80\n",
        "date,bank,bonds,shares\n2024-03-31,Ash,60,5\n2024-03-31,Elm,50,20\n2024-03-31,Yew,10,0\n",
    ],
)
def test_wide_holdings(write, content):
    system = abm.load(BANKS, None, write("h.csv", content))
    assert (system.assets, system.holdings.toarray().tolist()) == (("bonds", "shares"), [[60, 5], [50, 20], [10, 0]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bank,class,value\nAsh,bonds,60\n", 'no "asset" column'),
        ("bank,amount\nAsh,60\n", 'no "asset" column'),
        ("bank,bonds,shares\nAsh,60,5\nElm,x,1\n", 'line 3: bonds "x"'),
        ("bank,bonds,shares\nAsh,60,-5\n", "line 2: shares is negative"),
        ("bank,bonds,shares\nAsh,6,5\nAsh,6,5\n", "duplicate bank"),
        ("bank,bonds,shares\nOak,6,5\n", '"Oak" is not in'),
        ("bank,bonds (EUR m),shares (EUR bn)\nAsh,6,5\n", "one unit"),
    ],
)
def test_faulty_wide_holdings(write, content, message):
    with pytest.raises(abm.InputError, match=message):
        abm.load(BANKS, None, write("h.csv", content))


@pytest.mark.parametrize(
    "content",
    [
        'bank,capital,address\nA,1,"1 High St, Floor 2,\nLondon, UK"\nB,2,x\n',
        'bank,"capital\n(EUR, m)"\nA,1\nB,2\n',
        'bank;note;capital\r\nA;"a; ""b"";\r\n\r\nc; d";1\r\nB;"e;\r\nf;";2',
    ],
)
def test_line_breaks_in_quotes(write, content):
    system = abm.load(write("b.csv", content))
    assert (list(system.names), list(system.capital)) == (["A", "B"], [1, 2])


def test_stray_quotes_swallow_no_row_in_silence(write):
    for rest in ("B,2\n", 'B,2,"y"\n'):
        with pytest.raises(abm.InputError, match="line 2: a cell opens a quote"):
            abm.load(write("b.csv", f'bank,capital,note\nA,1,"x\n{rest}'))
    with pytest.warns(abm.DataWarning, match="line 2: a quote .* joins 2 lines"):
        abm.load(write("b.csv", 'bank,capital,note\nA,1,"\nB,2,"\n'))


def test_a_system_knows_whether_its_sizes_are_real():
    assert abm.load(BANKS)._sized
    assert not abm.load(BANKS[["bank", "capital"]]).netted._sized


def test_volatilities_wait_until_they_are_needed(write):
    write("b.csv", "bank,capital,Vol (%),equity_volatility\nA,1,20,high\nB,2,,0.3\n")
    system = replace(abm.load("b.csv", column={"asset_volatility": "Vol (%)"}))
    assert (system.notes, dict(system.details)) == ((), {})
    np.testing.assert_array_equal(abm.load(system.banks_table())._on_demand["asset_volatility"], [0.2, np.nan])
    assert 'b.csv, line 2: equity_volatility "high"' in str(system._on_demand["equity_volatility"])


def test_volatilities_follow_dates_and_the_outside_bank(write):
    rows = ["2024-03-31,A,1,5,1,0.1", "2024-06-30,A,1,5,1,-1", "2024-03-31,B,1,4,2,0.2", "2024-06-30,B,1,4,2,0.3"]
    write("b.csv", "\n".join(["date,bank,capital,interbank_assets,interbank_liabilities,asset_volatility", *rows]))
    march, june = (s._on_demand["asset_volatility"] for s in abm.load_series("b.csv", estimate="max-entropy").values())
    np.testing.assert_array_equal(march, [0.1, 0.2, np.nan])
    assert "line 3: asset_volatility is negative" in str(june)


def test_mertons_table_gives_volatilities_and_pds(write):
    write("m.csv", "bank,asset_value,asset_volatility,distance_to_default,pd\nAsh,9,0.12,2,0.02\nElm,9,0.3,1,\n")
    assert read_volatilities("m.csv", abm.load(BANKS)) == {"Ash": 0.12, "Elm": 0.3}
    with pytest.raises(abm.InputError, match='line 3: the pd of "Elm" is empty. Give one, or leave the row out'):
        read_pds("m.csv", abm.load(BANKS))


def test_assets_spelt_nearly_alike_are_pointed_out(write):
    with pytest.warns(abm.DataWarning, match='"bonds" and "BONDS." are two assets'):
        abm.load(BANKS, None, write("h.csv", "bank,asset,amount\nAsh,bonds,6\nElm,BONDS.,5\n"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",V1,V2\n1,0,0\n2,20,0\n", "must be 3 by 3"),
        (",Ash,Elm\nAsh,#REF!,0\nElm,20,0\n", '^[^\n]*"#REF!" is not a finite number.$'),
    ],
)
def test_a_faulty_matrix_is_refused_for_its_real_fault(write, content, message):
    with pytest.raises(abm.InputError, match=message):
        abm.load(BANKS, write("m.csv", content))
