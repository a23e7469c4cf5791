"""Pareto tails, fitted as in Clauset, Shalizi and Newman (2009)."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special, stats

from abm.system import Floats

_FEWEST_IN_TAIL = 10
_MOST_THRESHOLDS = 60


def fit_tail(values: Floats, discrete: bool) -> dict[str, float]:
    """The maximum-likelihood exponent above the threshold whose Kolmogorov-Smirnov distance is least.

    The density falls as ``x ** -exponent``. The p-value is that of the plain one-sample test, as in Cont et al.; it is
    generous, since the law was fitted to the same data. All NaN if there are too few distinct values.
    """
    distinct, counts = np.unique(values[values > 0].astype(float), return_counts=True)
    above = np.cumsum(counts[::-1])[::-1]
    usable = np.flatnonzero(above[:-2] >= _FEWEST_IN_TAIL)
    if len(usable) > _MOST_THRESHOLDS:
        usable = np.unique(len(usable) - np.geomspace(1, len(usable), _MOST_THRESHOLDS).astype(int))
    best = dict.fromkeys(("exponent", "exponent_se", "threshold", "in_tail", "ks_distance", "ks_p_value"), np.nan)
    for start in usable:
        tail, size = distinct[start:], above[start]
        exponent, at_least, beyond = _law(tail, counts[start:] @ np.log(tail) / size, discrete)
        observed = above[start:] / size
        distance = max(np.abs(observed - at_least).max(), np.abs(observed - counts[start:] / size - beyond).max())
        if np.isfinite(distance) and not distance >= best["ks_distance"]:
            best = dict(
                zip(best, (exponent, (exponent - 1) / np.sqrt(size), tail[0], size, distance, np.nan), strict=True)
            )
    if np.isfinite(best["ks_distance"]):
        best["ks_p_value"] = float(stats.kstwo.sf(best["ks_distance"], int(best["in_tail"])))
    return best


def _law(tail: Floats, mean_log: float, discrete: bool) -> tuple[float, Floats, Floats]:
    """The fitted exponent, and the chance of a value at least as large as each, and larger."""
    if not discrete:
        exponent = 1 + 1 / max(mean_log - np.log(tail[0]), 1e-12)
        return exponent, (tail / tail[0]) ** (1 - exponent), (tail / tail[0]) ** (1 - exponent)
    exponent = optimize.minimize_scalar(
        lambda a: a * mean_log + np.log(special.zeta(a, tail[0])), bounds=(1.01, 30), method="bounded"
    ).x
    whole = special.zeta(exponent, tail[0])
    return exponent, special.zeta(exponent, tail) / whole, special.zeta(exponent, tail + 1) / whole
