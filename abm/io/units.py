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
from abm.io.grids import FAULT, MERGED, CellGrid, Cells
from abm.io.numbers import CURRENCY
from abm.io.reading_log import Places, ReadingLog
from abm.io.unit_words import SCALES, Unit, same_currency, stated, without_unit

_LETTER = r"[(\[]([a-zA-Z])[)\]]"
_PERCENT = r"(?i)(\b([ie]n|as|as an?) |[(\[]|, |^)(%|per ?cent)|[^\d\s]\s*%\W*$"
_BASIS_POINTS = r"(?i)(?<![a-z])(bps?|basis points?|per mille)\b|‰"
_IN_BASIS_POINTS = r"(?i)(\bin |[(\[]|, |^)((bps|basis points?|per mille)\b|bp\W*$|‰)"


class Statement(NamedTuple):
    """A unit, the text that gives it, and where that stands."""

    unit: Unit
    text: str
    place: str


class Labels:
    """The text around a table's figures: its header, the rows ``under`` that, the titles above, and ``remarks``."""

    def __init__(self, grid: CellGrid, position: int, under: Sequence[int] = (), remarks: Iterable[str] = ()) -> None:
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

    def titled(self, says: str, field: str | None = None) -> list[Statement]:
        """The titles that say this; given a ``field``, only those that say it right after naming that."""
        about = rf"(?i)\b{re.escape(field).replace('_', '[ _]')}s?( are)?(?=\W)" if field else "^"
        return [
            said
            for said in self.titles
            if any(
                (found := re.search(says, said.text[named.end() :])) and (not field or found.start() <= 1)
                for named in re.finditer(about, said.text)
            )
        ]

    def percent(self, column: int, field: str, has_amounts: bool) -> Statement | None:
        """The statement that a column of shares is in per cent. A title counts if it can mean nothing else."""
        found = [said for said in self.own(column) if said.unit.percent]
        for text, place in ((row[column], place) for row, place in self._above):
            found += [Statement(stated(text), text, place)] if stated(text).percent and not without_unit(text) else []
        found += self.titled(_PERCENT, field if has_amounts else None)
        return found[0] if found else None

    def check_shares(self, column: int, field: str, has_amounts: bool, is_bare: bool, log: ReadingLog) -> None:
        """Refuse basis points. If nothing ties a title's per cent to these ``is_bare`` numbers, say so."""
        own = [said for said in self.own(column) if re.search(_BASIS_POINTS, said.text)]
        titles = self.titled(_IN_BASIS_POINTS, field if has_amounts else None) if is_bare else []
        for said in (*own, *titles):
            cause = f"{quoted(said.text)} is not converted. Give {field} as a share or a percentage."
            log.problems.append(Problem(said.place, cause))
        for said in (self.titled(_PERCENT) + self.titled(_IN_BASIS_POINTS))[:1] if is_bare else ():
            log.note(
                f"{said.place}: {quoted(said.text)} may be about other columns, so {field} is read as a share: "
                "0.5 is 50%. If it is in per cent, put (%) in its header."
            )

    def check_not_relative(self, own: list[Statement], has_shares: bool, log: ReadingLog) -> None:
        """Refuse figures that are said to be in basis points or, by a title that can mean no others, in per cent."""
        found = [said for said in own if re.search(_IN_BASIS_POINTS, said.text)]
        if not has_shares and not any(said.unit.scale or said.unit.currency for said in (*own, *self.titles)):
            found += self.titled(_PERCENT) + self.titled(_IN_BASIS_POINTS)
        for said in found:
            cause = f"{quoted(said.text)} is not converted. Give the figures themselves, and not hundredths or shares."
            log.problems.append(Problem(said.place, cause))


def _without_lettering(row: list[str]) -> list[str]:
    """Without (a), (b), (c), which number the columns and are no billions."""
    letters = {ord(letter.lower()) for cell in row for letter in re.findall(_LETTER, cell)}
    is_lettered = any(letter + 1 in letters for letter in letters) or ord("a") in letters
    return [re.sub(_LETTER, "", cell) for cell in row] if is_lettered else row


def check_matrix(labels: Labels, own: list[Statement], columns: Sequence[Cells], places: Places) -> None:
    """Check a matrix's units. ``own`` is what its corner and a row of units say."""
    labels.check_not_relative(own, False, places.log)
    for cells in columns:
        check_amounts("the matrix", cells, places, own, labels.titles)


def _refuse_percent(own: list[Statement], log: ReadingLog, needed: str = "an amount of money") -> None:
    for said in own:
        if said.unit.percent:
            log.problems.append(Problem(said.place, f"{quoted(said.text)} is a percentage, but {needed} is needed."))


def check_covariance(labels: Labels, own: list[Statement], log: ReadingLog) -> None:
    """A covariance in per cent could count hundredths or ten-thousandths."""
    labels.check_not_relative(own, False, log)
    _refuse_percent(own, log, "a plain number")


def check_amounts(name: str, cells: Cells, places: Places, own: list[Statement], around: list[Statement]) -> None:
    """Record a fault if a column of money is in another scale or currency than one read before it, or is no money."""
    log = places.log
    _refuse_percent(own, log)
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
            log.note(
                f"{places.name}: the format of {name} shows {1000**shown.commas:,} as 1. "
                "The numbers are read as they are stored, not as they are shown."
            )
        stating = [*scales, *[in_format] * bool(shown.unit.scale)]
        for said in stating or [s for s in (*own, *around) if s.unit.scale == 0][:1]:
            # A label may describe what the format shows, which is less than what is stored.
            power, hidden = said.unit.scale or 0, 3 * shown.commas
            if hidden and power >= hidden and shown.unit.scale in (None, 0, power):
                power, said = power - hidden, said._replace(place=f"{said.place}, stored under the format {mark}")
            _agree("scale", SCALES.get(power, f"units of {10**power:,}"), said, log)

    kinds = sorted({said.unit.currency or "" for said in in_cells})
    if not all(same_currency(one, other) for one in kinds for other in kinds):
        cause = f"{name} mixes currencies ({', '.join(kinds)}). Put all amounts in one."
        log.problems.append(Problem(places.name, cause))
        in_cells = []
    for said in (*currencies, *in_cells):
        _agree("currency", said.unit.currency or "", said, log)


def _signs(cells: Cells, places: Places) -> list[Statement]:
    """The currencies that are written in the cells."""
    if cells.is_numeric or not pc.any(pc.match_substring_regex(cells.values, r"[^\d.,+-]")).as_py():
        return []
    signs = pc.struct_field(pc.extract_regex(cells.values, f"(?P<sign>{CURRENCY})"), 0)
    rows = {sign: pc.index(signs, pa.scalar(sign, signs.type)).as_py() for sign in signs.drop_null().unique().tolist()}
    return [Statement(stated(sign), cells.values[row].as_py(), places.of(row)) for sign, row in rows.items()]


def _agree(kind: str, unit: str, said: Statement, log: ReadingLog) -> None:
    here = (unit, f"{quoted(said.text)} ({said.place})")
    first, where = log.conventions.setdefault(kind, here)
    if not same_currency(first, unit):
        cause = f"{quoted(said.text)} is in {unit}, but {where} is in {first}. Put all amounts in one unit."
        log.problems.append(Problem(said.place, cause))
    elif unit.isupper() and not first.isupper():  # USD says more than $
        log.conventions[kind] = here
