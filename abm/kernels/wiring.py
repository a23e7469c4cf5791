"""Drawing the links of random networks, in time proportional to their number."""

from __future__ import annotations

import math

import numpy as np

from abm.kernels.compiling import inlined, kernel, routine
from abm.kernels.draws import bits, uniform
from abm.kernels.state import Array

MATRIX_LIMIT = 1000
"""Up to this many banks, a regular network is always wired in a matrix."""

_TRIES_FOR_ANOTHER_BANK = 16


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


@kernel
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


@kernel
def fitness_links(state: Array, lending: Array, borrowing: Array, largest_first: Array, links: Array) -> int:
    """Link each lender i to each borrower j with odds ``lending[i] * borrowing[j]``; count the links put in ``links``.

    Skips ahead geometrically, as in Miller and Hagberg (2011). Links beyond the array's length are only counted.
    """
    count = 0
    for i in range(len(lending)):
        position, bound = 0, 1.0
        while position < len(largest_first):
            j = largest_first[position]
            odds = lending[i] * borrowing[j]
            chance = odds / (1.0 + odds)
            if chance <= 0.0:
                break
            if uniform(state) * bound < chance and i != j:
                if count < len(links):
                    links[count, 0], links[count, 1] = i, j
                count += 1
            bound = chance
            skip = math.log(uniform(state)) / math.log1p(-bound) if bound < 1.0 else 0.0
            position += 1 + int(min(skip, float(len(largest_first))))
    return count


@kernel
def greedy_links(state: Array, left: Array, trees: Array, links: Array, amounts: Array) -> int:
    """Load links one at a time with all that they can carry, and count them.

    A pair is drawn in proportion to ``max(r, 1 / r)``, where r is the ratio of the two amounts, which pairs large banks
    with small ones (Anand, Craig and von Peter, 2015). ``left`` holds what is still to lend (row 0) and to borrow (row
    1). ``trees`` are four zeroed sum trees for drawing in log time.
    """
    for side in range(2):
        for i in range(left.shape[1]):
            _weigh(trees, side, i, left[side, i])
    count = tries = 0
    while trees[0, 1] > 0.0 and trees[2, 1] > 0.0:
        # r + 1 / r is a mixture of two products, and is within a factor of two of max(r, 1 / r).
        large_lender, large_borrower = trees[0, 1] * trees[3, 1], trees[1, 1] * trees[2, 1]
        inverse = int(uniform(state) * (large_lender + large_borrower) >= large_lender)
        i = _draw(state, trees[inverse])
        j = _draw(state, trees[3 - inverse])
        tries += 1
        if i == j and tries > _TRIES_FOR_ANOTHER_BANK:
            _weigh(trees, 1, i, 0.0)
            if trees[2, 1] > 0.0:
                j = _draw(state, trees[3 - inverse])
                _weigh(trees, 1, i, left[1, i])
            else:
                _weigh(trees, 1, j, left[1, j])
                _weigh(trees, 0, j, 0.0)
                if trees[0, 1] <= 0.0:
                    return count
                i = _draw(state, trees[inverse])
                _weigh(trees, 0, j, left[0, j])
        ratio = left[0, i] / left[1, j]
        if i == j or uniform(state) * (ratio + 1 / ratio) > max(ratio, 1 / ratio):
            continue
        amount = min(left[0, i], left[1, j])
        links[count, 0], links[count, 1], amounts[count] = i, j, amount
        count, tries = count + 1, 0
        for side, bank in ((0, i), (1, j)):
            rest = left[side, bank] - amount
            left[side, bank] = rest if rest > 1e-14 * amount else 0.0
            _weigh(trees, side, bank, left[side, bank])
    return count


@routine
def _weigh(trees: Array, side: int, bank: int, amount: float) -> None:
    for inverse in range(2):
        tree = trees[2 * side + inverse]
        node = len(tree) // 2 + bank
        tree[node] = 1 / amount if inverse and amount > 0.0 else amount
        while node > 1:
            node //= 2
            tree[node] = tree[2 * node] + tree[2 * node + 1]


@routine
def _draw(state: Array, tree: Array) -> int:
    node = 1
    while node < len(tree) // 2:
        node = 2 * node + int(uniform(state) * tree[node] >= tree[2 * node] and tree[2 * node + 1] > 0.0)
    return node - len(tree) // 2
