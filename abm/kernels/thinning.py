"""The search for a network with fewer links."""

from __future__ import annotations

from abm.kernels.compiling import kernel, routine
from abm.kernels.draws import uniform
from abm.kernels.state import Array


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
