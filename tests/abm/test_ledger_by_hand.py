"""The ledger, and the options of either dynamics, on cases small enough to work out by hand."""

import pandas as pd
import pytest
from samples import system_of

import abm
import visualization

pytestmark = pytest.mark.parametrize("engine", ["kernel", "agents"])


def test_a_withdrawal_is_met_from_cash_then_holdings_then_other_assets(engine):
    # 45 is due: 10 in cash, 20 from holdings, and the last 15 from 20 of other assets at a quarter off.
    system = system_of(liquid=[10], illiquid=[20], other_assets=[70], external_liabilities=[90])
    bank = abm.run(system, withdrawal=0.5, haircut=0.25, engine=engine).banks.iloc[0]
    assert bank[["paid", "sold", "other_sold", "loss_funding", "equity"]].tolist() == pytest.approx([45, 20, 20, 5, 5])


def test_a_solvent_bank_that_cannot_raise_the_cash_fails_as_illiquid(engine):
    system = system_of(liquid=[10], other_assets=[90], external_liabilities=[60])  # it can raise 10 + 45
    bank = abm.run(system, withdrawal=1, haircut=0.5, engine=engine).banks.iloc[0]
    assert bank[["cause", "equity", "paid"]].tolist() == ["illiquid", 40, 0]
    bank = abm.run(system, withdrawal=1, haircut=0.5, fail_illiquid=False, engine=engine).banks.iloc[0]
    assert bank[["cause", "default_round", "equity", "other_sold"]].tolist() == ["insolvent", 1, -10, 100]


def test_orders_are_filled_halfway_and_what_is_sold_is_gone(engine):
    system = system_of(illiquid=[40, 60], capital=[10, 30], total_assets=[100, 100])
    banks = abm.run(system, fail="A", dynamics="ledger", demand="linear", price_floor=0.5, engine=engine).banks
    assert banks["loss_market"].tolist() == pytest.approx([40 * 0.1, 60 * 0.2])


def test_a_bank_below_its_ratio_resizes_to_the_target_and_one_below_fail_ratio_is_closed(engine):
    system = system_of(liquid=[5, 5], illiquid=[50, 50], capital=[3.5, 2.9], total_assets=[100, 100])
    banks = abm.run(system, fail_ratio=0.03, min_ratio=0.04, target_ratio=0.05, engine=engine).banks
    # A must shed 100 - 3.5 / 0.05 = 30: its 5 of cash and 25 of holdings, whose proceeds go out the round after.
    assert banks[["sold", "liquid_sold"]].iloc[0].tolist() == pytest.approx([25, 30])
    assert banks["cause"].tolist() == ["", "ratio"]


def test_run_off_and_hoarding_travel_from_lender_to_borrower(engine):
    loans = [("A", "B", 40), ("B", "C", 30)]
    system = system_of(loans, liquid=[0, 10, 5], capital=[10, 20, 20], total_assets=[100, 100, 100])
    result = abm.run(system, fail="A", run_off=0.5, hoarding=0.4, haircut=0.5, history=True, engine=engine)
    assert result.calls.to_numpy().tolist() == [
        [0, "A", "B", 20, 0],
        [1, "A", "B", 0, 20],
        [1, "B", "C", 12, 0],
        [2, "B", "C", 0, 12],
    ]
    assert result.banks["loss_funding"].tolist() == pytest.approx([0, 10, 7])


@pytest.mark.parametrize(
    ("demand", "price"), [("exponential", 0.64**0.25), ("linear", 1 - 0.36 / 4), ("square-root", 1 - 0.36 / 2)]
)
def test_each_demand_curve_at_a_quarter_of_the_depth(engine, demand, price):
    system = system_of(illiquid=[10, 10], capital=[5, 9])
    result = abm.run(system, fail="A", price_floor=0.64, depth=40, demand=demand, engine=engine)
    assert result.summary()["prices"] == {"illiquid": pytest.approx(price)}


def test_a_price_never_falls_below_zero(engine):
    result = abm.run(
        system_of(illiquid=[10], capital=[5]), fail="A", price_floor=0.5, depth=1, demand="linear", engine=engine
    )
    assert result.summary()["prices"] == {"illiquid": 0}


def test_depositors_rank_first_even_in_a_closed_ring(engine):
    # A has 50 - 60 for banks, plus what B pays; B has 24 - 20, plus what A pays. So A pays nothing, and B 4 of 30.
    system = system_of([("A", "B", 30), ("B", "A", 30)], other_assets=[50, 24], external_liabilities=[60, 20])
    banks = abm.run(system, rule="clearing", deposits_first=True, engine=engine).banks
    assert banks["recovery"].tolist() == pytest.approx([0, 4 / 30])


def test_a_loss_written_off_pro_rata_leaves_creditors_nothing_of_a_bank_that_lost_everything(engine):
    system = system_of([("B", "A", 20)], liquid=[60, 50], illiquid=[40, 0], capital=[10, 30])
    banks = abm.run(system, losses={"A": 100}, rule="clearing", write_off="pro-rata", engine=engine).banks
    assert banks[["recovery", "sold"]].iloc[0].tolist() == [0, 0]


def test_ratios_are_over_weighted_assets_and_may_differ_by_bank(engine):
    system = system_of(
        liquid=[20, 20], illiquid=[40, 40], other_assets=[40, 40], capital=[5, 5], total_assets=[100, 100]
    )
    options = {"min_ratio": ["0.08", "B=0.1"], "risk_weight": {"liquid": 0, "illiquid": 0.5}}
    banks = abm.run(system, engine=engine, **options).banks  # 60 weighted: B must shed 10 of them, which is 20 units
    assert banks[["sold", "liquid_sold"]].to_numpy().tolist() == [[0, 0], [pytest.approx(20), 0]]


def test_a_column_of_ratios_is_read_only_when_it_is_asked_for(engine):
    banks = pd.DataFrame({"bank": ["A", "B"], "capital": 5, "total_assets": 100, "min_ratio": [0.06, None]})
    with pytest.warns(abm.DataWarning, match='column={"min_ratio": "min_ratio"}'):
        assert abm.run(abm.load(banks), engine=engine).defaults == 0
    asked = abm.load(banks, column={"min_ratio": "min_ratio"})
    assert abm.run(asked, min_ratio=0.04, engine=engine).banks["defaulted"].tolist() == [True, False]


def test_match_rwa_makes_weighted_assets_equal_the_reported_ones(engine):
    system = system_of(liquid=[10, 10], illiquid=[30, 30], capital=[5, 5], total_assets=[100, 100], rwa=[45, 55])
    options = {"match_rwa": True, "risk_weight": {"liquid": 0, "illiquid": 0.5}, "min_ratio": 0.1}
    assert abm.run(system, engine=engine, **options).banks["sold"].tolist() == pytest.approx([0, 10])
    with pytest.raises(abm.InputError, match='weigh more than the rwa of "A"'):
        abm.run(system, engine=engine, match_rwa=True, risk_weight={"illiquid": 1.3})


def test_an_assets_table_sits_between_named_and_general_values(engine, write):
    system = system_of(holdings=[("A", asset, 10) for asset in "xyz"], capital=[5])
    table = write("assets.csv", "asset,price_floor,price_shock\nx,0.5,10%\ny,0.6,\nz,,\n")
    result = abm.run(system, fail="A", assets=table, price_floor=["0.9", "y=0.7"], engine=engine)
    assert result.summary()["prices"] == pytest.approx({"x": 0.45, "y": 0.7, "z": 0.9})
    with pytest.raises(abm.InputError, match=r"bad.csv, line 2: depth must be above 0"):
        abm.run(system, assets=write("bad.csv", "asset,depth\nx,0\n"), engine=engine)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynamics": "equilibrium", "run_off": 0.5}, "run_off: this needs the ledger"),
        ({"min_ratio": 0.05, "target_ratio": 0.04}, "target_ratio: this is below min_ratio"),
        ({"risk_weight": {"claim": 0.5}}, 'Did you mean "claims"'),
        ({"withdrawal": {"Z": 0.5}}, 'bank "Z" is not in'),
    ],
)
def test_options_that_cannot_hold_are_refused(engine, options, message):
    with pytest.raises(abm.InputError, match=message):
        abm.run(system_of(capital=[5]), engine=engine, **options)


def test_a_bank_with_no_deposits_to_repay_sells_only_what_its_ratio_needs(engine):
    system = system_of([("B", "A", 95)], liquid=[0, 50], illiquid=[100, 100], external_liabilities=[0, 235])
    banks = abm.run(system, min_ratio=0.08, dynamics="ledger", engine=engine).banks
    assert banks["sold"][0] == pytest.approx(100 - 5 / 0.08)


def test_a_failed_banks_overdraft_ranks_with_its_other_debts(engine):
    system = system_of([("B", "A", 10)], liquid=[0, 5], illiquid=[100, 0], external_liabilities=[80, 10])
    result = abm.run(system, withdrawal={"A": 1}, price_floor=0.5, rule="clearing", engine=engine, history=True)
    # A sells 80 units and pays 80; then it fails, and its last 20 units fetch all that its creditors get.
    overdraft, estate = 80 - 80 * (1 + 0.5**0.8) / 2, 20 * (0.5**0.8 + 0.5) / 2
    recovery = estate / (10 + overdraft)
    assert [result.banks["recovery"][0], result.banks["equity"][1]] == pytest.approx([recovery, 10 * recovery - 5])
    assert "A is overdrawn by 17, which becomes a debt" in visualization.narrate(result)


def test_bankruptcy_costs_do_not_keep_recoveries_going_round(engine):
    loans = [("A", "B", 40), ("B", "A", 40), ("A", "C", 29), ("C", "B", 20)]
    system = system_of(
        loans, liquid=[0, 20, 0], illiquid=[0, 0, 10], other_assets=[0, 6, 0], external_liabilities=[23, 0, 0]
    )
    options = {"interbank_recovery": 0.9, "uniform_loss": 0.05, "price_floor": 0.8, "run_off": 0.5}
    banks = abm.run(system, rule="clearing", engine=engine, **options).banks
    assert banks["equity"].tolist() == pytest.approx([-8.71, -6.02, -3.33], abs=0.005)  # by a dense implementation


@pytest.mark.parametrize(("fail", "equities"), [([], [-36, -16, -1]), (["A"], [-36, -16, -21])])
def test_nor_does_a_merton_rule(engine, fail, equities):
    # Claims on A and B end up worth nothing. A's capital is 4, and it lent 40; B's is 4, and C's -1, and each lent 20.
    loans = [("A", "B", 40), ("B", "A", 20), ("C", "A", 20)]
    system = system_of(loans, liquid=[10, 30, 30], other_assets=[20, 20, 25], external_liabilities=[26, 26, 76])
    banks = abm.run(system, rule="merton", asset_volatility=0.05, run_off=1, fail=fail, engine=engine).banks
    assert banks["equity"].tolist() == pytest.approx(equities, abs=1e-6)
