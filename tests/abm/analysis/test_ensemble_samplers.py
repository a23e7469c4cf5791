import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import system_of

import abm
from abm.networks.known import Known, remainder
from abm.networks.mixture import mixture

SAMPLERS = ("mixture", "fitness", "gibbs")
# A and B owe 10 each, and C and D have lent 10 each. One cell settles the other three.
SQUARE = [("C", "A", 7), ("C", "B", 3), ("D", "A", 3), ("D", "B", 7)]


def square():
    return system_of(SQUARE, capital=[50] * 4)


def loss_of_c(**options):
    table = abm.ensemble(square(), fail="A", samples=20, interval=0.99, **options).ensemble.set_index("bank")
    return table.loc["C", ["loss_low", "loss_high", "loss_max_entropy", "loss_min_density"]].tolist()


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 12), st.integers(0, 2**32), st.booleans(), st.booleans())
def test_the_mixture_meets_the_totals_the_known_cells_and_the_cap(n, seed, knows, capped):
    rng = np.random.default_rng(seed)
    true = rng.lognormal(0, 3, (n, n)) * (rng.random((n, n)) < rng.uniform(0.2, 1)) * (1 - np.eye(n))
    told = (rng.random((n, n)) < 0.3 * knows) & ~np.eye(n, dtype=bool)
    cap = true[~told].max() or 1.0 if capped else None
    rest = remainder(pd.RangeIndex(n), true.sum(axis=1), true.sum(axis=0), Known(*np.nonzero(told), true[told]), cap)
    drawn = mixture(rest, None, rng).toarray()
    for axis in (0, 1):
        assert drawn.sum(axis) == pytest.approx(true.sum(axis), rel=1e-7, abs=1e-12 * true.sum())
    assert drawn[told] == pytest.approx(true[told])
    assert drawn.min() >= 0
    assert not drawn.diagonal().any()
    assert drawn[~told].max() <= (cap or np.inf) * (1 + 1e-9)


def test_the_mixture_allows_that_two_large_totals_are_one_claim():
    small = [(f"s{k}", f"s{(k + step) % 30}", 2) for k in range(30) for step in (1, 2, 3)]
    banks = pd.DataFrame({"bank": ["L", "B", *(f"s{k}" for k in range(30))], "capital": 1000})
    system = abm.load(banks, pd.DataFrame([("L", "B", 100), *small], columns=["lender", "borrower", "amount"]))
    loss = abm.ensemble(system, fail="B").ensemble.set_index("bank").loc["L"]
    assert loss["loss_low"] < 100 * 100 / 280 < 95 < loss["loss_high"] <= 100  # from below its even share to nearly all


@pytest.mark.parametrize("sampler", SAMPLERS[:2])
@pytest.mark.parametrize("density", [0.1, 0.5, 1])
def test_a_given_density_is_kept(sampler, density):
    system = abm.generate("homogeneous", size=50, seed=1)
    links = abm.ensemble(system, fail="B01", sampler=sampler, density=density, samples=20).samples["links"]
    assert links.mean() == pytest.approx(density * 50 * 49, rel=0.05)


def test_the_fitness_sampler_gives_the_released_networks():
    system = abm.generate("scale-free", size=30, seed=4)
    found = abm.ensemble(system, fail="B01", sampler="fitness", samples=3, seed=5).samples
    assert found["links"].tolist() == [98, 248, 275]  # as the first release gave them
    assert found["loss"].tolist() == pytest.approx([36.28435493787302, 37.72393902802613, 76.57136434635488])


@pytest.mark.filterwarnings("ignore::abm.DataWarning")
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_known_cell_or_a_threshold_binds_every_network(sampler):
    known = pd.DataFrame([("D", "B", 6)], columns=["lender", "borrower", "amount"])
    assert loss_of_c(sampler=sampler, known=known) == pytest.approx([6] * 4)
    low, high, even, sparse = loss_of_c(sampler=sampler, reporting_threshold=6)
    assert 4 - 1e-9 <= low < high <= 6 + 1e-9
    assert (even, abs(sparse - 5)) == pytest.approx((5, 1))


def test_known_cells_that_the_totals_cannot_hold_are_refused_by_name():
    with pytest.raises(abm.InputError, match='"D" lends 11'):
        loss_of_c(known=pd.DataFrame([("D", "B", 11)], columns=["lender", "borrower", "amount"]))


def test_gibbs_gives_its_diagnostic_and_warns_if_it_is_bad():
    system = abm.generate("erdos-renyi", size=12, seed=1)
    assert abm.ensemble(system, sampler="gibbs", samples=8).convergence["converged"].item()
    with pytest.warns(abm.DataWarning) as said:
        stuck = abm.ensemble(system, sampler="gibbs", samples=8, gibbs_steps=1)
    assert "has not converged" in str(said[-1].message)
    assert not stuck.convergence["converged"].item()


def test_an_option_of_another_sampler_is_refused_or_named():
    with pytest.raises(abm.InputError, match="cannot hold a density"):
        loss_of_c(sampler="gibbs", density=0.5)
    with pytest.warns(abm.DataWarning, match="gibbs_steps has no effect"):
        loss_of_c(gibbs_steps=10)


def test_kept_networks_meet_the_totals_and_give_their_samples_figures():
    system = abm.generate("erdos-renyi", size=8, links=3)
    found = abm.ensemble(system, fail="B1", samples=3, keep_networks=True)
    for number, network in found.networks.groupby("sample"):
        rewired = abm.load(system.banks_table(), network.drop(columns="sample"))
        assert rewired.claims == pytest.approx(system.claims)
        assert abm.run(rewired, fail="B1").defaults == found.samples["defaults"][number]
    assert found.networks["sample"].nunique() == 3


def test_a_system_keeps_the_exposures_that_it_was_estimated_around():
    true = abm.generate("erdos-renyi", size=6, links=3)
    banks = true.banks_table().assign(interbank_assets=true.claims, interbank_liabilities=true.debts)
    known = true.exposures_table().nlargest(2, "amount")
    system = abm.load(banks, estimate="max-entropy", known=known)
    kept = abm.ensemble(system, fail="B1", samples=3, keep_networks=True).networks.merge(
        known, on=["lender", "borrower"]
    )
    assert kept["amount_x"].tolist() == pytest.approx(kept["amount_y"].tolist())
    assert len(kept) == 6


def test_the_default_sampler_can_draw_a_complete_network():
    size = 1.35 ** np.arange(16)
    claims = np.outer(size, size) * (1 - np.eye(16))
    system = abm.load(pd.DataFrame({"bank": list("ABCDEFGHIJKLMNOP"), "capital": claims.sum(axis=1) / 2}), claims)
    # One network in twelve is complete, so 100 have none once in 6,000 times.
    assert abm.ensemble(system, fail="P", samples=100).samples["links"].max() == 16 * 15
