"""Telling a totals row from a bank."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from abm.errors import quoted
from abm.io.findings import Places
from abm.io.numbers import matches
from abm.system import Flags, Floats

_WORDS = (
    "(grand |sub-? ?)?(totals?|totaal|totale|totalt|sum|summe|summa|suma|soma|"
    "gesamt(summe)?|insgesamt|razem|итого|всего)"
)
ONLY_TOTAL = f"(?i)^({_WORDS}|total g[eé]n[eé]ral|all banks)[ :.]*$"
_LIKE_TOTAL = f"(?i)^{_WORDS}([ :(,].*)?$| totals?$|^all( banks)?$|^(system|sector|aggregate)$|^$"


def totals_rows(names: Sequence[Any], amounts: Sequence[Floats], places: Places, choice: str | None) -> Flags:
    """The rows that are sums of others: they are named like one, and either add up or leave a name empty.

    ``names`` are the columns that say whose row it is, and ``amounts`` those that can be summed.
    """
    drop = np.zeros(len(places.lines), dtype=bool)
    if choice == "keep" or not names or not amounts:
        return drop
    alike = np.logical_and.reduce([matches(column, _LIKE_TOTAL) for column in names])
    rows = np.flatnonzero(alike)
    if not 0 < len(rows) <= 1000:
        return drop
    running = [
        np.append(0, np.cumsum(np.where(alike, 0, np.nan_to_num(column, posinf=0, neginf=0)))) for column in amounts
    ]
    doubtful = drop.copy()
    for row, previous in zip(rows.tolist(), [-1, *rows.tolist()], strict=False):
        labels = [column[row].as_py() for column in names]
        adds_up = any(
            column[row] and abs(column[row] - total) <= 0.002 * abs(total)
            for column, sums in zip(amounts, running, strict=True)
            for total in (sums[-1], sums[row] - sums[previous + 1])
        )
        no_figures = all(np.isnan(column[row]) for column in amounts)
        says_total = any(matches(column[row : row + 1], ONLY_TOTAL)[0] for column in names)
        if adds_up or (any(labels) and choice == "drop") or (says_total and (no_figures or not all(labels))):
            drop[row] = True
            places.findings.note(
                f"{places.of(row)}: left out as a totals row. If it is a bank, give --total-rows keep."
            )
        elif says_total:
            doubtful[row] = True
        elif labels[0].lower().startswith("total "):
            places.findings.note(
                f"{places.of(row)}: {quoted(labels[0])} is not the sum of the others, so it is read as a bank."
            )
    places.refuse(
        doubtful,
        lambda row: (
            f"{quoted(names[0][row].as_py())} is named like a totals row, but is not the sum of the others. "
            "Give --total-rows drop if it is a total, or --total-rows keep if it is a bank."
        ),
    )
    return drop
