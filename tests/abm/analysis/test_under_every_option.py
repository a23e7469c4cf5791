"""The analyses under the ledger, risk weights, seniority, pro rata write-offs and an assets table."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx  # noqa: PT013
from samples import system_of

import abm
from abm.analysis.supply import supply_and_demand
from abm.errors import DataWarning

OPTIONS = {
    "funding": {"run_off": 0.8, "hoarding": 0.5, "haircut": 0.6, "withdrawal": 0.15, "price_floor": 0.8},
    "closure": {"fail_ratio": 0.03, "min_ratio": 0.04, "target_ratio": 0.05, "price_floor": 0.8, "rule": "clearing"},
    "pro rata": {"write_off": "pro-rata", "uniform_loss": 0.02, "min_ratio": 0.05, "price_shock": {"illiquid": 0.03}},
    "pro rata sales": {"write_off": "pro-rata", "uniform_loss": 0.02, "min_ratio": 0.05, "price_floor": 0.8},
    "seniority": {"rule": "clearing", "deposits_first": True, "uniform_loss": 0.04},
    "weights": {"min_ratio": {"*": 0.06, "C": 0.1}, "risk_weight": {"claims": 0.2, "liquid": 0.3}, "match_rwa": True},
}
under_each = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


def six_banks(seed):
    rng, names = np.random.default_rng(seed), list("ABCDEF")
    loans = [(a, b, rng.uniform(2, 12)) for a in names for b in names if a != b and rng.random() < 0.6]
    lines = {"liquid": (0, 8), "illiquid": (5, 25), "capital": (4, 12), "total_assets": (110, 130), "rwa": (60, 90)}
    return system_of(loans, **{name: rng.uniform(*ends, 6) for name, ends in lines.items()})


def borrower():
    """B has borrowed 40 from A. It has 5 in cash, 50 of other assets, 5 of deposits and capital of 10."""
    return system_of([("A", "B", 40)], liquid=[0, 5], other_assets=[10, 50], external_liabilities=[45, 5])


@pytest.mark.parametrize(
    ("vary", "options", "expected"),
    [
        ("run_off", {"haircut": 0.5}, 15 / 40),  # each unit raised beyond the 5 of cash costs 1 of the 10 of capital
        ("haircut", {"run_off": 1}, 10 / 45),  # raising 35 costs 35 h / (1 - h)
        ("fail_ratio.B", {}, 10 / 55),
    ],
)
def test_a_breaking_point_in_the_ledger_is_scanned_for(vary, options, expected):
    found = abm.breaking_point(borrower(), vary=vary, defaults=2, fail="A", **options)
    assert found.breaking_point.loc[0, ["threshold", "search"]].tolist() == [approx(expected, abs=1e-7), "scan"]


def test_a_banks_own_ratio_and_withdrawal_can_be_varied():
    row = abm.breaking_point(borrower(), vary="min_ratio.B", defaults=1).breaking_point.iloc[0]
    assert (row["threshold"], "search" in row) == (approx(10 / 50, abs=1e-7), False)
    row = abm.breaking_point(borrower(), vary="withdrawal.A", defaults=1).breaking_point.iloc[0]
    assert row["threshold"] == approx(10 / 45, abs=1e-7)  # all that A can sell, over its deposits
    with pytest.warns(DataWarning, match="only up to 0.08"):
        row = abm.breaking_point(borrower(), vary="min_ratio", defaults=2, target_ratio=0.08).breaking_point.iloc[0]
    assert (row["status"], row["milder_value"]) == ("no value", 0.08)


def test_a_curve_that_falls_back_is_reported():
    # A pays a run of up to 10 by hoarding, which sinks B. A larger run closes A before it can call anything in.
    with pytest.warns(DataWarning, match="falls back to 1, below the 2"):
        found = abm.breaking_point(
            system_of([("A", "B", 40)], other_assets=[20, 50], external_liabilities=[50, 5]),
            vary="withdrawal.A",
            defaults=2,
            hoarding=1,
            haircut=0.5,
        )
    assert found.breaking_point.loc[0, "threshold"] == approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("options", "needed"),
    [
        ({"haircut": 0.5}, 12.5),  # 10 + x = 35 - x
        ({"haircut": 0.5, "fail_illiquid": False}, 12.5),
        ({"haircut": 0, "losses": {"B": 30}}, 20),  # 20 restores solvency, and 15 would do for the payment
    ],
)
def test_new_capital_is_cash_to_a_bank_whose_loan_is_called(options, needed):
    for budget in (None, needed * 1.001):
        plan = abm.rescue(borrower(), fail="A", run_off=1, protect="all", budget=budget, **options)
        assert (plan.method, plan.rescue["injection"].sum()) == ("heuristic", approx(needed, rel=1e-4))


def test_a_solvent_but_illiquid_bank_is_given_just_the_cash_that_it_lacks():
    system = system_of([("A", "B", 40), ("B", "C", 50)], liquid=[0, 5, 60], external_liabilities=[0, 0, 0])
    assert abm.rescue(system, fail="A", run_off=1).rescue["injection"].tolist() == approx([35, 0, 0], rel=1e-5)
    assert abm.rescue(system, run_off=1).method == "heuristic"


def test_a_rescues_loss_counts_the_haircut():
    plan = abm.rescue(borrower(), fail="A", run_off=0.25, haircut=0.5)
    assert plan.comparison["loss"].tolist() == approx([5, 5, 5])


def test_new_capital_leaves_the_weight_of_other_assets_as_it_was():
    # B's other assets weigh (40 - 10) / 60. After losing 10 on A it has -4, and needs a tenth of 30.
    system = system_of([("B", "A", 10)], capital=[20, 6], total_assets=[50, 70], rwa=[50, 40])
    plan = abm.rescue(system, fail="A", min_ratio={"B": 0.1}, match_rwa=True)
    assert (plan.method, plan.rescue["injection"].sum()) == ("exact", approx(7))
    assert plan.system.details["rwa"].tolist() == approx([50, 47])


@under_each
@pytest.mark.parametrize("seed", range(2))
def test_a_rescue_works_and_a_budget_of_its_cost_does_as_well(options, seed):
    system = six_banks(seed)
    before = abm.run(system, fail="A", **options).banks["default_round"]
    plan = abm.rescue(system, fail="A", **options)
    assert not abm.run(plan.system, fail="A", **options).banks["defaulted"][(before.fillna(1) > 0).to_numpy(bool)].any()
    assert plan.rescue["injection"].sum() > 0
    within = abm.rescue(system, fail="A", budget=plan.rescue["injection"].sum() * 1.01, **options).comparison
    assert within["defaults"][1] <= plan.comparison["defaults"][1]


@pytest.mark.parametrize("seed", range(3))
def test_the_programme_with_weights_beats_any_set_of_banks_saved(seed):
    system, options = six_banks(seed), {"fail": "A", "uniform_loss": 0, "losses": {"B": 9}, **OPTIONS["weights"]}
    plan, weights = abm.rescue(system, **options), {"claims": 0.2, "liquid": 0.3}
    other = system.details["rwa"] - 0.3 * system.liquid - weights["claims"] * system.claims - system.marketable
    other[1] *= 1 - 9 / system.other_assets[1]
    first, ratio = abm.run(system, **options).banks["default_round"].eq(0).fillna(False), np.full(6, 0.06)
    ratio[2], costs, optional = 0.1, [], np.flatnonzero(first)[1:]
    for choice in range(2 ** len(optional)):
        alive = ~first.to_numpy(bool)
        alive[optional] = choice >> np.arange(len(optional)) & 1
        left = system.exposures @ alive
        equity = system.capital - 9 * (system.names == "B") - system.claims + left
        costs.append(np.maximum(ratio * (0.2 * left + other) - equity, 0)[alive].sum())
    assert (plan.method, plan.rescue["injection"].sum()) == ("exact", approx(min(costs)))


@under_each
def test_run_losses_is_run_row_by_row(options):
    system, losses = six_banks(5), np.random.default_rng(0).exponential(2, (12, 6))
    losses[-1, 0] = 500
    found = abm.run_losses(system, losses, **options)
    for k, row in enumerate(losses):
        banks = abm.run(system, losses=dict(zip(system.names, row, strict=True)), **options).banks
        for name, table in found.tables().items():
            assert table.iloc[k].tolist() == approx(banks[name].tolist(), abs=1e-9)


def test_a_turning_point_in_the_ledger_is_scanned_for():
    system = system_of([("B", "A", 10)], capital=[1, 3.3], total_assets=[20, 50])
    points = abm.loss_rates(system, large=["B", "A"], dynamics="ledger").turning_points
    assert points["lgd"].tolist() == approx([0.33, np.nan] * 2, abs=2e-6, nan_ok=True)
    assert set(points["search"]) == {"scan"}


def test_an_assets_table_is_read_by_every_analysis():
    system, table = six_banks(1), pd.DataFrame({"asset": ["illiquid"], "price_floor": [0.5], "price_shock": [0.1]})
    rules = {"min_ratio": 0.05, "pd": 0.01, "draws": 64}
    for analysis in (lambda **o: abm.contagion_index(system, **o).index, lambda **o: abm.policy(system, **o)):
        with pytest.warns(DataWarning, match="price_shock column of the assets table is left aside"):
            found = analysis(assets=table, **rules)
        pd.testing.assert_frame_equal(found, analysis(price_floor=0.5, **rules))
    figures = {"price_floor": 0.5, "price_shock": {"illiquid": 0.1}}
    for analysis in (
        lambda **o: abm.ensemble(system, samples=3, **o).ensemble,
        lambda **o: abm.worst_set(system, together=2, **o),
        lambda **o: supply_and_demand(system, abm.Scenario(**o), 5),
    ):
        pd.testing.assert_frame_equal(analysis(assets=table), analysis(**figures))


def test_a_policy_keeps_the_weights_that_rwa_gave():
    system = six_banks(1)
    rwa = system.total_assets - 0.5 * system.other_assets
    system = abm.load(system.banks_table().assign(rwa=rwa), system.exposures_table())
    rules = {"min_ratio": 0.05, "pd": 0.01, "draws": 64}
    pd.testing.assert_frame_equal(
        abm.policy(system, match_rwa=True, **rules), abm.policy(system, risk_weight={"other_assets": 0.5}, **rules)
    )


@pytest.mark.parametrize(
    "option", [{"run_off": 0}, {"deposits_first": True}, {"dynamics": "ledger"}, {"min_ratio": {"A": 0.1}}]
)
def test_the_indicators_refuse_what_needs_whole_balance_sheets(option):
    with pytest.raises(abm.InputError, match=f"{next(iter(option))}.*capital and claims alone"):
        abm.indicators(borrower(), **option)


def test_the_index_is_the_equilibriums_until_something_is_called_in():
    def index(**options):
        found = abm.contagion_index(six_banks(1), pd=0.01, draws=64, lgd=0.3, **options).index
        return found.sort_values("bank")["contagion_index"].to_numpy()

    assert index(dynamics="ledger") == approx(index())
    # B is all but unshocked, and raises the 5 that its cash does not cover at half price.
    found = abm.contagion_index(borrower(), pd=1e-9, rho=0, draws=64, run_off=0.25, haircut=0.5).index
    assert found.set_index("bank").loc["A", "contagion_index"] == approx(5, rel=1e-4)
