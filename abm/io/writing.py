"""Writing results: whole or not at all, never over an input, and with names that a spreadsheet keeps as text."""

from __future__ import annotations

import io
import json
import math
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from abm.errors import option_error

_FORMULA = r"^('*[=+@-])"
_ARROW_FROM = 10_000


def guarded(table: pd.DataFrame) -> pd.DataFrame:
    """The table with an apostrophe before any text that a spreadsheet would run as a formula. Reading removes it."""
    table = table.rename(columns=lambda name: re.sub(_FORMULA, r"'\1", str(name)))
    for name, column in table.items():
        if column.dtype.kind == "O" and column.astype(str).str.match(_FORMULA).any():
            text = column.astype(str)
            risky = text.str.match(_FORMULA) & ~text.str.fullmatch(r"-\d+(\.\d+)?(e[+-]?\d+)?")
            table[name] = column.astype(object).mask(risky, "'" + text)
    return table


def write_csv(table: pd.DataFrame, file: IO[bytes], header: bool = True) -> None:
    """UTF-8, with every digit of every number."""
    table = guarded(table)
    if len(table) < _ARROW_FROM:
        table.to_csv(file, index=False, header=header, lineterminator="\n", encoding="utf-8")
        return
    from pyarrow import csv

    write_csv(table[:0], file, header)
    flags = {name: np.where(column, "True", "False") for name, column in table.items() if column.dtype == bool}
    columns = pa.Table.from_pandas(
        table.assign(**{str(name): text for name, text in flags.items()}), preserve_index=False
    )
    csv.write_csv(columns, file, csv.WriteOptions(include_header=False))


def csv_bytes(table: pd.DataFrame) -> bytes:
    """The table as a CSV file's content."""
    buffer = io.BytesIO()
    write_csv(table, buffer)
    return buffer.getvalue()


def jsonable(value: Any) -> Any:
    """Plain data for any JSON parser: a table becomes a list of rows, NaN null, and infinity the text "inf"."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping):
        return {str(key): jsonable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [jsonable(entry) for entry in value]
    value = value.item() if isinstance(value, np.generic) else value
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return str(value) if isinstance(value, float) and math.isinf(value) else None
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def to_json(value: Any) -> str:
    """Indented JSON text."""
    return json.dumps(jsonable(value), indent=2, allow_nan=False) + "\n"


def check_folder(folder: Path) -> None:
    """Refuse, before any work, a folder that cannot be written."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise option_error("out", f"{existing} is a file, not a folder.")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise option_error("out", f"{existing} cannot be written to.")


def write_files(folder: Path, files: Mapping[str, Any], inputs: Iterable[Path] = ()) -> None:
    """Write tables, text, bytes and graphs under their names. Either all take their places, or none does."""
    check_folder(folder)
    inputs = [path for path in inputs if path.exists()]
    for target in (folder / name for name in files):
        check_folder(target.parent)
        if target.is_dir():
            raise option_error("out", f"{target} is a folder, so the file of that name cannot be written.")
        if target.exists() and any(target.samefile(path) for path in inputs):
            raise option_error("out", f"writing {target} would replace one of the inputs. Choose another folder.")
    # Not mkdtemp: on Windows, files moved out of such a folder stay readable by their owner alone.
    staging = folder / f".writing-{secrets.token_hex(6)}"
    staging.mkdir(parents=True)
    undo: list[tuple[Path, Path]] = []
    try:
        for number, (name, content) in enumerate(files.items()):
            with blaming(folder / name), (staging / str(number)).open("wb") as file:
                _write(content, name, file)
        _swap_in(staging, [folder / name for name in files], undo)
    except BaseException as error:
        try:
            for source, target in reversed(undo):
                source.replace(target)
        except OSError:
            error.add_note(f"The earlier files could not all be put back. The rest are in {staging}.")
            raise error from None
        shutil.rmtree(staging, ignore_errors=True)
        raise
    shutil.rmtree(staging, ignore_errors=True)


def _swap_in(staging: Path, targets: list[Path], undo: list[tuple[Path, Path]]) -> None:
    """Set the earlier files aside, which fails for one that is locked, and then move the new ones in."""
    aside = [
        (path, path, staging / f"earlier-{k}-{path.name}") for k, path in enumerate(targets) if os.path.lexists(path)
    ]
    for path, source, target in (*aside, *((path, staging / str(k), path) for k, path in enumerate(targets))):
        with blaming(path):
            path.parent.mkdir(exist_ok=True)
            source.replace(target)
        undo.append((target, source))


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Within this, a failure to write names the file that the user knows, and not its draft."""
    try:
        yield
    except OSError as error:
        advice = " If it is open in Excel or another program, close it." * isinstance(error, PermissionError)
        failure = type(error)(f"{path} cannot be written ({error.strerror or error}), so nothing was changed.{advice}")
        raise failure from error


def _write(content: Any, name: str, file: IO[bytes]) -> None:
    if isinstance(content, str | bytes):
        file.write(content.encode() if isinstance(content, str) else content)
    elif callable(content):
        content(file)
    elif name.endswith(".graphml"):
        import networkx as nx

        nx.write_graphml(content, file)
    elif name.endswith(".parquet"):
        content.to_parquet(file, index=False)
    else:
        write_csv(content, file)
