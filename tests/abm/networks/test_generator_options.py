"""Reciprocal links, and claims spread evenly over borrowers."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats
from scipy.sparse.csgraph import connected_components

import abm
from abm.options.networks import idle_inputs
from model_runs import sweep

GAI_KAPADIA = {"spread_evenly": True, "interbank": 20, "equity": 4}


@pytest.mark.parametrize(
    ("size", "links"), [*((10, k) for k in range(10)), (1, 0), (2, 1), (7, 2), (7, 4), (1200, 3), (1201, 4)]
)
def test_reciprocal_links_are_regular_and_run_both_ways(size, links):
    claims = abm.generate("homogeneous", size=size, links=links, reciprocal=True, seed=size).exposures.toarray()
    assert (claims == claims.T).all()
    assert not claims.diagonal().any()
    assert ((claims > 0).sum(axis=1) == links).all()
    assert claims.sum(axis=1) == pytest.approx(30 if links else 0)


@pytest.mark.parametrize(("links", "networks"), [(1, 15), (2, 70), (3, 70)])
def test_every_reciprocal_network_of_six_banks_is_equally_likely(links, networks):
    # 5 * 3 pairings; 60 hexagons and 10 pairs of triangles; and the complements of those.
    drawn = Counter(
        abm.generate("homogeneous", size=6, links=links, reciprocal=True, seed=seed).exposures.indices.tobytes()
        for seed in range(12 * networks)
    )
    assert len(drawn) == networks
    assert stats.chisquare(list(drawn.values())).pvalue > 0.001


def test_a_large_reciprocal_network_forgets_the_ring_that_it_starts_from():
    links = (abm.generate("homogeneous", size=5000, links=4, reciprocal=True).exposures > 0).astype(int)
    assert (links @ links).multiply(links).sum() / 6 < 15  # triangles: Poisson with mean 3 ** 3 / 6; the ring has 5,000
    assert connected_components(links)[0] == 1


@pytest.mark.parametrize(
    ("network", "options", "message"),
    [
        ("homogeneous", {"size": 9, "reciprocal": True}, "9 banks cannot each have 3 reciprocal links"),
        ("erdos-renyi", {"reciprocal": True}, "for a homogeneous system"),
    ],
)
def test_a_system_that_cannot_exist_is_refused(network, options, message):
    with pytest.raises(abm.InputError, match=message):
        abm.generate(network, **options)


def test_borrowers_that_would_have_to_grow_for_ever_are_refused():
    # All lend all that they could owe, and one of them borrows nothing: the others' debts can never fit.
    for seed in range(100):
        linked = abm.generate("erdos-renyi", size=3, links=1, seed=seed).exposures.toarray() > 0
        if linked.any(axis=1).all() and not linked.any(axis=0).all():
            break
    with pytest.raises(abm.InputError, match="Choose a lower share"):
        abm.generate("erdos-renyi", size=3, links=1, seed=seed, spread_evenly=True, interbank=93)


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"network": "homogeneous", "reciprocal": True, "spread_evenly": True}, ["spread_evenly"]),
        ({"network": "money-centre", "reciprocal": True, "spread_evenly": True}, ["reciprocal"]),
    ],
)
def test_an_option_that_changes_nothing_is_named(options, idle):
    assert list(idle_inputs(options)) == idle


def test_a_sweep_runs_the_reciprocal_network_of_each_seed():
    scenario = {"wipe_out": {"B01": 0.3}, "rule": "clearing", "min_ratio": 0.07, "price_floor": 0.5}
    grid = {"reciprocal": [False, True], "links": [0, 1, 3, 9]}
    runs = sweep(grid=grid, network="homogeneous", liquidity_ratio=0.7, replicates=5, workers=1, **scenario).results
    for row in runs.to_dict("records"):
        shape = {name: row[name] for name in (*grid, "seed")}
        result = abm.run(abm.generate("homogeneous", liquidity_ratio=0.7, **shape), **scenario)
        assert row["defaults"] == result.banks["defaulted"].sum()
    assert set(runs.query("reciprocal and links == 1")["defaults"]) == {2}  # the pair, and nobody else


@pytest.mark.parametrize("network", ["erdos-renyi", "money-centre", "core-periphery", "scale-free"])
def test_claims_spread_evenly_keep_the_links_and_every_banks_proportions(network):
    shape = {"size": 400, "links": None if network == "money-centre" else 1}
    system = abm.generate(network, **shape, **GAI_KAPADIA)
    claims, size = system.exposures.toarray(), system.total_assets
    linked = abm.generate(network, **shape).exposures.toarray() > 0
    np.testing.assert_allclose(claims, linked * (0.2 * size / np.maximum(linked.sum(axis=1), 1))[:, None], rtol=1e-12)
    assert system.capital == pytest.approx(0.04 * size, rel=1e-12)
    assert system.capital + system.debts + system.external_liabilities == pytest.approx(size, rel=1e-12)
    assert size == pytest.approx(np.maximum(100, system.debts / 0.96), rel=1e-12)


@pytest.mark.parametrize("engine", ["kernel", "agents"])
@pytest.mark.parametrize(("at_zero", "most"), [(False, 4), (True, 5)])
def test_a_lender_to_five_is_left_with_exactly_nothing_by_one_failure(engine, at_zero, most):
    system = abm.generate("erdos-renyi", size=40, links=5, **GAI_KAPADIA)
    linked = system.exposures.toarray() > 0
    borrowers = linked.sum(axis=1)
    for first in np.flatnonzero(linked[borrowers == 5].any(axis=0))[:6]:
        failed = np.arange(40) == first
        for _ in range(40):  # in whole numbers: 20 * lost / borrowers against 4
            lost = linked[:, failed].sum(axis=1)
            failed |= (lost > 0) & (5 * lost + at_zero > borrowers)
        banks = abm.run(system, fail=[system.names[first]], default_at_zero=at_zero, engine=engine).banks
        assert (banks["defaulted"].to_numpy() == failed).all()
        assert failed[linked[:, first] & (borrowers <= most)].all()
