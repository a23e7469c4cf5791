"""A cell's replicates run as one batch, and each gives what a run with its seed gives."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from own_behaviours import EVERY_KIND

import abm
import model_runs
from abm.actors import Actors
from abm.engines.choice import cascades_of
from abm.options.networks import Generation
from abm.randomness import stream, streams
from model_runs.sweeps.chunks import replicated

NETWORKS = [
    {"network": "homogeneous", "links": 2},
    {"network": "homogeneous", "links": 5, "reciprocal": True},
    {"network": "erdos-renyi", "links": 2.5},
    {"network": "erdos-renyi", "links": 0.2, "spread_evenly": True},
    {"network": "core-periphery"},
    {"network": "scale-free", "links": 3},
    {"network": "ring", "links": 2},
]
OPTIONS = {
    "fail": st.just("B2"),
    "wipe_out": st.just({"B1": 0.3}),
    "losses": st.just({"B3": 4.0}),
    "price_shock": st.just({"illiquid": 0.03}),
    "uniform_loss": st.just(0.01),
    "random_loss": st.sampled_from([0.03, 0.1]),
    "random_fail": st.integers(1, 2),
    "rule": st.sampled_from(["clearing", "debtrank", "merton"]),
    "lgd": st.just(0.4),
    "min_ratio": st.just(0.05),
    "price_floor": st.just(0.85),
    "depth": st.just(300.0),
    "demand": st.just("linear"),
    "write_off": st.just("pro-rata"),
}
LEDGERS = [{}, {}, {"withdrawal": 0.3, "run_off": 0.5, "hoarding": 0.4, "haircut": 0.3}]


@given(st.lists(st.integers(0, 2**63 - 1), min_size=1, max_size=4))
@example([0, 2**32 - 1, 2**32])
def test_streams_in_bulk_are_numpys_own(seeds):
    def draw(rng):
        return rng.integers(10, size=3, dtype=np.int32).tolist(), rng.random()

    assert [draw(rng) for rng in streams(seeds, "use")] == [draw(stream(seed, "use")) for seed in seeds]


@settings(max_examples=settings().max_examples // 3)
@given(
    st.sampled_from(NETWORKS),
    st.sampled_from([0.0, 0.4, 1.0]),
    st.fixed_dictionaries({}, optional=OPTIONS),
    st.sampled_from(LEDGERS),
    st.sampled_from([[], [], EVERY_KIND]),
)
def test_a_batch_gives_each_seed_its_own_run(network, liquidity, options, ledger, behaviours):
    shape, seeds = network | {"size": 8, "liquidity_ratio": liquidity}, np.array([3, 2**40, 11, 12])
    options |= ledger | {"asset_volatility": 0.05}
    actors = Actors.of(behaviours=behaviours)
    generation = None if network["network"] == "ring" else Generation(**shape)
    batch = replicated(cascades_of(abm.generate(**shape), abm.Scenario(**options), actors), seeds, generation)
    for found, seed in zip(batch, seeds.tolist(), strict=True):
        (alone,) = cascades_of(abm.generate(**shape, seed=seed), abm.Scenario(**options, seed=seed), actors).headline()
        assert found.item() == pytest.approx(alone.item(), abs=1e-8)


@pytest.mark.parametrize("network", ["homogeneous", "erdos-renyi"])
def test_a_sweep_with_random_shocks_replays(network):
    found = model_runs.sweep(network=network, random_loss=0.08, random_fail=1, grid={"lgd": [0.2, 1]}, replicates=5)
    assert found.results["defaults"].tolist() == [found.replay(run).defaults for run in range(10)]
    assert found.results["loss_shock"].nunique() == 10
