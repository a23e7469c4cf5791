"""What an .xlsx sheet holds besides its values: formats, errors, formulas, and hidden rows and columns."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE
from openpyxl.styles.stylesheet import apply_stylesheet
from openpyxl.utils import column_index_from_string, get_column_letter
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

from abm.io.cell_formats import PLAIN, meaning

_STRICT = {
    b"purl.oclc.org/ooxml/spreadsheetml/main": b"schemas.openxmlformats.org/spreadsheetml/2006/main",
    b"purl.oclc.org/ooxml/officeDocument/rel": b"schemas.openxmlformats.org/officeDocument/2006/rel",
}
_SIGNS = (rb"""t=["']e["']""", rb"<f[ >/]", rb":f[ >/]", rb"""hidden=["'][1t]""")


@dataclass
class Details:
    """Rows and columns count from 0. ``formats`` and ``faults`` are by column, then by row."""

    formats: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    faults: dict[int, dict[int, str]] = field(default_factory=lambda: defaultdict(dict))
    hidden_rows: list[int] = field(default_factory=list)
    hidden_columns: list[int] = field(default_factory=list)
    stale: str = ""
    """The first formula whose saved value may be out of date."""


class _Archive(zipfile.ZipFile):
    """Presents Strict Open XML in the usual namespaces, which are the only ones that openpyxl knows."""

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        data = super().read(name, pwd)
        for strict, usual in _STRICT.items():
            data = data.replace(strict, usual)
        return data


class Inspector:
    """The parts of a workbook that all its sheets share. Its strings are left to the reader of values."""

    def __init__(self, data: bytes) -> None:
        reader = ExcelReader(io.BytesIO(data), read_only=True, keep_links=False)
        self._archive = reader.archive = _Archive(io.BytesIO(data))
        with warnings.catch_warnings(action="ignore"):  # about features that openpyxl could not write back
            reader.read_manifest()
            reader.read_workbook()
            apply_stylesheet(reader.archive, reader.wb)
            self._parts = {sheet.name: part.target for sheet, part in reader.parser.find_sheets()}
        known = BUILTIN_FORMATS | dict(enumerate(reader.wb._number_formats, BUILTIN_FORMATS_MAX_SIZE))
        codes = (known.get(style.numFmtId, "") for style in reader.wb._cell_styles)
        self.formats = {str(style): code for style, code in enumerate(codes) if meaning(code) != PLAIN}
        # openpyxl reports fullCalcOnLoad as set even where the file leaves it out.
        settings = self._archive.read(reader.parser.workbook_part_name)
        self.awaits_calculation = bool(re.search(rb"""fullCalcOnLoad=["'][1t]|calcCompleted=["'][0f]""", settings))
        self.may_be_stale = self.awaits_calculation or bool(re.search(rb"""calcOnSave=["'][0f]""", settings))

    def details(self, title: str) -> Details:
        """Those of one sheet. Going through its cells is slow, so a sheet with no sign of any is passed over."""
        xml = self._archive.read(self._parts[title])
        styled = [f"""s=["']({"|".join(self.formats)})["']""".encode()] if self.formats else []
        if "0" not in self.formats and not any(re.search(sign, xml) for sign in (*_SIGNS, *styled)):
            return Details()
        parser = _Parser(xml, self)
        with warnings.catch_warnings(action="ignore"):
            for _ in parser.parse():
                pass
        found = parser.found
        for sizes in filter(_is_hidden, parser.column_dimensions.values()):
            found.hidden_columns += range(int(sizes["min"]) - 1, min(int(sizes["max"]), 2**14))
        return found


def _is_hidden(sizes: Any) -> bool:
    return sizes.get("hidden") in ("1", "true")


class _Parser(WorkSheetParser):
    """openpyxl's streaming parser. Its public modes give a formula or its saved value, but never both."""

    def __init__(self, xml: bytes, book: Inspector) -> None:
        super().__init__(io.BytesIO(xml), [])
        self.book, self.found = book, Details()

    def parse_row(self, row: Any) -> None:
        self.row_counter: int = int(float(row.get("r", self.row_counter + 1)))
        line, formats = self.row_counter - 1, self.book.formats
        if _is_hidden(row):
            self.found.hidden_rows.append(line)
        column = -1
        for cell in row:
            place, kind = cell.get("r"), cell.get("t", "n")
            column = column_index_from_string(place.rstrip("0123456789")) - 1 if place else column + 1
            if kind == "n" and (code := formats.get(cell.get("s", "0"))):
                self.found.formats[column][line] = code
            if kind == "e":
                self.found.faults[column][line] = cell.findtext(VALUE_TAG) or "#N/A"
            elif kind != "inlineStr" and cell.find(FORMULA_TAG) is not None:
                self._formula(cell.findtext(VALUE_TAG), kind, line, column)

    def _formula(self, value: str | None, kind: str, line: int, column: int) -> None:
        place = f"{get_column_letter(column + 1)}{line + 1}"
        is_placeholder = self.book.awaits_calculation and kind != "b" and value in ("", "0", "0.0")
        if is_placeholder or value is None or (not value and kind != "str"):
            self.found.faults[column][line] = f"{place}: a formula with no saved value"
        elif self.book.may_be_stale:
            self.found.stale = self.found.stale or place
