"""Paths of several periods, gains, and the ratio that a bank ends with."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from own_behaviours import random_behaviours
from pytest import approx  # noqa: PT013
from samples import random_case, random_ledger, random_market, seeds, system_of

import abm
from abm.analysis.explanation import loss_sources

pytestmark = pytest.mark.filterwarnings("ignore::abm.DataWarning")
few = settings(max_examples=settings().max_examples // 3)


@pytest.fixture(params=["kernel", "agents"])
def run(request):
    return partial(abm.run, engine=request.param)


def pair():
    """A has 10 in cash, 40 in bonds and 50 in loans, and 8 of capital. B has 10, and has lent A 20."""
    lines = {"liquid": [10, 5], "other_assets": [50, 75], "external_liabilities": [72, 90], "rwa": [80, 100]}
    return system_of([("B", "A", 20)], [("A", "bonds", 40)], **lines)


def table(text):
    header, *rows = (line.split(",") for line in text.split())
    return pd.DataFrame(rows, columns=header)


def test_losses_are_a_periods_own_and_prices_fall_from_one(run):
    losses, assets = (
        table("bank,period,loss A,3.0,-3 A,1.0,2 A,2.0,1"),
        table("asset,period,price_shock bonds,1,0.05 bonds,2,0.1 bonds,3,-0.05"),
    )
    result = run(pair(), losses=losses, assets=assets, periods=True)
    a = result.periods.query("bank == 'A'")
    assert a["period"].tolist() == result.rounds["period"].tolist() == [1, 2, 3]
    assert a["equity"].tolist() == approx([8 - 2 - 2, 8 - 3 - 4, 8 + 0 + 2])
    assert a["ratio"].tolist() == a["first_round_ratio"].tolist() == approx([4 / 96, 1 / 93, 10 / 102])


def test_a_later_period_strikes_the_books_as_they_were_left_and_failed_banks_too(run):
    # A fails in 2025 and sells its bonds. Its estate of 92 - 2 falls by 9 more in 2026, but not with the price.
    losses, assets = (
        table("bank,period,loss A,2024,0 A,2025,10 A,2026,9"),
        table("asset,period,price_shock bonds,2024,0 bonds,2025,0 bonds,2026,0.5"),
    )
    periods = run(pair(), losses=losses, assets=assets, periods=True, rule="clearing").periods
    assert periods.query("bank == 'A'")["defaulted"].tolist() == [False, True, True]
    assert periods.query("bank == 'B'")["loss_credit"].tolist() == approx([0, 20 * 2 / 92, 20 * 11 / 92])
    assert periods.query("bank == 'B'")["first_round_ratio"].tolist() == approx([0.1] * 3)


def test_match_rwa_gives_the_stress_tests_own_ratios(run):
    losses = table("bank,period,loss,rwa A,2024Q4,2,90 A,2025Q1,-1,70")
    periods = run(pair(), losses=losses, periods=True, match_rwa=True, price_shock={"bonds": 0.05}).periods
    assert periods["period"].tolist() == ["2024Q4"] * 2 + ["2025Q1"] * 2
    assert periods["ratio"].tolist() == approx([4 / 90, 0.1, 5 / 70, 0.1])


@pytest.mark.parametrize("write_off", ["other-assets", "pro-rata"])
def test_gains_need_no_periods(run, write_off):
    banks = run(pair(), losses={"A": -10}, price_shock={"bonds": -0.25}, min_ratio=0.05, write_off=write_off).banks
    assert (banks["equity"][0], banks["ratio"][0], banks.columns[-1]) == (28, approx(28 / 120), "ratio")
    assert abm.run_losses(pair(), [[-10, 1]], write_off=write_off).equity.to_numpy().tolist() == [[18, 9]]
    assert "ratio" not in run(pair(), fail="A").banks


def test_the_ratio_is_after_sales(run):
    for dynamics in ("equilibrium", "ledger"):
        assert run(pair(), min_ratio=0.1, dynamics=dynamics).banks["ratio"].tolist() == approx([0.1, 0.1])


@pytest.mark.parametrize(
    ("losses", "assets", "message"),
    [
        ("A,2024,1 A,2025,1 B,2024,1", None, 'line 4: "B" has no row for period "2025"'),
        ("A,2024,1 A,2026,1", None, 'line 3: there is a gap between period "2024" and "2026"'),
        ("A,2024Q3,1 A,2025Q1,1", None, "line 3: there is a gap"),
        ("A,2024-03-31,1 A,2024-06-30,1 A,2024-12-31,1", None, "line 4: there is a gap"),
        ("A,2024,1 A,2025,1 A,2024,1", None, 'line 4: "A" is repeated in period "2024": it is on line 2'),
        ("A,1,1 A,01,1", None, 'line 3: period "01" repeats "1"'),
        ("A,2024,1 A,later,1", None, 'line 3: period "later" cannot be put in order'),
        ("A,2024,1 A,,1", None, "line 3: period is empty"),
        ("A,2024,1 C,2024,1", None, 'line 3: bank "C" is not in'),
        ("A,2024,1", "bonds,2024,0,1 bonds,2025,0,1", 'assets.csv, line 3: period "2025" is not in losses.csv'),
        ("A,1,1 A,2,1", "bonds,1,0.1,1", 'assets.csv, line 2: "bonds" has no row for period "2"'),
        ("A,1,1 A,2,1", "bonds,1,0.1,1 bonds,2,,1", "assets.csv, line 3: price_shock is empty"),
        ("A,1,1 A,2,1", "bonds,1,0,0.9 bonds,2,0,0.8", "assets.csv, line 3: price_floor cannot change"),
        ("A,1,1", "bonds,1,-20,1", "assets.csv, line 2: price_shock is -20, but must be between -1 and 1"),
    ],
)
def test_a_gap_a_repeat_or_an_unknown_period_is_refused_with_its_line(write, losses, assets, message):
    files = {"losses": write("losses.csv", "\n".join(["bank,period,loss", *losses.split()]))}
    if assets:
        files["assets"] = write("assets.csv", "\n".join(["asset,period,price_shock,price_floor", *assets.split()]))
    with pytest.raises(abm.InputError, match=message):
        abm.run(pair(), periods=True, **files)


def test_periods_and_their_column_need_each_other():
    with pytest.raises(abm.InputError, match="it has a period column. To read it, give periods=True"):
        abm.run(pair(), losses=table("bank,period,loss A,1,1 A,2,1"))
    with pytest.raises(abm.InputError, match="needs a losses or an assets table with a period column"):
        abm.run(pair(), losses=table("bank,loss A,1"), periods=True)
    with pytest.warns(abm.DataWarning, match="every loss is negative"):
        abm.run(pair(), losses=table("bank,loss A,-1 B,0"))


def random_path(seed):
    (system, options), rng = random_ledger(seed, 2 + seed % 7), np.random.default_rng([seed, 5])
    periods = [
        {
            "period": period,
            "losses": dict(zip(system.names, rng.normal(0.1, 0.3, len(system)) * np.abs(system.capital), strict=True)),
            "price_shock": {"y": rng.uniform(-0.05, 0.1)},
        }
        for period in range(1, 4)
    ]
    behaviours = random_behaviours(seed, system) if seed % 2 else None
    return system, abm.Scenario(**options, periods=periods), behaviours


@given(seeds)
def test_the_engines_agree_along_a_path_and_the_losses_add_up(seed):
    system, scenario, behaviours = random_path(seed)
    kernel, agents = (
        abm.run(system, scenario, behaviours=behaviours, history=True, engine=e) for e in ("kernel", "agents")
    )
    for name in ("periods", "banks", "rounds", "prices"):
        pd.testing.assert_frame_equal(getattr(kernel, name), getattr(agents, name), rtol=1e-8, atol=1e-8, obj=name)
    ends = kernel.periods
    losses = ends.filter(like="loss_").sum(axis=1) - ends.filter(["support", "bailed_in"]).sum(axis=1)
    np.testing.assert_allclose(np.tile(system.capital, 3) - ends["equity"], losses, atol=1e-9)
    sources = loss_sources(kernel, "b0")
    assert "own" not in sources["source"].tolist()
    written_off = sum(period["losses"]["b0"] for period in scenario.periods) + (scenario.losses or {}).get("b0", 0)
    if "b0" not in scenario.wipe_out:
        assert sources.query("source == 'shock' and name == 'write-off'")["loss"].sum() == approx(written_off)


@few
@given(seeds)
def test_batches_play_every_period(seed):
    system, scenario, behaviours = random_path(seed)
    losses = np.random.default_rng(seed).normal(0, 0.3, (3 if seed % 3 else 10, len(system))) * np.abs(system.capital)
    for analysis in (
        lambda **more: abm.run_losses(system, losses, scenario, **more).equity,
        lambda **more: abm.rank(system, scenario, **more).set_index("trigger").sort_index(),
    ):
        kernel, agents = (analysis(behaviours=behaviours, engine=engine) for engine in ("kernel", "agents"))
        pd.testing.assert_frame_equal(kernel, agents, rtol=1e-8, atol=1e-8)


def test_a_batch_larger_than_its_lanes_starts_each_path_afresh():
    losses, path = (
        np.tile([[0.0, 0], [3, 0]], (5000, 1)),
        [{"period": k, "price_shock": {"bonds": k / 20}} for k in (1, 2)],
    )
    assert abm.run_losses(pair(), losses, periods=path).equity["A"].tolist() == approx([4, 1] * 5000)


@few
@given(seeds)
def test_the_engines_agree_on_the_ratio_in_the_equilibrium(seed):
    system, options = random_case(seed)
    options |= random_market(seed) | {"min_ratio": 0.04}
    kernel, agents = (abm.run(system, engine=engine, **options).banks["ratio"] for engine in ("kernel", "agents"))
    np.testing.assert_allclose(kernel, agents, rtol=1e-7, atol=1e-9)


def test_a_bank_that_the_shocks_wipe_out_has_no_rwa_to_match(run):
    path = [{"period": "1", "losses": {"A": 50}}, {"period": "2", "rwa": {"A": 80, "B": 100}}]
    result = run(pair(), periods=path, match_rwa=True, lgd=0)
    assert result.banks["defaulted"].tolist() == [True, False]
    assert result.banks["ratio"][1] == approx(0.1)


class Stricter(abm.Behaviour):
    def terms(self, books):
        books.fail_ratio = np.maximum(books.fail_ratio, 0.09)


def test_a_behaviour_can_raise_a_fail_ratio_that_was_not_set(run):
    # A has 8 of 100, and B has 10 of 100.
    assert run(pair(), behaviours=Stricter, lgd=0).banks["defaulted"].tolist() == [True, False]
