"""Whether Markov chains have converged: split R-hat and effective sample size (Vehtari and others, 2021)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from abm.system import Floats


def convergence(traces: Floats) -> tuple[float, float]:
    """The least effective sample size and the largest split R-hat of the figures in ``traces[chain, draw, figure]``.

    Both are taken on normal scores of the ranks. A figure that never varies says nothing, and is left out.
    """
    length = traces.shape[1] // 2
    halves = np.concatenate([traces[:, :length], traces[:, -length:]])
    count = len(halves) * length
    halves = halves[:, :, np.ptp(halves, axis=(0, 1)) > 1e-7 * np.abs(halves).max(axis=(0, 1))]
    if not halves.size:
        return float(count), 1.0
    ranks = pd.DataFrame(halves.reshape(count, -1).astype(np.float32)).rank().to_numpy()
    scores = ndtri((ranks - 0.375) / (count + 0.25)).reshape(halves.shape)

    means = scores.mean(axis=1, keepdims=True)
    power = np.abs(np.fft.rfft(scores - means, 2 * length, axis=1)) ** 2
    covariance = np.fft.irfft(power, axis=1)[:, :length].mean(axis=0) / (length - 1)
    within = np.maximum(covariance[0], 1e-12)
    pooled = within * (length - 1) / length + means.var(axis=0, ddof=1)[0]
    correlation = 1 - (within - covariance) / pooled
    # Geyer's initial monotone sequence: sums of neighbouring lags, until the first that is not positive.
    pairs = correlation[0 : length - 1 : 2] + correlation[1:length:2]
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(axis=0) - 1
    return float(count / max(time.max(), 1)), float(np.sqrt(pooled / within).max())
