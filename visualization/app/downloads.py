"""What a user takes away from the app. Everything is made in memory."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Mapping

from abm.engines.door import Cascades
from abm.io.files import Upload
from abm.io.scenario_file import scenario_text
from abm.io.writing import csv_bytes
from visualization.app.case import Case


def results_file(case: Case) -> bytes:
    """The tables of ``knockon run --out`` for the settled cascade, zipped."""
    result = Cascades(case.system, case.scenario).result(history=True) if case.opening.funding else case.final
    return _zipped({f"{name}.csv": csv_bytes(table) for name, table in result.tables().items()})


def scenario_name(case: Case) -> str:
    """The name of ``scenario_file``."""
    return "scenario.zip" if _tables(case) else "scenario.toml"


def scenario_file(case: Case) -> bytes:
    """The file that repeats the run. If it names tables, it is zipped with them, exactly as they were read."""
    tables = _tables(case)
    # Files are named for their part: a name that came from a browser has no place in an archive.
    names = {part: part + "".join(re.findall(r"\.[A-Za-z]{2,7}$", table.name)) for part, table in tables.items()}
    values = {name: value for name, value in case.values.items() if value not in ((), {})}
    text = scenario_text(values | names).encode()
    return _zipped({"scenario.toml": text} | {names[part]: tables[part].data for part in tables}) if tables else text


def _tables(case: Case) -> dict[str, Upload]:
    return {name: value for name, value in case.values.items() if isinstance(value, Upload)}


def _zipped(files: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()
