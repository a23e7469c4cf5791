"""The ``knockon`` command, parameter grids, the papers' studies, examples and benchmarks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from abm import _load_on_first_use

if TYPE_CHECKING:
    from model_runs.examples import example
    from model_runs.experiments.comparing import compare
    from model_runs.experiments.findings import Comparison, Sensitivity
    from model_runs.experiments.sobol import sensitivity
    from model_runs.studies.reproducing import reproduce
    from model_runs.sweeps.results import Sweep
    from model_runs.sweeps.sweeping import open_sweep, sweep

__all__ = [
    "Comparison",
    "Sensitivity",
    "Sweep",
    "compare",
    "example",
    "open_sweep",
    "reproduce",
    "sensitivity",
    "sweep",
]

__getattr__ = _load_on_first_use(
    globals(),
    {
        "examples": "example",
        "experiments.comparing": "compare",
        "experiments.findings": "Comparison Sensitivity",
        "experiments.sobol": "sensitivity",
        "studies.reproducing": "reproduce",
        "sweeps.results": "Sweep",
        "sweeps.sweeping": "open_sweep sweep",
    },
)
