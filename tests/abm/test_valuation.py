"""Claims that lose value before their borrower fails."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import abm
from abm import rules

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")
RULES = ("merton", "merton-clearing", "black-cox")


def pair(**columns):
    """Elm has outside assets of 100, owes 70 to depositors and 20 to Ash, and so has equity of 10."""
    banks = {"bank": ["Ash", "Elm"], "other_assets": [50.0, 100.0], "external_liabilities": [60.0, 70.0]}
    return abm.load(pd.DataFrame(banks | columns), pd.DataFrame([["Ash", "Elm", 20.0]], columns=LOAN))


LOAN = ["lender", "borrower", "amount"]


def by_integration(rule, outside, claims, owed, volatility, lgd):
    law = stats.lognorm(volatility, scale=outside * math.exp(-(volatility**2) / 2))
    line = owed - claims
    if rule == "merton":
        return 1 - lgd * law.cdf(line)
    if rule == "merton-clearing":
        paid = integrate.quad(lambda a: (a + claims) / owed * law.pdf(a), 0, line, epsabs=1e-12)[0]
        return law.sf(line) + (1 - lgd) * paid
    gap = math.log(outside / line)  # the time to the barrier is inverse Gaussian
    return 1 - lgd * stats.invgauss(2 / gap, scale=(gap / volatility) ** 2).cdf(1)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(("outside", "claims", "owed", "volatility"), [(100, 0, 90, 0.1), (60, 30, 85, 0.4)])
def test_a_claim_is_worth_its_expected_payment(rule, outside, claims, owed, volatility):
    found = rules.expected_value(rules.CODES[rule], outside + claims - owed, outside, owed, volatility, 0.6, 0.0)
    assert found == pytest.approx(by_integration(rule, outside, claims, owed, volatility, 0.6), abs=1e-8)


@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_a_run_says_what_is_lost_with_no_shock(engine):
    result = abm.run(pair(), rule="merton", lgd=0.5, asset_volatility=0.1, losses={"Elm": 5}, engine=engine)
    calm, shocked = (20 * (1 - by_integration("merton", outside, 0, 90, 0.1, 0.5)) for outside in (100, 95))
    assert result.banks["loss_credit"][0] == pytest.approx(shocked)
    assert result.summary()["loss_without_shock"] == pytest.approx(calm)
    assert result.summary()["defaults_without_shock"] == 0


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"asset_volatility": [np.nan, 0.1]}, {"asset_volatility": 0.3}),
        ({"asset_volatility": [0.3, 0.3]}, {"asset_volatility": {"Elm": 0.1}}),
        ({"equity_volatility": [np.nan, 1.0]}, {}),
        ({"equity_volatility": [0.2, 0.2]}, {"asset_volatility": 0.1}),
        ({}, {"equity_volatility": 1.0}),
        (
            {"asset_volatility": [0.3, 0.3]},
            {"volatilities": pd.DataFrame({"bank": ["Elm"], "asset_volatility": [0.1]})},
        ),
    ],
)
def test_the_most_specific_volatility_counts(columns, options):
    recovery = abm.run(pair(**columns), rule="merton", **options).banks["recovery"][1]
    assert recovery == pytest.approx(by_integration("merton", 100, 0, 90, 0.1, 1))


def test_a_missing_volatility_is_refused_unless_the_bank_cannot_fail():
    with pytest.raises(abm.InputError, match="the black-cox rule needs this"):
        abm.run(pair(asset_volatility=[0.1, np.nan]), rule="black-cox")
    assert abm.run(pair(can_fail=[True, False]), rule="black-cox").banks["loss_credit"].sum() == 0


@pytest.mark.parametrize(
    ("options", "note"),
    [
        ({"asset_volatility": 0.1}, "needs the merton"),
        ({"single_hit": True}, "needs the debtrank"),
        ({"rule": "merton", "asset_volatility": 0.1, "equity_volatility": 0.5}, "asset_volatility is given too"),
    ],
)
def test_an_option_of_another_rule_is_named(options, note):
    with pytest.warns(abm.DataWarning, match=note):
        abm.run(pair(), fail="Elm", **options)


@pytest.mark.parametrize("engine", ["kernel", "agents"])
def test_a_single_hit_passes_on_only_the_first_loss(engine):
    """B loses 2 of 10 on A, and then 2 more on C, which has lost half. D has lent B 10."""
    banks = pd.DataFrame({"bank": list("ABCD"), "capital": 10.0, "total_assets": 100.0})
    loans = pd.DataFrame([["B", "A", 2.0], ["C", "A", 5.0], ["B", "C", 4.0], ["D", "B", 10.0]], columns=LOAN)
    system = abm.load(banks, loans)
    for single_hit, lost in ((True, 2.0), (False, 4.0)):
        options = {"rule": "debtrank", "single_hit": single_hit, "engine": engine}
        assert abm.run(system, fail="A", **options).banks["loss_credit"].tolist() == pytest.approx([0, 4, 5, lost])
        assert abm.rank(system, **options).set_index("trigger")["default_impact"]["A"] == pytest.approx(9 + lost)


@settings(max_examples=20)
@given(
    st.integers(0, 10_000),
    st.sampled_from([*RULES, "debtrank"]),
    st.sampled_from(
        [{}, {"min_ratio": 0.04, "price_floor": 0.9}, {"run_off": 0.3, "haircut": 0.2, "price_floor": 0.9}]
    ),
)
def test_engines_agree_and_a_ranking_is_its_runs(seed, rule, more):
    system = abm.generate("erdos-renyi", size=7, links=2, liquidity_ratio=0.5, seed=seed)
    options = more | {"rule": rule, "lgd": 0.6, "asset_volatility": 0.05, "single_hit": True}
    options["losses"] = {system.names[0]: 0.4 * system.capital[0]}
    calm = abm.run(system, **options).banks["equity"]
    np.testing.assert_allclose(abm.run(system, engine="agents", **options).banks["equity"], calm, atol=1e-9)
    ranks = [abm.rank(system, engine=e, **options).set_index("trigger")["default_impact"] for e in ("kernel", "agents")]
    for k, name in enumerate(system.names):
        lost = calm.clip(0) - abm.run(system, fail=name, **options).banks["equity"].clip(0)
        assert [ranking[name] for ranking in ranks] == pytest.approx([lost.drop(k).sum()] * 2, abs=1e-8)


@pytest.mark.parametrize("rule", RULES)
def test_loss_scenarios_and_rescues_follow_the_rule(rule):
    system, options = pair(), {"rule": rule, "equity_volatility": 1.0, "lgd": 0.9}
    lost = 20 * (1 - by_integration(rule, 91, 0, 90, 0.1, 0.9))
    assert abm.run_losses(system, [[0, 9]], **options).equity["Ash"][0] == pytest.approx(10 - lost)
    plan = abm.rescue(system, losses={"Ash": 5, "Elm": 9}, **options).rescue
    assert 0 < plan["injection"].sum() <= lost - 5 + 1e-6


def test_a_ranking_says_that_banks_fail_with_no_shock():
    """Ash has 10 of capital, and at this volatility its claim of 20 on Elm is worth under half."""
    with pytest.warns(abm.DataWarning, match="With no shock at all, 1 bank would fail"):
        abm.rank(pair(), rule="black-cox", asset_volatility=0.5)


def test_a_volatility_in_percent_is_refused_or_named():
    with pytest.raises(abm.InputError, match="above 500%"):
        abm.run(pair(equity_volatility=[35, 35]), rule="merton")
    with pytest.warns(abm.DataWarning, match="100% or more"):
        abm.run(pair(asset_volatility=[3, 3]), rule="merton")


def test_indicators_do_not_depend_on_how_a_volatility_is_given():
    options = {"rule": "merton", "lgd": 0.6}
    by_column = abm.indicators(pair(asset_volatility=[0.5, 0.05]), **options).indicators
    by_name = abm.indicators(pair(), asset_volatility={"Ash": 0.5, "Elm": 0.05}, **options).indicators
    assert by_column["additional_defaults"].sum() == 1
    pd.testing.assert_frame_equal(by_name, by_column)


def test_a_rescue_does_not_call_the_equity_volatility_idle(recwarn):
    abm.rescue(pair(), losses={"Ash": 5, "Elm": 9}, rule="merton", equity_volatility=1.0)
    assert not [each for each in recwarn if "no effect" in str(each.message)]
