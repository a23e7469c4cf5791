import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import seeds

import abm


def true_matrix(seed):
    """Anything from even to dominated by one bank, with amounts over many orders of magnitude."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 25))
    size = rng.lognormal(0, rng.uniform(0, 2.5), n)
    x = (
        np.outer(size, size)
        * rng.exponential(1, (n, n))
        * (rng.random((n, n)) < rng.uniform(0.1, 1.2))
        * (1 - np.eye(n))
    )
    x[1:, 1:] *= rng.choice([1, 1, 1e-3, 0])
    return x * 10.0 ** rng.integers(-6, 10)


def totals(lent, borrowed):
    return pd.DataFrame({"capital": 1.0, "interbank_assets": lent, "interbank_liabilities": borrowed})


def estimated(x, method, **options):
    return abm.load(totals(x.sum(1), x.sum(0)), estimate=method, **options).exposures.toarray()


def plain_ras(prior, lent, borrowed):
    for _ in range(5000):
        prior = prior * (lent / prior.sum(1))[:, None]
        prior = prior * borrowed / prior.sum(0)
    return prior


@given(seeds, st.sampled_from(["max-entropy", "min-density", "fitness", "prior", "large_exposures"]))
def test_every_estimate_meets_its_totals(seed, method):
    x = true_matrix(seed)
    noise = np.random.default_rng([seed, 2]).exponential(1, x.shape) * (1 - np.eye(len(x)))
    sources = {"prior": noise * ((x > 0) | (noise > 2)), "large_exposures": noise * (noise > 1.5)}
    found = (
        estimated(x, "cross-entropy", **{method: sources[method]})
        if method in sources
        else estimated(x, method, seed=seed)
    )
    assert (found.min(), np.trace(found)) == (0, 0)
    for axis in (0, 1):
        np.testing.assert_allclose(found.sum(axis), x.sum(axis), rtol=1e-9, atol=1e-14 * x.sum())


@pytest.mark.parametrize("hub", [1, 15])
def test_max_entropy_and_cross_entropy_equal_plain_ras(hub):
    rng = np.random.default_rng(1)
    x, prior = rng.exponential(1, (2, 6, 6)) * (1 - np.eye(6))
    x[0] *= 4 * hub
    x[:, 0] *= hub
    np.testing.assert_allclose(estimated(x, "max-entropy"), plain_ras(1 - np.eye(6), x.sum(1), x.sum(0)), rtol=1e-8)
    np.testing.assert_allclose(
        estimated(x, "cross-entropy", prior=prior), plain_ras(prior, x.sum(1), x.sum(0)), rtol=1e-8
    )


def test_the_prior_from_reports_follows_van_lelyveld_and_liedorp():
    # Bank 0's limits are 3 to 1; bank 1's report is replaced by its survey answers; banks 2 and 3 report nothing.
    lent, borrowed = np.array([8.0, 6, 5, 5]), np.array([6.0, 9, 5, 4])
    reports, survey = np.zeros((2, 4, 4))
    reports[0, 1:3], reports[1, 3], survey[1, [0, 2]] = [300, 100], 50, [2, 1]
    prior = np.array([[0, 6, 2, 2e-6], [4, 0, 2, 1.5e-6], [6, 9, 0, 4], [6, 9, 5, 0]])
    found = abm.load(totals(lent, borrowed), estimate="cross-entropy", large_exposures=reports, survey=survey)
    np.testing.assert_allclose(found.exposures.toarray(), plain_ras(prior, lent, borrowed), rtol=1e-6)


def test_min_density_is_sparse_and_fitness_has_the_density_asked_for():
    size = np.random.default_rng(0).lognormal(0, 1.5, 300)
    x = np.outer(size, size[::-1]) * (1 - np.eye(300))
    assert np.count_nonzero(estimated(x, "min-density")) <= 2 * 300 + 4
    for density in (0.03, 0.3):
        assert np.count_nonzero(estimated(x, "fitness", density=density)) / (300 * 299) == pytest.approx(
            density, rel=0.06
        )


@pytest.mark.parametrize("method", ["min-density", "fitness"])
def test_the_seed_decides_a_random_estimate(method):
    x = np.random.default_rng(0).exponential(1, (30, 30)) * (1 - np.eye(30))
    first, again, other = (estimated(x, method, seed=seed).tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_totals_that_differ_get_an_outside_counterparty_or_a_rescaling():
    banks = totals([4, 3, 3], [2, 2, 1])
    with pytest.warns(abm.DataWarning, match='"outside", borrows the 5 between|estimated'):
        system = abm.load(banks, estimate="max-entropy")
    assert (list(system.names), list(system.can_fail)) == (["0", "1", "2", "outside"], [True, True, True, False])
    assert system.debts == pytest.approx([2, 2, 1, 5])
    rescaled = abm.load(banks, estimate="max-entropy", balance="rescale")
    assert rescaled.claims == pytest.approx([2, 1.5, 1.5])
    assert "rescaled by 0.5" in rescaled.notes[0]


def test_totals_that_no_matrix_can_meet_name_the_bank():
    with pytest.raises(abm.InputError, match='"1" lends 8, but all the others together borrow only 3'):
        abm.estimate(totals([1, 8, 1], [2, 7, 1]))


def test_a_prior_that_cannot_carry_the_totals_names_the_banks():
    prior = np.zeros((5, 5))
    prior[[0, 1, 2, 2], [3, 3, 3, 4]] = 1  # 0 and 1 lend 4 between them, and only to 3, which borrows 3
    with pytest.raises(abm.InputError, match='"4" must borrow 2, but .* lend only 1'):
        abm.estimate(totals([2, 2, 1, 0, 0], [0, 0, 0, 3, 2]), "cross-entropy", prior=prior)
    prior = np.kron(np.eye(2), 1 - np.eye(3))
    with pytest.raises(abm.InputError, match='"0", "1", "2" must borrow 9, but .* lend only 6'):
        abm.estimate(totals([2, 2, 2, 3, 3, 3], [3, 3, 3, 2, 2, 2]), "cross-entropy", prior=prior)


def test_a_dense_estimate_too_large_for_memory_is_refused_but_its_factors_are_not():
    ones = np.ones(200_000)
    with pytest.raises(abm.InputError, match="GB of memory.*min-density or fitness"):
        abm.estimate(totals(ones, ones))
    u, v = abm.fit_max_entropy(ones, ones)
    assert u[0] * v[1] == pytest.approx(1 / 199_999)
