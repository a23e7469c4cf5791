from itertools import combinations, product

import brute_force
import numpy as np
import oracle
import pandas as pd
import pytest
from hypothesis import given, settings
from pytest import approx  # noqa: PT013
from samples import random_case, random_system, seeds, system_of

import abm

CHAIN = {"exposures": [("B", "A", 10), ("C", "B", 6), ("D", "C", 3), ("D", "A", 1)], "capital": [1, 4, 5, 3.5]}


@given(seeds)
def test_the_sources_of_a_loss_add_up_and_the_chain_leads_to_the_bank(seed):
    system, options = random_case(seed)
    bank = system.names[seed % len(system)]
    found = abm.explain(system, bank=bank, **options)
    row = found.result.banks.set_index("bank").loc[bank]
    by_source = found.losses.groupby("source")["loss"].sum().reindex(["shock", "debtor", "price"], fill_value=0)
    assert by_source.tolist() == approx(row[["loss_shock", "loss_credit", "loss_market"]].tolist(), abs=1e-9)
    assert (found.chain["bank"].iloc[-1], found.chain["bank"].is_unique) == (bank, True)
    assert found.chain["default_round"].dropna().is_monotonic_increasing


def test_a_chain_through_a_debtor_and_a_price():
    # B loses 10 on A and fails; its 50 units halve the price, which costs C 25.
    system = system_of([("B", "A", 10)], illiquid=[0, 50, 50], capital=[1, 4, 20])
    found = abm.explain(system, bank="C", fail="A", price_floor=0.25)
    assert found.chain.to_numpy().tolist() == [
        ["A", 0, "trigger", "", 0],
        ["B", 1, "debtor", "A", 10],
        ["C", 2, "price", "illiquid", approx(25)],
    ]
    assert found.channels[["defaults", "loss"]].to_numpy().ravel().tolist() == approx([1, 0, 2, 10, 1, 0, 3, 85, 1, 75])


@pytest.mark.parametrize(
    ("defaults", "threshold", "status"),
    [(1, 0, "every value"), (2, 0.4, "found"), (4, 0.875, "found"), (5, np.nan, "no value")],
)
def test_the_breaking_loss_rate_by_hand(defaults, threshold, status):
    row = abm.breaking_point(system_of(**CHAIN), fail="A", vary="lgd", defaults=defaults).breaking_point.iloc[0]
    assert (row["threshold"], row["status"]) == (approx(threshold, abs=1e-7, nan_ok=True), status)


@settings(max_examples=25)
@given(seeds)
def test_a_breaking_point_is_bracketed_by_runs_on_each_side(seed):
    system, options = random_case(seed, n=6)
    options["rule"] = ["fixed", "clearing"][seed % 2]
    vary, option = [("price_shock.x", "price_shock"), ("price_floor", "price_floor"), ("lgd", "lgd")][seed % 3]
    row = abm.breaking_point(system, vary=vary, defaults=4, **options).breaking_point.iloc[0]
    for value, reached in ((row["threshold"], True), (row["milder_value"], False)):
        if not np.isnan(value):
            banks = abm.run(system, **options | {option: {"x": value} if "." in vary else value}, engine="agents")
            assert (banks.defaults >= 4) == reached


@settings(max_examples=25)
@given(seeds)
def test_the_exact_worst_set_equals_brute_force(seed):
    system, options = random_case(seed, n=6)
    options["fail"], size = [], 2 + seed % 2
    before = oracle.cascade(system, **options).defaulted
    harm = [
        (oracle.cascade(system, **options | {"fail": chosen}).defaulted & ~before & ~system.names.isin(chosen)).sum()
        for chosen in combinations(system.names, size)
    ]
    assert abm.worst_set(system, together=size, **options).loc[0, ["defaults", "method"]].tolist() == [
        max(harm),
        "exact",
    ]


def test_the_heuristic_finds_a_pair_that_is_harmless_apart_and_says_what_it_is():
    system = system_of(
        [(lender, borrower, 3) for lender in "CDE" for borrower in "AB"] + [("G", "F", 9)], capital=[5] * 7
    )
    best = abm.worst_set(system, together=2, exact=False).iloc[0]
    assert best[["bank_1", "bank_2", "defaults", "method"]].tolist() == ["A", "B", 3, "heuristic"]


def test_a_rescue_by_hand():
    plan = abm.rescue(system_of(**CHAIN), fail="A")
    assert (plan.method, plan.rescue.loc[0, "bank"], plan.rescue["injection"].tolist()) == ("exact", "B", [6, 0, 0, 0])
    assert plan.comparison["defaults"].tolist()[:2] == [4, 1]
    assert [
        abm.rescue(system_of(**CHAIN), fail="A", budget=b).comparison.loc[1, "saved"] for b in (0.4, 0.5, 1, 5.9, 6)
    ] == [0, 1, 2, 2, 3]


def test_under_clearing_stopping_contagion_costs_less_than_saving_everyone():
    # A is 20 short, which costs B and C 10 each against capital of 5.
    system = system_of([("B", "A", 50), ("C", "A", 50)], other_assets=[100, 0, 0], external_liabilities=[0, 45, 45])
    plan = abm.rescue(system, losses={"A": 20}, rule="clearing")
    assert (plan.method, plan.rescue["injection"].sum(), plan.comparison.loc[1, "defaults"]) == ("exact", approx(10), 1)
    assert abm.rescue(system, losses={"A": 20}, rule="clearing", protect="all").rescue["injection"].tolist() == approx(
        [20, 0, 0]
    )


@given(seeds)
def test_exact_rescues_equal_brute_force_under_the_fixed_rule(seed):
    system, options = random_case(seed, n=7)
    options = {
        "fail": options["fail"],
        "losses": options["losses"] or {},
        "lgd": options["lgd"],
        "min_ratio": options["min_ratio"],
    }
    every = list(brute_force.rescues(system, **options))
    contagion = oracle.cascade(system, **options).default_round > 0
    least = min(cost for down, cost in every if not (down & contagion).any())
    plan = abm.rescue(system, **options)
    assert (plan.method, plan.rescue["injection"].sum()) == ("exact", approx(least, rel=1e-6, abs=1e-9))

    budget = 0.37 * every[0][1]
    within = abm.rescue(system, budget=budget, **options)
    fewest, cheapest = min((down.sum(), cost) for down, cost in every if cost <= budget)
    assert (within.method, *within.comparison.loc[1, ["defaults", "injected"]]) == (
        "exact",
        fewest,
        approx(cheapest, rel=1e-5, abs=1e-9),
    )


@settings(max_examples=15)
@given(seeds)
def test_no_split_of_the_budget_beats_the_exact_rescue_under_clearing(seed):
    system, options = random_case(seed, n=4)
    options |= {
        "rule": "clearing",
        "price_floor": 1.0,
        "losses": dict(zip(system.names, 1.2 * np.abs(system.capital), strict=True)),
    }
    budget = 0.5 * abm.rescue(system, protect="all", **options).rescue["injection"].sum()
    plan = abm.rescue(system, budget=budget, **options)
    open_to_help = ~system.names.isin([*options["fail"], *options["wipe_out"]])
    splits = [np.array(parts) / 5 * budget * open_to_help for parts in product(range(6), repeat=4) if sum(parts) == 5]
    best = min(oracle.cascade(system._with_more_capital(split), **options).defaulted.sum() for split in splits)
    assert (plan.method, plan.comparison.loc[1, "defaults"] <= best) == ("exact", True)


@settings(max_examples=30)
@given(seeds)
def test_every_rescue_works_when_a_user_runs_it_again(seed):
    system, options = random_case(seed, n=6)
    options["uniform_loss"] = 0.02 * (seed % 4 == 0)
    contagion = (abm.run(system, **options).banks["default_round"] > 0).fillna(False).to_numpy(bool)
    injections = abm.rescue(system, **options).rescue.set_index("bank")["injection"][system.names].to_numpy()
    if "x" in abm.load(**system.tables()).assets:
        assert not brute_force.failures_with(system, injections, **options)[contagion].any()
    within = abm.rescue(system, budget=injections.sum() / 2, **options).comparison
    assert within.loc[1, "injected"] <= injections.sum() / 2 * (1 + 1e-9)


def test_an_ensemble_has_no_doubt_where_the_totals_leave_none():
    # Only A borrows, so every network that meets the totals is the true one.
    system = system_of([("B", "A", 10), ("C", "A", 3)], capital=[1, 4, 5])
    table = abm.ensemble(system, fail="A", samples=5).ensemble.set_index("bank").sort_index()
    assert table["failure_share"].tolist() == [1, 1, 0]
    for column in ("loss_low", "loss_high", "loss_max_entropy", "loss_min_density"):
        assert table[column].tolist() == approx([0, 10, 3])
    assert abm.ensemble(system, samples=5).ensemble.loc[0, ["trigger", "rank_high", "default_impact_low"]].tolist() == [
        "A",
        1,
        approx(7),
    ]


def test_an_ensemble_spreads_a_fixed_total_loss_and_repeats_on_any_threads():
    system = random_system(3, n=12, assets=0)
    one, two = (abm.ensemble(system, fail="b0", lgd=0.01, samples=12, threads=threads) for threads in (1, 2))
    pd.testing.assert_frame_equal(one.ensemble, two.ensemble, check_exact=True)
    assert (one.ensemble["loss_high"] > one.ensemble["loss_low"]).sum() > 6
    assert one.samples["loss"].tolist() == approx([0.01 * system.debts[0]] * 12)


def test_varying_the_price_shock_of_every_asset_replaces_a_named_one():
    system = system_of(holdings=[("A", "x", 30), ("A", "y", 70)], capital=[10])
    assert abm.breaking_point(system, price_shock={"x": 0.5}, vary="price_shock", defaults=1).breaking_point[
        "threshold"
    ][0] == approx(0.1)


@pytest.mark.parametrize(
    ("analysis", "more"),
    [("rank", {}), ("loss_rates", {}), ("worst_set", {"together": 2}), ("ensemble", {"ranking": True, "samples": 2})],
)
def test_a_ranking_says_when_the_scenario_has_done_the_damage_already(analysis, more):
    with pytest.warns(abm.DataWarning, match="own shocks bring down 4 of 4"):
        getattr(abm, analysis)(system_of(**CHAIN), fail="A", **more)
