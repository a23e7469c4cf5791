"""The ``knockon`` command, parameter grids, the papers' studies, examples and benchmarks."""

from model_runs.examples import example

__all__ = ["example"]
