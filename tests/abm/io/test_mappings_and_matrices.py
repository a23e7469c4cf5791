"""Every mapping is used or named, and units count in matrices and side tables as they do for the banks."""

import io
import pickle
from pathlib import Path

import openpyxl
import pytest

import abm
from abm.io.scenario_file import read_setup
from abm.io.side_tables import read_covariance, read_losses, read_pds, read_side_tables

BANKS = "bank,capital (EUR m),total_assets,illiquid\nA,8,120,10\nB,6,80,10\nC,5,60,10\n"
ROWS = "A,0,0,0\nB,20,0,0\nC,0,1,0\n"
QUARTERS = "lender,borrower,amount,Reporting period\nB,A,5,2024-03-31\nB,A,7,2024-06-30\n"


@pytest.fixture
def banks(write):
    return write("banks.csv", BANKS)


@pytest.mark.parametrize("key", ["date", "exposures.date", "amount", "bank"])
def test_a_mapping_that_matches_nothing_is_refused(write, banks, key):
    with pytest.raises(abm.InputError, match='no "Period" column'):
        abm.load(banks, write("claims.csv", QUARTERS), column={key: "Period"})


def test_a_mapping_needs_its_header_in_one_table_only(write, banks):
    series = abm.load_series(banks, write("claims.csv", QUARTERS), column={"date": "Reporting period"})
    assert [system.claims[1] for system in series.values()] == [5, 7]


@pytest.mark.parametrize("options", [{"column": {"asset": "X"}}, {"column": {"loss": "X"}}, {"sheet": {"banks": "X"}}])
def test_a_mapping_whose_table_is_not_read_is_named(banks, options):
    with pytest.warns(abm.DataWarning, match="=X is not used"):
        abm.load(banks, **options)


def test_a_mapping_may_be_meant_for_a_side_table(write, banks, knockon):
    write("hits.csv", "bank,Hit\nA,9\n")
    done = knockon("run --banks banks.csv --losses hits.csv --column loss=Hit")
    assert "1 of 3 banks failed" in done.stdout
    assert "not used" not in done.stderr
    assert "no losses table is given" in knockon("run --banks banks.csv --sheet losses=Stress", status=2).stderr


def test_market_data_and_trades_refuse_a_mapping_too(write):
    market = write("market.csv", "bank,equity_value,equity_volatility,debt\nA,10,0.3,90\n")
    with pytest.raises(abm.InputError, match='no "Period" column'):
        abm.merton(market, 0.03, column={"date": "Period"})
    trades = write("trades.csv", "date,buyer,seller,amount\n2024-01-31,A,B,1\n")
    liquidity = write("liquidity.csv", "date,bank,liquid\n2024-01-31,A,1\n2024-01-31,B,1\n")
    with pytest.raises(abm.InputError, match='no "Period" column'):
        abm.settlement(trades, liquidity, column={"date": "Period"})


@pytest.mark.parametrize(
    "matrix",
    [
        "{0},A,B,C\n" + ROWS,
        "Claims in {0}\n,A,B,C\n" + ROWS,
        ",A,B,C\n,{0},{0},{0}\n" + ROWS,
        ",A,B,C\nUnit,{0},{0},{0}\n" + ROWS,
        ",A,B,C\n" + ROWS + "Amounts in {0}\n",
        "in {0}\n0,0,0\n20,0,0\n0,1,0\n",
        "{0},V1,V2,V3\n1,0,0,0\n2,20,0,0\n3,0,1,0\n",
    ],
)
def test_a_matrix_is_in_the_unit_of_the_banks(write, banks, matrix):
    assert abm.load(banks, write("m.csv", matrix.format("EUR m"))).claims.tolist() == [0, 20, 1]
    for unit, cause in {"EUR bn": "billions", "USD m": "USD", "%": "percentage|not converted"}.items():
        with pytest.raises(abm.InputError, match=cause):
            abm.load(banks, write("m.csv", matrix.format(unit)))


def workbook(rows, number_format):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.active["B3"].number_format = number_format
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(("shown", "cause"), [('0 "k€"', "thousands"), ("0%", "percentage"), ("[$£-809]0", "GBP")])
def test_the_format_of_a_cell_in_a_matrix_counts(write, banks, shown, cause):
    rows = [[None, "A", "B", "C"], ["A", 0, 0, 0], ["B", 20, 0, 0], ["C", 0, 1, 0]]
    with pytest.raises(abm.InputError, match=cause):
        abm.load(banks, write("m.xlsx", workbook(rows, shown)))


@pytest.mark.parametrize(
    "top", ["Losses in % of capital\nbank,loss", "Loss as % of CET1\nbank,loss", "bank,loss (bps)"]
)
def test_relative_losses_are_refused(write, banks, top):
    with pytest.raises(abm.InputError, match="not converted"):
        read_losses(write("losses.csv", f"{top}\nA,5\n"), abm.load(banks))


@pytest.mark.parametrize("title", ["Claims above 10% of capital", "Claims in EUR m, shares in %", "Owned 100 %"])
def test_other_percentages_in_a_title_are_no_unit(write, banks, title):
    claims = write("claims.csv", f'"{title}"\nlender,borrower,amount\nB,A,20\n')
    assert abm.load(banks, claims).claims.tolist() == [0, 20, 0]


@pytest.mark.parametrize("top", ["bank,pd{}", "bank,pd\n,{}", "Default probabilities{}\nbank,pd"])
def test_pds_may_be_in_per_cent_but_not_in_basis_points(write, banks, top):
    system = abm.load(banks)
    for unit in (" (%)", " in %", " %"):
        assert read_pds(write("pds.csv", top.format(unit) + "\nA,0.5\n"), system) == {"A": 0.005}
    with pytest.raises(abm.InputError, match="not converted"):
        read_pds(write("pds.csv", top.format(" (bps)") + "\nA,0.5\n"), system)


def test_a_title_holds_for_the_share_that_it_names(write, banks):
    assets = write("assets.csv", "Price shocks in %\nasset,price_shock,price_floor,depth\nilliquid,0.5,0.9,10\n")
    with pytest.warns(abm.DataWarning, match="price_floor is read as a share"):
        read = read_side_tables(abm.load(banks), abm.Scenario(assets=assets))
    assert (read.price_shock, read.price_floor) == ({"illiquid": 0.005}, {"illiquid": 0.9})


@pytest.mark.parametrize("table", ["bank,other,covariance (%)\nA,B,0.01\n", "in %\n,A,B\nA,0.01,0\nB,0,0.01\n"])
def test_a_covariance_in_per_cent_is_refused(write, banks, table):
    with pytest.raises(abm.InputError, match="percentage|not converted"):
        read_covariance(write("covariance.csv", table), abm.load(banks))


@pytest.mark.parametrize("top", ["{0},{1} ({2})", "{0},{1}\n,{2}", "All in {2}\n{0},{1}"])
@pytest.mark.parametrize(
    ("table", "key", "field", "name"), [("losses", "bank", "loss", "A"), ("assets", "asset", "depth", "illiquid")]
)
def test_a_side_table_is_in_the_unit_of_the_banks(write, banks, top, table, key, field, name):
    system = pickle.loads(pickle.dumps(abm.load(banks)))

    def read(unit):
        file = write("side.csv", top.format(key, field, unit) + f"\n{name},5\n")
        return read_side_tables(system, abm.Scenario(**{table: file}))

    assert getattr(read("EUR m"), table if table == "losses" else field) == {name: 5}
    for unit, cause in {"EUR bn": "billions", "USD m": "USD"}.items():
        with pytest.raises(abm.InputError, match=cause):
            read(unit)


def test_the_format_of_a_loss_counts(write, banks):
    losses = write("losses.xlsx", workbook([["bank", "loss"], ["A", 1], ["B", 2]], '0 "k€"'))
    with pytest.raises(abm.InputError, match="thousands"):
        read_losses(losses, abm.load(banks))


def test_a_row_of_dashes_under_a_matrixs_labels_is_left_out(write, banks):
    assert abm.load(banks, write("m.csv", ",A,B,C\n,-,-,-\n" + ROWS)).claims.tolist() == [0, 20, 1]


def test_a_choice_may_be_in_capitals(write):
    assert abm.Scenario(rule="CLEARING", dynamics="Ledger").given() == {"rule": "clearing", "dynamics": "ledger"}
    setup = read_setup(Path(write("s.toml", 'network = "Ring"\nfail = "B01"\n[grid]\nrule = ["FIXED", "Clearing"]\n')))
    assert (setup.values, setup.grid) == ({"network": "ring", "fail": "B01"}, {"rule": ["fixed", "clearing"]})
