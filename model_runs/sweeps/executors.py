"""Where chunks run: threads, worker processes, or a Dask cluster. Each yields finished chunks in any order."""

from __future__ import annotations

import ctypes
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import TypeAlias

import pandas as pd

from abm.errors import option_error, quoted
from model_runs.sweeps import packing
from model_runs.sweeps.chunks import run_chunk
from model_runs.sweeps.plan import Plan

Chunk: TypeAlias = tuple[int, int]
Finished: TypeAlias = Generator[tuple[Chunk, pd.DataFrame], None, None]

_SYNCHRONIZE, _FOR_EVER = 0x00100000, -1
_LOSSES_IN_A_ROW = 3
_packed_here = b""


def _pump(submit: Callable[[int, int], Future[pd.DataFrame]], chunks: list[Chunk], room: Callable[[], int]) -> Finished:
    """Keep only a few chunks under way, so that memory does not grow with the sweep."""
    waiting, running = chunks[::-1], dict[Future[pd.DataFrame], Chunk]()
    while waiting or running:
        for _ in range(min(room() - len(running), len(waiting))):
            chunk = waiting.pop()
            running[submit(*chunk)] = chunk
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


def in_threads(plan: Plan, chunks: list[Chunk], workers: int) -> Finished:
    """For work that is spent in the kernels, or too small to be worth starting processes for."""
    pool = ThreadPoolExecutor(workers)
    try:
        yield from _pump(lambda start, stop: pool.submit(run_chunk, plan, start, stop), chunks, lambda: 2 * workers)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_processes(plan: Plan, chunks: list[Chunk], workers: int) -> Finished:
    """For work that is spent in Python. A worker that dies is replaced, and its chunk run again."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    left, losses, packed = dict.fromkeys(chunks), 0, packing.packed(plan)
    while left:
        pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(packed, os.getpid()))
        try:
            for chunk, table in _pump(partial(pool.submit, _run_here), list(left), lambda: 2 * workers):
                del left[chunk]
                losses = 0
                yield chunk, table
        except BrokenProcessPool:
            losses += 1
            if losses == _LOSSES_IN_A_ROW:
                raise ChildProcessError(f"Worker processes keep dying, from run {min(left)[0]:,} on.") from None
            logging.getLogger("abm").info("A worker process was lost; starting others.")
        finally:
            pool.shutdown(kill_workers=True)


def _start_worker(packed: bytes, parent: int) -> None:
    global _packed_here
    _packed_here = packed
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer

    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    if sys.platform == "win32":  # where a process keeps its parent's number after the parent has gone
        kernel32 = ctypes.WinDLL("kernel32")
        kernel32.OpenProcess.restype = ctypes.c_void_p
        kernel32.WaitForSingleObject(ctypes.c_void_p(kernel32.OpenProcess(_SYNCHRONIZE, False, parent)), _FOR_EVER)
    else:
        while os.getppid() == parent:
            time.sleep(0.5)
    os._exit(1)


def _run_here(start: int, stop: int) -> pd.DataFrame:
    return packing.run_packed(_packed_here, start, stop)


def on_cluster(plan: Plan, chunks: list[Chunk], address: str) -> Finished:
    """The plan travels to the workers and the rows travel back, so no disk is shared."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise option_error("scheduler", 'this needs Dask: install Knockon with pip install ".[cluster]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise option_error("scheduler", f"no Dask scheduler answers at {quoted(address)}: {error}") from None

    asked, threads = 0.0, -1

    def room() -> int:
        nonlocal asked, threads
        if client.status != "running":
            raise ConnectionError("The connection to the Dask scheduler was lost.")
        if time.monotonic() > asked + 2:
            before, asked, threads = threads, time.monotonic(), sum(client.nthreads().values())
            if before and not threads:
                logging.getLogger("abm").info(f"The scheduler has no workers. Waiting for one: dask worker {address}")
        return 4 * max(threads, 1)

    with client:
        # A task's result can be made again if the worker that holds it is lost; scattered data cannot.
        packed = client.submit(bytes, packing.packed(plan))
        try:
            yield from _pump(partial(client.get_executor(pure=False).submit, packing.run_packed, packed), chunks, room)
        except KilledWorker:
            raise ChildProcessError("One chunk of runs has killed several Dask workers in turn.") from None
        except CancelledError:
            raise ConnectionError("The connection to the Dask scheduler was lost.") from None
