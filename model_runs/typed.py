"""The keyword options of ``sweep`` and ``reproduce``, as editors and type checkers see them."""

from __future__ import annotations

from typing import Any, Literal

from abm.options import typed

# The rest is written from the options' declarations by: python tests/typed_options.py


class SweepOptions(typed.SetupOptions, total=False):
    workers: int | None
    scheduler: str | None
    chunk_size: int | None


class ExperimentOptions(typed.SetupOptions, typed.ReportOptions, total=False):
    workers: int | None
    scheduler: str | None
    chunk_size: int | None
    system: Any


class StudyOptions(typed.SourceOptions, typed.StressOptions, total=False):
    replicates: int
    systems: int
    banks: Any
    exposures: Any
    estimate: Literal["max-entropy", "cross-entropy", "min-density", "fitness", "gibbs"] | None
    large: typed.Names
    rwa_ratio: float
    pd_covariance: Any
    trades: Any
    liquidity: Any
