"""The Gibbs sampler's speed, in effective samples."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

from abm.networks import gibbs as sampler
from abm.networks.known import remainder
from model_runs.benchmarks.timing import Row, duration

_BANKS, _DRAWS = 100, 2000
_NETWORKS = (("similar", 0.0, 0.1), ("similar", 0.0, 0.03), ("similar", 0.0, 0.5), ("very unequal", 1.5, 0.1))


def gibbs() -> Iterator[Row]:
    """Processor time over all threads, burn-in included, for a thousand effective samples of the slowest figure."""
    for kind, spread, probability in _NETWORKS:
        rng, shape = np.random.default_rng(0), (_BANKS, _BANKS)
        size = rng.lognormal(0, spread, _BANKS)
        x = np.outer(size, size) * rng.exponential(1, shape) * (rng.random(shape) < probability) * (1 - np.eye(_BANKS))
        rest = remainder(pd.RangeIndex(_BANKS), x.sum(axis=1), x.sum(axis=0))
        sampler.gibbs(rest, 1, 0, probability, steps=1)
        start = time.process_time()
        drawn = sampler.gibbs(rest, _DRAWS, 0, probability)
        seconds = (time.process_time() - start) * 1000 / drawn.effective_samples
        workload = f"1,000 effective Gibbs samples, {_BANKS} {kind} banks, link probability {probability}"
        yield Row(workload, duration(seconds), f"R-hat {drawn.r_hat:.3f}")
