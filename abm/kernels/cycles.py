"""The steps of Gandy and Veraart's (2017) Gibbs sampler: an amount moves round a cycle of cells.

A cycle is k lenders and k borrowers. The cells (lender m, borrower m) gain what the cells (lender m + 1, borrower m)
lose. ``x`` is the dense matrix, with -1 in the cells that are not sampled. ``partners[0, i, :degree[0, i]]`` are the
borrowers of i, and ``partners[1, j, :degree[1, j]]`` the lenders of j.
"""

from __future__ import annotations

import math

from abm.kernels.compiling import inlined, kernel
from abm.kernels.draws import uniform
from abm.kernels.state import Array

TRACE = 1e-200
"""A link too small to count. Where rounded totals make two links vanish at once, one stays as a trace: without it
the network would fall into parts that no step could join again."""


@kernel
def gibbs_steps(
    state: Array, x: Array, partners: Array, degree: Array, odds: float, cap: float, steps: int, cycle: Array
) -> None:
    """Take that many steps. ``odds`` is ``p / (1 - p)`` over the mean size; ``cycle`` is scratch, two rows of n.

    Rows and columns are in order of size, largest first. A cycle drawn blindly seldom has the links to move anything
    in a sparse network, so most are drawn along links, and the rest among the largest banks, whose amounts would
    otherwise change only by small ones.
    """
    longest = min(x.shape[0], x.shape[1])
    for step in range(steps):
        k = min(1 + int(1 / math.sqrt(uniform(state))), longest)
        if step % 3:
            if _along_links(state, partners, degree, k, cycle):
                _move(state, x, partners, degree, odds, cap, k, cycle, True)
        elif _among_largest(state, x, k, cycle):
            _move(state, x, partners, degree, odds, cap, k, cycle, False)


@inlined
def _along_links(state: Array, partners: Array, degree: Array, k: int, cycle: Array) -> bool:
    """Walk 2k - 1 links from any lender, never back. The cell that closes the cycle need not be a link."""
    bank, before = int(uniform(state) * partners.shape[1]), -1
    cycle[0, 0] = bank
    for hop in range(1, 2 * k):
        side = hop % 2
        choices = degree[1 - side, bank] - int(hop > 1)
        if choices < 1:
            return False
        after = partners[1 - side, bank, int(uniform(state) * choices)]
        bank, before = (partners[1 - side, bank, choices] if after == before else after), bank
        if not _join(cycle, side, hop // 2, bank):
            return False
    return True


@inlined
def _among_largest(state: Array, x: Array, k: int, cycle: Array) -> bool:
    """Any k lenders and k borrowers among the largest few, where few is on any scale from k to all."""
    scale = uniform(state)
    for side in range(2):
        few = int(k * ((x.shape[side] + 1) / k) ** scale)
        for m in range(k):
            if not _join(cycle, side, m, int(uniform(state) * min(few + 1, x.shape[side]))):
                return False
    return True


@inlined
def _join(cycle: Array, side: int, place: int, bank: int) -> bool:
    cycle[side, place], new = bank, True
    for m in range(place):
        new &= cycle[side, m] != bank
    return new


@inlined
def _cell(cycle: Array, k: int, number: int) -> tuple[int, int]:
    """The lender and borrower of a cell of the cycle. Even numbers gain, and odd ones lose."""
    m = (number + 1) // 2
    return cycle[0, m if m < k else 0], cycle[1, number // 2]


@inlined
def _move(
    state: Array, x: Array, partners: Array, degree: Array, odds: float, cap: float, k: int, cycle: Array, walked: bool
) -> None:
    """Draw the shift from its conditional law: either end of its range, where a link vanishes, or evenly between.

    The sizes sum to the same everywhere, so one more link is worth ``odds`` per unit of the range. An end that the
    cap sets has no mass. If the cycle was ``walked``, each outcome is also weighted by the chance of walking it there.
    """
    down = up = room_down = room_up = math.inf
    lowest = highest = 0
    empty = -1
    for number in range(2 * k):
        amount = x[_cell(cycle, k, number)]
        if amount < 0.0 or (amount == 0.0 and empty >= 0):
            return
        if amount == 0.0:
            empty = number
        if number % 2:
            room_down = min(room_down, cap - amount)
            if amount < up:
                up, highest = amount, number
        else:
            room_up = min(room_up, cap - amount)
            if amount < down:
                down, lowest = amount, number
    low, high = -min(down, room_down), min(up, room_up)
    if high <= low:
        return

    at_low, at_high, between = 1.0 * (down <= room_down), 1.0 * (up <= room_up), odds * (high - low)
    if walked:
        ways, absent = 0.0, _cell(cycle, k, empty) if empty >= 0 else (-1, -1)
        for number in range(2 * k):
            i, j = _cell(cycle, k, number)
            # One more than the links that each bank has outside the cycle.
            lends, borrows = degree[0, i] - 1 + (i == absent[0]), degree[1, j] - 1 + (j == absent[1])
            ways += borrows * lends / (lends + 1)
            at_low *= borrows if number == lowest else 1
            at_high *= borrows if number == highest else 1
        between *= ways
    draw = uniform(state) * (at_low + at_high + between)
    if draw < at_low:
        shift, vanishing = low, lowest
    elif draw < at_low + at_high:
        shift, vanishing = high, highest
    else:
        shift, vanishing = low + uniform(state) * (high - low), -1

    for number in range(2 * k):
        i, j = _cell(cycle, k, number)
        amount = min(x[i, j] + (-shift if number % 2 else shift), cap)
        x[i, j] = 0.0 if number == vanishing else amount if amount > 0.0 else TRACE * uniform(state)
        if number == empty != vanishing:
            partners[0, i, degree[0, i]], partners[1, j, degree[1, j]] = j, i
            degree[0, i] += 1
            degree[1, j] += 1
        elif number == vanishing != empty:
            _unlink(partners, degree, 0, i, j)
            _unlink(partners, degree, 1, j, i)


@inlined
def _unlink(partners: Array, degree: Array, side: int, bank: int, other: int) -> None:
    degree[side, bank] -= 1
    place = degree[side, bank]
    while partners[side, bank, place] != other:
        place -= 1
    partners[side, bank, place] = partners[side, bank, degree[side, bank]]
