"""What a user takes away from the app. Everything is made in memory."""

from __future__ import annotations

import io
import re
import shlex
import sys
import zipfile
from collections.abc import Mapping

import pandas as pd

from abm.io.files import Upload
from abm.io.mappings import SIDE_TABLES
from abm.io.scenario_file import scenario_text
from abm.io.writing import csv_bytes
from visualization.app.case import Case
from visualization.app.caveats import caveat_notes, estimate_notes
from visualization.text.assumptions import described
from visualization.text.words import printable

CLASSES = "# Classes: "
"""How the comment starts that names the user's classes in a scenario file."""


def results_file(case: Case) -> bytes:
    """The tables of ``knockon run --out`` for the settled cascade, zipped with the scenario that repeats it."""
    notes = "".join(f"{note}\n" for note in caveat_notes(case, adds=()))
    return zipped_tables(case, case.final.tables(), {"notes.txt": notes.encode()} if notes else {})


def zipped_tables(case: Case, tables: Mapping[str, pd.DataFrame], others: Mapping[str, bytes]) -> bytes:
    """Tables and other files that come from a case, with its scenario in a folder beside them."""
    files = {f"{name}.csv": csv_bytes(table) for name, table in tables.items()} | dict(others)
    return _zipped(files | {f"scenario/{name}": content for name, content in _scenario_files(case).items()})


def scenario_name(case: Case) -> str:
    """The name of ``scenario_file``."""
    return "scenario.zip" if _tables(case) else "scenario.toml"


def scenario_file(case: Case) -> bytes:
    """The file that repeats the run. If it names tables, it is zipped with them, exactly as they were read."""
    files = _scenario_files(case)
    return _zipped(files) if _tables(case) else files["scenario.toml"]


def replay_command(case: Case) -> str:
    """The command that repeats the run from its scenario file."""
    return command_line(["knockon", "run", "scenario.toml", *case.replay_flags])


def command_line(words: list[str]) -> str:
    """As this machine's shell takes them. Windows knows only double quotes, and leaves a backslash alone."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(w if re.fullmatch(r"[\w.:=/\\-]+", w) else '"{}"'.format(w.replace('"', '""')) for w in words)


def classes_of(case: Case) -> str:
    """The user's classes and their parameters on one line; empty if there are none."""
    return printable(described(case.actors, case.actors.code), 2000)


def _scenario_files(case: Case) -> dict[str, bytes]:
    tables, names = _tables(case), dict[Upload, str]()
    for part, table in tables.items():
        # Files are named for their part: a name that came from a browser has no place in an archive.
        names.setdefault(table, part + "".join(re.findall(r"\.[A-Za-z]{2,7}$", table.name)))
    read = [layout.name for layout in SIDE_TABLES]  # their figures stand in the scenario itself
    values = case.values | {
        option: {key: to for key, to in getattr(case.inputs, option).items() if key.partition(".")[0] not in read}
        for option in ("sheet", "column")
    }
    values = {name: value for name, value in values.items() if value not in ((), {})}
    remarks = [f"# {note}" for note in estimate_notes(case) if not case.inputs.estimate]
    if case.actors.code:
        remarks += [CLASSES + classes_of(case), f"# Repeat with: {replay_command(case)}"]
    text = "".join(f"{printable(remark, 4000)}\n" for remark in remarks)
    text += scenario_text(values | case.actors.named | {part: names[table] for part, table in tables.items()})
    return {"scenario.toml": text.encode()} | {name: table.data for table, name in names.items()}


def _tables(case: Case) -> dict[str, Upload]:
    return {name: value for name, value in case.values.items() if isinstance(value, Upload)}


def _zipped(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
