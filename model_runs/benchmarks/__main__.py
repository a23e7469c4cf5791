"""Measure Knockon, and print Markdown tables. With no name, it measures all speeds."""

from __future__ import annotations

import argparse
import inspect
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import abm
from model_runs.benchmarks import (
    batches,
    behaviours,
    browser,
    coverage,
    estimates,
    gaps,
    monte_carlo,
    real_banks,
    scale,
)
from model_runs.benchmarks.timing import Row

_SPEEDS: dict[str, Callable[..., Iterable[Row]]] = {
    job.__name__: job
    for job in (
        batches.ranking,
        batches.clearing,
        batches.index,
        batches.grid,
        batches.design,
        monte_carlo.random_shocks,
        monte_carlo.random_networks,
        monte_carlo.fire_sales,
        batches.max_entropy,
        estimates.gibbs,
        behaviours.behaviours,
        behaviours.compiled,
        behaviours.agents,
        scale.growth,
        scale.memory,
        scale.start_up,
        scale.cluster,
        browser.app,
        real_banks.real_banks,
    )
}
_QUALITY = {"gaps": gaps.measure, "coverage": coverage.measure}


def _print(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    header = [name.replace("_", " ").capitalize() for name in header]
    print(f"| {' | '.join(header)} |\n{'| --- ' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def _rows(job: Callable[..., Iterable[Row]], data: Path | None) -> Iterable[Row]:
    return job(data) if inspect.signature(job).parameters else job()


def main(words: list[str]) -> None:
    """Run the named measurements."""
    parser = argparse.ArgumentParser("python -m model_runs.benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join([*_SPEEDS, *_QUALITY]))
    parser.add_argument("--data", type=Path, metavar="DIR", help="real banks, as docs/performance.md lays them out")
    given = parser.parse_intermixed_args(words)
    names, data = given.names, given.data
    if missing := [name for name in real_banks.FILES if data and not (data / name).is_file()]:
        parser.error(f"--data: {data} lacks {', '.join(missing)}")
    if unknown := set(names) - _SPEEDS.keys() - _QUALITY.keys():
        sys.exit(f"There is no measurement {', '.join(unknown)}. Choose from: {', '.join([*_SPEEDS, *_QUALITY])}.")
    warnings.simplefilter("ignore", abm.DataWarning)
    if speeds := [job for name, job in _SPEEDS.items() if name in names or not names]:
        _print(Row._fields, (row for job in speeds for row in _rows(job, data)))
    for table in (measure() for name, measure in _QUALITY.items() if name in names):
        _print(table.columns, table.itertuples(index=False))


if __name__ == "__main__":
    main(sys.argv[1:])
