"""What a behaviour of one's own costs, compiled and as agents."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import abm
import model_runs
from model_runs.benchmarks import baselines
from model_runs.benchmarks.batches import random_system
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
