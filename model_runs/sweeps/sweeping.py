"""Running a whole grid, and reading one back."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from abm.engines.threads import Progress, thread_count
from abm.errors import counted, warn
from abm.io.findings import file_error
from abm.io.scenario_file import Setup, read_setup, refuse_unknown
from abm.io.writing import write_csv
from abm.system import BankingSystem
from model_runs.agent_classes import load_classes
from model_runs.examples import scenario_path
from model_runs.sweeps import executors
from model_runs.sweeps.chunks import rewires_in_kernel
from model_runs.sweeps.folder import Folder, claimed, read_manifest, stored_grid
from model_runs.sweeps.grid import Grid, column_name
from model_runs.sweeps.options import Execution
from model_runs.sweeps.plan import Plan, check_plan, make_plan
from model_runs.sweeps.summary import summarise

_SECONDS_WORTH_PROCESSES = 6


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """A finished sweep. ``results`` has a row per run and ``summary`` a row per cell; each loads when first used."""

    _grid: Grid
    _parts: Callable[[], Iterator[pd.DataFrame]]

    def __repr__(self) -> str:
        return f"<Sweep: {self._grid.runs:,} runs over {', '.join(self.axes) or 'no axis'}>"

    @property
    def axes(self) -> list[str]:
        """The columns that hold the grid's axes."""
        return [column_name(name) for name in self._grid.axes]

    @cached_property
    def results(self) -> pd.DataFrame:
        """Every run, in order."""
        return pd.concat(self._parts(), ignore_index=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """Each cell's means, with 95% confidence intervals."""
        return pd.concat(summarise(self._grid, self._parts()), ignore_index=True)

    @cached_property
    def errors(self) -> pd.DataFrame:
        """The runs that failed, and why."""
        return pd.concat((part.loc[part["error"] != "", ["run", "error"]] for part in self._parts()), ignore_index=True)

    @cached_property
    def _defaults(self) -> pd.DataFrame:
        """The part of the summary that is drawn and printed, which is small enough to hold for any grid."""
        columns = [*self.axes, "runs", "defaults_mean", "defaults_low", "defaults_high"]
        return pd.concat((rows[columns] for rows in summarise(self._grid, self._parts())), ignore_index=True)


def sweep(
    source: str | os.PathLike[str] | BankingSystem | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    bank_class: Any = None,
    market_class: Any = None,
    agents: Any = None,
    params: Mapping[str, float] | None = None,
    progress: Progress = None,
    **options: Any,
) -> Sweep:
    """Run every combination of the grid's values, ``replicates`` times.

    ``source`` is a scenario file, a bundled example or a system; ``grid`` and ``options`` go on top of it. Beside any
    scenario option they may be workers, scheduler and chunk_size. With ``out``, rows stream to that folder, and the
    same call resumes an interrupted sweep. Without it they are kept in memory.
    """
    execution = Execution.pick(options)
    options = {name: value for name, value in options.items() if name not in Execution.model_fields}
    refuse_unknown(options, {})
    system = source if isinstance(source, BankingSystem) else None
    setup = Setup() if source is None or isinstance(source, BankingSystem) else read_setup(scenario_path(Path(source)))
    setup = setup.overridden(options)
    setup = Setup(setup.values, setup.places, {**setup.grid, **(grid or {})})
    classes = {"bank_class": bank_class, "market_class": market_class, "agents": agents, "params": params}
    with setup.blamed():
        plan = make_plan(setup, load_classes(classes), system)
        return carry_out(plan, None if out is None else Path(out), execution, progress)


def open_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """The finished sweep in a folder."""
    manifest = read_manifest(Path(folder))
    stored, grid = Folder(Path(folder), manifest["chunk_size"]), stored_grid(manifest)
    if missing := sum(stop - start for start, stop in _chunks(grid, stored.chunk_size) if not stored.has(start, stop)):
        raise file_error(
            folder, f"{missing:,} of {grid.runs:,} runs are not done. Run the same sweep again to finish it."
        )
    return _from_folder(grid, stored)


def carry_out(plan: Plan, out: Path | None, execution: Execution, progress: Progress) -> Sweep:
    """Check the plan, then run whatever of it is not yet done."""
    plan, notes, size = check_plan(plan)
    warn(notes)
    grid, seconds = plan.grid, _seconds_a_run(plan, size)
    # About a second's work, but enough chunks to share out, and few enough for one folder.
    chunk_size = execution.chunk_size or max(
        min(round(1 / seconds), -(-grid.runs // 16), 50_000), -(-grid.runs // 100_000)
    )

    def finished(plan: Plan, chunks: list[executors.Chunk]) -> executors.Finished:
        workers, left = (
            min(thread_count(execution.workers), max(len(chunks), 1)),
            sum(stop - start for start, stop in chunks),
        )
        in_python = not (rewires_in_kernel(plan, grid.settings(0)) and grid.replicates >= 100) and size < 100_000
        if execution.scheduler and chunks:
            running = executors.on_cluster(plan, chunks, execution.scheduler)
        elif plan.engine == "agents" or (in_python and workers > 1 and left * seconds > _SECONDS_WORTH_PROCESSES):
            running = executors.in_processes(plan, chunks, workers)
        else:
            running = executors.in_threads(plan, chunks, 1 if in_python else workers)
        with closing(running):
            for (start, stop), rows in running:
                yield (start, stop), rows
                left -= stop - start
                if progress:
                    progress(grid.runs - left, grid.runs)

    if out is None:
        parts = dict(finished(plan, _chunks(grid, chunk_size)))
        return _with_warning(plan, Sweep(grid, lambda: (parts[chunk] for chunk in sorted(parts))))
    with claimed(out, plan, chunk_size) as folder:
        chunks = [chunk for chunk in _chunks(grid, folder.chunk_size) if not folder.has(*chunk)]
        if done := grid.runs - sum(stop - start for start, stop in chunks):
            logging.getLogger("abm").info(f"Resuming: {done:,} of {grid.runs:,} runs are done already.")
        try:
            with closing(finished(replace(plan, measures=folder.measures), chunks)) as running:
                for (start, _), rows in running:
                    folder.add(start, rows)
            found = _from_folder(grid, folder)
            _write_results(found, folder)
        except (OSError, KeyboardInterrupt) as error:
            error.add_note(f"Finished runs are safe in {out}; the same command resumes the sweep.")
            raise
    return _with_warning(plan, found)


def _with_warning(plan: Plan, found: Sweep) -> Sweep:
    """The sweep, once its reader has been told of any runs that ended with insolvent banks standing."""
    parts = found._parts() if "insolvent_standing" in plan.measures else ()
    if runs := sum(int((part["insolvent_standing"] > 0).sum()) for part in parts if "insolvent_standing" in part):
        warn(
            [
                f"{counted(runs, 'run')} ended with insolvent banks that must_fail() had spared. "
                "They are counted in insolvent_standing, and not in defaults."
            ]
        )
    return found


def _chunks(grid: Grid, size: int) -> list[executors.Chunk]:
    return [(start, min(start + size, grid.runs)) for start in range(0, grid.runs, size)]


def _seconds_a_run(plan: Plan, size: int) -> float:
    """A rough guess, which decides only how the work is cut up."""
    if plan.engine == "agents":
        return 5e-3 + 5e-5 * size
    setting_up = 1e-3 / (plan.grid.replicates if rewires_in_kernel(plan, plan.grid.settings(0)) else 1)
    return setting_up + 2e-7 * size


def _from_folder(grid: Grid, folder: Folder) -> Sweep:
    def parts() -> Iterator[pd.DataFrame]:
        """The parts in order, small ones joined so that each step is worth its overhead."""
        together = max(20_000 // folder.chunk_size, 1)
        starts = range(0, grid.runs, folder.chunk_size)
        for first in range(0, len(starts), together):
            tables = (
                parquet.ParquetFile(folder.part(start)).read(use_threads=False)
                for start in starts[first : first + together]
            )
            yield pa.concat_tables(tables).to_pandas()

    return Sweep(grid, parts)


def _write_results(found: Sweep, folder: Folder) -> None:
    from visualization.figures.style import png
    from visualization.figures.sweeps import sweep_figure

    def write(name: str, tables: Iterable[pd.DataFrame]) -> None:
        with folder.writing(folder.path / name) as file:
            for position, table in enumerate(tables):
                write_csv(table, file, header=not position)

    write("results.csv", found._parts())
    write("summary.csv", summarise(found._grid, found._parts()))
    tables = (pa.Table.from_pandas(part, preserve_index=False) for part in found._parts())
    first = next(tables)
    with folder.writing(folder.path / "results.parquet") as file, parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    with folder.writing(folder.path / "sweep.png") as file:
        file.write(png(sweep_figure(found._defaults, found.axes)))
