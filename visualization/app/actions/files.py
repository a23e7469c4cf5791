"""The user's own tables."""

from __future__ import annotations

from typing import Any

from abm.errors import InputError
from abm.io.files import Upload
from abm.io.scenario_file import FIELDS
from visualization.app.editing import from_tables
from visualization.app.state import Offer, State

TABLES = ("banks", "exposures", "holdings")
MOST_BYTES = 100_000_000


class Files(State):
    """Uploads, and how to read them."""

    def __init__(self, offer: Offer) -> None:
        super().__init__(offer)
        self.uploads: dict[str, Upload] = {}
        self.reading: dict[str, Any] = {}

    def _on_upload(self, table: str, name: str, size: int, data: bytes) -> None:
        self.uploads.pop(table, None)
        if size > MOST_BYTES:
            raise InputError(f"{name}: the app takes files of up to {MOST_BYTES // 10**6} MB. Use knockon run for it.")
        if name:
            self.uploads[table] = Upload(name, data)

    def _on_read_as(self, name: str, value: Any) -> None:
        self.reading[name] = value

    def _on_load(self, _: int) -> None:
        if "banks" not in self.uploads:
            raise InputError("Choose a table of banks first: it needs the columns bank and capital.")
        options = {
            name: [part for part in value.split(";") if part.strip()] if FIELDS[name].default == {} else value
            for name, value in self.reading.items()
            if value and value != FIELDS[name].default
        }
        self._open(from_tables(options | self.uploads))
