"""Cross-entropy under a cap: the nearest matrix is ``min(u[i] * prior[i, j] * v[j], cap)``."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from abm.errors import NotSettledError
from abm.jit import Array, kernel
from abm.networks.scaling import newton_direction, ratio
from abm.system import Floats, tidy

_SWEEPS = 8


def scale_under_cap(prior: sparse.csr_array, lent: Floats, borrowed: Floats, cap: float) -> sparse.csr_array:
    """The matrix nearest the prior with these totals, which its links must be able to carry.

    Lenders and borrowers are fitted by turns, as in RAS, with a Newton step between the sweeps.
    """
    n, lenders = len(lent), np.repeat(np.arange(len(lent), dtype=np.int32), np.diff(prior.indptr))
    transposed = tidy(prior.T)

    def fitted(matrix: sparse.csr_array, others: Floats, totals: Floats) -> Floats:
        own = np.empty(n)
        fit_under_cap(matrix.indptr, matrix.indices, matrix.data, others, totals, cap, own)
        return own

    def lending(v: Floats) -> tuple[Floats, Floats]:
        """The amounts at which every lender meets its total, and what each borrower then lacks."""
        amounts = np.minimum(fitted(prior, v, lent)[lenders] * prior.data * v[prior.indices], cap)
        return amounts, borrowed - np.bincount(prior.indices, amounts, n)

    def on_links(amounts: Floats) -> sparse.csr_array:
        return sparse.csr_array((amounts, prior.indices, prior.indptr), shape=prior.shape)

    v, scale = np.ones(n), np.sqrt(ratio(np.ones(n), borrowed))
    for attempt in range(400):
        for _ in range(_SWEEPS):
            v = fitted(transposed, fitted(prior, v, lent), borrowed)
        amounts, lacking = lending(v)
        if np.all(np.abs(lacking) <= (1e-11 if attempt < 50 else 5e-10) * borrowed + 2e-15 * lent.sum()):
            return tidy(on_links(amounts))
        free = on_links(np.where(amounts < cap, amounts, 0))
        damping = 1e-13 + 1e-3 * np.abs(ratio(lacking, borrowed)).max()
        diagonal = (np.ones(n) @ free) * scale**2 + damping
        free.data *= np.sqrt(ratio(np.ones(n), free @ np.ones(n)))[lenders] * scale[prior.indices]
        step = newton_direction(free, diagonal, lacking * scale) * scale
        step *= min(1.0, 8 / max(np.abs(step).max(), 1e-300))
        for _ in range(20):  # the objective is concave, so it has risen as long as its slope is still upward
            after = lending(v * np.exp(step))[1]
            if after @ step >= 0 or np.abs(after * scale).max() < 0.1 * np.abs(lacking * scale).max():
                v = v * np.exp(step)
                break
            step /= 2
    raise NotSettledError("The estimate did not converge: the links can barely carry the totals.")


@kernel
def fit_under_cap(start: Array, other: Array, weight: Array, v: Array, total: Array, cap: float, u: Array) -> None:
    """The factors u at which each row of ``min(u[i] * weight * v[j], cap)`` meets its total."""
    for i in range(len(total)):
        factor = 0.0
        while True:  # the sum is concave and piecewise linear, so Newton's steps from below end on the answer
            rest, reach = total[i], 0.0
            for link in range(start[i], start[i + 1]):
                size = weight[link] * v[other[link]]
                if factor * size < cap:
                    reach += size
                else:
                    rest -= cap
            if reach <= 0.0 or rest / reach <= factor:
                break
            factor = rest / reach
        u[i] = factor
