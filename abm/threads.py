"""Sharing work among threads."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias, TypeVar

import numba

from abm.listening import passed_on

T = TypeVar("T")
R = TypeVar("R")

Progress: TypeAlias = Callable[[int, int], None] | None
"""Called now and then with the work done and the work in all."""


def slices(count: int, parts: int) -> list[slice]:
    """``range(count)`` cut into at most that many nearly equal parts."""
    step = max(-(-count // max(parts, 1)), 1)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]


def thread_count(threads: int | None) -> int:
    """The number asked for, else ``NUMBA_NUM_THREADS``, else the cores this process may use."""
    return threads or int(os.environ.get("NUMBA_NUM_THREADS") or vars(numba.config)["NUMBA_DEFAULT_NUM_THREADS"])


def in_threads(work: Callable[[T], R], items: Iterable[T], threads: int | None) -> Iterator[R]:
    """``map`` on several threads, in order. Kernels release the interpreter lock, so they run side by side."""
    items = list(items)
    workers = min(thread_count(threads), len(items))
    if workers <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(workers, initializer=passed_on())
    try:
        yield from pool.map(work, items)
    finally:
        pool.shutdown(cancel_futures=True)
