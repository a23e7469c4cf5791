"""Telling a totals row from a bank."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from abm.errors import quoted
from abm.io.numbers import matches
from abm.io.reading_log import Places
from abm.messages import give
from abm.system import Flags, Floats

_WORDS = (
    "(grand |sub-? ?)?(totals?|totaal|totale|totalt|sum|summe|summa|suma|soma|gesamt(summe)?|insgesamt|razem|celkem|"
    "toplam|итого|всего|合計|合计)"
)
ONLY_TOTAL = f"(?i)^({_WORDS}|total g[eé]n[eé]ral|all banks)[ :.*]*$"
_AVERAGE = "(?i)^((weighted )?(average|mean)|median)[ :.*]*$"
_LIKE_TOTAL = f"(?i)^{_WORDS}([^\\pL\\d].*)?$| totals?$|^all( \\w+)?$|^(banking )?(system|sector|aggregate)$|^$"


def totals_rows(names: Sequence[Any], amounts: Sequence[Floats], places: Places, choice: str | None) -> Flags:
    """The rows that are sums of others: they are named like one, and either add up or leave a name empty.

    ``names`` are the columns that say whose row it is, and ``amounts`` those that can be summed.
    """
    count = len(places.lines)
    if choice == "keep" or not names or not count:
        return np.zeros(count, dtype=bool)
    if not amounts:  # shares do not add up, so the name must do
        return _noted(matches(names[0], ONLY_TOTAL) | matches(names[0], _AVERAGE), places)
    figures = np.array([np.where(np.isfinite(column), column, np.nan) for column in amounts])
    like = [matches(column, _LIKE_TOTAL) for column in names]
    drop = suspect = np.logical_or.reduce(like)
    if suspect.any():
        says_total = np.logical_or.reduce([matches(column, ONLY_TOTAL) for column in names])
        unnamed = [matches(column, "^$") for column in names]
        suspect = np.logical_and.reduce(like) | says_total
        adds_up = np.logical_or.reduce([_equal(figures, sums) for sums in _sums(names, figures, suspect)])
        incomplete = np.logical_or.reduce(unnamed) | np.isnan(figures).all(axis=0)
        drop = suspect & (adds_up | (says_total & incomplete) | ((choice == "drop") & ~np.logical_and.reduce(unnamed)))
        advice = give("total_rows", "drop") + " if it is a total, or " + give("total_rows", "keep") + " if it is not."
        places.refuse(
            says_total & ~drop, lambda _: "this row is named like a total, but is not the sum of others. " + advice
        )
        for row in np.flatnonzero(suspect & ~drop & ~says_total & matches(names[0], "(?i)^total"))[:5].tolist():
            places.log.note(
                f"{places.of(row)}: {quoted(names[0][row].as_py())} is not the sum of the others, "
                "so it is read as a bank."
            )

    others = np.nansum(figures[:, :-1], axis=1, keepdims=True)
    if (
        len(names) == 1
        and not drop.any()
        and count + len(figures) >= 5
        and count > 2
        and _equal(figures[:, -1:], others)[0]
    ):
        drop[-1] = choice == "drop"
        if not drop[-1]:
            name = quoted(names[0][count - 1].as_py())
            places.log.note(
                f"{places.of(count - 1)}: {name} is read as a bank, but equals the sum of the others. "
                "If it is a total, " + give("total_rows", "drop") + "."
            )
    return _noted(drop, places)


def _noted(drop: Flags, places: Places) -> Flags:
    if drop.any():
        more = f", like {drop.sum() - 1:,} more" * int(drop.sum() > 1)
        places.log.note(
            f"{places.of(int(drop.argmax()))}: left out as a totals row{more}. If it is not one, "
            + give("total_rows", "keep")
            + "."
        )
    return np.asarray(drop)


def _sums(names: Sequence[Any], figures: Floats, suspect: Flags) -> Iterator[Floats]:
    """What each row would hold as the total of all rows, of those since the last total, or of its namesakes."""
    counted = np.where(suspect, 0, np.nan_to_num(figures))
    groups = [np.zeros(len(suspect), dtype=int), np.cumsum(suspect) - suspect]
    groups += [column.dictionary_encode().indices.to_numpy() for column in names if len(names) > 1]
    for group in groups:
        yield np.array([np.bincount(group, column)[group] for column in counted])


def _equal(figures: Floats, sums: Floats) -> Flags:
    """Rows whose every figure is the sum, up to rounding, and not all zero."""
    close = np.isnan(figures) | (np.abs(figures - sums) <= 0.002 * np.abs(sums))
    return np.asarray(close.all(axis=0) & np.nan_to_num(figures).any(axis=0))
