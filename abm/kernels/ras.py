"""The inner loop of RAS."""

from __future__ import annotations

from abm.kernels.compiling import kernel
from abm.kernels.state import Array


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
