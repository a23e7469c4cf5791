"""Units count wherever they are stated, and words that only look like units do not."""

import pytest

import abm
from abm.io.side_tables import read_losses, read_pds
from abm.io.unit_words import stated

STATED = {
    (3, None): ["Claim th", "Amount '000", "amount_k", "Amount (000s)", "Amount (x 1,000)", "Amount in thousands"],
    (3, "EUR"): ["TEUR", "Amount kEUR", "Amount EUR'000", "Betrag in Tsd. €", "Amount (€000)", "EUR 1,000", "EUR000"],
    (3, "BRL"): ["Valor (R$ mil)"],
    (5, "rupees"): ["Amount (Rs in Lakhs)"],
    (6, "EUR"): ["EURm", "Kapital Mio. €", "capital_eur_m", "CapitalEURm", "USD loans (EUR m)", "CET1 €m", "MEUR"],
    (6, "USD"): ["Equity m USD", "Equity US$ mn", "Tier 1 mil USD", "Equity 2024 USD millions"],
    (6, "JPY"): ["資本(百万円)"],
    (7, "INR"): ["Capital ₹ Cr", "INR crore"],
    (9, "GBP"): ["Assets £bn", "Assets [GBP billion]"],
    (0, "EUR"): ["Amount (EUR)", "Amount in euros"],
    (None, None): [
        "Class B", "Exposure 3m", "Claims up to 3 m", "5th quarter", "Euro area claims", "Amount Cr", "Capital t",
        "Claims over EUR 10 million", "Schedule K", "Loans > 1 bn", "M&A loans", "Term", "Row 1000", "C 01.00 r0010",
    ],
}  # fmt: skip


@pytest.mark.parametrize("unit", STATED)
def test_the_unit_of_a_header(unit):
    assert {header: stated(header)[:2] for header in STATED[unit]} == dict.fromkeys(STATED[unit], unit)


@pytest.mark.parametrize(
    "claims",
    [
        "lender,borrower,Amount {}\nB,A,20\n",
        "lender,borrower,amount\n,,{}\nB,A,20\n",
        "lender,borrower,amount\nLending bank,Borrowing bank,Gross claim\n,,({})\nB,A,20\n",
        "Interbank claims in {}\n\nlender,borrower,amount\nB,A,20\n",
        "Unit:,{}\nlender,borrower,amount\nB,A,20\n",
        ",,{}\nlender,borrower,amount\nB,A,20\n",
        "lender,borrower,amount\nB,A,20\nNote: all in {}\n",
    ],
)
def test_units_must_agree_wherever_they_stand(write, claims):
    write("banks.csv", "bank,Capital m USD\nA,8\nB,6\n")
    assert list(abm.load("banks.csv", write("e.csv", claims.format("$ million"))).claims) == [0, 20]
    for unit, message in (("th USD", "in thousands, but .* in millions"), ("EURm", "in EUR, but .* in USD")):
        with pytest.raises(abm.InputError, match=message):
            abm.load("banks.csv", write("e.csv", claims.format(unit)))


@pytest.mark.parametrize(
    "top",
    [
        "bank,capital (a),total assets (b),liquid (EUR m)",
        "Banks with assets over USD 30 billion\nbank,capital (EUR m),total assets,liquid",
        "In millions\nbank,capital (EUR),total assets (EUR m),liquid",
        "bank,capital,total assets,liquid\n,OWN FUNDS,ASSETS IN ALL,CASH",
        "bank,capital,total assets,liquid\n,-,EUR m,[-]",
        "bank,capital,total assets,liquid\n,-,-,-",
        "bank,capital,total assets,liquid\n(1),(2),(3),(4)",
        "bank,capital,total assets,liquid\n,'000,000s,thousands",
    ],
)
def test_tables_in_one_unit_are_read(write, top):
    assert list(abm.load(write("banks.csv", f"{top}\nA,8,100,5\n")).total_assets) == [100]


@pytest.mark.parametrize("row", ["A,x,y", "A,n/a,n/a", "A,EUR 8 m,EUR 9 m", "A,not known,not known"])
def test_a_faulty_first_bank_is_no_second_header(write, row):
    with pytest.raises(abm.InputError, match="line 2: capital"):
        abm.load(write("banks.csv", f"bank,capital,total_assets\n{row}\nB,6,80\n"))


def test_a_row_of_units_can_say_per_cent(write):
    with pytest.warns(abm.DataWarning, match="line 2: left out as a second header"):
        assert abm.load(write("banks.csv", "bank,capital,pd\n,EUR m,%\nA,8,0.5\n")).details["pd"][0] == 0.005


def test_full_width_digits(write):
    system = abm.load(write("banks.csv", "bank,capital,pd (%)\nA,１２．５,２\nB,－３,５％\n"))
    assert (list(system.capital), list(system.details["pd"])) == ([12.5, -3], [0.02, 0.05])


def test_side_tables_may_have_a_title_and_a_totals_row(write):
    system = abm.load(write("banks.csv", "bank,capital\nA,8\nB,6\n"))
    assert read_pds(write("pds.csv", "PDs in %\nbank,pd\nA,0.5\nB,1\nTotal,0.7\n"), system) == {"A": 0.005, "B": 0.01}
    assert read_losses(write("losses.csv", "bank,loss\nA,1\nB,2\nTotal,3\n"), system) == {"A": 1, "B": 2}


@pytest.mark.parametrize("cell", ["n/a", "NaN"])
def test_a_missing_optional_figure_is_pointed_out(write, cell):
    with pytest.warns(abm.DataWarning, match=f'line 3: lgd "{cell}" is read as not given'):
        abm.load(write("banks.csv", f"bank,capital,lgd\nA,8,0.5\nB,6,{cell}\n"))


@pytest.mark.parametrize(
    ("cell", "capital"), [("$1,000", 1000), ("1,000,000", 1e6), ("EUR 1,000", 1000), ("$ -", 0), ("000", 0), ("€0", 0)]
)
def test_a_first_figure_that_looks_like_a_unit_is_a_figure(write, cell, capital):
    assert list(abm.load(write("banks.csv", f'bank,capital\nBank,"{cell}"\nB,6.5\n')).capital) == [capital, 6.5]
