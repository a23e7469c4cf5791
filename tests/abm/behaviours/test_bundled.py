"""The bundled behaviours: a case of each worked by hand, and what holds for any combination."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx  # noqa: PT013
from samples import random_ledger, system_of

import abm
from abm.actors import BUNDLED, Actors
from abm.analysis.positions import balance_sheet, hidden_losses
from abm.shocks import apply_shocks

HELD = "held_to_maturity"
seeds = st.integers(0, 10**6)


@pytest.fixture(params=["kernel", "agents"])
def run(request):
    return partial(abm.run, engine=request.param, history=True)


def pair(asset="bonds", **columns):
    """A has 10 in cash, 40 in bonds and 50 in loans, against 72 of deposits and 20 from B. B has 10 of capital."""
    lines = {"liquid": [10, 5], "other_assets": [50, 75], "external_liabilities": [72, 90]}
    return system_of([("B", "A", 20)], [("A", asset, 40)], **lines | columns)


def done(result):
    return [(*row[:4], approx(row[4])) for row in result.actions.itertuples(index=False)]


def test_depositors_run_once(run):
    # A's equity of 8 - 5 is 3.2% of 95. Half of 60 leaves, or half of 0.4 * 72.
    run = partial(run, losses={"A": 5}, behaviours="depositor-run")
    assert done(run(pair(uninsured=[60, 50]))) == [(0, "A", "withdraw", "", 30)]
    assert done(run(pair())) == done(run(pair(uninsured=[None, 50]))) == [(0, "A", "withdraw", "", 14.4)]


def test_lenders_call_in_a_weak_borrower(run):
    assert done(run(pair(), losses={"A": 5}, behaviours="lender-run")) == [(0, "B", "call_loan", "A", 20)]
    assert done(run(pair(), losses={"A": 3}, behaviours="lender-run")) == []


def test_a_hidden_loss_counts_once_the_bonds_are_sold(run):
    # At 0.875 A has 3 of 95, and adds back 40 * (1.1 - 0.875) = 9. Paying 45 takes its cash and all its bonds.
    run = partial(run, pair(HELD, unrealised=[4, 0]), price_shock={HELD: 0.125}, fail_ratio=0.07, lgd=0)
    assert run().banks["default_round"][0] == 0
    assert run(behaviours="held-to-maturity").defaults == 0
    result = run(behaviours="held-to-maturity", withdrawal={"A": 45 / 72})
    assert result.banks["default_round"][0] == 1  # 3 of 50
    assert hidden_losses(result).tolist() == approx([9, 0])
    assert not hidden_losses(run(behaviours="B=held-to-maturity", withdrawal={"A": 0.5}, fail_ratio=0)).any()


def test_the_margin_rises_as_prices_fall(run):
    # At 0.95 the margin is 6% + 2.5%. Equity of 6 carries 6 / 0.085 of 98, and cash goes first. B holds nothing: 6%.
    result = run(pair(group=["fund", "bank"]), price_shock={"bonds": 0.05}, behaviours="group:fund=margin-spiral")
    assert result.banks["sold"].tolist() == approx([(98 - 6 / 0.085 - 10) / 0.95, 0])
    assert run(pair(), losses={"B": 4.8}, behaviours="B=margin-spiral").banks["default_round"][1] == 0  # 5.2 of 90.2


def test_deleveraging_sells_the_heaviest_first_and_then_cuts_lending(run):
    # Weighted assets are 20 + 10 + 0 + 50 = 80, and each unit of equity carries 10.
    held = [("A", "shares", 20), ("A", "bonds", 20), ("A", "bills", 10)]
    system = system_of([], held, liquid=[0], other_assets=[50], capital=[8])
    weights = {"bonds": 0.5, "bills": 0}
    run = partial(
        run, system, min_ratio=0.1, fail_ratio=0, risk_weight=weights | {"liquid": 0}, behaviours="deleverage"
    )
    # A price shock on what weighs nothing leaves the weighted assets as they were.
    assert (
        done(run(price_shock={"bills": 0.25})) == [(0, "A", "sell", "bonds", 10), (0, "A", "sell", "shares", 20)][::-1]
    )
    assert done(run(price_shock={"bills": 0.33}))[0] == (0, "A", "cut_lending", "", 3)
    result = run(price_shock={"bills": 0.5})
    assert result.banks[["sold", "lending_cut"]].to_numpy().tolist() == [approx([40, 5])]


def test_bail_in_converts_outside_debt_and_then_loans(run):
    # A has -2 of 90, and needs 5.4 + 2.
    run = partial(run, losses={"A": 10}, behaviours="bail-in")
    assert done(run(pair(bail_in_debt=[9, 0]))) == [(0, "A", "convert", "", 7.4)]
    assert done(run(pair())) == [(0, "A", "convert", "", 0.08 * 72)]
    assert run(pair(bail_in_debt=[1, 0])).banks["defaulted"][0]
    result = run(pair(bail_in_debt=[1, 0]), params={"bail-in.interbank": 0.25})
    assert done(result) == [(0, "A", "convert", "", 1), (0, "A", "convert_loan", "B", 5)]
    assert result.banks["equity"].tolist() == approx([4, 5])


def test_bail_out_shares_a_small_budget_pro_rata(run):
    # A needs 5.4 + 2, and B needs 0.06 * 89 + 1.
    run = partial(run, pair(), losses={"A": 10, "B": 11}, behaviours="bail-out")
    assert run(params={"budget": "none"}).banks["support"].tolist() == approx([7.4, 6.34])
    assert run(params={"budget": 6.87}).banks["support"].tolist() == approx([3.7, 3.17])
    assert run(behaviours={"A": "bail-out"}, params={"budget": 6.87}).banks["support"].tolist() == approx([6.87, 0])


def test_the_last_resort_lends_to_the_solvent_against_collateral(run):
    # A is 26 short of 36, and can pledge 90.
    run = partial(run, pair(), withdrawal={"A": 0.5}, behaviours="last-resort")
    assert done(run()) == [(0, "A", "borrow", "", 26)]
    assert done(run(params={"collateral_haircut": 0.9})) == [(0, "A", "borrow", "", 9)]
    assert done(run(losses={"A": 9})) == []


def random_case(seed, names=BUNDLED):
    system, options = random_ledger(seed, 2 + seed % 7)
    rng, tables = np.random.default_rng([seed, 5]), system.tables()
    tables["banks"]["unrealised"] = rng.exponential(1, len(system))
    if "holdings" in tables:
        tables["holdings"] = tables["holdings"].replace({"asset": {"y": HELD}})
    system = abm.load(**tables)
    gone = {"x", "y"} - set(system.assets)
    options = {name: value for name, value in options.items() if not (isinstance(value, dict) and gone & value.keys())}
    chosen = [name for name in names if rng.random() < 0.4] or [names[seed % len(names)]]
    known = Actors.of(behaviours=chosen).defaults
    tuning = {"interbank": rng.random(), "budget": rng.exponential(10), "run_ratio": rng.uniform(0, 0.1)}
    if rng.random() < 0.3:
        chosen[0] = {str(name): chosen[0] for name in rng.choice(system.names, 2)}
    params = {name: value for name, value in tuning.items() if name in known}
    return system, options | {"behaviours": chosen, "params": params, "max_rounds": 20_000}


def figures(result):
    return result.banks.select_dtypes(float).to_numpy()


@given(seeds)
def test_the_engines_agree_and_the_losses_add_up(seed):
    system, options = random_case(seed)
    ours, theirs = (abm.run(system, engine=engine, **options) for engine in ("kernel", "agents"))
    banks, noise = ours.banks, 1e-8 * system.total_assets.max()
    assert banks["defaulted"].tolist() == theirs.banks["defaulted"].tolist()
    np.testing.assert_allclose(figures(ours), figures(theirs), atol=noise)
    lost = banks.filter(like="loss_").sum(axis=1) - banks["support"] - banks["bailed_in"]
    np.testing.assert_allclose(banks["capital"] - banks["equity"], lost, atol=noise)
    assert banks["support"].sum() <= options["params"].get("budget", 0) * (1 + 1e-12)


@given(seeds)
def test_a_batch_is_its_runs(seed):
    system, options = random_case(seed)
    options = {name: value for name, value in options.items() if name not in ("losses", "uniform_loss", "random_loss")}
    losses = np.random.default_rng(seed).exponential(0.5, (3, len(system))) * np.abs(system.capital)
    alone = [abm.run(system, losses=dict(zip(system.names, row, strict=True)), **options) for row in losses]
    np.testing.assert_allclose(
        abm.run_losses(system, losses, **options).equity, [each.banks["equity"] for each in alone], atol=1e-7
    )


@given(seeds)
def test_a_conversion_moves_no_cash(seed):
    system, _ = random_case(seed)
    result = abm.run(system, uniform_loss=0.1, behaviours="bail-in", params={"interbank": 0.5}, history=True)
    opening = apply_shocks(system, result.scenario)
    for bank in np.flatnonzero(~result.banks["defaulted"]):
        assert balance_sheet(result, opening, bank, len(result.rounds) - 1).liquid == approx(system.liquid[bank])
    assert result.banks["paid"].sum() == 0
    assert result.banks["bailed_in"].sum() == approx(result.actions["amount"].sum())


NEVER = {
    "depositor-run": {"run_share": 0},
    "bail-in": {"bail_in_share": 0},
    "bail-out": {"budget": 0},
    "last-resort": {"collateral_haircut": 1},
}


@given(seeds, st.sets(st.sampled_from(sorted(NEVER)), min_size=1))
def test_a_behaviour_that_never_triggers_changes_nothing(seed, names):
    system, options = random_ledger(seed, 2 + seed % 7)
    params = {name: value for each in names for name, value in NEVER[each].items()}
    expected = abm.run(system, **options | {"dynamics": "ledger"}).banks.select_dtypes(float)
    found = abm.run(system, behaviours=[*names, "held-to-maturity"], params=params, **options)
    np.testing.assert_allclose(found.banks[expected.columns], expected, atol=1e-8 * system.total_assets.max())


def test_healthy_banks_are_left_alone_by_all(run):
    result = run(pair(HELD), losses={"A": 1}, min_ratio=0.03, behaviours=BUNDLED)
    assert (done(result), result.banks["equity"].tolist(), len(result.trades)) == ([], [7, 10], 0)


@pytest.mark.parametrize(
    "analysis",
    [
        abm.run,
        abm.rank,
        abm.explain,
        abm.ContagionModel,
        partial(abm.breaking_point, vary="uniform_loss", defaults=1),
        partial(abm.rescue, budget=1),
    ],
)
def test_a_stand_in_is_named_once(analysis):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis(pair(), losses={"A": 5}, behaviours=["depositor-run", "held-to-maturity"])
    said = [str(each.message) for each in caught]
    assert sum('no column "uninsured", so depositor-run uses the share uninsured_share' in text for text in said) == 1
    assert sum('no bank holds an asset "held_to_maturity"' in text for text in said) == 1


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"behaviours": "bailin"}, 'Did you mean "bail-in"'),
        ({"behaviours": "bail-in", "params": {"bail-in.interbnk": 1}}, 'Did you mean "bail-in.interbank"'),
        ({"behaviours": "bail-in", "params": {"interbank": 50}}, "must be a share from 0 to 1"),
        ({"behaviours": "bail-out", "params": {"budget": -1}}, "zero or more"),
        ({"behaviours": "group:fund=bail-in"}, "Add a group column"),
    ],
)
def test_a_slip_is_refused(options, error):
    with pytest.raises(abm.InputError, match=error):
        abm.run(pair(), **options)
