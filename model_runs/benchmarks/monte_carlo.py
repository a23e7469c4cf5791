"""Monte Carlo over shocks, networks and stress losses. Answers are compared before anything is timed."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import abm
import model_runs
from abm.system import Floats
from model_runs.benchmarks import monte_carlo_baselines as baselines
from model_runs.benchmarks.timing import Row, at_least, at_most, best_times, compared

LEDGER: dict[str, Any] = {"price_floor": 0.8, "fail_ratio": 0.03, "min_ratio": 0.04, "target_ratio": 0.05}


def random_shocks() -> Iterator[Row]:
    """The bundled grid with a further shock in each run. A sample of the runs is checked on the agents."""

    def grid(**shock: Any) -> pd.DataFrame:
        return model_runs.sweep("grid", replicates=500, workers=2, **shock).results

    scenario = abm.read_scenario(model_runs.example("grid"))[1]
    shocks: dict[str, dict[str, Any]] = {"losses": {"random_loss": 0.02}, "failures": {"random_fail": 1}}
    for name, shock in shocks.items():
        for run in grid(**shock)[::1000].to_dict("records"):
            system = abm.generate(
                "homogeneous", links=run["links"], liquidity_ratio=run["liquidity_ratio"], seed=run["seed"]
            )
            np.testing.assert_equal(
                abm.run(system, scenario, engine="agents", seed=run["seed"], **shock).defaults, run["defaults"]
            )
        shocked, plain = best_times(partial(grid, **shock), grid)
        yield at_most(f"The Cifuentes grid with random {name}", shocked, plain, "without", 10)


def random_networks() -> Iterator[Row]:
    """The bundled Gai-Kapadia grid."""

    def ours(workers: int = 2) -> pd.DataFrame:
        return model_runs.sweep("gai-kapadia", workers=workers).results

    runs = ours()
    theirs = partial(baselines.gai_kapadia, runs["links"].to_numpy(float), runs["seed"].to_numpy(), 1000)
    np.testing.assert_array_equal(runs["defaults"], theirs())
    yield from compared(
        f"The Gai-Kapadia grid, {len(runs):,} new 1,000-bank networks", ours, theirs, "SciPy", 5, "workers"
    )


def fire_sale_case(data: Path | None) -> tuple[abm.BankingSystem, Floats]:
    """Losses average a tenth of capital, and a common factor makes some scenarios far worse than others."""
    rng = np.random.default_rng(0)
    if data:
        system = abm.load(data / "eba-2018/banks-with-cash.csv", holdings=data / "eba-2018/holdings.csv")
    else:
        size = rng.lognormal(0, 1, 48)
        shares: dict[str, Any] = {
            "capital": rng.uniform(0.04, 0.07, 48),
            "total_assets": 1,
            "liquid": 0.05,
            "illiquid": 0.15,
        }
        system = abm.load(pd.DataFrame({line: share * size for line, share in shares.items()}))
    losses = (
        np.minimum(rng.exponential(0.1, (10_000, 48)) * rng.lognormal(-0.125, 0.5, (10_000, 1)), 1) * system.capital
    )
    return system, losses


def fire_sales(data: Path | None) -> Iterator[Row]:
    """One thread against NumPy's one."""
    system, losses = fire_sale_case(data)
    ratios = {name: value for name, value in LEDGER.items() if name != "price_floor"}
    banks = baselines.Holders(
        system.capital, system.liquid, system.other_assets, system.holdings.toarray(), LEDGER["price_floor"]
    )
    for baseline, rules in ((baselines.equilibrium, {"min_ratio": 0.03}), (baselines.ledger, ratios)):
        ours = partial(abm.run_losses, system, losses, abm.Scenario(price_floor=banks.floor, **rules))
        theirs = partial(baseline, banks, losses, **rules)
        np.testing.assert_allclose(ours().equity / system.capital, theirs() / system.capital, atol=1e-8)
        two, one, numpy = best_times(partial(ours, threads=2), partial(ours, threads=1), theirs, seconds=10)
        workload = f"10,000 fire sales on 48 {'real' if data else 'synthetic'} banks, {baseline.__name__}, one thread"
        yield at_least(workload, one, numpy, "NumPy", 2)
        yield at_least("The same, two threads against one", two, one, "one thread", 1.7)
