"""The generators' kernels: drawing links in time proportional to their number, putting them in order, sizing them."""

from __future__ import annotations

import numpy as np

from abm.jit import Array, inlined, kernel
from abm.splitmix import bits, uniform

MATRIX_LIMIT = 1000
"""Up to this many banks, a regular network is always wired in a matrix."""


def regular_scratch(n: int, k: int) -> tuple[Array, Array, Array]:
    """Room for ``regular_links``. Above half density it draws the links that are absent, which mixes better."""
    side = n if n <= MATRIX_LIMIT or n <= 100 * k else 0
    return np.empty((n, min(k, n - 1 - k)), np.uint32), np.empty((side, side), dtype=bool), np.empty(n, np.uint32)


@inlined
def start_afresh(state: Array, order: Array, n: int, linked: Array) -> None:
    """Put the banks in random order, and link each to itself alone, so that no swap can."""
    for i in range(n):
        j = int(uniform(state) * (i + 1))
        order[i] = order[j]
        order[j] = i
    for i in range(len(linked)):
        for j in range(n):
            linked[i, j] = i == j


@inlined
def two_links(state: Array, n: int, k: int) -> tuple[np.uint32, np.uint64, np.uint32, np.uint64]:
    """One of n banks and one of its k links, twice, from a single draw."""
    low, half, banks, slots = np.uint64(0xFFFFFFFF), np.uint64(32), np.uint64(n), np.uint64(k)
    draw = bits(state)
    first, second = (draw >> half) * banks, (draw & low) * banks
    s, t = ((first & low) * slots) >> half, ((second & low) * slots) >> half
    return np.uint32(first >> half), s, np.uint32(second >> half), t


@inlined
def regular_links(state: Array, borrowers: Array, linked: Array, order: Array) -> None:
    """Fill ``borrowers[lender]`` so that every bank has equally many borrowers and lenders.

    Starts from a ring in random order and swaps the borrowers of random pairs of links. ``linked`` is an n by n scratch
    matrix, or empty for a network too large for one; ``order`` is scratch space for n banks.
    """
    n, k = borrowers.shape
    start_afresh(state, order, n, linked)
    for i in range(n):
        for slot in range(k):
            ahead = i + slot + 1
            borrowers[order[i], slot] = order[ahead - n if ahead >= n else ahead]
            if len(linked):
                linked[order[i], borrowers[order[i], slot]] = True

    for _ in range(n * k * (8 if len(linked) else 3)):
        a, s, b, t = two_links(state, n, k)
        x, y = borrowers[a, s], borrowers[b, t]
        if len(linked):
            # Written without a branch, which the processor could not predict.
            keep = linked[a, y] | linked[b, x]
            linked[a, x] = linked[b, y] = keep
            x, y = (x if keep else y), (y if keep else x)
            linked[a, x] = linked[b, y] = True
            borrowers[a, s], borrowers[b, t] = x, y
        else:
            taken = a == y or b == x
            for slot in range(k):
                taken |= (borrowers[a, slot] == y) | (borrowers[b, slot] == x)
            if not taken:
                borrowers[a, s], borrowers[b, t] = y, x


@inlined
def reciprocal_links(state: Array, partners: Array, linked: Array, order: Array) -> None:
    """``regular_links`` for undirected links, in the same scratch space. The size of ``partners`` must be even.

    Starts from a ring in random order, and turns random pairs of links a-x and b-y into a-y and b-x. That move is its
    own reverse and connects all such networks, so they tend to be equally likely.
    """
    n, k = partners.shape
    start_afresh(state, order, n, linked)
    for i in range(n):
        for slot in range(k):
            # The nearest banks on both sides and, for an odd number, the one opposite.
            step = n - 1 - slot // 2 if slot % 2 else n // 2 if slot == k - 1 else 1 + slot // 2
            partners[order[i], slot] = order[(i + step) % n]
            if len(linked):
                linked[order[i], partners[order[i], slot]] = True

    for _ in range(n * k * (8 if len(linked) else 3)):
        a, s, b, t = two_links(state, n, k)
        x, y = partners[a, s], partners[b, t]
        if _taken(partners, linked, a, y) or _taken(partners, linked, b, x):
            continue
        partners[a, s], partners[b, t] = y, x
        for slot in range(k):
            if partners[x, slot] == a:
                partners[x, slot] = b
            if partners[y, slot] == b:
                partners[y, slot] = a
        if len(linked):
            linked[a, x] = linked[x, a] = linked[b, y] = linked[y, b] = False
            linked[a, y] = linked[y, a] = linked[b, x] = linked[x, b] = True


@inlined
def _taken(partners: Array, linked: Array, bank: np.uint32, other: np.uint32) -> bool:
    if len(linked):
        return bool(linked[bank, other])
    taken = bank == other
    for slot in range(partners.shape[1]):
        taken |= partners[bank, slot] == other
    return bool(taken)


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
def add_up(starts: Array, borrowers: Array, amounts: Array, claims: Array, debts: Array) -> None:
    """In each network, what each bank has lent, and what it has borrowed."""
    for row in range(len(starts)):
        _add_up(starts[row], borrowers, amounts, claims[row], debts[row])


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
    starts: Array,
    borrowers: Array,
    amounts: Array,
    interbank: float,
    owable: float,
    claims: Array,
    debts: Array,
    sizes: Array,
) -> bool:
    """In each network, split each lender's ``interbank`` share of its size evenly. A bank grows until it owes at most
    the share ``owable``; False if that never ends.
    """
    for row in range(len(starts)):
        start, size, grown = starts[row], sizes[row], True
        for _ in range(10_000):
            for i in range(len(size)):
                each = interbank * size[i] / max(start[i + 1] - start[i], 1)
                for link in range(start[i], start[i + 1]):
                    amounts[link] = each
            _add_up(start, borrowers, amounts, claims[row], debts[row])
            grown = False
            for i in range(len(size)):
                if not debts[row, i] <= min(owable * size[i] * (1 + 1e-15), 1e300):
                    size[i], grown = debts[row, i] / owable, True
            if not grown:
                break
        if grown:
            return False
    return True


@kernel
def regular_networks(states: Array, drawn: Array, linked: Array, order: Array, borrowers: Array) -> None:
    """``regular_links`` from each state, into ``borrowers`` by state and lender."""
    for row in range(len(states)):
        regular_links(states[row : row + 1], drawn, linked, order)
        _list_borrowers(drawn, linked, borrowers[row])


@kernel
def reciprocal_networks(states: Array, drawn: Array, linked: Array, order: Array, borrowers: Array) -> None:
    """The same for ``reciprocal_links``."""
    for row in range(len(states)):
        reciprocal_links(states[row : row + 1], drawn, linked, order)
        _list_borrowers(drawn, linked, borrowers[row])


@inlined
def _list_borrowers(drawn: Array, linked: Array, borrowers: Array) -> None:
    """They are in order if there is a matrix. Where ``drawn`` has fewer, it has the links that are absent."""
    k = borrowers.shape[1]
    present = drawn.shape[1] == k
    for i in range(len(borrowers)):
        slot = 0
        for j in range(len(linked)):
            # Every candidate is written, and kept by moving on: a branch here could not be predicted.
            if slot < k:
                borrowers[i, slot] = j
            slot += (linked[i, j] == present) & (i != j)
        for rest in range(slot, k):
            borrowers[i, rest] = drawn[i, rest]
