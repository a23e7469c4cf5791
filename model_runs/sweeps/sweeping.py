"""Running a whole grid, and reading one back."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from abm.errors import counted, option_error, warn
from abm.io.reading_log import file_error
from abm.io.scenario_file import Setup, read_setup, refuse_unknown
from abm.io.writing import write_csv
from abm.options.needs import WITHOUT_SHOCK, not_taken
from abm.system import BankingSystem
from abm.threads import Progress, thread_count
from model_runs.agent_classes import load_classes, load_function
from model_runs.examples import scenario_path
from model_runs.sweeps import executors
from model_runs.sweeps.checking import Checked, check_plan
from model_runs.sweeps.chunks import only_headlines, runs_in_a_batch
from model_runs.sweeps.folder import Folder, claimed, read_manifest, stored_grid
from model_runs.sweeps.functions import Builder, Measures, arguments
from model_runs.sweeps.grid import CLASSES, Grid, flattened
from model_runs.sweeps.identity import identity
from model_runs.sweeps.options import Execution
from model_runs.sweeps.plan import Plan, make_plan
from model_runs.sweeps.results import Sweep
from model_runs.typed import SweepOptions

_SECONDS_WORTH_PROCESSES = 6
_MOST_NOTES = 10


def sweep(
    source: str | os.PathLike[str] | BankingSystem | Builder | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    grid: Mapping[str, Any] | None = None,
    system: BankingSystem | Builder | str | None = None,
    measures: Measures | None = None,
    bank_class: Any = None,
    market_class: Any = None,
    agents: Any = None,
    behaviours: Any = None,
    params: Mapping[str, float] | None = None,
    progress: Progress = None,
    **options: Unpack[SweepOptions],
) -> Sweep:
    """Run every combination of the grid's values, ``replicates`` times.

    ``source`` is a scenario file, a bundled example, a system, or a function that builds each run's system from its
    axes and seed; ``system`` gives either of the last two beside a file. ``grid`` and ``options`` go on top. Beside any
    scenario option they may be design, paired, analysis and its options, threshold, workers, scheduler and chunk_size.
    ``measures`` are functions of each run's result that become columns. With ``out``, rows stream to that folder, and
    the same call resumes an interrupted sweep. Without it they are kept in memory.
    """
    execution = Execution.pick(options)
    rest = {name: value for name, value in options.items() if name not in Execution.model_fields}
    if isinstance(source, BankingSystem) or callable(source):
        if system is not None:
            raise option_error("system", "the source gives the banks already.")
        source, system = None, source
    builder = None if system is None or isinstance(system, BankingSystem) else load_function("system", system)
    refuse_unknown([name for name in rest if not (builder and name in arguments(builder)[0])], {})
    setup = Setup() if source is None else read_setup(scenario_path(Path(source)), own_axes=bool(builder))
    warn(not_taken("A sweep", setup.users_own(table for table in setup.tables if table != "[grid]")))
    setup = with_axes(setup.overridden(rest), {} if grid is None else grid, params or {}, behaviours is not None)
    classes = dict(zip(CLASSES, (bank_class, market_class, agents, behaviours), strict=True), params=params)
    with setup.blamed():
        plan = make_plan(setup, load_classes(classes), system, measures)
        found = carry_out(plan, None if out is None else Path(out), execution, progress)
    if not only_headlines(plan) and len(found.errors):
        run, reason = found.errors.iloc[0]
        warn([f"{len(found.errors):,} of {counted(plan.grid.runs, 'run')} failed; see .errors. Run {run}: {reason}"])
    return found


def with_axes(setup: Setup, axes: Mapping[str, Any], params: Iterable[str], behaviours: bool) -> Setup:
    """With these axes on top. A parameter, or the behaviours, once given, are no longer an axis of the file's."""
    fixed = [*(f"params.{name}" for name in params), *["behaviours"] * behaviours]
    kept = {name: axis for name, axis in flattened(setup.grid).items() if name not in fixed}
    return replace(setup, grid=kept | flattened(axes))


def open_sweep(folder: str | os.PathLike[str]) -> Sweep:
    """The finished sweep in a folder that ``sweep`` or ``knockon sweep`` wrote. Nothing is run again."""
    manifest = read_manifest(Path(folder))
    stored, grid = Folder(Path(folder), manifest["chunk_size"]), stored_grid(manifest)
    if missing := sum(stop - start for start, stop in _chunks(grid, stored.chunk_size) if not stored.has(start, stop)):
        raise file_error(
            folder, f"{missing:,} of {grid.runs:,} runs are not done. Run the same sweep again to finish it."
        )
    marks = manifest["identity"]
    return Sweep(grid, _parts(grid, stored), Path(folder), marks.get("analysis", "run"), marks.get("threshold"))


def carry_out(plan: Plan, out: Path | None, execution: Execution, progress: Progress) -> Sweep:
    """Check the plan, then run whatever of it is not yet done."""
    marks, checked = identity(plan) if out else {}, check_plan(plan)
    warn(checked.notes)
    plan, grid, seconds, notes = checked.plan, plan.grid, _seconds_a_run(checked), dict[str, None]()
    # About a second's work, but enough chunks to share out, and few enough for one folder.
    chunk_size = execution.chunk_size or max(
        min(round(1 / seconds), -(-grid.runs // 16), 50_000), -(-grid.runs // 100_000)
    )

    def finished(plan: Plan, chunks: list[executors.Chunk]) -> executors.Finished:
        workers, left = (
            min(thread_count(execution.workers), max(len(chunks), 1)),
            sum(stop - start for start, stop in chunks),
        )
        in_python = runs_in_a_batch(plan) < 100 and (checked.size < 100_000 or not only_headlines(plan))
        if execution.scheduler and chunks:
            running = executors.on_cluster(plan, chunks, execution.scheduler)
        elif checked.as_agents or (in_python and workers > 1 and left * seconds > _SECONDS_WORTH_PROCESSES):
            running = executors.in_processes(plan, chunks, workers)
        else:
            running = executors.in_threads(plan, chunks, 1 if in_python else workers)
        with closing(running):
            for (start, stop), rows in running:
                said = set(map(_subject, (*checked.notes, *notes)))
                fresh = [note for note in rows.attrs.pop("notes") if _subject(note) not in said]
                notes.update(dict.fromkeys(fresh[: _MOST_NOTES - len(notes)]))
                yield (start, stop), rows
                left -= stop - start
                if progress:
                    progress(grid.runs - left, grid.runs)

    def of(parts: Callable[[], Iterator[pd.DataFrame]]) -> Sweep:
        return Sweep(grid, parts, plan, plan.analysis, plan.threshold)

    if out is None:
        parts = dict(finished(plan, _chunks(grid, chunk_size)))
        return _with_warning(plan, of(lambda: (parts[chunk] for chunk in sorted(parts))), notes)
    with claimed(out, plan, marks | ({"built systems": checked.built} if checked.built else {}), chunk_size) as folder:
        chunks = [chunk for chunk in _chunks(grid, folder.chunk_size) if not folder.has(*chunk)]
        if done := grid.runs - sum(stop - start for start, stop in chunks):
            logging.getLogger("abm").info(f"Resuming: {done:,} of {grid.runs:,} runs are done already.")
        try:
            with closing(finished(replace(plan, further=folder.further), chunks)) as running:
                for (start, _), rows in running:
                    folder.add(start, rows)
            found = of(_parts(grid, folder))
            _write_results(found, folder)
        except (OSError, KeyboardInterrupt) as error:
            error.add_note(f"Finished runs are safe in {out}; the same command resumes the sweep.")
            raise
    return _with_warning(plan, found, notes)


def _subject(note: str) -> str:
    """A worker knows no file names, so its note on a class that cannot be compiled is the same note in other words."""
    if note.startswith(WITHOUT_SHOCK):  # its figures differ from run to run
        return WITHOUT_SHOCK
    return note.partition(" cannot be compiled.")[0]


def _with_warning(plan: Plan, found: Sweep, notes: Iterable[str]) -> Sweep:
    """The sweep, once its reader has what its runs warned of, and knows of any insolvent banks left standing."""
    warn(notes)
    parts = found._parts() if "insolvent_standing" in plan.further else ()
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


def _seconds_a_run(checked: Checked) -> float:
    """A rough guess, which decides only how the work is cut up."""
    plan, size = checked.plan, checked.size
    if checked.seconds:
        return checked.seconds
    if checked.as_agents:
        return 5e-3 + 5e-5 * size
    setting_up = 1e-3 / runs_in_a_batch(plan)
    return setting_up + 2e-7 * size


def _parts(grid: Grid, folder: Folder) -> Callable[[], Iterator[pd.DataFrame]]:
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

    return parts


def _write_results(found: Sweep, folder: Folder) -> None:
    from visualization.figures.style import png

    def write(name: str, tables: Iterable[pd.DataFrame]) -> None:
        with folder.writing(folder.path / name) as file:
            for position, table in enumerate(tables):
                write_csv(table, file, header=not position)

    write("results.csv", found._parts())
    write("summary.csv", found._summaries())
    tables = (pa.Table.from_pandas(part, preserve_index=False) for part in found._parts())
    first = next(tables)
    with folder.writing(folder.path / "results.parquet") as file, parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
    with folder.writing(folder.path / "sweep.png") as file:
        file.write(png(found.figure()))
