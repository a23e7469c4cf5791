"""The options that say where a banking system comes from."""

from __future__ import annotations

import codecs
from typing import Annotated, Literal

from pydantic import PlainValidator, field_validator

from abm.errors import quoted, suggestion
from abm.io import layouts
from abm.io.layouts import KNOWN_FIELDS
from abm.options import Options, Source, TextsByName, option
from abm.options.networks import Estimation, Generation


class Reading(Options):
    """How to read files. Only ``column`` is often needed: the rest settle what a file leaves open."""

    column: TextsByName = option(
        {},
        "Take a field from the column with another header.",
        "FIELD=HEADER",
        many=True,
        label="Columns",
        app_advice="choose it among the table's columns, under Data",
    )
    sheet: TextsByName = option(
        {}, "The workbook sheet that holds a table.", "TABLE=SHEET", many=True, app_advice="pick it under “Sheet”"
    )
    encoding: str | None = option(None, "Code page of files that are not Unicode, such as cp1250.", "NAME")
    decimal: Literal["point", "comma"] | None = option(
        None, "The decimal mark, where 1.234 could be read two ways.", label="Decimal mark"
    )
    date_order: Literal["dmy", "mdy"] | None = option(None, "Day or month first, where 01/02/2024 could be either.")
    total_rows: Literal["drop", "keep"] | None = option(None, "Whether a row named Total is a sum or a bank.")

    @field_validator("column")
    @classmethod
    def _known_fields(cls, column: dict[str, str]) -> dict[str, str]:
        for field in (field for field in column if field not in KNOWN_FIELDS):
            # Any other name is for a behaviour to read, unless it looks like a slip for one of Knockon's own.
            name = field.removeprefix("banks.")
            if suggestion(name, KNOWN_FIELDS) or not name.isidentifier():
                hint = suggestion(field, KNOWN_FIELDS)
                raise ValueError(f"there is no field {quoted(field)}; write FIELD=HEADER.{hint}")
        return column

    @field_validator("sheet")
    @classmethod
    def _known_tables(cls, sheet: dict[str, str]) -> dict[str, str]:
        known = [table.name for table in layouts.ALL]
        for table in sheet.keys() - set(known):
            raise ValueError(f"there is no table {quoted(table)}; write TABLE=SHEET.{suggestion(table, known)}")
        return sheet

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str | None) -> str | None:
        try:
            b"text".decode(codecs.lookup(encoding or "ascii").name, "replace")
        except LookupError:
            raise ValueError(f"{quoted(encoding)} is not a known encoding. Try cp1252, cp1250 or cp1251.") from None
        return encoding


class Files(Options):
    """The tables that describe the banks."""

    banks: Source = option(None, "Table of balance sheets; or a workbook or a graph with everything.", "FILE")
    exposures: Source = option(None, "Interbank claims: a list (lender, borrower, amount) or a matrix.", "FILE")
    holdings: Source = option(None, "Marketable assets: a list (bank, asset, amount), or a column each.", "FILE")
    date: Annotated[str, PlainValidator(str)] | None = option(
        None, "The date to take from tables with several.", "DATE"
    )
    orientation: Literal["lenders-in-rows", "borrowers-in-rows"] | None = option(
        None, "Which way a matrix runs (lenders in rows, unless its corner says otherwise)."
    )
    negative_exposures: Literal["refuse", "drop", "reverse"] = option(
        "refuse", "What to do with a negative claim; reverse makes the borrower the lender."
    )
    no_deposits: bool = option(False, "Take external_liabilities as 0 if the banks have neither it nor capital.")
    stretch: bool = option(
        False,
        "Enlarge a total_assets that is too small for the bank's positions, keeping capital.",
        label="Enlarge total assets",
    )


class Inputs(Generation, Estimation, Reading, Files):
    """Everything that ``load`` takes."""
