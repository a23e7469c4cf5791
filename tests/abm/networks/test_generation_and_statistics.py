from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import seeds, system_of
from scipy import stats

import abm
from abm.networks.tails import fit_tail

SHAPES = ["homogeneous", "complete", "ring", "money-centre", "erdos-renyi", "core-periphery", "scale-free"]


@given(st.sampled_from(SHAPES), st.integers(1, 60), seeds)
def test_generated_balance_sheets_add_up_and_repeat(network, size, seed):
    system = abm.generate(network, size=size, seed=seed, equity=8)
    np.testing.assert_allclose(
        system.total_assets - system.external_liabilities - system.debts, 0.08 * system.total_assets
    )
    assert not system.exposures.diagonal().any()
    assert system.total_assets.mean() == pytest.approx(100)
    again = abm.load(**abm.generate(network, size=size, seed=seed, equity=8).tables())
    assert (again.exposures != system.exposures).nnz == 0


@pytest.mark.parametrize(("size", "links"), [*((10, k) for k in range(10)), (3000, 4)])
def test_homogeneous_banks_have_exactly_k_equal_counterparties(size, links):
    system = abm.generate("homogeneous", size=size, links=links, seed=links)
    x = system.exposures.toarray()
    assert set((x > 0).sum(0)) == set((x > 0).sum(1)) == {links}
    assert set(x.ravel()) == {0, 30 / links if links else 0}
    assert system.external_liabilities == pytest.approx(63 if links else 93)


def test_every_regular_network_is_about_equally_likely():
    # Five banks can each have two borrowers and two lenders in 216 ways (OEIS A007107).
    counts = Counter(
        abm.generate("homogeneous", size=5, links=2, seed=seed).exposures.indices.tobytes() for seed in range(3000)
    )
    assert len(counts) == 216
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


def test_the_fixed_shapes():
    def links(network, **options):
        return set(zip(*abm.generate(network, size=4, **options).exposures.nonzero(), strict=True))

    assert links("ring") == {(0, 1), (1, 2), (2, 3), (3, 0)}
    assert len(links("complete")) == 12
    assert links("money-centre") == {(0, 1), (0, 2), (0, 3), (1, 0), (2, 0), (3, 0)}
    x = abm.generate("core-periphery", size=50, core=6, links=3).exposures.toarray() > 0
    assert (x[:6, :6].sum(), x[6:, 6:].sum(), set(x[6:].sum(1)), set(x[:, 6:].sum(0))) == (30, 0, {3}, {3})


@pytest.mark.parametrize("network", ["erdos-renyi", "scale-free"])
def test_random_shapes_have_the_mean_degree_asked_for(network):
    assert abm.generate(network, size=4000, links=6).exposures.nnz / 4000 == pytest.approx(6, rel=0.03)


def test_the_scale_free_system_has_tail_exponents_between_two_and_three():
    exponents = abm.describe(abm.generate("scale-free", size=5000)).tails["exponent"]
    assert exponents.between(2, 3).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"links": 10}, "more than the 9"),
        ({"links": 2.5}, "whole number"),
        ({"size": 10**6, "links": 5000}, "GB"),
        ({"core": 2}, "no core"),
    ],
)
def test_an_impossible_system_is_refused(options, message):
    with pytest.raises(abm.InputError, match=message):
        abm.generate("homogeneous", **options)


def test_statistics_by_hand():
    described = abm.describe(
        system_of([("A", "B", 4), ("B", "C", 1), ("C", "A", 1), ("A", "D", 2)], capital=[2, 2, 2, 2])
    )
    statistics = described.statistics.set_index("of")
    assert described.overview.loc[0, ["links", "density", "contagious_links"]].tolist() == [4, 1 / 3, 1]
    assert statistics.loc[
        ["borrowers", "exposure", "exposure_over_capital", "distance"], "mean"
    ].tolist() == pytest.approx([1, 2, 1, 8 / 6])
    assert described.by_bank["clustering"].tolist()[:3] == pytest.approx([1 / 3, 1, 1])


def test_distances_and_clustering_equal_networkx():
    system = abm.generate("scale-free", size=80)
    graph, described = system.to_networkx().to_undirected(), abm.describe(system)
    lengths = [d for _, row in nx.all_pairs_shortest_path_length(graph) for d in row.values() if d]
    assert described.statistics.set_index("of").loc["distance", ["mean", "max"]].tolist() == pytest.approx(
        [np.mean(lengths), max(lengths)]
    )
    assert described.by_bank["clustering"].fillna(0).tolist() == pytest.approx(list(nx.clustering(graph).values()))


def test_tail_fits_recover_known_exponents():
    rng = np.random.default_rng(0)
    assert fit_tail(1 + rng.pareto(1.5, 20_000), discrete=False)["exponent"] == pytest.approx(2.5, abs=0.06)
    assert fit_tail(rng.zipf(2.3, 20_000), discrete=True)["exponent"] == pytest.approx(2.3, abs=0.06)
