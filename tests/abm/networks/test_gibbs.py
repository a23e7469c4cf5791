import numpy as np
import pandas as pd
import pytest
from scipy import signal

import abm
from abm.networks.convergence import convergence
from abm.networks.gibbs import gibbs, gibbs_steps
from abm.networks.known import Known, remainder

THREE = np.array([[0, 1, 2], [0.5, 0, 3], [4, 1.5, 0]])


def drawn(x, samples=2000, known=None, threshold=None, **options):
    rest = remainder(pd.RangeIndex(len(x)), x.sum(1), x.sum(0), known, threshold)
    return np.array([network.toarray() for network in gibbs(rest, samples, 1, threads=1, **options).networks])


def totals(x):
    return pd.DataFrame({"interbank_assets": x.sum(1), "interbank_liabilities": x.sum(0)})


@pytest.mark.parametrize(("probability", "mean", "at_each_end"), [(0.5, 1, 1 / 3.5), (0.8, 0.75, 1 / 10)])
def test_three_banks_have_the_posterior_worked_by_hand(probability, mean, at_each_end):
    # x[0, 1] runs from 0, where it vanishes, to 1.5, where x[1, 0] does. Each end has weight 1, and the interior
    # 1.5 * p / (1 - p) / mean, evenly spread: 1.5 in the first case and 8 in the second.
    x = drawn(THREE, link_probability=probability, mean_exposure=mean, steps=100)
    assert [(x[:, 0, 1] == 0).mean(), (x[:, 1, 0] == 0).mean()] == pytest.approx([at_each_end] * 2, abs=0.035)
    inside = x[(x > 0).sum(axis=(1, 2)) == 6, 0, 1]
    assert np.quantile(inside, [0.25, 0.5, 0.75]) == pytest.approx([0.375, 0.75, 1.125], abs=0.08)


def test_an_end_that_the_threshold_sets_has_no_mass():
    # With a fourth bank's claim known, the same three remain. x[2, 0] = 3 + x[0, 1] may not exceed 4.2, so the range is
    # 0 to 1.2, with weight 1 at 0 and 1.2 inside.
    x = np.pad(THREE, (0, 1))
    x[3, 0] = 9
    known = Known(np.array([3]), np.array([0]), np.array([9.0]))
    x = drawn(x, known=known, threshold=4.2, link_probability=0.5, mean_exposure=1, steps=100)
    assert (x[:, 3, 0] == 9).all()
    assert (x[:, 0, 1] == 0).mean() == pytest.approx(1 / 2.2, abs=0.04)
    assert x[:, 0, 1].mean() == pytest.approx(0.6 * 1.2 / 2.2, abs=0.03)
    assert x[:, 2, 0].max() < 4.2


def test_equal_totals_are_taken_as_rounded_and_do_not_trap_the_chain():
    # Both ends are rings. As with totals a hair apart, each has weight 1, and the interior 2.
    x = drawn(1 - np.eye(3), link_probability=0.5, mean_exposure=1, steps=100)
    assert np.bincount((x > 0).sum(axis=(1, 2)))[[3, 6]] / len(x) == pytest.approx([0.5, 0.5], abs=0.04)


@pytest.mark.parametrize(("probability", "cap"), [(0.35, np.inf), (0.6, 1.5)])
def test_a_draw_from_the_prior_is_still_one_after_any_number_of_steps(probability, cap):
    # Geweke's (2004) test, here of the weights that make up for drawing cycles along links.
    rng, n, changes, moved = np.random.default_rng(0), 6, [], 0
    state, cycle = np.ones(1, np.uint64), np.empty((2, n), np.int64)
    closed = np.eye(n, dtype=bool) | (np.arange(n * n).reshape(n, n) % 11 == 1)
    below = probability * -np.expm1(-cap)

    def figures(x):
        return np.array([(x > 0).sum(), ((x > 0).sum(0) ** 2).sum(), ((x > 0).sum(1) ** 2).sum(), (x**2).sum()])

    for _ in range(4000):
        sizes = -np.log1p(rng.random((n, n)) * np.expm1(-cap))
        x = np.where(closed, -1, sizes * (rng.random((n, n)) < below / (below + 1 - probability)))
        linked, before = np.array([x > 0, x.T > 0]), figures(x)
        partners = np.argsort(~linked, axis=2, kind="stable").astype(np.int16, order="C")
        gibbs_steps(
            state,
            x,
            np.ascontiguousarray(partners),
            linked.sum(axis=2),
            probability / (1 - probability),
            cap,
            400,
            cycle,
        )
        changes.append(figures(x) - before)
        moved += ((x > 0) != linked[0]).any()
    assert moved > 2000
    assert np.all(np.abs(np.mean(changes, axis=0)) < 4 * np.std(changes, axis=0) / np.sqrt(len(changes)))


def test_a_sparse_network_mixes_and_too_few_steps_are_warned_of():
    rng = np.random.default_rng(0)
    x = rng.exponential(1, (30, 30)) * (rng.random((30, 30)) < 0.08) * (1 - np.eye(30))
    with pytest.warns(abm.DataWarning) as said:
        abm.estimate(totals(x), "gibbs", link_probability=0.08)
    assert "effective sample size of" in str(said[0].message)
    assert not any("not converged" in str(each.message) for each in said)
    with pytest.warns(abm.DataWarning, match="has not converged.*gibbs_steps=20"):
        abm.estimate(totals(x), "gibbs", link_probability=0.08, gibbs_steps=5)


def test_the_draws_depend_on_the_seed_and_not_on_the_threads():
    rest = remainder(pd.RangeIndex(3), THREE.sum(1), THREE.sum(0))
    first, again, other = (
        [network[0, 1] for network in gibbs(rest, 9, seed, steps=30, threads=threads).networks]
        for seed, threads in ((1, 1), (1, 3), (2, 1))
    )
    assert len(first) == 9
    assert first == again != other


def test_too_many_banks_are_refused():
    ones = np.ones(1001)
    with pytest.raises(abm.InputError, match="at most 1,000 lenders.*fitness"):
        abm.estimate(pd.DataFrame({"interbank_assets": ones, "interbank_liabilities": ones}), "gibbs")


def test_the_diagnostic_knows_an_autoregression_and_chains_that_disagree():
    noise = np.random.default_rng(0).normal(size=(4, 5000, 1))
    effective, r_hat = convergence(signal.lfilter([1], [1, -0.8], noise, axis=1))
    assert effective == pytest.approx(20_000 * (1 - 0.8) / (1 + 0.8), rel=0.15)
    assert r_hat < 1.01
    assert convergence(noise + np.array([0, 0, 0, 2])[:, None, None])[1] > 1.2
    assert convergence(np.arange(4.0)[:, None, None] + 0 * noise)[1] > 100
