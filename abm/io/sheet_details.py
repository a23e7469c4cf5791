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
from openpyxl.utils import coordinate_to_tuple, get_column_letter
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
        found.hidden_rows = [int(row) - 1 for row, sizes in parser.row_dimensions.items() if _is_hidden(sizes)]
        for sizes in filter(_is_hidden, parser.column_dimensions.values()):
            found.hidden_columns += range(int(sizes["min"]) - 1, min(int(sizes["max"]), 2**14))
        return found


def _is_hidden(sizes: dict[str, str]) -> bool:
    return sizes.get("hidden") in ("1", "true")


class _Parser(WorkSheetParser):
    """openpyxl's streaming parser. Its public modes give a formula or its saved value, but never both."""

    def __init__(self, xml: bytes, book: Inspector) -> None:
        super().__init__(io.BytesIO(xml), [])
        self.book, self.found = book, Details()

    def parse_cell(self, element: Any) -> None:
        place, kind = element.get("r"), element.get("t", "n")
        self.col_counter: int = coordinate_to_tuple(place)[1] if place else self.col_counter + 1
        row, column = self.row_counter - 1, self.col_counter - 1
        if kind == "n" and (code := self.book.formats.get(element.get("s", "0"))):
            self.found.formats[column][row] = code
        if kind == "e":
            self.found.faults[column][row] = element.findtext(VALUE_TAG) or "#N/A"
        elif element.find(FORMULA_TAG) is not None and kind != "inlineStr":
            value, place = element.findtext(VALUE_TAG), f"{get_column_letter(column + 1)}{row + 1}"
            is_placeholder = self.book.awaits_calculation and kind != "b" and value in ("", "0", "0.0")
            if is_placeholder or value is None or (not value and kind != "str"):
                self.found.faults[column][row] = f"{place}: a formula with no saved value"
            elif self.book.may_be_stale:
                self.found.stale = self.found.stale or place
