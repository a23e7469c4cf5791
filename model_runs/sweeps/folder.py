"""A sweep's folder: a manifest that never changes, and a Parquet part for each finished chunk.

A part takes its name only once it is whole and on disk, so the parts that exist are the record of what is done.
"""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Container, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout
from pyarrow import parquet

import abm
from abm.errors import listed, option_error
from abm.io.files import Upload
from abm.io.findings import file_error, fingerprint
from abm.io.scenario_file import Setup, is_file
from abm.io.writing import check_folder, to_json
from abm.scenario import with_settings
from model_runs.sweeps.grid import Grid
from model_runs.sweeps.plan import MEASURES, Plan

FORMAT = 1
RESULT_FILES = ("results.csv", "results.parquet", "summary.csv", "sweep.png")
_MANIFEST = "manifest.json"


def read_manifest(path: Path) -> dict[str, Any]:
    """What a folder's sweep is."""
    try:
        manifest: dict[str, Any] = json.loads((path / _MANIFEST).read_text(encoding="utf-8"))
        version, _ = manifest["format"], manifest["identity"]
    except (OSError, ValueError, KeyError, TypeError):
        raise file_error(path / _MANIFEST, "this is missing, or is not the manifest of a sweep.") from None
    if version != FORMAT:
        raise file_error(path / _MANIFEST, f"this Knockon reads sweep format {FORMAT}, not {version}. Upgrade it.")
    return manifest


def stored_grid(manifest: dict[str, Any]) -> Grid:
    """The grid that a manifest describes, with files as paths."""
    axes = {name: [Path(v) if is_file(name, v) else v for v in values] for name, values in manifest["axes"].items()}
    return Grid(axes, manifest["replicates"], manifest["seed"])


def replay(path: Path, run: int, flags: Container[str]) -> Setup:
    """The options that repeat one run of a folder's sweep."""
    manifest = read_manifest(path)
    grid = stored_grid(manifest)
    if run >= grid.runs:
        raise option_error("--replay", f"the sweep's runs are numbered 0 to {grid.runs - 1}.")
    if manifest["values"] is None:
        raise option_error(
            "--replay", "this sweep was given its banks in Python. Repeat a run there, with its row's seed."
        )
    values = with_settings(manifest["values"], grid.settings(run // grid.replicates))
    setup = Setup(values | {"seed": int(grid.seeds(np.array([run]))[0]), "engine": manifest["identity"]["engine"]})
    for name, flag in (("bank_class", "bank_class"), ("market_class", "market_class"), ("agents", "agent_class")):
        if name in manifest["identity"] and flag not in flags:
            raise option_error("--replay", f"this sweep had its own {name}. Give --{flag.replace('_', '-')} again.")
    if params := manifest["identity"].get("params"):
        setup = setup.overridden({"param": {name: str(value) for name, value in params.items()}})
    for file in setup.files().values():
        if fingerprint(file) != manifest["files"].get(str(file)):
            raise file_error(file, "this has changed or gone since the sweep, so the run cannot be repeated.")
    return setup


class Folder:
    """A folder that this process alone is writing. Its chunk size and measures stay as they were when it was begun."""

    def __init__(self, path: Path, chunk_size: int, measures: tuple[str, ...] = MEASURES) -> None:
        self.path, self.chunk_size, self.measures = path, chunk_size, measures

    def part(self, start: int) -> Path:
        """The part that begins with this run."""
        return self.path / "parts" / f"part-{start:09d}.parquet"

    def has(self, start: int, stop: int) -> bool:
        """Whether that chunk is done. A part that has been damaged since is not."""
        try:
            return (
                len(parquet.ParquetFile(self.part(start), page_checksum_verification=True).read(use_threads=False))
                == stop - start
            )
        except (OSError, pa.ArrowException):
            return False

    def add(self, start: int, rows: pd.DataFrame) -> None:
        """Store a finished chunk."""
        with self.writing(self.part(start)) as file:
            rows.to_parquet(file, index=False, write_page_checksum=True)

    @contextmanager
    def writing(self, target: Path) -> Iterator[IO[bytes]]:
        """A file that takes the target's place once it is whole."""
        draft = self.path / ".drafts" / target.name
        try:
            with draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def claimed(path: Path, plan: Plan, chunk_size: int) -> Iterator[Folder]:
    """The folder, locked, and either new or holding this very sweep. The lock never outlives the process."""
    check_folder(path)
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise option_error("out", f"another sweep is writing to {path}.") from None
    try:
        identity, measures = plan.identity(), plan.measures
        if resuming := (path / _MANIFEST).exists():
            stored = read_manifest(path)
            chunk_size, measures = stored["chunk_size"], tuple(stored.get("measures", MEASURES))
            if changed := [
                name
                for name in {**identity, **stored["identity"]}
                if identity.get(name) != stored["identity"].get(name)
            ]:
                raise option_error(
                    "out", f"{path} holds a different sweep: {listed(changed)} changed. Choose another folder."
                )
        elif taken := [name for name in (*RESULT_FILES, "summary.json", "parts") if (path / name).exists()]:
            raise option_error(
                "out", f"{path} is not a sweep's folder, but has {listed(taken)}. Choose another folder."
            )
        folder = Folder(path, chunk_size, measures)
        (path / ".drafts").mkdir(exist_ok=True)
        if not resuming:
            with folder.writing(path / _MANIFEST) as file:
                file.write(to_json(_manifest(plan, identity, chunk_size)).encode())
        (path / "parts").mkdir(exist_ok=True)
        yield folder
    finally:
        shutil.rmtree(path / ".drafts", ignore_errors=True)
        lock.release()


def _manifest(plan: Plan, identity: dict[str, Any], chunk_size: int) -> dict[str, Any]:
    files = {}

    def stored(value: Any) -> Any:
        if not isinstance(value, Upload):
            return value
        path = Path(value.name).absolute()
        files[str(path)] = fingerprint(path)
        return path

    plain = plan.system is None and all(
        v is None or isinstance(v, int | float | str | tuple | dict | Upload) for v in plan.values.values()
    )
    return {
        "format": FORMAT,
        "version": abm.__version__,
        "runs": plan.grid.runs,
        "replicates": plan.grid.replicates,
        "seed": plan.grid.seed,
        "chunk_size": chunk_size,
        **({} if plan.measures == MEASURES else {"measures": plan.measures}),
        "axes": {name: [stored(value) for value in axis] for name, axis in plan.grid.axes.items()},
        "values": {name: stored(value) for name, value in plan.values.items()} if plain else None,
        "files": files,
        "identity": identity,
    }
