"""Tables as one Excel workbook, in which text stays text."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import IO, Any

import pandas as pd

from abm.errors import option_error, quoted

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_575, 16_384, 32_767
_NEEDS_ESCAPING = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def write_workbook(tables: Mapping[str, pd.DataFrame], file: IO[bytes]) -> None:
    """A sheet for each table, named after it."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for name, table in tables.items():
        texts = (text for column in table.select_dtypes(["str", object]) for text in table[column])
        too_long = any(isinstance(text, str) and len(text) > _MOST_CHARACTERS for text in texts)
        if too_long or len(table) > _MOST_ROWS or table.shape[1] > _MOST_COLUMNS:
            cause = f"the table {quoted(name)}, of {len(table):,} rows, is more than a sheet holds. Use csv or parquet."
            raise option_error("format", cause)

    book, bold = Workbook(write_only=True), Font(bold=True)
    for name, table in tables.items():
        sheet = book.create_sheet(name[:31])
        sheet.freeze_panes = "B2"
        for number, column in enumerate(table, 1):
            longest = max(len(str(value)) for value in (column, *table[column].head(200)))
            sheet.column_dimensions[get_column_letter(number)].width = min(max(longest, 8) + 2, 40)

        def cell(value: Any, sheet: Any = sheet) -> Any:
            if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
                return None
            if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
                return value
            text = WriteOnlyCell(sheet, _NEEDS_ESCAPING.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value)))
            text.data_type, text.number_format = "s", "@"  # so "=1+1" is no formula, and "007" no number
            return text

        header = [cell(str(column)) for column in table]
        for heading in header:
            heading.font = bold
        sheet.append(header)
        for row in zip(*(table[column].tolist() for column in table), strict=True):
            sheet.append([cell(value) for value in row])
    book.save(file)
