"""The ``period`` column of the losses and assets tables."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from abm.errors import listed, quoted
from abm.io import headers
from abm.io.dates import AmbiguousDateError, parse_dates
from abm.io.files import Opener
from abm.io.inputs import Reading
from abm.io.layouts import ASSETS_BY_PERIOD, Layout
from abm.io.reading_log import file_error
from abm.io.tables import Table, read_table

_OPTIONAL = ("period", "rwa")


def read_by_period(source: Any, layout: Layout, opener: Opener) -> Table:
    """The table. A header that was named for every table need not be in this one."""
    grid, column = opener.grid(source, layout), dict(opener.reading.column)
    found = headers.match(headers.best_header(grid, layout, column)[1], layout, column)
    column = {field: header for field, header in column.items() if field in found or field not in _OPTIONAL}
    table = read_table(grid, layout, opener.reading.replace(column=column))
    if "period" in table:  # a column of floats is written 2024.0
        table.columns["period"] = pc.replace_substring_regex(table["period"], r"^(\d+)[.,]0$", r"\1")
    return table


def has_periods(assets: Any, reading: Reading | None) -> bool:
    """Whether this is an assets table with a period column."""
    return assets is not None and "period" in read_by_period(assets, ASSETS_BY_PERIOD, Opener(reading or Reading()))


def in_order(table: Table, date_order: str | None) -> list[str]:
    """The table's periods, earliest first. They are dates, or numbers with the same words round them, with no gap."""
    labels = [label for label in table["period"].unique().to_pylist() if label]
    table.places.log.check()
    if not labels:
        raise file_error(table.places.name, "there are no periods in it.")
    times, step = _times(labels, date_order)
    if len(labels) > 1 and (unknown := [label for label in labels if label not in times]):
        cause = "cannot be put in order with the others. Write years, quarters such as 2024Q1, dates, or 1, 2, 3."
        _refuse(table, unknown[0], f"period {quoted(unknown[0])} {cause}")
    ordered = sorted(labels, key=lambda label: times.get(label, 0))
    step = step or min((times[later] - times[earlier] for earlier, later in pairwise(ordered)), default=0)
    for earlier, later in pairwise(ordered):
        if times[later] == times[earlier]:
            _refuse(
                table, later, f"period {quoted(later)} repeats {quoted(earlier)}. Write them alike, or number them."
            )
        if times[later] - times[earlier] != step:
            _refuse(table, later, f"there is a gap between period {quoted(earlier)} and {quoted(later)}. Fill it in.")
    return ordered


def _times(labels: list[str], date_order: str | None) -> tuple[dict[str, int], int | None]:
    """A time for each label of the commonest form, and the step between periods if that is known."""
    forms = {label: re.fullmatch(r"(\D*?)(\d{1,4})(\D*)", label.casefold()) for label in labels}
    numbered = {label: form for label, form in forms.items() if form}
    words = pd.Series([(form[1].strip(), form[3].strip()) for form in numbered.values()], dtype=object)
    usual = words.value_counts().index[0] if len(words) else None
    counts = {label: int(form[2]) for (label, form), own in zip(numbered.items(), words, strict=True) if own == usual}
    try:
        dates = dict(zip(labels, parse_dates(labels, date_order), strict=True))
    except AmbiguousDateError:
        dates = {}
    months = {label: pd.Period(date).asfreq("M").ordinal for label, date in dates.items() if date}
    if len(counts) >= len(months):
        return counts, 1
    return months, 3 if all("Q" in (date or "Q") for date in dates.values()) else None


def _refuse(table: Table, period: str, cause: str) -> None:
    raise file_error(table.places.of(table["period"].to_pylist().index(period)), cause)


def rows_by_period(table: Table, owner: str, periods: list[str], home: str) -> list[Mapping[str, int]]:
    """For each period, the row of each bank or asset. One that is in the table needs one row in every period."""
    rows: dict[str, dict[str, int]] = {period: {} for period in periods}
    names, causes = table[owner].to_pylist(), dict[int, str]()
    for row, (name, period) in enumerate(zip(names, table["period"].to_pylist(), strict=True)):
        if period not in rows:
            causes[row] = f"period {quoted(period)} is not in {home}, which has {listed(periods, 12)}."
        elif (first := rows[period].setdefault(name, row)) != row:
            causes[row] = (
                f"{quoted(name)} is repeated in period {quoted(period)}: it is on {table.places.line(first)} too."
            )
    for name, row in {} if causes else {name: row for row, name in reversed(list(enumerate(names)))}.items():
        if lacking := [period for period in periods if name not in rows[period]]:
            causes[row] = (
                f"{quoted(name)} has no row for period {listed(lacking)}. Give one for every period, if only 0."
            )
    table.places.refuse(np.isin(np.arange(len(table)), list(causes)), causes.__getitem__)
    table.places.log.check()
    return list(rows.values())
