"""Opening the app's own downloads. An upload may name only the files that came with it, never one on the server."""

from __future__ import annotations

import io
import posixpath
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abm.errors import quoted
from abm.io.files import Upload
from abm.io.inputs import Inputs
from abm.io.reading_log import file_error
from abm.io.scenario_file import NAMED, Setup, is_file, read_setup
from abm.options.needs import not_taken
from abm.scenario import Scenario
from visualization.app.caveats import ESTIMATED
from visualization.app.tables.downloads import CLASSES
from visualization.text.words import printable

MOST_BYTES = 100_000_000
_MOST_UNPACKED = 3 * MOST_BYTES


@dataclass(frozen=True)
class Opened:
    """The options with their tables in memory, notes on the rest, and the table of results that came along, if any."""

    setup: Setup
    notes: list[str]
    results: bytes | None
    classes: str
    """The user's classes that it was saved under, in words."""
    carried: list[str]
    """The note that its exposures were estimated, if its tables no longer show that."""


def opened(file: Upload) -> Opened:
    """What a scenario file holds, alone or in a zip."""
    archive = _Archive(file) if file.data.startswith(b"PK") else None
    member = archive.scenario() if archive else ""
    name = f"{file}: {member}" if archive else file.name
    data = archive.read(member) if archive else file.data
    try:
        setup = read_setup(Path(name), data=data)
    except RecursionError:
        raise file_error(name, "its lists are nested too deeply for a scenario file.") from None
    values: dict[str, Any] = {}
    for option, value in setup.values.items():
        if option not in (*Inputs.model_fields, *Scenario.model_fields, *NAMED):
            continue
        if is_file(option, value):
            path = posixpath.normpath(posixpath.join(posixpath.dirname(member), value.replace("\\", "/")))
            if not archive or path not in archive.members:
                cause = f"{quoted(value)} did not come with it. Open a zip that holds the scenario and its tables."
                raise file_error(setup.places[option], cause)
            value = Upload(posixpath.basename(path), archive.read(path))
        elif is_file(option, "") and not (option == "losses" and isinstance(value, Mapping)):
            raise file_error(setup.places[option], f"{quoted(value)} is not the name of a file.")
        values[option] = value
    notes = not_taken("The app", [*(key for key in setup.values if key not in values), *setup.tables])
    is_run = archive and member == "scenario/scenario.toml" and {"banks.csv", "rounds.csv"} <= archive.members.keys()
    results = archive.read("banks.csv") if archive and is_run else None
    lines = data.decode(errors="replace").splitlines()
    classes = next((printable(line.removeprefix(CLASSES), 2000) for line in lines if line.startswith(CLASSES)), "")
    carried = [printable(line[2:], 2000) for line in lines if line.startswith(f"# {ESTIMATED}")][:1]
    return Opened(Setup(values, setup.places, description=setup.description), notes, results, classes, carried)


class _Archive:
    """A zip in memory, of which only so much is ever unpacked."""

    def __init__(self, file: Upload) -> None:
        self._name, self._left = file.name, _MOST_UNPACKED
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(file.data))
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            raise file_error(file, "this zip is damaged. Download it again.") from None
        self.members = {member.filename: member for member in self._zip.infolist()}

    def scenario(self) -> str:
        found = [name for name in self.members if name.endswith(".toml") and not name.startswith("__MACOSX/")]
        found = [name for name in found if posixpath.basename(name) == "scenario.toml"] or found
        if not found:
            raise file_error(self._name, "there is no scenario.toml in it. A table or a workbook goes under Banks.")
        if len(found) > 1:
            raise file_error(self._name, f"it holds {len(found):,} scenario files. Zip one, with its tables.")
        return found[0]

    def read(self, name: str) -> bytes:
        member, place = self.members[name], f"{self._name}: {name}"
        self._left -= member.file_size
        if member.file_size > MOST_BYTES or self._left < 0:
            limits = f"{MOST_BYTES // 10**6} MB a file and {_MOST_UNPACKED // 10**6} MB in all"
            raise file_error(place, f"unpacked, this is beyond the app's limit of {limits}.")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) or member.flag_bits & 1:
            raise file_error(place, "it has a password or an unusual compression. Zip it again, plainly.")
        try:
            with self._zip.open(member) as content:
                return content.read(member.file_size + 1)
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError):
            raise file_error(place, "it is damaged. Download it again.") from None
