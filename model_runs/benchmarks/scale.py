"""Growth with size, memory, start-up and the cost of a cluster."""

from __future__ import annotations

import compileall
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Literal

import abm
import model_runs
import visualization
from abm.io.writing import write_files
from model_runs.benchmarks.real_banks import WORLD
from model_runs.benchmarks.timing import Row, at_most, best_times, duration, verdict

_CASCADE = {"rule": "clearing", "random_loss": 0.075, "min_ratio": 0.03, "price_floor": 0.9}
_MILLION = "run --network homogeneous --size 1000000 --links 10 " + " ".join(
    f"--{k.replace('_', '-')} {v}" for k, v in _CASCADE.items()
)


def _knockon(*words: object, **environment: str) -> tuple[float, float]:
    """The seconds and the peak bytes of one whole process."""
    start = time.perf_counter()
    # Linux counts a child's memory from its parent's, so a small process goes in between.
    between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", between, sys.executable, "-m", "model_runs", *map(str, words)]
    peak = subprocess.run(command, env=os.environ | environment, check=True, capture_output=True, text=True).stdout
    return time.perf_counter() - start, int(peak) * (1 if sys.platform == "darwin" else 1024)


def growth() -> Iterator[Row]:
    """One cascade with clearing and fire sales, on ten links a bank."""
    engine: Literal["agents", "kernel"]
    for engine, banks in (("kernel", 10_000), ("kernel", 100_000), ("agents", 1_000)):
        runs = [
            partial(abm.run, abm.generate("homogeneous", size=n, links=10), abm.Scenario.pick(_CASCADE), engine=engine)
            for n in (banks, 10 * banks)
        ]
        small, large = best_times(*runs)
        peaks = []
        for run in runs:
            tracemalloc.start()
            run()
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
            tracemalloc.stop()
        workload = f"One run, {engine}, {10 * banks:,} banks against {banks:,}"
        yield Row(
            workload,
            duration(large),
            duration(small),
            f"{large / small:.1f}x",
            "at most 13x",
            verdict(large <= 13 * small),
        )
        few, many = (len(run().rounds) for run in runs)
        each = large / many, small / few
        yield at_most(f"The same, for each of its {many} and {few} rounds", *each, "a tenth of the banks", 13)
        yield Row(
            "The same, memory",
            f"{peaks[1]:.1f} MB",
            f"{peaks[0]:.1f} MB",
            f"{peaks[1] / peaks[0]:.1f}x",
            "at most 11x",
            verdict(peaks[1] <= 11 * peaks[0]),
        )


def memory() -> Iterator[Row]:
    """Whole processes, generating their own banks."""
    seconds, peak = _knockon(*_MILLION.split())
    yield Row(
        "A million banks and ten million links, whole process",
        f"{peak / 1e9:.2f} GB, {duration(seconds)}",
        target="under 2 GB",
        met=verdict(peak < 2e9),
    )
    with tempfile.TemporaryDirectory() as folder:
        seconds, peak = _knockon("sweep", "grid", "--replicates", 5000, "--out", folder)
    yield Row(
        "A sweep of a million runs to a folder, whole process",
        f"{peak / 1e9:.2f} GB, {duration(seconds)}",
        target="under 1 GB",
        met=verdict(peak < 1e9),
    )


def start_up(data: Path | None) -> Iterator[Row]:
    """The command from start to exit, on the real banks if they are at hand."""
    for package in (abm, model_runs, visualization):  # as an install does
        compileall.compile_dir(package.__path__[0], quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        files, kind = [flag.format(data=data) for flag in WORLD], "real"
        if not data:
            tables = abm.generate("scale-free", size=4548, links=2.6).tables()
            write_files(Path(scratch), {f"{name}.csv": table for name, table in tables.items()})
            files, kind = [f"--{name}={scratch}/{name}.csv" for name in tables], "synthetic"
        rank = ["-m", "model_runs", "rank", *files, f"--out={scratch}/out"]
        commands = (rank, ["-c", "import numba, pandas, scipy.sparse"], ["-m", "model_runs", "--help"])
        jobs = [
            partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True) for words in commands
        ]
        ours, imports, helping = best_times(*jobs, seconds=15)
        workload = f"`knockon rank` on 4,548 {kind} banks, whole process"
        yield Row(
            workload,
            duration(ours),
            f"{duration(imports)}, the imports",
            f"{ours / imports:.2f}x",
            "at most 1.5x",
            verdict(ours <= 1.5 * imports),
        )
        yield Row("`knockon --help`", duration(helping))
        for command in ("run", "rank", "index"):
            cold = _knockon(command, NUMBA_CACHE_DIR=f"{scratch}/{command}")[0]
            yield Row(
                f"The first `knockon {command}`, which compiles",
                duration(cold),
                f"{duration(_knockon(command, NUMBA_CACHE_DIR=f'{scratch}/{command}')[0])}, the second",
            )


def cluster() -> Iterator[Row]:
    """Chunks of one trivial run each, so that their time is all overhead."""
    try:
        from distributed import LocalCluster
    except ImportError:
        return
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as workers,
        tempfile.TemporaryDirectory() as scratch,
    ):

        def sweep(chunks: int) -> None:
            folder = tempfile.mkdtemp(dir=scratch)
            model_runs.sweep("dominoes", folder, replicates=chunks, chunk_size=1, scheduler=workers.scheduler_address)

        few, many = best_times(partial(sweep, 20), partial(sweep, 520))
        yield Row(
            "Each further chunk on Dask, stored; scheduler and two workers on these cores", duration((many - few) / 500)
        )
