"""Putting a generated network's loans in order, and sizing them. A sweep does this for every run."""

from __future__ import annotations

from abm.kernels.compiling import inlined, kernel
from abm.kernels.state import Array


@kernel
def list_by_lender(pairs: Array, start: Array, borrowers: Array, ends: Array, places: Array) -> None:
    """Fill zeroed ``start``, and ``borrowers``, from numbers that count through all ordered pairs of different banks.

    Two counting sorts, by borrower and then by lender. ``ends`` is scratch for 3 by pairs, and ``places`` is zeroed.
    """
    n = len(start) - 1
    for link in range(len(pairs)):
        lender = pairs[link] // (n - 1)
        other = pairs[link] - lender * (n - 1)
        ends[0, link], ends[1, link] = lender, other + (other >= lender)
        start[lender + 1] += 1
        places[ends[1, link] + 1] += 1
    for i in range(n):
        start[i + 1] += start[i]
        places[i + 1] += places[i]
    for link in range(len(pairs)):
        ends[2, places[ends[1, link]]] = link
        places[ends[1, link]] += 1
    for i in range(n):
        places[i] = start[i]
    for link in ends[2]:
        borrowers[places[ends[0, link]]] = ends[1, link]
        places[ends[0, link]] += 1


@kernel
def add_up(start: Array, borrowers: Array, amounts: Array, claims: Array, debts: Array) -> None:
    """What each bank has lent, and what it has borrowed."""
    _add_up(start, borrowers, amounts, claims, debts)


@inlined
def _add_up(start: Array, borrowers: Array, amounts: Array, claims: Array, debts: Array) -> None:
    for i in range(len(debts)):
        debts[i] = 0.0
    for i in range(len(claims)):
        lent = 0.0
        for link in range(start[i], start[i + 1]):
            lent += amounts[link]
            debts[borrowers[link]] += amounts[link]
        claims[i] = lent


@kernel
def spread_evenly(
    start: Array, borrowers: Array, amounts: Array, interbank: float, owable: float, totals: Array, size: Array
) -> bool:
    """Split each lender's ``interbank`` share of its ``size`` evenly. A bank grows until it owes at most the share
    ``owable``; False if that never ends.
    """
    for _ in range(10_000):
        for i in range(len(size)):
            each = interbank * size[i] / max(start[i + 1] - start[i], 1)
            for link in range(start[i], start[i + 1]):
                amounts[link] = each
        _add_up(start, borrowers, amounts, totals[0], totals[1])
        grown = False
        for i in range(len(size)):
            if not totals[1, i] <= min(owable * size[i] * (1 + 1e-15), 1e300):
                size[i], grown = totals[1, i] / owable, True
        if not grown:
            return True
    return False
