"""A file as people really save it reads the same as a clean one, or is refused with the reason."""

import gzip

import pytest

import abm
from abm.io import text
from abm.io.dates import parse_dates

CLEAN = "bank,capital,total_assets\nCrédit,1234.5,20000\n007,0.25,8\nNA,3,40\n1e3,2,30\n"
EUROPEAN = "bank;capital;total_assets\r\nCrédit;1.234,5;20.000\r\n007;0,25;8\r\nNA;3;40\r\n1e3;2;30\r\n"
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows": EUROPEAN.encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r").encode(),
    "decomposed accent": CLEAN.replace("é", "e\u0301").encode(),
    "separator hint": ("sep=;\n" + EUROPEAN).encode(),
    "thousands": CLEAN.replace("1234.5,20000", '"1,234.50","20,000"').encode(),
    "spaced thousands": EUROPEAN.replace(".", "\u00a0").encode(),
    "currency": CLEAN.replace("1234.5", '"€ 1,234.5"').encode(),
    "headers": CLEAN.replace("bank,capital,total_assets", " BANK , Capital (EUR m),Total Assets ").encode(),
    "padding": CLEAN.replace(",", " , ").encode(),
    "title": ("Bank returns, Q4\n\nin millions,,\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n").encode(),
    "trailing commas": CLEAN.replace("\n", ",,\n").encode(),
    "totals": (CLEAN + "Total,1239.75,20078\n").encode(),
    "unnamed totals": (CLEAN + ",1239.75,20078\n").encode(),
    "subtotal": CLEAN.replace("NA", "Subtotal,1234.75,20008\nNA").encode(),
    "footnote": (CLEAN + "\nFigures are provisional\n").encode(),
    "repeated header": CLEAN.replace("NA", "bank,capital,total_assets\nNA").encode(),
    "row names": CLEAN.replace("bank", '""').encode(),
    "excel text guard": CLEAN.replace("007", '"=""007"""').encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_same_banks_are_read(write, form):
    system = abm.load(write("banks.csv", SAVED[form]))
    assert list(system.names) == ["Crédit", "007", "NA", "1e3"]
    assert (list(system.capital), list(system.total_assets)) == ([1234.5, 0.25, 3, 2], [20000, 8, 40, 30])


@pytest.mark.parametrize(
    ("content", "message", "option", "capital"),
    [
        ("bank;capital\nA;1.234\n", "1234 or 1.234.*decimal=", {"decimal": "comma"}, [1234]),
        ("bank\tcapital\nA\t1,234\n", "1234 or 1.234.*decimal=", {"decimal": "point"}, [1234]),
        ("bank,capital\nA,1\nB,2\nTotal,9\n", "line 4.*total_rows=", {"total_rows": "keep"}, [1, 2, 9]),
        ("bank,capital\nСбербанк,1\n".encode("cp1251"), "encoding=", {"encoding": "cp1251"}, [1]),
        ("bank,capital,date\nA,1,01/02/2024\n", "2024-02-01 or 2024-01-02.*date_order=", {"date_order": "mdy"}, [1]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(write, content, message, option, capital):
    with pytest.raises(abm.InputError, match=message):
        abm.load(write("banks.csv", content))
    assert list(abm.load("banks.csv", **option).capital) == capital


@pytest.mark.parametrize(
    ("content", "capital"), [('bank,capital\nA,"1,234"\n', 1234), ("bank;capital\nA;1,234\n", 1.234)]
)
def test_the_usual_reading_of_a_doubtful_number_is_announced(write, content, capital):
    with pytest.warns(abm.DataWarning, match="give decimal="):
        assert abm.load(write("banks.csv", content)).capital[0] == capital


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("bank,capital\n", "no banks"),
        (b"\x00\x01\x02\x00\x00\x07\x03", "not a text file"),
        (b"PK\x03\x04 broken", "cannot be opened"),
        (b"PAR1 broken", "damaged"),
        ("bank,capitol\nA,1\n", "needs capital"),
        ("bank,capital,Capital\nA,1,2\n", "line 1: columns 2 and 3 are both"),
        ("bank,capital\nA,1,234.5\n", "line 2: there are more cells"),
        ('bank,capital\n"A,1\nB,2\n', "line 2: a cell opens a quote"),
        ("bank;capital\nA;1,5\nB;2.5\n", 'line 2: "1,5" has a decimal comma, but "2.5" on line 3'),
        ("bank,capital\nA,\nB,2\n", "line 2: capital is empty"),
        ("bank,capital\nA,nan\n", "not a finite number"),
        ("bank,capital\nA,1e999\n", "not a finite number"),
        ("bank,capital\nA,5%\n", "not a finite number"),
        ("bank,capital,liquid\nA,1,-2\n", "liquid is negative"),
        ("bank,capital,pd\nA,1,2\n", "pd is 2, but must be between 0 and 1"),
        ("bank,capital,can_fail\nA,1,maybe\n", "neither true nor false"),
        ("bank,capital,date\nA,1,soon\n", "not a date"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(write, content, message):
    with pytest.raises(abm.InputError, match=f"banks.csv.*{message}"):
        abm.load(write("banks.csv", content))


def test_every_problem_is_reported_at_once_with_its_line(write):
    write("banks.csv", "Title\nbank,capital\nABN AMRO,1\n\nING,x\nING,2\n")
    write("exposures.csv", "lender,borrower,amount\nING,ABN,1\nING,ING,1\nING,ABN AMRO,-4\nING,ABN AMRO,inf\n")
    with pytest.raises(abm.InputError) as caught:
        abm.load("banks.csv", "exposures.csv")
    assert str(caught.value).splitlines() == [
        'banks.csv, line 5: capital "x" is not a finite number.',
        'banks.csv, line 6: duplicate bank "ING": it is already on line 5.',
        'exposures.csv, line 2: borrower "ABN" is not in banks.csv. Did you mean "ABN AMRO"?',
        'exposures.csv, line 3: self-exposure: "ING" cannot lend to itself.',
        'exposures.csv, line 4: the claim of "ING" on "ABN AMRO" is negative (-4). '
        'Correct it, or give negative_exposures="drop" or "reverse".',
        'exposures.csv, line 5: amount "inf" is not a finite number.',
    ]


@pytest.mark.parametrize("oddity", ["", "\n", '"two\nlines",1\n'])
def test_long_files_keep_their_line_numbers(write, monkeypatch, oddity):
    monkeypatch.setattr(text, "ARROW_FROM", 0)
    content = "bank,capital\n" + "".join(f'"B, {k}",{k}\n' for k in range(100)) + oddity + "last,7\n"
    assert abm.load(write("banks.csv", content)).capital[-1] == 7
    with pytest.raises(abm.InputError, match=f"line {102 + oddity.count(chr(10))}: capital"):
        abm.load(write("banks.csv", content.replace("last,7", "last,x")))


def test_a_bank_whose_name_starts_with_total_is_a_bank(write):
    assert list(abm.load(write("banks.csv", "bank,capital\nA,1\nB,2\nTotal Bank,7\n")).capital) == [1, 2, 7]


def test_accounting_notation_and_percentages(write):
    system = abm.load(write("banks.csv", "bank,capital,pd\nA,(3),2%\nB,−4,0.5 %\nC,-,n/a\n"))
    assert (list(system.capital), list(system.details["pd"][:2])) == ([-3, -4, 0], [0.02, 0.005])


@pytest.mark.parametrize(
    "spelling",
    ["2024-03-31", "2024/3/31", "20240331", "31/03/2024", "3/31/24", "31.03.2024", "31-Mar-24", "March 31, 2024",
     "31. März 2024", "2024-03-31T00:00:00Z", "3/31/2024 12:00:00 AM", "Sunday, 31st March 2024", "45382"],
)  # fmt: skip
def test_dates_in_any_spelling(spelling):
    assert parse_dates([spelling], None) == ["2024-03-31"]


def test_one_clear_date_settles_the_order_of_the_rest():
    assert parse_dates(["01/02/2024", "01/13/2024", "Q1 2016", "Mar 2016"], None) == [
        "2024-01-02",
        "2024-01-13",
        "2016Q1",
        "2016-03",
    ]


def test_a_file_beyond_the_limit_is_refused_unread(write, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(3 * 10**9)
    with pytest.raises(abm.InputError, match="beyond the limit of 2 GB"):
        abm.load("huge.csv")


def test_subtotals_of_holdings_are_not_an_asset(write):
    write(
        "holdings.csv",
        "bank,asset,amount\nA,bonds,30\nA,loans,10\nA,Total,40\nB,bonds,20\nB,Total,20\nTotal,bonds,50\n",
    )
    system = abm.load(write("banks.csv", "bank,capital\nA,8\nB,6\n"), holdings="holdings.csv")
    assert (system.assets, list(system.marketable)) == (("bonds", "loans"), [40, 20])


def test_a_totals_row_must_add_up_in_every_column(write):
    assert len(abm.load(write("banks.csv", "bank,capital,total_assets\nA,8,120\nTotal Bank,8,90\nB,6,80\n"))) == 3


def test_a_last_row_that_is_the_sum_of_the_others_is_pointed_out(write):
    with pytest.warns(abm.DataWarning, match="line 4.*equals the sum"):
        assert len(abm.load(write("banks.csv", "bank,capital,total_assets\nA,8,120\nB,6,80\nEverybody,14,200\n"))) == 3
    assert len(abm.load("banks.csv", total_rows="drop")) == 2


def test_one_table_shows_the_decimal_mark_for_the_next(write):
    write("banks.tsv", "bank\tcapital\nA\t1.200,5\nB\t800,25\n")
    assert abm.load("banks.tsv", write("e.tsv", "lender\tborrower\tamount\nB\tA\t1.500\n")).claims[1] == 1500


@pytest.mark.parametrize(
    ("banks", "message"),
    [
        ("bank,capital (EUR m),total assets (EUR bn)\nA,1,2\n", "is in billions, but .* is in millions"),
        ("bank,capital ($m),total assets [€ million]\nA,1,2\n", "is in EUR, but .* is in USD"),
        ("bank,capital (%)\nA,8\n", "is a percentage"),
        ("bank,capital\nA,$8\nB,€6\n", "mixes currencies"),
    ],
)
def test_amounts_in_different_units_are_refused(write, banks, message):
    with pytest.raises(abm.InputError, match=message):
        abm.load(write("banks.csv", banks))


def test_a_header_can_say_that_shares_are_percentages(write):
    assert list(abm.load(write("banks.csv", "bank,capital,pd (%)\nA,1,0.5\nB,1,45%\n")).details["pd"]) == [0.005, 0.45]


def test_periods_in_any_spelling():
    assert parse_dates(["1Q24", "Q1-24", "2024-Q1", "2024M03"], None) == ["2024Q1"] * 3 + ["2024-03"]
