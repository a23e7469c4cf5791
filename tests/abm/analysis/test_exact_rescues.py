import ctypes
import io
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import brute_force
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from pytest import approx  # noqa: PT013
from samples import seeds, system_of
from scipy import optimize

import abm
from abm.analysis.rescue.quiet import without_chatter

CHAIN = {"exposures": [("B", "A", 10), ("C", "B", 6), ("D", "C", 3), ("D", "A", 1)], "capital": [1, 4, 5, 3.5]}


def awkward_case(seed):
    """Whole numbers, so that ties abound, in odd units and sometimes of very different sizes."""
    rng = np.random.default_rng(seed)
    n, unit = int(rng.integers(3, 6)), rng.choice([1, 1, 0.1, 1e-6, 1e9 / 7])
    names, size = list("ABCDE"[:n]), unit * 10.0 ** (rng.integers(0, 4, n) * (rng.random() < 0.25))
    x = rng.integers(1, 8, (n, n)) * (rng.random((n, n)) < 0.6) * (1 - np.eye(n)) * np.minimum.outer(size, size)
    liquid, capital = rng.integers(0, 4, n) * size, rng.integers(1, 6, n) * size
    other = rng.integers(5, 15, n) * size + np.maximum(x.sum(0) - x.sum(1), 0)
    deposits = np.maximum(liquid + other + x.sum(1) - x.sum(0) - capital, 0)
    banks = {"bank": names, "liquid": liquid, "other_assets": other, "external_liabilities": deposits}
    system = abm.load(pd.DataFrame(banks).assign(can_fail=rng.random(n) < 0.92), x)
    sometimes = {
        "losses": dict(zip(names, rng.integers(0, 7, n) * size, strict=True)),
        "lgd": float(rng.choice([0.5, 0.6])),
        "min_ratio": 0.1 if seed % 2 else dict(zip(names, rng.choice([0, 0.05, 0.125], n), strict=True)),
        "risk_weight": {"claims": float(rng.choice([0, 0.2, 1.5])), "other_assets": 0.5},
        "external_recovery": float(rng.choice([0, 0.5, 0.9])),
        "interbank_recovery": float(rng.choice([0, 0.5, 0.9])),
    }
    options = {name: value for name, value in sometimes.items() if rng.random() < 0.6}
    rule = "clearing" if rng.random() < 0.7 else "fixed"
    return system, options | {"fail": ["A"], "rule": rule, "default_at_zero": bool(rng.random() < 0.3)}


def failures_from_csv(plan, system, options):
    text = io.StringIO(plan.system.banks_table().to_csv(index=False))
    paid_in = abm.load(**system.tables() | {"banks": pd.read_csv(text)})
    return abm.run(paid_in, **options).banks["defaulted"].to_numpy()


def check_against_brute_force(seed):
    system, options = awkward_case(seed)
    before = abm.run(system, **options).banks
    failing, contagion = before["defaulted"].to_numpy(), (before["default_round"] > 0).fillna(False).to_numpy(bool)
    crumb, every = 1e-13 * system.total_assets.sum(), []
    for saved, lacks in brute_force.rescues_at_the_margin(system, **options):
        strict = options["default_at_zero"] and (lacks[saved] > -crumb).any()  # it takes more than this cost
        every.append((saved & failing, np.maximum(lacks, 0).sum(), strict))
    least = min(cost for saved, cost, _ in every if saved[contagion].all())
    plan = abm.rescue(system, **options)
    assert (plan.method, plan.rescue["injection"].sum()) == ("exact", approx(least, rel=1e-6, abs=1e3 * crumb))
    assert not failures_from_csv(plan, system, options)[contagion].any()

    costs = sorted({cost for _, cost, _ in every if cost > 1e6 * crumb}) or [0.0]
    for cost in (least, costs[seed % len(costs)]):
        for budget in (cost, max(cost * (1 - 10.0 ** -(4 + seed % 5)) - 1e3 * crumb, 0)):
            fewest, cheapest = min(
                (failing.sum() - saved.sum(), cost)
                for saved, cost, strict in every
                if cost <= budget + (-crumb if strict else crumb)
            )
            plan = abm.rescue(system, budget=budget, **options)
            defaults, injected = plan.comparison.loc[1, ["defaults", "injected"]]
            assert (plan.method, defaults, injected) == ("exact", fewest, approx(cheapest, rel=1e-6, abs=1e3 * crumb))
            assert (injected <= budget, failures_from_csv(plan, system, options).sum()) == (True, fewest)


@settings(max_examples=12)
@given(seeds)
@example(2110)
@example(2858)
def test_rescues_equal_brute_force_with_bankruptcy_costs_and_at_budgets_on_the_edge(seed):
    check_against_brute_force(seed)


def test_a_failed_bank_is_kept_just_solvent_to_spare_the_costs_of_bankruptcy():
    # B is 1 short of solvency and 11 of its ratio. Insolvent, it pays C half of 100/101 of 50; solvent, all of it.
    system = system_of([("C", "B", 50)], other_assets=[1, 110, 0], external_liabilities=[0, 51, 40])
    costs = {"external_recovery": 0.5, "interbank_recovery": 0.5}
    plan = abm.rescue(system, losses={"B": 10}, rule="clearing", min_ratio=0.1, **costs)
    assert (plan.method, plan.rescue.loc[0, "bank"]) == ("exact", "B")
    assert plan.rescue["injection"].tolist() == approx([1, 0, 0])


@pytest.mark.parametrize(("budget", "saved"), [(0, 0), (4, 0), (4.000001, 1), (16, 3), (16.000001, 4)])
def test_a_budget_that_leaves_a_bank_at_zero_does_not_save_it(budget, saved):
    system = system_of([(bank, "A", 10) for bank in "BCDEFGHIJ"], capital=[5] + [6] * 9)
    plan = abm.rescue(system, fail="A", default_at_zero=True, budget=budget)
    assert (plan.method, *plan.comparison.loc[1, ["saved", "injected"]]) == ("exact", saved, approx(4 * saved))


def test_no_budget_saves_no_bank_at_zero():
    plan = abm.rescue(system_of([("B", "A", 10)], capital=[5, 6]), fail="A", lgd=0.6, default_at_zero=True, budget=0)
    assert (plan.method, *plan.comparison.loc[1, ["defaults", "injected"]]) == ("exact", 2, 0)


def test_needs_closer_than_the_solver_can_tell_are_told_apart():
    system = system_of([("B", "A", 1e8 + 2), ("C", "A", 1e8 + 1), ("D", "A", 1e8 + 3)], capital=[1] * 4)
    plan = abm.rescue(system, fail="A", budget=1e8)
    assert (plan.method, plan.rescue.loc[0, "bank"], plan.comparison.loc[1, "saved"]) == ("exact", "C", 1)


def test_a_write_off_of_new_capital_also_lowers_the_capital_required():
    # 5 + x - 0.1 (100 + x) = 0.1 (100 - 0.1 (100 + x))
    system = system_of(other_assets=[100], external_liabilities=[95])
    plan = abm.rescue(system, uniform_loss=0.1, min_ratio=0.1, protect="all")
    assert (plan.method, plan.rescue["injection"].sum()) == ("exact", approx(14 / 0.91))


@pytest.mark.parametrize("status", [1, 2, 4])
@pytest.mark.parametrize("x", [None, np.zeros(16)])
def test_a_solver_that_fails_or_runs_out_of_time_gives_way_to_the_heuristic(monkeypatch, status, x):
    monkeypatch.setattr(optimize, "milp", lambda *_, **__: optimize.OptimizeResult(status=status, x=x))
    plan = abm.rescue(system_of(**CHAIN), fail="A", budget=1)
    assert (plan.method, *plan.comparison.loc[1, ["saved", "injected"]]) == ("heuristic", 2, approx(1))


@pytest.mark.skipif(sys.platform == "win32", reason="loads the C library as POSIX does")
def test_only_the_solvers_lines_are_dropped_from_standard_output_whatever_the_threads(capfd):
    together = Barrier(3)

    def solve(number):
        with without_chatter:
            together.wait()
            ctypes.CDLL(None).puts(b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();")
            together.wait()
            os.write(1, b"%d\n" % number)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(solve, range(3)))
    os.write(1, b"after\n")
    assert sorted(capfd.readouterr().out.split()) == ["0", "1", "2", "after"]
