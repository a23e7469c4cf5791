"""A user's files before they are loaded: the top of each table, and which sheet and columns will be read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from abm.errors import InputError
from abm.io import headers, layouts
from abm.io.files import Opener, Upload
from abm.io.frames import Bundle, is_matrix
from abm.io.graphs import has_holdings, is_graph
from abm.io.grids import HEAD, CellGrid
from abm.io.inputs import Reading
from abm.io.matrices import is_labelled_matrix
from abm.io.workbooks import Workbook

LAYOUTS = {
    layout.name: layout
    for layout in (
        *(layouts.BANKS, layouts.EXPOSURES, layouts.HOLDINGS),
        *(layouts.LOSSES, layouts.ASSETS, layouts.KNOWN, layouts.PDS),
    )
}
_ROWS = 4


@dataclass(frozen=True)
class Preview:
    """One table as it will be read. ``columns`` has the position of each field; ``chosen`` the headers the user gave.

    A table that is ``found`` in the banks' own file cannot be left out. ``sheet`` is empty until one is settled on.
    """

    file: Upload
    sheets: tuple[str, ...] = ()
    sheet: str = ""
    found: bool = False
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    recognised: frozenset[str] = frozenset()
    chosen: dict[str, str] = field(default_factory=dict)
    fault: InputError | None = None

    @property
    def is_read(self) -> bool:
        """Whether loading takes a table from here."""
        return bool(self.sheet) or not self.sheets


class Tables:
    """The files, and the choices made about them. A choice outlasts its file, so a mended one needs none again."""

    def __init__(self) -> None:
        self.files: dict[str, Upload] = {}
        self.sheets: dict[str, str] = {}
        self.columns: dict[str, str] = {}
        self.options: dict[str, Any] = {}
        self.previews: dict[str, Preview] = {}
        self._openers: dict[tuple[Upload, str | None], Opener] = {}
        self._tops: dict[tuple[Upload, str | None, str, str], CellGrid | None] = {}

    def choose_column(self, table: str, name: str, header: str) -> None:
        """Take a field from the column with this header, or from none."""
        rivals = [other for other, taken in self.previews[table].chosen.items() if header and taken == header]
        self.columns |= {f"{table}.{other}": "" for other in rivals} | {f"{table}.{name}": header}

    def refresh(self) -> None:
        """Work the previews out again, after any change."""
        held = {(file, self.options.get("encoding")) for file in self.files.values()}
        self._openers = {key: opener for key, opener in self._openers.items() if key in held}
        self._tops = {key: top for key, top in self._tops.items() if key[:2] in held}
        self.previews = {}
        for table in LAYOUTS:
            try:
                if preview := self._preview(table):
                    self.previews[table] = preview
            except InputError as error:
                if table in self.files:
                    self.previews[table] = Preview(self.files[table], fault=error)

    def used(self, table: str) -> Preview | None:
        """The table's preview, if there is one to read."""
        return preview if (preview := self.previews.get(table)) and preview.is_read else None

    def reading(self, tables: Iterable[str]) -> Reading:
        """The options that read these tables as their previews show."""
        used = {table: preview for table in tables if (preview := self.used(table))}
        sheet = {table: preview.sheet for table, preview in used.items() if preview.sheet}
        column = {f"{table}.{name}": to for table, preview in used.items() for name, to in preview.chosen.items()}
        return Reading.pick(self.options | {k: v for k, v in {"sheet": sheet, "column": column}.items() if v})

    def _opener(self, file: Upload) -> Opener:
        encoding = self.options.get("encoding")
        return self._openers.setdefault((file, encoding), Opener(Reading(encoding=encoding)))

    def _preview(self, table: str) -> Preview | None:
        own = table in self.files
        if not (file := self.files.get(table, self.files.get("banks"))):
            return None
        if not own and table == "exposures" and self.options.get("estimate"):
            return None
        content = self._opener(file).open(file)
        if isinstance(content, Workbook | Bundle):
            preview = self._on_sheet(table, file, content, own)
        elif own or (is_graph(content) and (table == "exposures" or (table == "holdings" and has_holdings(content)))):
            preview = Preview(file, found=not own)
        else:
            return None
        top = self._top(table, file, preview.sheet) if preview.is_read else None
        return self._with_columns(preview, top, LAYOUTS[table]) if top else preview

    def _on_sheet(self, table: str, file: Upload, book: Workbook | Bundle, own: bool) -> Preview:
        layout, sheets = LAYOUTS[table], tuple(book._sheets if isinstance(book, Workbook) else book.tables)
        fitting = book.candidates(layout, Reading())
        if own and not fitting:
            fitting = list(book.unread if isinstance(book, Workbook) else sheets)
        elif not own:
            taken = {preview.sheet for preview in self.previews.values() if preview.file == file}
            fitting = fitting or (self._matrices(file, set(sheets) - taken) if table == "exposures" else [])
            fitting = [title for title in fitting if title not in taken or table in ("exposures", "holdings")]
        found = bool(fitting) and table in ("exposures", "holdings")
        sheet = fitting[0] if len(fitting) == 1 else ""
        if (wanted := self.sheets.get(table)) is not None:
            named = [title for title in sheets if title == wanted] or [
                title for title in sheets if wanted and headers.simplified(title) == headers.simplified(wanted)
            ]
            sheet = named[0] if named else sheet if wanted or own or found else ""
        return Preview(file, sheets, sheet, found)

    def _matrices(self, file: Upload, titles: set[str]) -> list[str]:
        """The sheets that are headed by the first banks' names."""
        banks = self.previews.get("banks")
        if not banks or "bank" not in banks.columns:
            return []
        names, matrices = pa.array([row[banks.columns["bank"]] for row in banks.rows]), []
        claimed = {headers.simplified(title) for layout in layouts.ALL for title in layout.titles}
        for title in titles:
            with suppress(InputError):
                top = None if headers.simplified(title) in claimed else self._top("exposures", file, title)
                if top and is_labelled_matrix(replace(top, columns=top.columns[: len(names) + 1]), names):
                    matrices.append(title)
        return matrices

    def _top(self, table: str, file: Upload, sheet: str) -> CellGrid | None:
        """The first rows; None for an array, which has no columns to choose."""
        opener = self._opener(file)
        if (key := (file, opener.reading.encoding, table, sheet)) not in self._tops:
            content = opener.open(file)
            part = content.tables[sheet] if isinstance(content, Bundle) else content
            if isinstance(content, Workbook):
                self._tops[key] = content.peek(sheet)
            elif is_matrix(part):
                self._tops[key] = None
            else:
                grid = opener.grid(part if isinstance(content, Bundle) else file, LAYOUTS[table])
                self._tops[key] = replace(grid, columns=[column[:HEAD] for column in grid.columns])
        return self._tops[key]

    def _with_columns(self, preview: Preview, top: CellGrid, layout: layouts.Layout) -> Preview:
        rows = top.head()
        present = {headers.simplified(cell) for row in ([top.header] if top.header else rows) for cell in row} | {""}
        given = {name: headers._chosen(name, layout, self.columns) for name in layout.fields}
        chosen: Mapping[str, str] = {
            k: to for k, to in given.items() if to is not None and headers.simplified(to) in present
        }
        position, header = headers.best_header(top, layout, chosen)
        return replace(
            preview,
            header=header,
            rows=[row for row in rows[position + 1 :] if any(row)][:_ROWS],
            columns={name: found[0] for name, found in headers.match(header, layout, chosen).items()},
            recognised=frozenset(headers.match(header, layout, {})),
            chosen=dict(chosen),
        )
