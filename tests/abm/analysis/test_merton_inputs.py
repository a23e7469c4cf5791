"""The Merton model with a single debt column, and with a drift."""

from math import log, sqrt
from statistics import NormalDist

import pandas as pd
import pytest

import abm

ASH = pd.DataFrame({"bank": ["Ash"], "equity_value": [20], "equity_volatility": [0.5]})


@pytest.mark.parametrize(
    "debts",
    [
        {"debt": 60},
        {"Total debt": 60},
        {"short_term_debt": 60},
        {"long_term_debt": 120},
        {"short_term_debt": 40, "long_term_debt": 40, "debt": 80},
    ],
)
def test_a_barrier_of_sixty_however_it_is_given(debts):
    found = abm.merton(ASH.assign(**debts), 0.03).loc[0, ["asset_value", "asset_volatility", "pd"]]
    assert list(found) == pytest.approx([78.1933, 0.129106, 0.013238], rel=5e-5)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({}, "no debt column"),
        ({"debt": 60, "short_term_debt": 40}, "Give debt alone"),
        ({"debt": 60, "equity_value": None}, "must be given, and be above 0"),
    ],
)
def test_what_is_missing_or_ambiguous_is_refused(columns, message):
    with pytest.raises(abm.InputError, match=message):
        abm.merton(ASH.assign(**columns), 0.03)


@pytest.mark.parametrize("drift", [0, 0.03, 0.08])
def test_a_drift_moves_the_pd_and_not_the_assets(knockon, drift):
    ASH.assign(debt=60).to_csv("banks.csv")
    knockon(f"merton --banks banks.csv --rate 0.03 --horizon 2 --drift {drift} --out out")
    found, neutral = pd.read_csv("out/merton.csv").iloc[0], abm.merton("banks.csv", 0.03, horizon=2).iloc[0]
    assets, volatility = neutral.asset_value, neutral.asset_volatility
    distance = (log(assets / 60) + (drift - volatility**2 / 2) * 2) / (volatility * sqrt(2))
    assert list(found.iloc[1:]) == pytest.approx([assets, volatility, distance, NormalDist().cdf(-distance)])
