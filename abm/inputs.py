"""The options that say where a banking system comes from."""

from __future__ import annotations

import codecs
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import PlainValidator, field_validator

from abm import layouts
from abm.errors import quoted, suggestion
from abm.options import Number, Options, Seeded, TextsByName, Whole, option


def _source(value: Any) -> Any:
    if isinstance(value, bool | int | float):
        raise ValueError(f"{quoted(value)} is not the name of a file.")
    return Path(value) if isinstance(value, str | os.PathLike) else value


Source = Annotated[Any, PlainValidator(_source)]
"""A path, or in Python a DataFrame, matrix or graph."""

Method = Literal["max-entropy", "cross-entropy", "min-density", "fitness"]


class Reading(Options):
    """How to read files. Only ``column`` is often needed: the rest settle what a file leaves open."""

    column: TextsByName = option({}, "Take a field from the column with another header.", "FIELD=HEADER", many=True)
    sheet: TextsByName = option({}, "The workbook sheet that holds a table.", "TABLE=SHEET", many=True)
    encoding: str | None = option(None, "Code page of files that are not Unicode, such as cp1250.", "NAME")
    decimal: Literal["point", "comma"] | None = option(None, "The decimal mark, where 1.234 could be read two ways.")
    date_order: Literal["dmy", "mdy"] | None = option(None, "Day or month first, where 01/02/2024 could be either.")
    total_rows: Literal["drop", "keep"] | None = option(None, "Whether a row named Total is a sum or a bank.")

    @field_validator("column")
    @classmethod
    def _known_fields(cls, column: dict[str, str]) -> dict[str, str]:
        known = [key for table in layouts.ALL for field in table.fields for key in (field, f"{table.name}.{field}")]
        for field in column.keys() - set(known):
            raise ValueError(f"there is no field {quoted(field)}; write FIELD=HEADER.{suggestion(field, known)}")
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

    banks: Source = option(None, "Table of balance sheets; or a workbook or GraphML file with everything.", "FILE")
    exposures: Source = option(None, "Interbank claims: a list (lender, borrower, amount) or a matrix.", "FILE")
    holdings: Source = option(None, "Marketable assets (bank, asset, amount).", "FILE")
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
    stretch: bool = option(False, "Enlarge a total_assets that is too small for the bank's positions, keeping capital.")


class Estimation(Seeded):
    """How to estimate exposures from each bank's ``interbank_assets`` and ``interbank_liabilities``."""

    estimate: Method | None = option(None, "Estimate the exposures from reported totals, by this method.")
    prior: Source = option(None, "Cross-entropy: the exposures to stay close to, used as they stand.", "FILE")
    large_exposures: Source = option(None, "Cross-entropy: large-exposure reports to build the prior from.", "FILE")
    survey: Source = option(None, "Cross-entropy: surveyed exposures, which replace those lenders' reports.", "FILE")
    balance: Literal["outside", "rescale"] = option(
        "outside", "If the totals differ: add an outside counterparty, or scale the larger side down."
    )
    density: Number | None = option(
        None, "Fitness: share of possible links present (about ten a bank).", "F", gt=0, le=1
    )


class Generation(Seeded):
    """A synthetic system. Amounts are per 100 of a bank's total assets."""

    network: (
        Literal["homogeneous", "complete", "ring", "money-centre", "erdos-renyi", "core-periphery", "scale-free"] | None
    ) = option(None, "Generate a synthetic system of this shape.")
    size: Whole = option(10, "Number of banks to generate.", "N", ge=1, le=10_000_000)
    links: Number | None = option(None, "Borrowers per bank: exact if homogeneous or ring, else on average.", "K", ge=0)
    core: Whole | None = option(None, "Banks at the centre of a money-centre or core-periphery system.", "N", ge=1)
    equity: Number = option(7.0, "Capital of a generated bank, per 100 of assets.", "X", ge=0, lt=100)
    interbank: Number = option(30.0, "Claims on other banks, per 100 of assets (at most).", "X", gt=0, lt=100)
    liquidity_ratio: Number = option(0.5, "Liquid share of a generated bank's other assets.", "F", ge=0, le=1)


class Inputs(Generation, Estimation, Reading, Files):
    """Everything that ``load`` takes."""
