"""Every format and layout gives the same system."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import abm
from abm.io.writing import write_files

NAMES = ["007", "NA", "=1+1"]
MATRIX = np.array([[0, 1.234, 0], [0, 0, 3], [4, 5, 0]])
BANKS = pd.DataFrame({"bank": NAMES, "capital": [1.0, 2, 3]})
LIST = pd.DataFrame(
    [(NAMES[i], NAMES[j], MATRIX[i, j]) for i, j in zip(*MATRIX.nonzero(), strict=True)],
    columns=["lender", "borrower", "amount"],
)
LABELLED = pd.DataFrame(MATRIX, NAMES, NAMES)


def assert_right(system):
    assert (list(system.names), list(system.capital)) == (NAMES, [1, 2, 3])
    assert system.exposures.toarray().tolist() == MATRIX.tolist()


@pytest.mark.parametrize(
    "exposures", [LIST, LABELLED, LABELLED.iloc[::-1, [1, 2, 0]], MATRIX, MATRIX.tolist(), sparse.csc_matrix(MATRIX)]
)
def test_python_objects(exposures):
    assert_right(abm.load(BANKS, exposures))
    assert_right(abm.load(BANKS.set_index("bank")["capital"], exposures))


@pytest.mark.parametrize(
    "content",
    [
        ",007,NA,=1+1\n007,0,1.234,0\nNA,0,0,3\n=1+1,4,5,0\n",
        "Claims\n\nlender;NA;007;=1+1;Total\nNA;-;;3,0;3\n007;1,234;x;;1,234\n=1+1;5;4;;9\nTotal;6,234;4;3;13,234\n",
        "borrower \\ lender,007,NA,=1+1\n007,0,0,4\nNA,1.234,0,5\n=1+1,0,3,0\n",
        '"007","NA","=1+1"\n"007",0,1.234,0\n"NA",0,0,3\n"=1+1",4,5,0\n',
        "007,NA,=1+1\n0,1.234,0\n0,0,3\n4,5,0\n",
        "na,007,=1+1,Bank,Remarks\n1.234,0,0,007,late\n0,0,3,NA,\n5,4,0,=1+1,\n",
        "0,1.234,0\n0,0,3\n4,5,0\n",
        "0.0e+00 1.234e+00 0\n0 0 3\n4 5 0\n",
    ],
)
def test_matrices_in_files_state_their_orientation(write, content):
    with pytest.warns(abm.DataWarning, match="read as a matrix with .* in rows"):
        assert_right(abm.load(BANKS, write("matrix.csv", content)))


def test_orientation_can_be_switched(write):
    LABELLED.T.to_csv("matrix.csv")
    for source in ("matrix.csv", MATRIX.T):
        assert_right(abm.load(BANKS, source, orientation="borrowers-in-rows"))


@pytest.mark.parametrize("content", ["0,1,2\n1,0,0\n0,2,0\n", ",0,1,2\n0,0,1,2\n1,1,0,0\n2,0,2,0\n"])
def test_figures_are_not_taken_for_the_names_of_numbered_banks(write, content):
    system = abm.load(write("banks.csv", "bank,capital\n0,1\n1,1\n2,1\n"), write("matrix.csv", content))
    assert system.exposures.toarray().tolist() == [[0, 1, 2], [1, 0, 0], [0, 2, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n1,0\n", "must be 3 by 3"),
        (",007,NA,XY\n007,0,1,0\nNA,0,0,0\n", 'label "XY" is not a bank'),
        ("1,0,0\n0,0,0\n0,0,0\n", "line 1: self-exposure"),
    ],
)
def test_a_faulty_matrix_is_refused(write, content, message):
    with pytest.raises(abm.InputError, match=message):
        abm.load(BANKS, write("matrix.csv", content))


def test_nevas_layout_as_it_is(write):
    write("balance_sheets.csv", "bank_name,external_asset,external_liabilities\nA,10,8\nB,5,1\n")
    assert list(abm.load("balance_sheets.csv", write("matrix.csv", "0,2\n0.5,0\n")).capital) == [3.5, 2.5]


@pytest.mark.parametrize("exposures", [LIST, LABELLED.reset_index()])
def test_a_workbook_with_a_sheet_for_each_table(write, exposures):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"note": ["confidential"]}).to_excel(book, sheet_name="Cover", index=False)
        BANKS.to_excel(book, sheet_name="Q4 returns", index=False, startrow=3, startcol=1)
        exposures.to_excel(book, sheet_name="Exposures", index=False)
        for cell in (cell for sheet in book.sheets.values() for row in sheet for cell in row if cell.data_type == "f"):
            cell.data_type = "s"
    assert_right(abm.load("book.xlsx"))


def test_a_fault_in_a_workbook_names_sheet_and_row(write):
    pd.DataFrame({"bank": [1, 2], "capital": [1, "x"]}).to_excel(
        "book.xlsx", sheet_name="Banks", index=False, startrow=2
    )
    with pytest.raises(abm.InputError, match='book.xlsx, sheet "Banks", row 5: capital'):
        abm.load("book.xlsx")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_names_survive_a_round_trip_through_files(write, tmp_path, suffix):
    write_files(tmp_path, {f"{name}.{suffix}": table for name, table in abm.load(BANKS, LIST).tables().items()})
    assert_right(abm.load(f"banks.{suffix}", f"exposures.{suffix}"))


def test_no_exported_name_is_a_formula(write, tmp_path):
    names = ["=cmd()", "+x", "-x", "@x", "'=x", "-1"]
    write_files(tmp_path, {"banks.csv": pd.DataFrame({"bank": names, "capital": 1})})
    assert [line[:2] for line in (tmp_path / "banks.csv").read_text().splitlines()[1:]] == [
        "'=",
        "'+",
        "'-",
        "'@",
        "''",
        "-1",
    ]
    assert list(abm.load("banks.csv").names) == names


def test_graphs_round_trip_with_their_holdings(write):
    graph = abm.load(BANKS, LIST, pd.DataFrame({"bank": ["NA"], "asset": ["bonds"], "amount": [2.0]})).to_networkx()
    nx.write_graphml(graph, "network.graphml")
    for source in (graph, "network.graphml"):
        assert_right(system := abm.load(source))
        assert (system.assets, list(system.marketable)) == (("bonds",), [0, 2, 0])
    with pytest.raises(abm.InputError, match="undirected"):
        abm.load(graph.to_undirected())


def test_repeated_pairs_are_summed_with_a_note():
    with pytest.warns(abm.DataWarning, match="row 5.*summed"):
        assert abm.load(BANKS, pd.concat([LIST, LIST])).exposures.toarray().tolist() == (2 * MATRIX).tolist()


@pytest.mark.parametrize(("option", "claims"), [("drop", [2, 0]), ("reverse", [2, 30])])
def test_negative_exposures_are_repaired_only_on_request(write, option, claims):
    write("banks.csv", "bank,capital,total_assets\nA,1,10\nB,1,10\n")
    system = abm.load(
        "banks.csv", write("e.csv", "lender,borrower,amount\nA,B,2\nA,B,-30\n"), negative_exposures=option
    )
    assert (list(system.claims), list(system.capital)) == (claims, [1, 1])


def test_columns_can_be_mapped_or_left_out(write):
    write("banks.csv", "id,capital,Tier 1,total_assets\nA,9,1,0\n")
    assert list(abm.load("banks.csv", column={"bank": "id", "capital": "tier 1", "total_assets": ""}).capital) == [1]
    with pytest.raises(abm.InputError, match='no "Tier 2" column'):
        abm.load("banks.csv", column={"bank": "id", "capital": "Tier 2"})


def test_a_date_column_makes_a_series(write):
    write("banks.csv", "date,bank,capital\n30/06/2024,A,1\n30/06/2024,B,2\n31/03/2024,A,3\n31/03/2024,B,4\n")
    write("exposures.csv", "date,lender,borrower,amount\n2024-03-31,A,B,5\n2024-06-30,B,A,6\n")
    series = abm.load_series("banks.csv", "exposures.csv")
    assert [(date, list(s.capital), list(s.claims)) for date, s in series.items()] == [
        ("2024-03-31", [3, 4], [5, 0]),
        ("2024-06-30", [1, 2], [0, 6]),
    ]
    assert list(abm.load("banks.csv", "exposures.csv", date="30 June 2024").capital) == [1, 2]
    with pytest.raises(abm.InputError, match="2 dates.*give date="):
        abm.load("banks.csv", "exposures.csv")


def test_a_failed_write_leaves_the_folder_as_it_was(tmp_path):
    def fill_the_disk(file):
        raise OSError("no space")

    (tmp_path / "a.txt").write_text("old")
    with pytest.raises(OSError, match="no space"):
        write_files(tmp_path, {"a.txt": "new", "b.txt": fill_the_disk})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.txt": "old"}


@pytest.mark.parametrize(
    ("cell", "message"), [("#REF!", '"#REF!" is not a finite number'), ("=1+1", "no saved value"), (2, None)]
)
def test_a_broken_cell_in_a_workbooks_matrix_is_not_a_zero(write, cell, message):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"bank": ["A", "B"], "capital": 1}).to_excel(book, sheet_name="Sheet1", index=False)
        pd.DataFrame([[0, 1], [cell, 0]], ["A", "B"], ["A", "B"]).to_excel(book, sheet_name="Sheet2")
    if message is None:
        assert list(abm.load("book.xlsx").claims) == [1, 2]
    else:
        with pytest.raises(abm.InputError, match=f'"Sheet2", row 3: .*{message}'):
            abm.load("book.xlsx")


def test_a_list_without_a_header_is_asked_for_one(write):
    with pytest.raises(abm.InputError, match="no header"):
        abm.load(BANKS, write("e.csv", "NA,007,20\n007,NA,10\n"))
