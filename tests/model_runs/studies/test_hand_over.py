import numpy as np
import pandas as pd
import pytest

import abm
from abm.shocks import apply_shocks
from model_runs.studies.hand_over import hand_over


def handed_over(system, **options):
    return hand_over([apply_shocks(system, abm.Scenario(rule="clearing", **options))], system.exposures.toarray()[None])


def chain(deposits_of_b):
    """B lends A 40, and A lends C 20. A has 100 of assets and owes 90."""
    banks = {"bank": list("ABC"), "liquid": [40, 10, 50], "illiquid": [40, 0, 50]}
    claims = {"lender": ["B", "A"], "borrower": ["A", "C"], "amount": [40, 20]}
    return abm.load(pd.DataFrame(banks | {"external_liabilities": [50, deposits_of_b, 40]}), pd.DataFrame(claims))


def test_a_creditor_takes_its_share_of_cash_proceeds_and_claims():
    # A is left with 30 + 30 + 20 against debts of 90, and B holds 4/9 of those. Selling 30 of 90 units at a floor of
    # 0.729 leaves a price of 0.9.
    books = handed_over(chain(20), wipe_out={"A": 0.1}, min_ratio=0.07, price_floor=0.729)
    assert books.failed[0].tolist() == [True, False, False]
    assert books.price[0] == pytest.approx(0.9)
    assert books.claims[0, 1] == pytest.approx([0, 0, 20 * 4 / 9])
    assert books.equity()[0, 1] == pytest.approx(10 + (30 + 0.9 * 30 + 20) * 4 / 9 - 20)


def test_cash_from_a_wound_up_bank_needs_no_capital():
    # B's equity is 10 + 80 * 4/9 - 44 = 1.56: under 7% of its claim on A (2.49), over 7% of its claim on C (0.62).
    system, options = chain(44), {"wipe_out": {"A": 0.1}, "min_ratio": 0.07}
    assert abm.run(system, rule="clearing", **options).banks["defaulted"].tolist() == [True, True, False]
    assert handed_over(system, **options).failed[0].tolist() == [True, False, False]


def test_a_bank_that_is_handed_its_own_debt_cancels_it():
    banks = {"bank": ["A", "B"], "liquid": [80, 50], "illiquid": [0, 10], "external_liabilities": [50, 40]}
    claims = {"lender": ["B", "A"], "borrower": ["A", "B"], "amount": [40, 20]}
    books = handed_over(abm.load(pd.DataFrame(banks), pd.DataFrame(claims)), wipe_out={"A": 0.1}, min_ratio=0.07)
    assert not books.claims.any()
    assert books.owed[0, 1] == pytest.approx(60 - 20 * 4 / 9)


@pytest.mark.parametrize(("links", "min_ratio"), [(0, 0.07), (1, 0), (2, 0), (5, 0)])
def test_it_is_the_main_model_with_no_claims_or_no_capital_ratio(links, min_ratio):
    scenario = abm.Scenario(wipe_out={"B01": 0.6}, rule="clearing", min_ratio=min_ratio, price_floor=0.4)
    systems = [
        [
            abm.generate("homogeneous", links=links, equity=4 + 3 * (not links), liquidity_ratio=r, seed=s)
            for s in (0, 1)
        ]
        for r in (0, 0.3, 0.6, 0.9)
    ]
    wirings = np.array([system.exposures.toarray() for system in systems[0]])
    books = hand_over([apply_shocks(row[0], scenario) for row in systems], wirings)
    results = [abm.run(system, scenario) for row in systems for system in row]
    assert len({result.defaults for result in results}) > 1
    for case, result in enumerate(results):
        standing = ~result.banks["defaulted"].to_numpy()
        assert (books.failed[case] == ~standing).all()
        assert books.price[case] == pytest.approx(result.rounds["price"].iloc[-1])
        assert books.equity()[case, standing] == pytest.approx(result.banks["equity"][standing].to_numpy())
