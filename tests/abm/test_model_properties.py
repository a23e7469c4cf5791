"""Facts that hold on every system."""

import numpy as np
import oracle
import pandas as pd
from hypothesis import given
from samples import random_case, random_system, seeds
from scipy.optimize import linprog

import abm

AMOUNTS = ["equity", "sold", "liquid_sold", "loss_shock", "loss_credit", "loss_market"]


def assert_same(first, second, unit=1.0):
    assert first["default_round"].tolist() == second["default_round"].tolist()
    np.testing.assert_allclose(first["recovery"], second["recovery"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(first[AMOUNTS] * unit, second[AMOUNTS], rtol=1e-9, atol=1e-9 * unit)


@given(seeds)
def test_the_engines_agree(seed):
    system, options = random_case(seed)
    kernel, agents = (abm.run(system, engine=engine, **options) for engine in ("kernel", "agents"))
    assert_same(kernel.banks, agents.banks)
    shared = min(len(kernel.rounds), len(agents.rounds))
    assert abs(len(kernel.rounds) - len(agents.rounds)) <= 1
    np.testing.assert_allclose(kernel.rounds[:shared], agents.rounds[:shared], rtol=1e-9, atol=1e-9)


@given(seeds)
def test_the_result_is_the_fixed_point_of_plain_iteration(seed):
    system, options = random_case(seed)
    banks, expected = abm.run(system, **options).banks, oracle.cascade(system, **options)
    assert banks["defaulted"].tolist() == expected.defaulted.tolist()
    for column in ("equity", "recovery", "sold"):
        np.testing.assert_allclose(banks[column], getattr(expected, column), rtol=1e-9, atol=1e-8)
    if options["rule"] != "clearing":  # clearing gets there in fewer rounds
        assert banks["default_round"].fillna(-1).tolist() == expected.default_round.tolist()


@given(seeds)
def test_the_order_of_banks_does_not_matter(seed):
    system, options = random_case(seed)
    shuffled = abm.load(
        **{name: table.sample(frac=1, random_state=seed % 1000) for name, table in system.tables().items()}
    )
    if "x" not in shuffled.assets:
        options["price_shock"] = {}
    assert_same(*(abm.run(each, **options).banks.sort_values("bank") for each in (system, shuffled)))


@given(seeds)
def test_the_currency_unit_does_not_matter(seed):
    system, options = random_case(seed)
    unit = 10.0 ** (seed % 25 - 12)
    tables = {
        name: table.apply(lambda c: c * unit if c.dtype == float else c) for name, table in system.tables().items()
    }
    scaled = abm.load(**tables)
    if "x" not in scaled.assets:
        options["price_shock"] = {}
    losses = {bank: loss * unit for bank, loss in (options["losses"] or {}).items()}
    assert_same(abm.run(system, **options).banks, abm.run(scaled, **options | {"losses": losses}).banks, unit)


@given(seeds)
def test_a_larger_shock_never_helps(seed):
    system, options = random_case(seed)
    larger = {
        "losses": {bank: (options["losses"] or {}).get(bank, 0) * 1.3 + 0.1 for bank in system.names},
        "price_shock": {"x": options["price_shock"].get("x", 0) + 0.02},
        "lgd": min(options["lgd"] + 0.1, 1),
    }
    mild, severe = abm.run(system, **options).banks, abm.run(system, **options | larger).banks
    assert (severe["defaulted"] >= mild["defaulted"]).all()
    assert (severe["equity"] <= mild["equity"] + 1e-9).all()


@given(seeds)
def test_the_loss_split_adds_up(seed):
    system, options = random_case(seed)
    result = abm.run(system, **options | {"net": False})
    banks, losses = result.banks, ["loss_shock", "loss_credit", "loss_market"]
    np.testing.assert_allclose(banks[losses].sum(axis=1), system.capital - banks["equity"], atol=1e-9)
    np.testing.assert_allclose(banks["loss_credit"], system.exposures @ (1 - banks["recovery"]), atol=1e-9)
    np.testing.assert_allclose(result.rounds[losses].iloc[-1], banks[losses].sum(), atol=1e-8)


@given(seeds)
def test_clearing_equals_the_linear_programme_of_eisenberg_and_noe(seed):
    x = random_system(seed).exposures.toarray()
    rng = np.random.default_rng(seed)
    assets, deposits = rng.exponential(10, (2, len(x))) * (rng.random((2, len(x))) < 0.6)
    system = abm.load(pd.DataFrame({"other_assets": assets, "external_liabilities": deposits}), x)
    best = linprog(-np.ones(len(x)), A_ub=np.diag(deposits + x.sum(0)) - x, b_ub=assets, bounds=(0, 1)).x
    np.testing.assert_allclose(abm.run(system, rule="clearing").banks["recovery"], best, atol=1e-7)


@given(seeds)
def test_ranking_equals_a_whole_run_for_each_trigger(seed):
    system, options = random_case(seed, n=2 + seed % 9)
    ranking, baseline = abm.rank(system, **options).set_index("trigger"), oracle.cascade(system, **options)
    for position, name in enumerate(system.names):
        after = oracle.cascade(system, **options | {"fail": [*options["fail"], name]})
        others = np.arange(len(system)) != position
        failed = after.defaulted & ~baseline.defaulted & others
        impact = (np.maximum(baseline.equity, 0) - np.maximum(after.equity, 0))[others].sum()
        found = ranking.loc[name, ["defaults", "default_impact", "failed_assets"]]
        np.testing.assert_allclose(found, [failed.sum(), impact, system.total_assets[failed].sum()], atol=1e-7)


@given(seeds)
def test_the_engines_rank_alike(seed):
    system, options = random_case(seed, n=2 + seed % 4)
    kernel, agents = (
        abm.rank(system, engine=e, **options).set_index("trigger").sort_index() for e in ("kernel", "agents")
    )
    np.testing.assert_allclose(kernel, agents, atol=1e-8)


def test_ranking_is_the_same_on_any_number_of_threads():
    system = abm.generate("scale-free", size=600)
    pd.testing.assert_frame_equal(*(abm.rank(system, rule="clearing", threads=t) for t in (1, 3)), check_exact=True)


@given(seeds)
def test_the_quick_ranking_for_the_fixed_rule_agrees_with_the_agents_on_ties_too(seed):
    rng = np.random.default_rng(seed)
    claims = rng.integers(0, 4, (5, 5)) * (1 - np.eye(5)) / 10
    system = abm.load(pd.DataFrame({"capital": rng.integers(-1, 7, 5) / 10, "can_fail": rng.random(5) < 0.9}), claims)
    options = {"default_at_zero": bool(seed % 2), "lgd": rng.choice([0.5, 1]), "min_ratio": rng.choice([0, 0.5])}
    kernel, agents = (
        abm.rank(system, engine=e, **options).set_index("trigger").sort_index() for e in ("kernel", "agents")
    )
    np.testing.assert_allclose(kernel, agents, atol=1e-12)
