"""Minimum density (Anand, Craig and von Peter, 2015): the totals carried by as few links as can be."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from abm.jit import Array, kernel, routine
from abm.networks.flows import adjacency
from abm.randomness import kernel_state
from abm.splitmix import uniform
from abm.system import Floats, tidy

_SWEEPS, _PATIENCE = 2000, 50
_MOST_SWAPS = 20_000_000


def min_density(lent: Floats, borrowed: Floats, seed: int) -> sparse.csr_array:
    """One of the many sparsest matrices. Every link exhausts its lender or its borrower, so there are about 2n."""
    n, total = len(lent), lent.sum() or 1.0
    unit = 2.0 ** np.round(np.log2(total))  # a power of two, so that scaling loses nothing
    left = np.array([lent, borrowed]) / unit
    links, amounts = np.empty((2 * n, 2), np.int32), np.empty(2 * n)
    trees = np.zeros((4, 2 ** (max(n - 1, 1).bit_length() + 1)))
    count = greedy_links(kernel_state(seed, "min-density"), left, trees, links, amounts)
    lenders, borrowers, amounts = links[:count, 0], links[:count, 1], amounts[:count]

    # The last bank may be left with only itself to lend to. It then steps into the middle of others' largest claims.
    last = int(left.min(axis=0).argmax())
    others = np.flatnonzero((lenders != last) & (borrowers != last))
    others = others[np.argsort(-amounts[others], kind="stable")]
    moved = np.clip(left[:, last].min() - (np.cumsum(amounts[others]) - amounts[others]), 0, amounts[others])
    amounts[others] -= moved
    middle = np.full(len(others), last)
    pairs = np.concatenate([lenders, lenders[others], middle]), np.concatenate([borrowers, middle, borrowers[others]])
    return tidy(sparse.coo_array((np.concatenate([amounts, moved, moved]) * unit, pairs), shape=(n, n)))


def thinned(matrix: sparse.csr_array, closed: sparse.csr_array, cap: float, seed: int) -> sparse.csr_array:
    """The sparsest network met on a random search from this one, which keeps its totals and avoids ``closed`` cells.

    As in the paper, links are taken out and their amounts placed anew, and a worse network is sometimes accepted.
    """
    n, state = matrix.shape[0], kernel_state(seed, "min-density search")
    cells, shut = (np.ravel_multi_index(m.tocoo().coords, m.shape).astype(np.int64) for m in (matrix, closed))
    best, amounts = (cells, matrix.data), matrix.data
    shut.sort()
    for sweep in range(min(_SWEEPS, _MOST_SWAPS // max(matrix.nnz, 1))):
        start, entry = adjacency(cells // n, cells % n, n)
        table = np.full(6 * len(cells), -1)
        cells, amounts = (np.append(part, np.zeros(2 * len(part), part.dtype)) for part in (cells, amounts))
        reroute(state, start, entry, cells, amounts, shut, cap, table)
        cells, amounts = cells[amounts > 0], amounts[amounts > 0]
        if len(cells) <= len(best[0]):
            best = cells, amounts
        elif sweep % _PATIENCE == 0:
            cells, amounts = best
    return tidy(sparse.coo_array((best[1], np.divmod(best[0], n)), shape=(n, n)))


@kernel
def reroute(
    state: Array, start: Array, entry: Array, cells: Array, amount: Array, closed: Array, cap: float, table: Array
) -> None:
    """One sweep: take two links and swap as much as can be between their borrowers, which keeps every total.

    A swap that adds no link is accepted. One that does is accepted now and then, and more seldom in a large network,
    where it is hard to undo. ``cells`` are ``lender * n + borrower``, with room for three times as many, and ``closed``
    the sorted cells that must stay empty. ``start`` and ``entry`` list each node's links, as in ``flow.carry``.
    ``table`` is a hash table filled with -1.
    """
    n, links = len(start) // 2, len(entry) // 2
    for link in range(links):
        table[_slot(table, cells, cells[link])] = link
    count = links
    for _ in range(links):
        first, second = int(uniform(state) * links), int(uniform(state) * links)
        if uniform(state) < 0.75:  # the two ends of a path of three links, whose middle takes up the difference
            lender, borrower = cells[first] // n, n + cells[first] % n
            first = entry[start[borrower] + int(uniform(state) * (start[borrower + 1] - start[borrower]))]
            second = entry[start[lender] + int(uniform(state) * (start[lender + 1] - start[lender]))]
        a, b, c, d = cells[first] // n, cells[first] % n, cells[second] // n, cells[second] % n
        if a in (c, d) or b in (c, d) or _is_among(closed, a * n + d) or _is_among(closed, c * n + b):
            continue
        moved, change = min(amount[first], amount[second]), 0
        for cell in (a * n + d, c * n + b):
            link = table[_slot(table, cells, cell)]
            held = amount[link] if link >= 0 else 0.0
            moved, change = min(moved, cap - held), change + int(held == 0.0)
        gone = moved * (1 + 1e-13)
        change -= int(amount[first] <= gone) + int(amount[second] <= gone)
        if moved <= 0.0 or (change > 0 and uniform(state) * links ** (change + 1) > 20.0):
            continue
        for link in (first, second):
            amount[link] = amount[link] - moved if amount[link] > gone else 0.0
        for cell in (a * n + d, c * n + b):
            slot = _slot(table, cells, cell)
            if table[slot] < 0:
                table[slot], cells[count] = count, cell
                count += 1
            amount[table[slot]] = min(amount[table[slot]] + moved, cap)


@routine
def _slot(table: Array, cells: Array, cell: int) -> int:
    slot = (cell % 2147483647) * 1103515245 % 2147483629 % len(table)
    while table[slot] >= 0 and cells[table[slot]] != cell:
        slot = (slot + 1) % len(table)
    return slot


@routine
def _is_among(ordered: Array, cell: int) -> bool:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < cell else (low, middle)
    return low < len(ordered) and ordered[low] == cell


_TRIES_FOR_ANOTHER_BANK = 16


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
