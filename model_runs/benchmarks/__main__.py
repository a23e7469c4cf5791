"""``python -m model_runs.benchmarks [NAME ...]`` prints Markdown tables. With no name, it measures all speeds."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable

import abm
from model_runs.benchmarks import batches, behaviours, browser, coverage, estimates, gaps, real_banks, scale
from model_runs.benchmarks.timing import Row

_SPEEDS = {
    job.__name__: job
    for job in (
        batches.ranking,
        batches.clearing,
        batches.index,
        batches.grid,
        batches.max_entropy,
        estimates.gibbs,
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


def main(names: list[str]) -> None:
    """Run the named measurements."""
    if unknown := set(names) - _SPEEDS.keys() - _QUALITY.keys():
        sys.exit(f"There is no measurement {', '.join(unknown)}. Choose from: {', '.join([*_SPEEDS, *_QUALITY])}.")
    warnings.simplefilter("ignore", abm.DataWarning)
    if speeds := [job for name, job in _SPEEDS.items() if name in names or not names]:
        _print(Row._fields, (row for job in speeds for row in job()))
    for table in (measure() for name, measure in _QUALITY.items() if name in names):
        _print(table.columns, table.itertuples(index=False))


if __name__ == "__main__":
    main(sys.argv[1:])
