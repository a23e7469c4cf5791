"""Drawing networks in which every bank has equally many partners, and lends to each bank that it borrows from."""

from __future__ import annotations

import numpy as np

from abm.kernels.compiling import inlined, kernel
from abm.kernels.state import Array
from abm.kernels.wiring import start_afresh, two_links


@kernel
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
