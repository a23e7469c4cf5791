"""Cross-entropy: scaling a prior's lenders and borrowers until it meets the totals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from abm.errors import NotSettledError
from abm.jit import Array, kernel
from abm.system import Floats, Positions, read_only, tidy

_RAS_STEPS = 50
_DENSE_NEWTON = 400


@dataclass
class OutOfReachError(Exception):
    """These ``banks`` must lend (if not ``lenders``, borrow) ``needed``; their counterparties have ``available``."""

    lenders: bool
    banks: Positions
    needed: float
    available: float


def ratio(top: Floats, bottom: Floats) -> Floats:
    """``top / bottom``, and 0 where that is undefined."""
    return np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0)


def ras(matrix: sparse.csr_array, lent: Floats, borrowed: Floats, steps: int) -> Floats:
    """Scale the matrix in place, borrowers then lenders by turns. Returns the borrowers' factors."""
    u, v = np.ones((2, len(lent)))
    scale_in_turn(
        matrix.indptr.view(np.uint32),
        matrix.indices.view(np.uint32),
        matrix.data,
        read_only(lent),
        read_only(borrowed),
        u,
        v,
        steps,
    )
    return np.asarray(v)


def scale_to_totals(prior: sparse.csr_array, lent: Floats, borrowed: Floats) -> sparse.csr_array:
    """The matrix nearest the prior in cross-entropy with these totals. Raises ``OutOfReachError`` if there is none.

    RAS alone crawls when the totals force some of the prior's links towards zero, so Newton steps on the same
    objective go between its sweeps. Both only rescale lenders and borrowers, so they have the same limit.
    """
    matrix = prior.copy()
    matrix.data = matrix.data * np.repeat(lent > 0, np.diff(matrix.indptr)) * (borrowed > 0)[matrix.indices]
    pattern = tidy(matrix)
    matrix = pattern.copy()
    for lenders, links, own, others in ((True, pattern, lent, borrowed), (False, pattern.T, borrowed, lent)):
        reach = links.astype(bool) @ others
        if len(short := np.flatnonzero(own > reach * (1 + 1e-9))):
            raise OutOfReachError(lenders, short[:1], own[short[0]], reach[short[0]])

    pull = np.zeros(len(lent))
    for _ in range(300):
        pull += np.log(np.maximum(ras(matrix, lent, borrowed, _RAS_STEPS), 1e-300))
        received = np.ones(len(lent)) @ matrix
        if np.all(np.abs(received - borrowed) <= 1e-11 * borrowed + 1e-16 * lent.sum()):
            return tidy(matrix)
        _refuse_bottleneck(pattern, pull, lent, borrowed)
        step = _newton_step(matrix, lent, borrowed, received)
        matrix.data *= np.exp(step)[matrix.indices]
        matrix.data *= np.repeat(ratio(lent, matrix @ np.ones(len(lent))), np.diff(matrix.indptr))
        pull += step
    if np.all(np.abs(np.ones(len(lent)) @ matrix - borrowed) <= 1e-9 * borrowed + 1e-14 * lent.sum()):
        return tidy(matrix)
    raise NotSettledError("The estimate did not converge: the prior's links can barely carry the totals.")


def _refuse_bottleneck(pattern: sparse.csr_array, pull: Floats, lent: Floats, borrowed: Floats) -> None:
    """Borrowers that cannot get enough (Hall's condition) are scaled up without end, so sorting exposes them."""
    order = np.argsort(-pull, kind="stable")
    place = np.argsort(order)
    active = np.flatnonzero(np.diff(pattern.indptr))
    first = np.minimum.reduceat(place[pattern.indices], pattern.indptr[active])
    needed, available = np.cumsum(borrowed[order]), np.cumsum(np.bincount(first, lent[active], len(lent)))
    last = int((needed - available).argmax())
    if needed[last] > available[last] + 2e-10 * needed[last]:
        borrowers, lenders = order[: last + 1], active[first > last]
        borrowers = borrowers[borrowed[borrowers] > 0]
        if 0 < len(lenders) < len(borrowers):  # the same fault seen from the other side, with fewer banks to name
            raise OutOfReachError(True, lenders, lent[lenders].sum(), borrowed[order[last + 1 :]].sum())
        raise OutOfReachError(False, np.sort(borrowers), needed[last], available[last])


def _newton_step(matrix: sparse.csr_array, lent: Floats, borrowed: Floats, received: Floats) -> Floats:
    """A damped step in the borrowers' log factors, with the lenders' totals held exact."""
    scale = np.sqrt(ratio(np.ones(len(lent)), received))
    scaled = matrix.copy()
    scaled.data *= np.repeat(np.sqrt(ratio(np.ones(len(lent)), lent)), np.diff(matrix.indptr)) * scale[matrix.indices]
    step = newton_direction(scaled, np.full(len(lent), 1 + 1e-13), (borrowed - received) * scale) * scale
    step *= min(1.0, 8 / max(np.abs(step).max(), 1e-300))
    for _ in range(20):
        if lent @ np.log1p(ratio(matrix @ np.expm1(step), lent)) - borrowed @ step <= 1e-15 * (borrowed @ np.abs(step)):
            return np.asarray(step)
        step /= 2
    return np.zeros(len(lent))


def newton_direction(scaled: sparse.csr_array, diagonal: Floats, gradient: Floats) -> Floats:
    """Solve ``(diag(diagonal) - scaled.T @ scaled) @ step = gradient``."""
    from scipy.sparse import linalg

    if len(gradient) <= _DENSE_NEWTON:
        dense = scaled.toarray()
        return np.asarray(np.linalg.solve(np.diag(diagonal) - dense.T @ dense, gradient), dtype=float)
    transposed = scaled.T
    hessian = linalg.LinearOperator(scaled.shape, lambda x: diagonal * x - transposed @ (scaled @ x), dtype=float)
    return np.asarray(linalg.cg(hessian, gradient, rtol=1e-4, maxiter=300)[0])


@kernel
def scale_in_turn(
    start: Array, borrower: Array, amount: Array, lent: Array, borrowed: Array, u: Array, v: Array, steps: int
) -> None:
    """Fit the borrowers' factors v and the lenders' factors u by turns, from u, and multiply ``amount`` by them."""
    banks = len(lent)
    for _ in range(steps):
        for j in range(banks):
            v[j] = 0.0
        for i in range(banks):
            for link in range(start[i], start[i + 1]):
                v[borrower[link]] += u[i] * amount[link]
        for j in range(banks):
            v[j] = borrowed[j] / v[j] if v[j] > 0.0 else 0.0
        still, diverging = True, False
        for i in range(banks):
            reach = 0.0
            for link in range(start[i], start[i + 1]):
                reach += amount[link] * v[borrower[link]]
            factor = lent[i] / reach if reach > 0.0 else 0.0
            still &= abs(factor - u[i]) <= 1e-14 * factor
            diverging |= factor > 1e100
            u[i] = factor
        if still or diverging:
            break
    for i in range(banks):
        for link in range(start[i], start[i + 1]):
            amount[link] *= u[i] * v[borrower[link]]
