"""Drawing networks in which every bank has equally many partners, and lends to each bank that it borrows from."""

from __future__ import annotations

import numpy as np

from abm.kernels.compiling import inlined, kernel
from abm.kernels.draws import bits, uniform
from abm.kernels.state import Array


@kernel
def reciprocal_links(state: Array, partners: Array, linked: Array, order: Array) -> None:
    """``regular_links`` for undirected links, in the same scratch space. The size of ``partners`` must be even.

    Starts from a ring in random order, and turns random pairs of links a-x and b-y into a-y and b-x. That move is its
    own reverse and connects all such networks, so they tend to be equally likely.
    """
    n, k = partners.shape
    for i in range(n):
        j = int(uniform(state) * (i + 1))
        order[i] = order[j]
        order[j] = i
    for i in range(len(linked)):
        for j in range(n):
            linked[i, j] = i == j
    for i in range(n):
        for slot in range(k):
            # The nearest banks on both sides and, for an odd number, the one opposite.
            step = n - 1 - slot // 2 if slot % 2 else n // 2 if slot == k - 1 else 1 + slot // 2
            partners[order[i], slot] = order[(i + step) % n]
            if len(linked):
                linked[order[i], partners[order[i], slot]] = True

    low, banks, slots = np.uint64(0xFFFFFFFF), np.uint64(n), np.uint64(k)
    for _ in range(n * k * (8 if len(linked) else 3)):
        draw = bits(state)
        first, second = (draw >> np.uint64(32)) * banks, (draw & low) * banks
        a, s = np.uint32(first >> np.uint64(32)), ((first & low) * slots) >> np.uint64(32)
        b, t = np.uint32(second >> np.uint64(32)), ((second & low) * slots) >> np.uint64(32)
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
