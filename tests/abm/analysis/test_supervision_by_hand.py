"""The analyses of van Lelyveld and Liedorp, Souza et al. and Tannuri-Pianto, on cases worked on paper."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from samples import random_case, random_system, seeds, system_of
from scipy.stats import norm

import abm

# B loses 10 on A and owes C 4; its outside creditor is owed 10 - 4 - 2 = 4. C's is owed 4 - 3 = 1.
SOUZA = {"exposures": [("B", "A", 10), ("C", "B", 4), ("D", "A", 1)], "capital": [5, 2, 3, 8]}


def test_loss_rates_with_a_region():
    # The region A brings down B above 8 / 20, and B brings down C above 3 / 4. Netted, B's claim on A is 10.
    claims = [("B", "A", 20), ("A", "B", 10), ("C", "B", 4)]
    system = system_of(claims, capital=[0, 8, 3], total_assets=[20, 100, 10], can_fail=[False, True, True])
    found = abm.loss_rates(system, loss_rates=[0.5, 1])
    rates = found.by_rate.set_index(["lgd", "net", "regions"])
    assert rates["max_assets"].to_dict() == {
        (0.5, False, True): 100, (0.5, False, False): 0, (1, False, True): 110, (1, False, False): 10,
        (0.5, True, True): 0, (0.5, True, False): 0, (1, True, True): 110, (1, True, False): 10,
    }  # fmt: skip
    rounds = found.by_round.query("lgd == 1 and regions and not net")
    assert (rounds["mean_defaults"].tolist(), rounds["max_assets"].tolist()) == (approx([0, 2 / 3, 1]), [0, 100, 110])
    assert found.turning_points["lgd"].tolist() == approx([0.4, np.nan, 0.8, np.nan], abs=2e-6, nan_ok=True)


def test_the_indicators():
    found = abm.indicators(system_of(**SOUZA, group=["big", "small", "small", "big"], pd=[0.1, 0.5, None, None]))
    table = found.indicators.set_index("bank").sort_index()
    expected = {
        "additional_defaults": [2, 1, 0, 0],
        "total_contagion": [9, 1, 0, 0],
        "external_contagion": [5, 1, 0, 0],
        "own_bailout": [0, 8, 1, 0],
        "critical_exposures": [0, 1, 1, 0],
        "critical_bailout": [0, 8, 1, 0],
        "creditors_full_bailout": [11, 4, 0, 0],
        "creditors_needed_bailout": [8, 1, 0, 0],
        "leverage": [2.2, 2, 0, 0],
        "amplifier": [1, 1, 0, 0],
        "times_hit": [0, 1, 2, 0],
        "local_importance": [5.125, 4 / 3, 0, 0],
        "susceptibility": [0, 5, 4 / 3, 1 / 8],
        "counterparty_susceptibility": [5, 4 / 3, 0, 0],
        "frailty": [20, 0, 0, 0],
    }
    for column, values in expected.items():
        assert table[column].astype(float).tolist() == approx(values), column
    assert found.by_group.set_index("group")["total_contagion"].to_dict() == {"big": 9, "small": 1}
    assert found.totals.loc[0, ["expected_total", "expected_external"]].tolist() == approx([1.4, 1.0])


def test_a_victim_that_owes_no_bank_can_amplify_through_the_outside_creditor():
    # Outside, B owes 10 - 2 - 4 = 4, C owes 4 - 3 = 1, D 9 - 2 = 7 and E 6 - 3 = 3, which is just its buffer.
    claims = [("B", "A", 10), ("C", "B", 4), ("D", "A", 9), ("E", "A", 6)]
    found = abm.indicators(system_of(claims, capital=[50, 2, 3, 2, 3], group=list("xxyyy")), shares=True)
    table = found.indicators.set_index("bank").sort_index()
    assert table["leverage_with_external"].tolist() == approx([0.5, 4, 1 / 3, 3.5, 1])
    assert table.index[table["amplifier"]].tolist() == ["B"]
    assert table.index[table["amplifier_with_external"]].tolist() == ["B", "D"]
    assert found.totals.loc[0, ["amplifiers", "amplifiers_with_external"]].tolist() == [1, 2]
    assert found.by_group["amplifiers_with_external"].tolist() == [1, 1]


def test_the_long_term_lets_failed_banks_pay_what_they_can():
    # A trigger's lenders lose half here. B has 5 for debts of 8, so C loses 1.5 of its 3 and stands.
    terms = abm.indicators(system_of(**SOUZA), lgd=0.5).terms.set_index("bank").loc["A"]
    assert terms[["long_additional_defaults", "long_total_contagion", "long_external_contagion"]].tolist() == approx(
        [1, 3, 1.5]
    )


@pytest.mark.filterwarnings("error::abm.DataWarning", "ignore:The buffer is")
@pytest.mark.parametrize("engine", ["kernel", "agents"])
@pytest.mark.parametrize(
    ("column", "option"),
    [({}, {"asset_volatility": 0.05}), ({"asset_volatility": [0, 0.05, None]}, {}), ({}, {"equity_volatility": 0.25})],
)
def test_under_merton_a_bank_that_stands_can_bring_down_its_lender(column, option, engine):
    # Without A, B keeps 2 of its buffer of 20 - 8, against outside assets of 100. Its pd is N(ln(0.98) / 0.05 + 0.025),
    # or 35%, so C loses 7 of its 20 and fails, owing 20 - 5 outside. With no trigger the pd is 0.6%.
    sheets = {"capital": [50, 20, 5], "total_assets": [60, 110, 100], "rwa": [0, 100, 0]}
    system = system_of([("B", "A", 10), ("C", "B", 20)], **sheets, **column)
    found = abm.indicators(system, rule="merton", engine=engine, **option)
    table = found.indicators.set_index("bank").sort_index()
    assert table[["additional_defaults", "total_contagion"]].to_numpy().tolist() == [[1, 15], [1, 15], [0, 0]]
    assert found.terms["short_additional_defaults"].tolist() == [0, 1, 0]


def test_banks_that_fail_by_volatility_alone_are_named():
    system = system_of([("B", "A", 20)], capital=[2, 5], total_assets=[100, 100])
    with pytest.warns(abm.DataWarning, match='no trigger, so not counted: "B"'):
        found = abm.indicators(system, rule="black-cox", asset_volatility=0.05)
    assert found.totals["contagious"].tolist() == [0]


@pytest.mark.filterwarnings("error::abm.DataWarning")
def test_single_hit_and_the_long_terms_costs_both_count_as_used():
    # Under DebtRank, A ruins B, which ruins C: as in the short term.
    found = abm.indicators(system_of(**SOUZA), rule="debtrank", single_hit=True, external_recovery=0.5)
    assert found.indicators.loc[0, ["bank", "additional_defaults", "total_contagion"]].tolist() == ["A", 2, 9]


def test_the_buffer_shares_and_the_error_of_the_expected_loss():
    system = system_of(SOUZA["exposures"], capital=[13, 10, 11, 16], rwa=[100] * 4)
    covariance = pd.DataFrame({"bank": ["A", "B", "A"], "other": ["A", "B", "B"], "covariance": [0.04, 0.01, 0.01]})
    totals = abm.indicators(system, shares=True, pd=0.1, pd_covariance=covariance).totals.loc[0]
    assert totals[["total_contagion", "expected_total_se"]].tolist() == approx(
        [10 / 15, np.sqrt(81 * 0.04 + 0.01 + 18 * 0.01) / 15]
    )


def test_an_empty_covariance_file_is_not_taken_for_certainty(tmp_path):
    path = tmp_path / "covariance.csv"
    path.write_text("bank,other,covariance\n")
    with pytest.raises(abm.InputError, match="no covariances"):
        abm.indicators(system_of(**SOUZA), pd=0.1, pd_covariance=path)


def test_the_liquidity_approach_clears_payments_against_cash():
    system = system_of([("B", "A", 10), ("C", "B", 12)], liquid=[6, 3, 1], external_liabilities=[0, 0, 0])
    payments = abm.indicators(system, approach="liquidity").payments
    assert payments[["paid", "final_cash"]].to_numpy().ravel().tolist() == approx([6, 0, 9, 0, 0, 10])


@given(seeds)
def test_the_route_map_is_the_heaviest_tree_and_every_critical_claim(seed):
    system = random_system(seed, assets=0)
    routes, x = abm.indicators(system, net=True).routes, system.netted.exposures.toarray()
    heaviest = nx.maximum_spanning_tree(nx.from_numpy_array(x + x.T)).size(weight="weight")
    assert routes["amount"][routes["in_tree"]].sum() == approx(heaviest)
    assert routes["critical"].sum() == ((x > system.capital[:, None]) & (x > 0)).sum()


@given(st.floats(0.003, 0.4), st.floats(1.002, 3), st.integers(-9, 15), st.floats(0.25, 5))
def test_merton_recovers_the_assets_that_equity_was_priced_from(volatility, cover, power, horizon):
    barrier, spread = 10.0**power, volatility * np.sqrt(horizon)
    assets = cover * barrier * np.exp(-0.04 * horizon)
    d2 = np.log(cover) / spread - spread / 2
    equity = assets * (norm.cdf(d2 + spread) - norm.cdf(d2) / cover)
    columns = {"equity_value": equity, "equity_volatility": norm.cdf(d2 + spread) * assets / equity * volatility}
    banks = pd.DataFrame([{"bank": "A", **columns, "short_term_debt": 0.6 * barrier, "long_term_debt": 0.8 * barrier}])
    found = abm.merton(banks, 0.04, horizon=horizon).iloc[0, 1:].tolist()
    assert found[:3] == approx([assets, volatility, d2], rel=1e-7, abs=1e-9 * min(assets, 1))
    assert found[3] == approx(max(norm.cdf(-d2), 1e-100), rel=1e-5, abs=0)


@pytest.mark.parametrize("equity", [0, 1e-30])
def test_merton_names_the_bank_that_it_cannot_solve(equity):
    banks = {
        "bank": ["A", "B"],
        "equity_value": [2, equity],
        "equity_volatility": 0.3,
        "short_term_debt": 98,
        "long_term_debt": 0,
    }
    with pytest.raises(abm.InputError, match='row 2: the Merton model cannot be solved for "B"'):
        abm.merton(banks, 0.05)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "there are no banks below the header."),
        (",000,0,000,000\nA,2,0.3,98,0\n", "bank is empty."),
        ("A,2,high,98,0\n", 'equity_volatility "high" is not a finite number.'),
    ],
)
def test_merton_reports_a_fault_of_the_file_once(tmp_path, rows, cause):
    path = tmp_path / "market.csv"
    path.write_text("bank,equity_value,equity_volatility,short_term_debt,long_term_debt\n" + rows)
    with pytest.raises(abm.InputError) as error:
        abm.merton(path, 0.05)
    assert [problem.cause for problem in error.value.problems] == [cause]


TRADES = pd.DataFrame(
    [("2024-03-04", "B", "A", 50, 0), ("2024-03-04", "C", "B", 30, 0), ("2024-03-04", "A", "C", 20, 0),
     ("2024-03-05", "B", "A", 50, 1), ("2024-03-05", "C", "B", 25, 0), ("2024-03-06", "B", "A", 99, 1)],
    columns=["date", "buyer", "seller", "amount", "pvp"],
)  # fmt: skip
LIQUIDITY = pd.DataFrame(
    {"date": ["2024-03-04"] * 3 + ["2024-03-05"] * 3, "bank": list("ABCABC"), "liquid": [60, 40, 25] * 2}
)


def test_settlement():
    # On the first day A takes B and C with it (100 undelivered) and B takes C (50). On the second C's bonds just
    # suffice.
    found = abm.settlement(TRADES, LIQUIDITY, clearing_house=[1])
    assert found.days.iloc[:, 1:5].to_numpy().tolist() == [[2, 1.5, 100, 75], [0, 0, 25, 0], [0, 0, 0, 0]]
    assert found.frequency["days"].tolist() == [2, 0, 1]
    assert found.clearing_house["max_unsettled"].tolist() == [100, 0]


def test_the_cost_of_triggers_that_spread_leaves_out_a_large_seller_that_harms_nobody():
    # A bears the loss of D's 500. Otherwise the days are as above: A's cascade costs 100, and then none spreads.
    trades = pd.concat([TRADES, pd.DataFrame([("2024-03-04", "A", "D", 500, 0)], columns=TRADES.columns)])
    bonds = pd.concat([LIQUIDITY, LIQUIDITY[:1].assign(bank="D")], ignore_index=True)
    bonds.loc[0, "liquid"] = 600
    found = abm.settlement(trades, bonds, clearing_house=[1])
    assert found.days["max_unsettled"].tolist() == [500, 25, 0]
    assert found.days["max_unsettled_contagious"].tolist() == [100, 0, 0]
    assert found.clearing_house["max_unsettled_contagious"].tolist() == [100, 0]
    assert found.clearing_house["mean_of_max_unsettled_contagious"].tolist() == approx([100 / 3, 0])


def test_moving_more_trades_to_the_clearing_house_never_hurts():
    moved = abm.settlement(TRADES, LIQUIDITY, clearing_house=np.linspace(0, 1, 11)).clearing_house
    assert moved["mean_of_max_unsettled"].is_monotonic_decreasing


@pytest.mark.parametrize(
    ("rows", "message"), [(3, "no figures for 2024-03-05"), (5, 'no liquid figure for buyer "C" on 2024-03-05')]
)
def test_a_missing_liquidity_figure_is_named(rows, message):
    with pytest.raises(abm.InputError, match=message):
        abm.settlement(TRADES, LIQUIDITY[:rows])


@given(seeds)
def test_a_batch_of_losses_equals_one_run_after_another(seed):
    system, options = random_case(seed)
    del options["losses"]
    options |= {"price_floor": options["price_floor"] if seed % 3 == 0 else 1.0}
    losses = np.random.default_rng(seed).exponential(0.5, (35, len(system))) * np.abs(system.capital)
    found = abm.run_losses(system, losses, **options)
    for row in (0, 34):
        alone = abm.run(system, **options | {"losses": dict(zip(system.names, losses[row], strict=True))}).banks
        for column, table in found.tables().items():
            np.testing.assert_allclose(table.iloc[row], alone[column], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("loss", [-np.inf, np.nan, np.inf])
def test_an_impossible_loss_in_a_batch_is_named(loss):
    losses = np.zeros((70, 2))
    losses[41, 1] = loss
    with pytest.raises(abm.InputError, match='row 42: the loss of "B"'):
        abm.run_losses(system_of(capital=[1, 1]), losses)


def test_a_batch_solves_a_slow_ring_too():
    system = system_of([("A", "B", 1e6), ("B", "A", 1e6)], other_assets=[1, 1], external_liabilities=[1, 1])
    recovery = abm.run_losses(system, pd.DataFrame({"A": [0.5, 0]}), rule="clearing").recovery
    assert recovery.to_numpy().ravel().tolist() == approx([0.75, 0.75, 1, 1], abs=1e-6)


def test_a_region_with_no_pd_is_not_left_out_of_the_expected_loss_in_silence():
    with pytest.warns(abm.DataWarning, match='leaves out "A"'):
        found = abm.indicators(system_of(**SOUZA, can_fail=[False, True, True, True]), pd=0.1)
    assert found.totals["expected_total"][0] == approx(0.1)
