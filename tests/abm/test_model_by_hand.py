"""Cases small enough to work on paper, on both engines."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013
from samples import system_of
from scipy import sparse
from scipy.optimize import brentq

import abm


@pytest.fixture(params=["kernel", "agents"])
def run(request):
    return partial(abm.run, engine=request.param)


CHAIN = {"exposures": [("B", "A", 10), ("C", "B", 6), ("D", "C", 3)], "capital": [1, 4, 5, 5]}


def test_dominoes_fall_one_round_after_another(run):
    result = run(system_of(**CHAIN), fail="A")
    assert result.banks["default_round"].tolist() == [0, 1, 2, pd.NA]
    assert result.banks["equity"].tolist() == [1, -6, -1, 2]
    assert result.rounds["defaults"].tolist() == [1, 2, 3, 3]
    assert result.rounds["loss_credit"].tolist() == [0, 10, 16, 19]


def test_a_bank_exactly_on_the_line_survives_unless_default_at_zero(run):
    system = system_of([("C", "A", 0.1), ("C", "B", 0.2)], capital=[1, 1, 0.3])  # 0.1 + 0.2 > 0.3 in floats
    assert run(system, fail=["A", "B"]).defaults == 2
    assert run(system, fail=["A", "B"], default_at_zero=True).defaults == 3


def test_the_most_specific_loss_rate_applies(run):
    system = system_of(
        [("D", "A", 10), ("D", "B", 100), ("D", "C", 1000)], capital=[1, 1, 1, 2000], lgd=[0.1, 0.2, None, None]
    )
    result = run(system, fail=["A", "B", "C"], lgd={"*": 0.5, "B": 0.3})
    assert result.banks["loss_credit"].iloc[3] == approx(1 + 30 + 500)


def test_a_bank_that_cannot_fail_stops_the_chain_but_can_be_a_trigger(run):
    system = system_of(**CHAIN, can_fail=[True, False, True, True])
    assert run(system, fail="A").banks["defaulted"].tolist() == [True, False, False, False]
    assert run(system, fail="A", rule="clearing").banks["recovery"].tolist() == [0, 1, 1, 1]
    assert run(system, fail="B").banks["defaulted"].tolist() == [False, True, True, False]


def test_netting_offsets_mutual_claims(run):
    system = system_of([("B", "A", 10), ("A", "B", 7)], capital=[1, 4])
    assert run(system, fail="A").defaults == 2
    assert run(system, fail="A", net=True).banks["equity"].tolist() == [1, 1]


def test_clearing_pays_depositors_and_banks_alike_less_bankruptcy_costs(run):
    system = system_of([("B", "A", 40), ("A", "C", 20)], other_assets=[90, 0, 30], external_liabilities=[60, 30, 0])
    plain = run(system, losses={"A": 30}, rule="clearing").banks
    assert plain["recovery"].tolist() == approx([0.8, 1, 1])
    costly = run(system, losses={"A": 30}, rule="clearing", external_recovery=0.5, interbank_recovery=0.9).banks
    assert costly["recovery"].tolist() == approx([(30 + 18) / 100, 0.9 * 40 * 0.48 / 30, 1])


def test_a_solvent_bank_that_fails_the_ratio_pays_in_full(run):
    system = system_of([("B", "A", 50)], other_assets=[100, 50], external_liabilities=[48, 0])
    banks = run(system, rule="clearing", min_ratio=0.05, external_recovery=0.5).banks
    assert (banks["defaulted"].tolist(), banks["recovery"].tolist()) == ([True, False], [1, 1])


def test_debtrank_passes_on_distress_without_default(run):
    # Shares of capital lost: a = 0.2 + 0.5 b and b = 0.5 a.
    system = system_of([("A", "B", 5), ("B", "A", 5)], capital=[10, 10])
    banks = run(system, losses={"A": 2}, rule="debtrank").banks
    assert banks["recovery"].tolist() == approx([1 - 4 / 15, 1 - 2 / 15], abs=1e-12)


def test_debtrank_values_claims_on_an_insolvent_bank_at_nothing(run):
    system = system_of([("B", "A", 5)], capital=[-2, 10])
    assert run(system, rule="debtrank").banks["equity"].tolist() == [-2, 5]


def test_liquid_assets_are_sold_first(run):
    # Equity of 3 supports assets of 60: all 20 liquid go, then 13 of the 50 marketable.
    system = system_of(liquid=[20], illiquid=[50], other_assets=[30], external_liabilities=[90])
    bank = run(system, losses={"A": 7}, min_ratio=0.05).banks.iloc[0]
    assert (bank["liquid_sold"], bank["sold"], bank["defaulted"]) == (20, approx(13), False)


def test_a_liquidation_moves_only_the_prices_of_what_was_sold(run):
    holdings = [("A", "x", 30), ("B", "x", 70), ("B", "y", 50)]
    system = system_of(holdings=holdings, capital=[3, 90], total_assets=[30, 120])
    result = run(system, fail="A", price_floor={"x": 0.5, "y": 0.1}, price_shock={"x": 0.1})
    price = 0.9 * 0.5**0.3
    assert result.summary()["prices"] == approx({"x": price, "y": 1})
    assert result.banks.iloc[1][["loss_shock", "loss_market"]].tolist() == approx([7, 70 * (0.9 - price)])


def test_wipe_out_shrinks_outside_assets_in_proportion(run):
    system = system_of(
        [("A", "B", 30), ("B", "A", 30)], liquid=[35, 900], illiquid=[35, 0], external_liabilities=[63, 0]
    )
    bank = run(system, wipe_out={"A": 0.3}, rule="clearing").banks.iloc[0]
    assert bank[["equity", "sold", "recovery"]].tolist() == approx([-30, 16.5, 63 / 93])
    beyond = run(system, wipe_out={"A": 0.9}, rule="clearing").banks.iloc[0]
    assert beyond[["equity", "sold", "recovery"]].tolist() == approx([-90, 0, 30 / 120])


def test_banks_exactly_at_their_ratio_start_no_spiral(run):
    system = abm.generate("homogeneous", links=7, liquidity_ratio=0)
    result = run(system, min_ratio=0.07, price_floor=0.1, rule="clearing")
    assert (result.defaults, result.banks["sold"].sum(), len(result.rounds)) == (0, 0, 1)


def ring(n, owed, deposits, assets):
    x = sparse.csr_array((np.full(n, owed), (np.arange(n), (np.arange(n) + 1) % n)), shape=(n, n))
    return abm.load(pd.DataFrame({"other_assets": assets, "external_liabilities": deposits}), x)


@pytest.mark.parametrize(("n", "owed"), [(5, 1e4), (5, 1e9), (40, 1e6), (300, 1e4)])
def test_a_ring_that_leaks_slowly_is_solved_exactly(run, n, owed):
    # Bank 0 has nothing and the rest have just their deposits, so with q = owed / (owed + 1) shortfalls obey
    # s[0] = 1 - q + q s[1] and s[i] = q s[i + 1].
    system = ring(n, owed, np.ones(n), np.ones(n))
    log_q = -math.log1p(1 / owed)
    first = math.expm1(log_q) / math.expm1(n * log_q)
    expected = 1 - first * np.exp(log_q * ((n - np.arange(n)) % n))
    assert run(system, losses={"0": 1}, rule="clearing").banks["recovery"].to_numpy() == approx(expected, abs=1e-10)


def test_a_closed_ring_pays_the_most_that_it_can(run):
    # No outside assets or debts. A owes 10 and receives 4, so 4 goes round; paying nothing would be consistent too.
    system = system_of([("B", "A", 10), ("C", "B", 6), ("A", "C", 4)], external_liabilities=[0, 0, 0])
    assert run(system, rule="clearing").banks["recovery"].tolist() == approx([0.4, 4 / 6, 1])


def test_a_large_well_mixed_slow_system_equals_a_direct_solve(run):
    x = abm.generate("homogeneous", size=600, links=4).exposures * 1e4
    assets = np.random.default_rng(0).uniform(0, 0.9, 600)
    system = abm.load(pd.DataFrame({"other_assets": assets, "external_liabilities": 1.0}), x)
    expected = np.linalg.solve(np.eye(600) * (3e5 + 1) - x.toarray(), assets)
    assert run(system, rule="clearing").banks["recovery"].to_numpy() == approx(expected, abs=1e-9)


def test_an_unsettled_cascade_is_an_error(run):
    with pytest.raises(abm.NotSettledError, match="after 2 rounds"):
        run(system_of(**CHAIN), fail="A", max_rounds=2)


def test_insolvent_and_empty_banks_warn_and_run(run):
    with pytest.warns(abm.DataWarning) as caught:
        system = system_of([("C", "A", 3)], capital=[-1, 0, 2])
    assert [
        'insolvent before any shock: "A"' in str(caught[0].message),
        'empty balance sheet: "B"' in str(caught[1].message),
    ] == [True, True]
    assert run(system).banks["default_round"].tolist() == [0, pd.NA, 1]


def test_history_gives_the_state_after_each_round(run):
    result = run(system_of(**CHAIN), fail="A", history=True)
    assert [result.at_round(k)["equity"].tolist() for k in range(3)] == [[1, 4, 5, 5], [1, -6, 5, 5], [1, -6, -1, 5]]


def test_ranking_measures_beyond_the_baseline():
    # A is insolvent anyway and costs C 3 of its 5. B's failure then takes C's last 2, and C's takes 1 from D.
    system = system_of(
        [("C", "A", 3), ("C", "B", 4), ("D", "C", 1)], capital=[-1, 2, 5, 9], total_assets=[10, 10, 20, 10]
    )
    for engine in ("kernel", "agents"):
        rows = abm.rank(system, engine=engine).to_numpy().tolist()
        assert rows == [["B", 1, 1, 3, 20], ["C", 0, 0, 1, 0], ["A", 0, 0, 0, 0], ["D", 0, 0, 0, 0]]


def test_rounding_among_very_many_sellers_keeps_no_spiral_going():
    # Each bank's sales s and the price p obey 100 p - 90 = 0.1 * p * (100 - s) and p = 0.95 * 0.99 ** (s / 100), after
    # the shock.
    n = 200_000
    system = abm.load(pd.DataFrame({"illiquid": np.full(n, 100.0), "external_liabilities": 90.0}))
    price = brentq(lambda p: 0.95 * 0.99 ** (1 - (100 * p - 90) / (10 * p)) - p, 0.92, 0.95)
    result = abm.run(system, price_shock={"illiquid": 0.05}, min_ratio=0.1, price_floor=0.99, max_rounds=60)
    assert result.rounds["price"].iloc[-1] == approx(price, rel=1e-10)
    slow = abm.run(
        abm.generate("homogeneous", size=100_000),
        random_loss=0.06,
        min_ratio=0.03,
        price_floor=0.9,
        lgd=0,
        max_rounds=100,
    )
    assert slow.rounds["sold"].diff().iloc[-1] < 1e-6


def test_rounding_at_a_lender_to_very_many_does_not_drift():
    # Shares of capital lost: the centre's is 0.01 + 0.9 times the others', and theirs is 0.9 times the centre's.
    n = 100_000
    outer, centre = np.arange(1, n + 1), np.zeros(n, dtype=int)
    x = sparse.csr_array((np.full(2 * n, 0.9), (np.append(outer, centre), np.append(centre, outer))))
    result = abm.run(
        abm.load({"capital": np.append(n, np.ones(n))}, x), losses={"0": 0.01 * n}, rule="debtrank", max_rounds=400
    )
    assert result.banks["recovery"][0] == approx(1 - 0.01 / 0.19, abs=1e-11)
