"""Minimum density (Anand, Craig and von Peter, 2015): the totals carried by as few links as can be."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from abm.kernels.thinning import reroute
from abm.kernels.wiring import greedy_links
from abm.networks.flows import adjacency
from abm.randomness import kernel_state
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
