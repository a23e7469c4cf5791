"""Maximum entropy with a zero diagonal: ``X[i, j] = u[i] * v[j]`` for i != j, fitted in O(n) per iteration."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from abm.errors import InputError
from abm.networks.limits import check_links
from abm.system import Floats, tidy


def fit_max_entropy(lent: ArrayLike, borrowed: ArrayLike) -> tuple[Floats, Floats]:
    """The vectors u and v whose product, off the diagonal, has the given totals. No matrix is built.

    The totals must have the same sum, and no bank may lend more than all the others borrow.
    """
    a, b = np.asarray(lent, dtype=float), np.asarray(borrowed, dtype=float)
    if (
        a.ndim != 1
        or a.shape != b.shape
        or not (a.min(initial=0) >= 0 <= b.min(initial=0) and np.isfinite(a + b).all())
    ):
        raise InputError("lent and borrowed must be lists of equal length, of finite amounts that are zero or more.")
    total = float(a.sum())
    if abs(total - b.sum()) > 1e-9 * total:
        raise InputError(f"The banks lend {total:,.10g} but borrow {b.sum():,.10g}. abm.estimate can balance them.")
    if total == 0:
        return a, b
    if (a + b).max() > total * (1 + 1e-9):
        raise InputError(f"The bank at position {(a + b).argmax()} lends more than all the others borrow.")
    a, b = a / total, b / b.sum()
    u, v = (_by_scaling(a, b) if (a + b).max() < 0.9 else None) or _by_root(a, b)
    return u * total, v


def _by_scaling(a: Floats, b: Floats) -> tuple[Floats, Floats] | None:
    """RAS, in which a row's sum is ``u[i] * (sum(v) - v[i])``."""
    v, others = b, 1 - b
    for _ in range(100):
        u = a / others
        v = b / (u.sum() - u)
        before, others = others, v.sum() - v
        if np.abs(others / before - 1).max() < 1e-13:
            return u, v
    return None


def _by_root(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """When one bank is party to nearly every claim RAS crawls, so solve for the missing diagonal d instead.

    With ``t = 1 + sum(d)``, each bank has ``(a + d) * (b + d) = t * d``. Only the largest can take the larger root, so
    its d fixes t and every other d, which leaves one equation in one unknown.
    """
    from scipy.optimize import brentq

    hub = int((np.sqrt(a) + np.sqrt(b)).argmax())
    rest = np.arange(len(a)) != hub

    def diagonal(t: float, own: float) -> Floats:
        middle = t - a - b
        roots = middle + np.sqrt(np.maximum(middle**2 - 4 * a * b, 0))
        return np.where(rest, np.divide(2 * a * b, roots, out=np.zeros(len(a)), where=roots > 0), own)

    if a[hub] * b[hub] == 0:
        t = 1.0
        if diagonal(1.0, 0.0).any():
            t = brentq(lambda t: t - 1 - diagonal(t, 0.0).sum(), 1.0, 5.0, xtol=1e-16, rtol=1e-15)
        own = 0.0
    else:
        room = min(a[rest].sum() - b[hub], b[rest].sum() - a[hub])

        def size(own: float) -> float:
            return float((a[hub] + own) * (b[hub] + own) / own)

        def excess(log_own: float) -> float:
            own = np.exp(log_own)
            return float(a[hub] * b[hub] / own - room - diagonal(size(own), 0.0).sum())

        low, high = np.log(a[hub] * b[hub] / 8), 60.0  # at the upper end, claims among the others are below rounding
        own = np.exp(high if excess(high) >= 0 else brentq(excess, low, high, xtol=1e-15, rtol=1e-15, maxiter=500))
        t = size(own)
    d = diagonal(t, own)
    return (a + d) / np.sqrt(t), (b + d) / np.sqrt(t)


def outer_product(u: Floats, v: Floats, what: str) -> sparse.csr_array:
    """``u[i] * v[j]`` off the diagonal, built a block of lenders at a time."""
    borrowers = np.flatnonzero(v).astype(np.int32)
    counts = np.where(u > 0, len(borrowers) - (v > 0), 0)
    check_links(float(counts.sum()), "estimate", what, "Use min-density or fitness, which are sparse.")
    starts = np.append(0, np.cumsum(counts)).astype(np.int32)
    amounts, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
    lenders = np.flatnonzero(u)
    for block in np.array_split(lenders, 1 + starts[-1] // 200_000):
        if len(block):
            others, span = block[:, None] != borrowers, slice(starts[block[0]], starts[block[-1] + 1])
            amounts[span] = np.outer(u[block], v[borrowers])[others]
            columns[span] = np.broadcast_to(borrowers, others.shape)[others]
    return tidy(sparse.csr_array((amounts, columns, starts), shape=(len(u), len(u))))


def max_entropy(lent: Floats, borrowed: Floats) -> sparse.csr_array:
    """The matrix that spreads the totals as evenly as it can."""
    matrix = outer_product(*fit_max_entropy(lent, borrowed), "the maximum-entropy matrix")
    hub = int((lent + borrowed).argmax())
    if lent[hub] + borrowed[hub] >= lent.sum() * (1 - 1e-14):  # nothing is left for the others to lend each other
        links = matrix.tocoo()
        links.data[(links.row != hub) & (links.col != hub)] = 0
        return tidy(links)
    return matrix
