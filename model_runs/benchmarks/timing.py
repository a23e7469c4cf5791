"""Timing a job, and one row of the table."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from visualization.text.words import amount


class Row(NamedTuple):
    """One measurement, and whether it meets its target, if it has one."""

    workload: str
    knockon: str
    against: str = ""
    ratio: str = ""
    target: str = ""
    met: str = ""


def best_times(*jobs: Callable[[], Any], seconds: float = 4, turns: int = 3) -> list[float]:
    """Each job's least time, over at least that many turns. They alternate, so that a slow spell hits all alike."""
    best, deadline = [float("inf")] * len(jobs), time.monotonic() + seconds
    while turns > 0 or time.monotonic() < deadline:
        for k, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[k] = min(best[k], time.perf_counter() - start)
        turns -= 1
    return best


def duration(seconds: float) -> str:
    """In seconds or milliseconds."""
    return f"{amount(seconds)} s" if seconds >= 1 else f"{amount(1000 * seconds)} ms"


def at_least(workload: str, ours: float, theirs: float, what: str, target: float) -> Row:
    """A row for a speed-up."""
    return Row(
        workload,
        duration(ours),
        f"{duration(theirs)}, {what}",
        f"{amount(theirs / ours)}x",
        f"at least {target:g}x",
        verdict(theirs / ours >= target),
    )


def at_most(workload: str, ours: float, theirs: float, what: str, target: float) -> Row:
    """A row for a slow-down."""
    against = f"{duration(theirs)}, {what}"
    return Row(
        workload,
        duration(ours),
        against,
        f"{ours / theirs:.1f}x",
        f"at most {target:g}x",
        verdict(ours <= target * theirs),
    )


def compared(
    workload: str, ours: Callable[..., Any], theirs: Callable[[], Any], what: str, target: float, threads: str | None
) -> Iterator[Row]:
    """Rows for a speed-up and, if ``threads`` names the argument that sets them, for two threads against one."""
    if threads is None:
        time, baseline = best_times(ours, theirs)
        yield at_least(workload, time, baseline, what, target)
        return
    two, one, baseline = best_times(partial(ours, **{threads: 2}), partial(ours, **{threads: 1}), theirs, seconds=10)
    yield at_least(workload, two, baseline, what, target)
    yield at_least("The same, two threads against one", two, one, "one thread", 1.7)


def verdict(met: bool) -> str:
    """The last column."""
    return "yes" if met else "no"
