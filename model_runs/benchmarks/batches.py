"""Knockon's batches, through its public API, beside the baselines. Answers are compared before anything is timed."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc

import abm
import model_runs
from abm.randomness import kernel_state
from model_runs.benchmarks import baselines
from model_runs.benchmarks.timing import Row, at_least, best_times, compared, duration, verdict


def random_system(banks: int) -> abm.BankingSystem:
    """Ten links a bank, of lognormal amounts. Capital is such that a failure causes about half another."""
    claims = abm.generate("erdos-renyi", size=banks, links=10).exposures.copy()
    claims.data = np.random.default_rng(0).lognormal(0, 1, claims.nnz)
    lent, borrowed = claims.sum(axis=1), claims.sum(axis=0)
    total = 3 * np.maximum(lent, borrowed) + 10
    return abm.load(pd.DataFrame({"capital": 0.09 * total, "total_assets": total, "illiquid": 0.2 * total}), claims)


def ranking() -> Iterator[Row]:
    """Every bank fails in turn, with a loss rate of 1."""
    for banks in (1_000, 100_000):
        system = random_system(banks)
        theirs = partial(baselines.rank, system.names, system.exposures.T.tocsr(), system.capital)
        expected = theirs().set_index("trigger")
        np.testing.assert_allclose(
            abm.rank(system).set_index("trigger").loc[expected.index, expected.columns], expected, rtol=1e-9
        )
        yield from compared(
            f"Rank {banks:,} banks",
            partial(abm.rank, system),
            theirs,
            "SciPy sparse",
            10,
            "threads" if banks > 1000 else None,
        )


def clearing() -> Iterator[Row]:
    """Losses average 5% of assets, and a common factor makes some scenarios far worse than others."""
    system, rng = random_system(1000), np.random.default_rng(0)
    shares = rng.exponential(0.05, (10_000, 1000)) * rng.lognormal(-0.125, 0.5, (10_000, 1))
    losses = np.minimum(shares * system.total_assets, system.other_assets)
    ours = partial(abm.run_losses, system, losses, rule="clearing")
    theirs = partial(
        baselines.clear,
        system.exposures,
        system.total_assets - system.claims,
        system.total_assets - system.capital,
        losses,
    )
    found, (recovery, equity) = ours(), theirs()
    np.testing.assert_allclose(found.recovery, recovery, atol=1e-9)
    np.testing.assert_allclose(found.equity, equity, atol=1e-8)
    yield from compared("Clear 10,000 loss scenarios on 1,000 banks", ours, theirs, "SciPy iteration", 5, "threads")


def index() -> Iterator[Row]:
    """The scale-free system, with default probabilities from 1e-4 to 1e-2."""
    system = abm.generate("scale-free", size=125)
    pds = 10 ** np.random.default_rng(0).uniform(-4, -2, 125)
    shocks: dict[str, Any] = {"pds": dict(zip(system.names, pds, strict=True)), "rho": 0.3, "draws": 10_000}
    for cascade, baseline in (("own", baselines.own_index), ("all", baselines.contagion_index)):
        shocks["cascade"] = cascade
        ours = partial(abm.contagion_index, system, **shocks)
        theirs = partial(baseline, system.exposures.toarray(), system.capital, pds, 0.3, 10_000)
        found = ours().index.set_index("bank").loc[system.names]
        np.testing.assert_array_less(
            np.abs(found["contagion_index"] - theirs()), 5 * np.sqrt(2) * found["contagion_index_se"] + 1e-9
        )
        workload = f"Contagion Index, 125 banks, 10,000 draws each, --cascade {cascade}"
        yield from compared(workload, ours, theirs, "NumPy", 10, "threads")


def grid() -> Iterator[Row]:
    """The bundled grid with 500 replicates, each run drawing its own network."""
    import mesa

    def ours(workers: int = 2) -> pd.DataFrame:
        return model_runs.sweep("grid", replicates=500, workers=workers).results

    runs = ours()

    def theirs() -> Any:
        return baselines.cifuentes_grid(
            runs["links"].to_numpy(int), runs["liquidity_ratio"].to_numpy(), kernel_state(runs["seed"], "network")
        )

    np.testing.assert_array_equal(runs["defaults"], theirs())
    yield from compared("The Cifuentes grid, 100,000 runs", ours, theirs, "NumPy", 4, "workers")

    sample = runs[::500]
    cases = zip(sample["links"], sample["liquidity_ratio"], sample["seed"], strict=True)
    systems = [abm.generate("homogeneous", links=k, liquidity_ratio=liquid, seed=seed) for k, liquid, seed in cases]
    parameters = {"system": systems, "scenario": abm.read_scenario(model_runs.example("grid"))[1]}
    agents = partial(mesa.batch_run, abm.ContagionModel, parameters, max_steps=100_000, display_progress=False)
    np.testing.assert_array_equal(sample["defaults"], pd.DataFrame(agents()).groupby("RunId")["defaults"].first())
    kernel, batch_run = best_times(ours, agents)
    yield at_least(
        "The same, against Mesa",
        kernel,
        batch_run * len(runs) / len(sample),
        f"batch_run, scaled from {len(sample)} runs",
        300,
    )


def design() -> Iterator[Row]:
    """A Latin hypercube on the bundled fire sale. Some points are first checked against runs made one at a time."""
    ranges = {"price_floor": (0.7, 1), "min_ratio": (0.03, 0.06), "price_shock.bonds": (0, 0.1)}
    behaviour: Any
    for behaviour, more in ((None, {}), ("depositor-run", {"params.run_share": (0, 1)})):
        lows, highs = zip(*(ranges | more).values(), strict=True)
        points = pd.DataFrame(qmc.scale(qmc.LatinHypercube(len(lows), seed=0).random(10_000), lows, highs))
        points.columns = pd.Index(list(ranges | more))
        sweep = partial(model_runs.sweep, "fire-sale", behaviours=behaviour, workers=1)
        ours, singly = partial(sweep, design=points), partial(sweep, design=points[:200], chunk_size=1)
        figures = ["defaults", "loss_market", "sold"]
        pd.testing.assert_frame_equal(ours().results[figures][:200], singly().results[figures], atol=1e-8)
        (seconds,) = best_times(ours)
        workload = f"A design of 10,000 points on fire-sale{f', with {behaviour}' if behaviour else ''}"
        yield Row(workload, duration(seconds), target="at most 1.3 s", met=verdict(seconds <= 1.3))


def max_entropy() -> Iterator[Row]:
    """Lognormal totals, as uneven as real banks'."""
    rng = np.random.default_rng(0)
    lent, borrowed = (side / side.sum() for side in rng.lognormal(0, 2, 4548) * rng.lognormal(0, 1, (2, 4548)))
    ours, theirs = partial(abm.fit_max_entropy, lent, borrowed), partial(baselines.dense_ras, lent, borrowed)
    found, expected = (np.outer(u[:200], v) for u, v in (ours(), theirs()))
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    yield from compared("Maximum-entropy fit, 4,548 banks", ours, theirs, "dense RAS", 100, None)
