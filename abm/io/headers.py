"""Finding a table's header, and which column holds which field."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

from abm.errors import Problem, listed, quoted, suggestion
from abm.io.grids import CellGrid
from abm.io.layouts import BANKS, KNOWN_FIELDS, Layout
from abm.io.reading_log import ReadingLog
from abm.io.unit_words import without_unit
from abm.messages import give, joined

_IN_SEVERAL_TABLES = ("bank", "amount", "date", "lender", "borrower", "pd", "liquid")
UNUSED = ": not used: column"


@lru_cache(maxsize=4096)
def simplified(header: str) -> str:
    """A header without case, spaces or punctuation: "Total Assets" and "total_assets" are the same."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def _without_brackets(header: str) -> str:
    return simplified(re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", header))


def _chosen(field: str, layout: Layout, column: Mapping[str, str]) -> str | None:
    return column.get(f"{layout.name}.{field}", column.get(field))


def own_names(column: Mapping[str, str]) -> dict[str, str]:
    """The names that ``column`` gives to columns of the banks table that Knockon has no field for, with each header."""
    return {
        key.removeprefix("banks."): cell for key, cell in sorted(column.items()) if key not in KNOWN_FIELDS and cell
    }


def match(header: list[str], layout: Layout, column: Mapping[str, str]) -> dict[str, list[int]]:
    """For each field, the columns that have the best claim to it. More than one is a fault in the file."""
    spellings = [[cell.strip() for cell in header], [simplified(cell) for cell in header]]
    found: dict[str, list[int]] = {}

    def take(field: str, wanted: str, cells: list[str]) -> None:
        taken = {k for columns in found.values() for k in columns}
        if (
            field not in found
            and wanted
            and (columns := [k for k, cell in enumerate(cells) if cell == wanted and k not in taken])
        ):
            found[field] = columns

    chosen = {field: _chosen(field, layout, column) for field in layout.fields}
    for field, wanted in chosen.items():
        if wanted:
            take(field, wanted.strip(), spellings[0])
            take(field, simplified(wanted), spellings[1])
    free = [field for field, wanted in chosen.items() if wanted is None or (wanted and field in _IN_SEVERAL_TABLES)]
    free = [field for field in free if not layout.fields[field].on_request]
    for cells in (spellings[1], [_without_brackets(cell) for cell in header]):
        for field in free:
            for name in (field, *layout.fields[field].aliases):
                take(field, simplified(name), cells)
    # A unit without brackets: "Capital EUR m". One figure in several currencies is left for the user to choose.
    stems = tuple(simplified(name) for field in free for name in (field, *layout.fields[field].aliases))
    bare = [
        simplified(without_unit(cell)) if spelt.startswith(stems) else ""
        for cell, spelt in zip(header, spellings[1], strict=True)
    ]
    for field in free:
        for name in (field, *layout.fields[field].aliases):
            if layout.fields[field].kind not in ("name", "flag", "date") and bare.count(simplified(name)) == 1:
                take(field, simplified(name), bare)
    # R and pandas write row names under an empty heading.
    if "bank" in free and "bank" not in found and found and header and not header[0].strip():
        found["bank"] = [0]
    return found


def is_header(row: list[str], layout: Layout, column: Mapping[str, str]) -> bool:
    """Whether the row names every field that the table must have."""
    return match(row, layout, column).keys() >= set(layout.required)


def best_header(grid: CellGrid, layout: Layout, column: Mapping[str, str]) -> tuple[int, list[str]]:
    """The row that names the most fields, and its position; -1 if the format keeps the header apart."""
    if grid.header is not None:
        return -1, grid.header
    rows = grid.head() or [[]]

    def merit(k: int) -> tuple[int, int]:
        fields = match(rows[k], layout, column)
        return len(fields), 0 if fields else sum(map(bool, rows[k]))

    position = max(range(len(rows)), key=merit)
    return position, rows[position]


def assign(header: list[str], place: str, layout: Layout, column: Mapping[str, str], log: ReadingLog) -> dict[str, int]:
    """The column of each field. What is missing or doubled is a fault; what is left unused is noted."""
    found = match(header, layout, column)
    named = [cell for cell in header if cell]
    for field in layout.fields:
        wanted = _chosen(field, layout, column)
        absent = bool(wanted) and simplified(wanted or "") not in map(simplified, header)
        is_for_this_table = absent and f"{layout.name}.{field}" in column
        if is_for_this_table or (field not in found and (field in layout.required or (absent and field != "date"))):
            hint = suggestion(wanted or field, named) or f" The columns are {listed(named, 12) or 'missing'}."
            advice = "" if wanted else " If it has another name, " + give("column", {field: "HEADER"}) + "."
            log.problems.append(Problem(place, f"there is no {quoted(wanted or field)} column.{hint}" + advice))
        elif absent and field in found and field != "bank":
            log.note(f"{place}: there is no {quoted(wanted)} column, so {field} is {quoted(header[found[field][0]])}.")
        if len(found.get(field, ())) > 1:
            columns = " and ".join(str(k + 1) for k in found[field])
            log.problems.append(Problem(place, f"columns {columns} are both called {field}. Rename one."))

    used = {columns[0] for columns in found.values()}
    is_banks = layout.name == BANKS.name
    if is_banks:
        asked = {simplified(cell) for cell in (*own_names(column).values(), *log.wanted - column.keys())}
        used |= {k for k, cell in enumerate(header) if simplified(cell) in asked}
    if unused := [cell for k, cell in enumerate(header) if cell and k not in used and cell not in layout.expected]:
        spare = layout.fields.keys() - found.keys()
        asked_for = {simplified(field): field for field in spare if layout.fields[field].on_request}
        hints: list[str] = [
            f" To use {quoted(cell)}, " + give("column", {asked_for[simplified(cell)]: cell}) + "."
            for cell in unused
            if simplified(cell) in asked_for
        ]
        spare -= set(asked_for.values())
        hints += [
            f" For {quoted(cell)}:{hint}" for cell in unused if len(unused) <= 5 and (hint := suggestion(cell, spare))
        ]
        unless = f", unless a behaviour reads {'them' if len(unused) > 1 else 'it'}" * is_banks
        log.note(f"{place}{UNUSED}{'s' * (len(unused) > 1)} {listed(unused, 4)}{unless}." + joined("", hints))
    return {field: columns[0] for field, columns in found.items()}
