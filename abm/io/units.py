"""Units, wherever a table states them. Nothing is converted, so different units must not pass for the same."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.errors import Problem, quoted
from abm.io.cell_formats import meaning
from abm.io.findings import Findings, Places
from abm.io.grids import FAULT, MERGED, Cells, Grid
from abm.io.numbers import CURRENCY
from abm.io.unit_words import SCALES, Unit, same_currency, stated, without_unit

_LETTER = r"[(\[]([a-zA-Z])[)\]]"


class Statement(NamedTuple):
    """A unit, the text that gives it, and where that stands."""

    unit: Unit
    text: str
    place: str


class Labels:
    """The text around a table's figures: its header, the rows ``under`` that, the titles above, and ``remarks``."""

    def __init__(self, grid: Grid, position: int, under: Sequence[int] = (), remarks: Iterable[str] = ()) -> None:
        rows, places = grid.head(), grid.places
        head = (rows[position], places.of(position)) if 0 <= position < len(rows) else (grid.header or [], places.name)
        above = [(rows[k], places.of(k)) for k in reversed(range(position))]
        self._own = [(_without_lettering(head[0]), head[1])]
        self._own += [(_without_lettering(rows[k]), places.of(k)) for k in under]
        self._above = [(row, place) for row, place in above if sum(map(bool, row)) > 1 or not row[0]]
        titles = [(cell, place) for row, place in above if len(set(row) - {""}) <= 3 for cell in row if cell]
        titles += [(rows[k][0], places.of(k)) for k in under]
        titles += [(text, places.name) for text in (grid.title, *remarks)]
        self.titles = [Statement(stated(text, is_prose=True), text, place) for text, place in titles]

    def own(self, column: int, is_asset: bool = False) -> list[Statement]:
        """What the header of a column, and the rows under it, say. An asset's name, "USD 5% bonds", is no unit."""
        found = [Statement(stated(row[column]), row[column], place) for row, place in self._own if row[column:]]
        if is_asset and found:
            unit = stated(found[0].text, is_prose=True)
            found[0] = found[0]._replace(unit=unit._replace(percent=bool(re.search(r"[(\[]%|\D%\W*$", found[0].text))))
        return found

    def around(self, column: int) -> list[Statement]:
        """What holds for a column that says nothing itself, nearest first."""
        cells = [(row[column], place) for row, place in self._above]
        return [Statement(stated(text, True)._replace(percent=False), text, at) for text, at in cells] + self.titles

    def percent(self, column: int, has_amounts: bool) -> Statement | None:
        """The statement that a column of shares is in per cent. A title counts if it can mean nothing else."""
        found = [said for said in self.own(column) if said.unit.percent]
        for text, place in ((row[column], place) for row, place in self._above):
            found += [Statement(stated(text), text, place)] if stated(text).percent and not without_unit(text) else []
        if not has_amounts:
            says = r"(?i)(\b[ie]n |[(\[]|, |^)(%|per ?cent)"
            found += [said for said in self.titles if re.search(says, said.text)]
        return found[0] if found else None


def _without_lettering(row: list[str]) -> list[str]:
    """Without (a), (b), (c), which number the columns and are no billions."""
    letters = {ord(letter.lower()) for cell in row for letter in re.findall(_LETTER, cell)}
    is_lettered = any(letter + 1 in letters for letter in letters) or ord("a") in letters
    return [re.sub(_LETTER, "", cell) for cell in row] if is_lettered else row


def check_matrix(grid: Grid, position: int, columns: Sequence[Cells], places: Places, corner: str | None) -> None:
    """Check a matrix of amounts, whose labels are on row ``position``. ``corner`` is None if it has no labels."""
    is_unlabelled, corner = corner is None, corner or ""
    labels = Labels(grid, position + 1 if is_unlabelled else position).titles
    own = Statement(stated(corner), corner, grid.places.of(position) if position >= 0 else places.name)
    for cells in columns:
        check_amounts("the matrix", cells, places, [own], labels)


def check_amounts(name: str, cells: Cells, places: Places, own: list[Statement], around: list[Statement]) -> None:
    """Record a fault if a column of money is in another scale or currency than one read before it, or is no money."""
    findings = places.findings
    for said in own:
        if said.unit.percent:
            cause = f"{quoted(said.text)} is a percentage, but an amount of money is needed."
            findings.problems.append(Problem(said.place, cause))
    scales = [s for s in own if s.unit.scale] or [s for s in around if s.unit.scale][:1]
    currencies = [s for s in own if s.unit.currency] or [s for s in around if s.unit.currency][:1]
    in_cells = _signs(cells, places)
    marks = np.full(min(len(cells.values), 1), "") if cells.marks is None else cells.marks
    filled = ~cells.empty()[: len(marks)] | (cells.marks is None)
    for mark in pd.unique(marks[filled]):
        rows = (marks == mark) & filled
        place, shown = places.of(int(rows.argmax())), meaning(mark)
        if mark.startswith(MERGED):
            cause = f"{name} is in a merged cell, and an amount could be for each or for all together. Unmerge it."
            places.refuse(rows, cause.format)
        elif shown.percent or shown.unit.percent:
            places.refuse(rows, f"{name} is formatted as a percentage, but an amount of money is needed.".format)
        if mark.startswith((FAULT, MERGED)):
            continue
        in_format = Statement(shown.unit, mark, place)
        in_cells += [in_format] if shown.unit.currency else []
        if shown.commas:
            findings.note(
                f"{places.name}: the format of {name} shows {1000**shown.commas:,} as 1. "
                "The numbers are read as they are stored, not as they are shown."
            )
        stating = [*scales, *[in_format] * bool(shown.unit.scale)]
        for said in stating or [s for s in (*own, *around) if s.unit.scale == 0][:1]:
            # A label may describe what the format shows, which is less than what is stored.
            power, hidden = said.unit.scale or 0, 3 * shown.commas
            if hidden and power >= hidden and shown.unit.scale in (None, 0, power):
                power, said = power - hidden, said._replace(place=f"{said.place}, stored under the format {mark}")
            _agree("scale", SCALES.get(power, f"units of {10**power:,}"), said, findings)

    kinds = sorted({said.unit.currency or "" for said in in_cells})
    if not all(same_currency(one, other) for one in kinds for other in kinds):
        cause = f"{name} mixes currencies ({', '.join(kinds)}). Put all amounts in one."
        findings.problems.append(Problem(places.name, cause))
        in_cells = []
    for said in (*currencies, *in_cells):
        _agree("currency", said.unit.currency or "", said, findings)


def _signs(cells: Cells, places: Places) -> list[Statement]:
    """The currencies that are written in the cells."""
    if cells.is_numeric or not pc.any(pc.match_substring_regex(cells.values, r"[^\d.,+-]")).as_py():
        return []
    signs = pc.struct_field(pc.extract_regex(cells.values, f"(?P<sign>{CURRENCY})"), 0)
    rows = {sign: pc.index(signs, pa.scalar(sign, signs.type)).as_py() for sign in signs.drop_null().unique().tolist()}
    return [Statement(stated(sign), cells.values[row].as_py(), places.of(row)) for sign, row in rows.items()]


def _agree(kind: str, unit: str, said: Statement, findings: Findings) -> None:
    here = (unit, f"{quoted(said.text)} ({said.place})")
    first, where = findings.conventions.setdefault(kind, here)
    if not same_currency(first, unit):
        cause = f"{quoted(said.text)} is in {unit}, but {where} is in {first}. Put all amounts in one unit."
        findings.problems.append(Problem(said.place, cause))
    elif unit.isupper() and not first.isupper():  # USD says more than $
        findings.conventions[kind] = here
