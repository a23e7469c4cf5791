"""A sweep's folder: a manifest that never changes, and a Parquet part for each finished chunk.

A part takes its name only once it is whole and on disk, so the parts that exist are the record of what is done.
"""

from __future__ import annotations

import errno
import json
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
from filelock import FileLock, Timeout
from pyarrow import parquet

import abm
from abm.errors import listed, option_error
from abm.io.files import Upload
from abm.io.reading_log import file_error, fingerprint
from abm.io.scenario_file import is_file
from abm.io.writing import blaming, check_folder, to_json
from model_runs.sweeps.analyses import ANALYSES, FURTHER
from model_runs.sweeps.grid import CLASSES, Choice, Grid
from model_runs.sweeps.identity import in_format_1
from model_runs.sweeps.plan import Plan

FORMAT = 3
"""Format 2 adds code, analyses and thresholds, and 3 designs and pairing. A sweep takes the lowest that holds it."""

RESULT_FILES = ("results.csv", "results.parquet", "summary.csv", "sweep.png")
_MANIFEST = "manifest.json"


def read_manifest(path: Path) -> dict[str, Any]:
    """What a folder's sweep is."""
    try:
        manifest: dict[str, Any] = json.loads((path / _MANIFEST).read_text(encoding="utf-8"))
        version, _ = manifest["format"], manifest["identity"]
    except (OSError, ValueError, KeyError, TypeError):
        raise file_error(path / _MANIFEST, "this is missing, or is not the manifest of a sweep.") from None
    if version not in range(1, FORMAT + 1):
        raise file_error(
            path / _MANIFEST, f"this Knockon reads sweep formats 1 to {FORMAT}, not {version}. Upgrade it."
        )
    return manifest


def stored_grid(manifest: dict[str, Any]) -> Grid:
    """The grid that a manifest describes, with files as paths."""
    own = manifest.get("own", ())
    axes = {
        name: [Path(v) if is_file(name, v) and name not in own else v for v in values]
        for name, values in manifest["axes"].items()
    }
    axes |= {name: [math.inf if v == "inf" else v for v in axes[name]] for name in axes if name.startswith("params.")}
    marks = manifest["identity"]
    return Grid(axes, manifest["replicates"], manifest["seed"], tuple(marks.get("design", ())), marks.get("paired"))


class Folder:
    """A folder that this process alone is writing. It keeps the chunk size and figures that it began with."""

    def __init__(self, path: Path, chunk_size: int, further: tuple[str, ...] = ()) -> None:
        self.path, self.chunk_size, self.further = path, chunk_size, further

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
            with blaming(target), draft.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            with blaming(target):
                draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def claimed(path: Path, plan: Plan, identity: dict[str, Any], chunk_size: int) -> Iterator[Folder]:
    """The folder, locked, and either new or holding this very sweep. The lock never outlives the process."""
    check_folder(path)
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise option_error("out", f"another sweep is writing to {path}.") from None
    except (OSError, NotImplementedError) as error:
        if getattr(error, "errno", errno.ENOSYS) not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            raise
        cause = f"{path} is on a disk that cannot lock files, so two sweeps could write over each other there."
        raise option_error("out", f"{cause} Sweep to a folder on a local disk, and copy it afterwards.") from None
    try:
        further = plan.further
        if resuming := (path / _MANIFEST).exists():
            stored = read_manifest(path)
            chunk_size, further = stored["chunk_size"], tuple(n for n in stored.get("measures", ()) if n in FURTHER)
            identity = in_format_1(plan, identity) if stored["format"] == 1 else identity
            if changed := [
                name
                for name in {**identity, **stored["identity"]}
                if identity.get(name) != stored["identity"].get(name)
            ]:
                doubt = ", or uses more than its own source, which is all that this folder records" * (
                    stored["format"] == 1 and any(name in CLASSES and name in stored["identity"] for name in changed)
                )
                raise option_error(
                    "out", f"{path} holds a different sweep: {listed(changed)} changed{doubt}. Choose another folder."
                )
        elif taken := [name for name in (*RESULT_FILES, "summary.json", "parts") if (path / name).exists()]:
            raise option_error(
                "out", f"{path} is not a sweep's folder, but has {listed(taken)}. Choose another folder."
            )
        folder = Folder(path, chunk_size, further)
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
        if isinstance(value, Choice):
            return value.name
        if not isinstance(value, Upload):
            return value
        path = Path(value.name).absolute()
        files[str(path)] = fingerprint(path)
        return path

    plain = all(
        v is None or isinstance(v, int | float | str | tuple | dict | Upload | Choice) for v in plan.values.values()
    )
    laid_out = bool(plan.grid.design or plan.grid.paired)
    simple = not (plan.code or laid_out) and plan.analysis == "run" and plan.threshold is None
    return {
        "format": 1 if simple else FORMAT if laid_out else 2,
        "version": abm.__version__,
        "runs": plan.grid.runs,
        "replicates": plan.grid.replicates,
        "seed": plan.grid.seed,
        "chunk_size": chunk_size,
        **({} if plan.columns == ANALYSES["run"].columns else {"measures": list(plan.columns)}),
        **({} if simple else {"engine": plan.engine, "own": plan.own}),
        "axes": {name: [stored(value) for value in axis] for name, axis in plan.grid.axes.items()},
        "values": {name: stored(value) for name, value in plan.values.items()} if plain else None,
        "files": files,
        "identity": identity,
    }
