"""What a rule of one's own costs: as a behaviour, as a compiled class, and as agents."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import abm
import model_runs
from abm.listening import listening
from abm.system import Floats
from model_runs.benchmarks import baselines
from model_runs.benchmarks.batches import random_system
from model_runs.benchmarks.monte_carlo import LEDGER, fire_sale_case
from model_runs.benchmarks.timing import Row, at_least, at_most, best_times, duration, verdict

_FIRST_USE = """
import time, abm
from model_runs.benchmarks.behaviours import EarlySeller, random_system
system = random_system(1000)
abm.rank(system, rule="clearing")
start = time.perf_counter()
abm.rank(system, bank_class=EarlySeller, engine="kernel")
print(time.perf_counter() - start)
"""


class EarlySeller(abm.Bank):
    """Dumps everything at its first credit loss."""

    def share_to_sell(self) -> float:
        return 1.0 if self.loss_credit > 0 else super().share_to_sell()


class DepositorRun(abm.Behaviour):
    """A fifth of deposits leave a bank whose equity has worn thin."""

    def step(self, books: Any) -> None:
        ran = books.state("ran")
        running = (books.equity < 0.04 * books.total_assets) & (ran == 0)
        books.withdraw(running * 0.2 * books.column("external_liabilities"))
        ran += running


class LenderRun(abm.Behaviour):
    """Lenders call in their loans to a bank that has lost half its capital."""

    def step(self, books: Any) -> None:
        books.call_loans(books.loans.at_borrower(books.equity < 0.5 * books.capital) * books.loans.amount)


class Runner(abm.Bank):
    """``LenderRun`` for one bank."""

    def step(self) -> None:
        for borrower, amount in self.claims.items():
            if borrower.equity < 0.5 * borrower.capital:
                self.call_loan(borrower, amount)


_BUNDLED: dict[str, dict[str, float]] = {
    "depositor-run": {},
    "lender-run": {"worry": 0.8},
    "held-to-maturity": {},
    "margin-spiral": {"margin": 0.035},
    "deleverage": {},
    "bail-in": {},
    "bail-out": {},
    "last-resort": {},
}
"""Parameters under which each acts in the fire-sale batch."""


def _bundled(system: abm.BankingSystem, losses: Floats) -> Iterator[Row]:
    """Each against the standard bank on the same books. Some need a loan, an asset or a run to act on."""
    tables = system.tables()
    banks = tables["banks"][["bank", "capital", "total_assets", "liquid"]]
    held = pd.DataFrame({"bank": system.names, "asset": "held_to_maturity", "amount": system.marketable})
    lent = 0.01 * np.minimum(system.total_assets, np.roll(system.total_assets, 1))
    ring = pd.DataFrame({"lender": system.names, "borrower": np.roll(system.names, 1), "amount": lent})
    systems = {"held-to-maturity": abm.load(banks, holdings=held), "lender-run": abm.load(banks, ring, held)}
    for name, params in _BUNDLED.items():
        scenario = abm.Scenario(**LEDGER, withdrawal=0.1 if name == "last-resort" else None)
        batch = partial(abm.run_losses, systems.get(name, system), scenario=scenario, threads=1)
        own = partial(batch, behaviours=name, params=params)
        with listening():
            found = own(losses).equity[:20]
            np.testing.assert_allclose(found, own(losses[:20], engine="agents").equity, rtol=1e-9, atol=1e-6)
            worst = dict(zip(system.names, losses[(losses / system.capital).sum(axis=1).argmax()], strict=True))
            run = partial(abm.run, systems.get(name, system), scenario, losses=worst)
            acted, plain = run(behaviours=name, params=params), run()
            assert acted.tables()["actions"].size or not acted.prices.equals(plain.prices), f"{name} does not act"
            times = best_times(partial(own, losses), partial(batch, losses))
        yield at_most(f"10,000 fire sales in the ledger, with {name}", times[0], times[1], "without", 4)


def behaviours(data: Path | None) -> Iterator[Row]:
    """On one thread. Each answer is first checked against the agents', or a sample of it is."""
    system, losses = fire_sale_case(data)
    batch = partial(abm.run_losses, system, scenario=abm.Scenario(**LEDGER), threads=1)
    expected = batch(losses[:100], behaviours=DepositorRun, engine="agents").equity
    np.testing.assert_allclose(batch(losses, behaviours=DepositorRun).equity[:100], expected, rtol=1e-9, atol=1e-6)
    own, standard = best_times(partial(batch, losses, behaviours=DepositorRun), partial(batch, losses))
    yield at_most("10,000 fire sales in the ledger, with a run of depositors", own, standard, "without", 4)
    yield from _bundled(system, losses)

    for network in ("erdos-renyi", "homogeneous"):
        options: dict[str, Any] = {"network": network, "size": 20, "random_fail": 1, "dynamics": "ledger", "workers": 1}
        sweep = partial(model_runs.sweep, grid={"lgd": [0.2, 0.4, 0.6, 0.8]}, **options)
        figures = ["defaults", "loss_credit", "illiquid_defaults"]
        ours, theirs = sweep(behaviours=LenderRun, replicates=10), sweep(bank_class=Runner, replicates=10)
        pd.testing.assert_frame_equal(ours.results[figures], theirs.results[figures])
        own, standard = best_times(
            partial(sweep, behaviours=LenderRun, replicates=2500), partial(sweep, replicates=2500)
        )
        yield at_most(f"10,000 {network} networks of 20 banks, with a run of lenders", own, standard, "without", 3)

    rank = partial(abm.rank, random_system(200), dynamics="ledger", threads=1)
    ours_ranked, theirs_ranked = partial(rank, behaviours=LenderRun), partial(rank, bank_class=Runner, engine="agents")
    found, wanted = (job().set_index("trigger").sort_index() for job in (ours_ranked, theirs_ranked))
    pd.testing.assert_frame_equal(found, wanted)
    own, as_agents = best_times(ours_ranked, theirs_ranked)
    yield at_least("Rank 200 banks, with a run of lenders", own, as_agents, "in a Bank's step", 50)


def compiled() -> Iterator[Row]:
    """Selling moves no price in the ranking, so the baseline's answer is the subclass's too."""
    system = random_system(1000)
    ours = partial(abm.rank, system, bank_class=EarlySeller, engine="kernel")
    theirs = partial(baselines.rank, system.names, system.exposures.T.tocsr(), system.capital)
    expected = theirs().set_index("trigger")
    np.testing.assert_allclose(ours().set_index("trigger").loc[expected.index, expected.columns], expected, rtol=1e-9)
    own, standard = best_times(ours, theirs)
    yield at_least("Rank 1,000 banks, compiled subclass", own, standard, "SciPy, standard rules", 1)

    grid = partial(model_runs.sweep, "grid", replicates=500)
    own, standard = best_times(lambda: grid(bank_class=EarlySeller, engine="kernel").results, lambda: grid().results)
    yield at_most("The Cifuentes grid, compiled subclass", own, standard, "the standard bank", 2)

    first = float(subprocess.run([sys.executable, "-c", _FIRST_USE], check=True, capture_output=True).stdout)
    yield Row("First ranking with a new subclass", duration(first), target="under 1 s", met=verdict(first < 1))


def agents() -> Iterator[Row]:
    """The same subclass as Mesa agents."""
    large, small = random_system(10_000), random_system(1000)
    jobs: dict[str, Callable[..., object]] = {
        "One run on 10,000 banks, agents": partial(abm.run, large, fail=large.names[0]),
        "Rank 1,000 banks, agents": partial(abm.rank, small),
    }
    for workload, job in jobs.items():
        yield Row(workload, duration(*best_times(partial(job, bank_class=EarlySeller, engine="agents"))))
