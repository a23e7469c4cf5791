"""What the synthetic systems share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtri

from abm.randomness import stream
from abm.system import Floats
from model_runs.studies.options import Systems

Target = tuple[str, str, float, float]
"""Where the paper gives a statistic, what it is, the paper's value and the synthetic system's."""


def system_seeds(options: Mapping[str, Any]) -> list[int]:
    """A different seed for each synthetic system. The first is the user's, and any one draws its system again."""
    chosen = Systems.pick(options)
    drawn = stream(chosen.seed, "systems").integers(2**31, size=2 * chosen.systems).tolist()
    return list(dict.fromkeys([chosen.seed, *drawn]))[: chosen.systems]


def calibration_table(targets: Iterable[Target]) -> pd.DataFrame:
    """calibration.csv."""
    table = pd.DataFrame(list(targets), columns=["source", "statistic", "target", "achieved"])
    return table.astype({"target": float, "achieved": float})


def normal_scores(count: int) -> Floats:
    """Evenly spaced quantiles of the standard normal law, rising: a sample without sampling noise."""
    return np.asarray(ndtri((np.arange(count) + 0.5) / count))


def skewed_sample(count: int, mean: float, sd: float) -> Floats:
    """Rising lognormal quantiles with exactly this mean and sample standard deviation."""

    def sample(spread: float) -> Floats:
        values = np.exp(spread * normal_scores(count))
        return np.asarray(values * mean / values.mean())

    return sample(brentq(lambda spread: sample(spread).std(ddof=1) - sd, 0, 20))
