"""Which rows below a header hold figures, and which only describe them."""

from __future__ import annotations

import re

import numpy as np
import pyarrow.compute as pc

from abm.io.grids import FAULT, MERGED, CellGrid, Cells, as_flags
from abm.io.numbers import CURRENCY, matches
from abm.io.reading_log import Places
from abm.io.unit_words import Unit, stated, without_unit
from abm.system import Flags

MISSING = r"(?i)^(n/?a|n\.a\.|nan|null|none|)$"
FOOTNOTE = (
    r"(?i)^(#|\*|//|sources?\b|notes?\b|quelle\b|fonte\b|fuente\b|generated\b|exported\b|\(?\d+ rows"
    r"|(all )?(amounts|figures|values) (are )?in\b)"
)
_NO_FIGURE = re.compile(r"(?i)#.*|.*no saved value|n/?a|n\.?[ad]\.?|nan|null|none|[+-]?inf(inity)?|true|false")
_LABEL = re.compile(
    r"(?i)(\W*(the|of|bank'?s?|names?|id|identifier|code|lei|institution|entity|reporting|lender|lending|borrower|"
    r"borrowing|creditor|debtor|counterparty|asset|class|units?|text|string|description|label|legal|short)\b)*\W*"
)
_FIGURE = re.compile(rf"(?=.*[1-9–−-])({CURRENCY}|[\d\W])*+")
_DASH = re.compile(r"[(\[]?[-–—][)\]]?")
_MOST_UNDER = 3


def second_headers(grid: CellGrid, position: int, header: list[str], names: list[int], figures: list[int]) -> list[int]:
    """The rows of descriptions or units right under the header. A bank with a faulty figure must not pass for one."""
    found: list[int] = []
    for k, row in [(k, row) for k, row in enumerate(grid.head()) if k > position and any(row)][:_MOST_UNDER]:
        cells = [row[c] for c in figures if row[c] and row[c] != header[c] and not _DASH.fullmatch(row[c])]
        units = [cell for cell in cells if stated(cell) != Unit() and not without_unit(cell)]
        words = [cell for cell in cells if cell not in units]
        is_label = all(row[c] == header[c] or _LABEL.fullmatch(row[c]) for c in names)
        is_unnamed = not any(row[c] for c in names)
        numbers = [cell for cell in row if cell]
        is_numbering = len(numbers) > 1 and numbers == [f"({n + 1})" for n in range(len(numbers))]
        is_title = stated(row[0], is_prose=True).scale and not without_unit(row[0])
        is_dashes = is_unnamed and any(row[c] for c in figures)
        if is_numbering or (not cells and (is_title or is_dashes)):
            found.append(k)
            continue
        # "EUR 1,000" is a unit in a row that names nobody, and an amount in any other.
        if any(_FIGURE.fullmatch(cell) and not (is_unnamed and stated(cell).currency) for cell in cells):
            break
        if any(_NO_FIGURE.fullmatch(cell) or not _is_wording(cell) for cell in words):
            break
        describes = len(set(words)) == len(words) > 1 and all(" " in cell for cell in words)
        has_unit = any(stated(cell, is_prose=True) != Unit() and cell.strip("0") for cell in cells)
        if not (is_label or describes or has_unit) or not any(cell.strip("0") for cell in cells):
            break
        found.append(k)
    for k in found:
        grid.places.log.note(f"{grid.places.of(k)}: left out as a second header, of descriptions or units.")
    return found


def _is_wording(cell: str) -> bool:
    """Words, and not a figure with its unit such as "EUR 8 m"."""
    return bool(without_unit(re.sub(r"\d", " ", cell))) and not re.match(r"\W*\d", cell)


def data_rows(cells: dict[str, Cells], header: dict[str, str], places: Places) -> tuple[Flags, list[str]]:
    """All but empty rows, footnotes, and the header come again; and the text of the footnotes."""
    filled = np.sum([~column.empty() & ~column.marked(MERGED) for column in cells.values()], axis=0)
    keep: Flags = filled > 0
    remarks = []
    if len(cells) > 1 and not any(column.is_numeric for column in cells.values()):
        keep &= ~np.logical_and.reduce(
            [as_flags(pc.equal(cells[field].values, name)) for field, name in header.items()]
        )
        marked = [column.marked(mark) for column in cells.values() for mark in (FAULT, MERGED)]
        lone = np.flatnonzero((filled == 1) & ~np.logical_or.reduce(marked))
        if len(lone):
            last = int(np.flatnonzero(filled > 1).max(initial=-1))
            gaps = np.flatnonzero(filled[last + 1 :] == 0)
            aside = lone > last + 1 + gaps[0] if len(gaps) and last >= 0 else np.zeros(len(lone), dtype=bool)
            aside |= np.logical_or.reduce([matches(column[lone].values, FOOTNOTE) for column in cells.values()])
            keep[lone[aside]] = False
            for row in lone[aside][:5]:
                places.log.note(f"{places.of(row)}: left out as a note, since it has no figures.")
                remarks += [column.values[row].as_py() for column in cells.values()]
    return keep, remarks
