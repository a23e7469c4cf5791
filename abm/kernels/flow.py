"""Carrying as much as a given set of links can, by Dinic's maximum flow."""

from __future__ import annotations

from abm.kernels.compiling import kernel, routine
from abm.kernels.state import Array


@kernel
def carry(start: Array, entry: Array, ends: Array, amount: Array, left: Array, cap: float, scratch: Array) -> None:
    """Raise ``amount``, to at most ``cap`` a link, until nothing more of ``left`` can be placed.

    Nodes are the n lenders and then the n borrowers. A node's links are ``entry[start[node]:start[node + 1]]``, and
    ``ends`` holds each link's two nodes. ``scratch`` has three rows; afterwards the first is 0 or more at the nodes to
    which something unlent could still be moved.
    """
    level, cursor, path = scratch[0], scratch[1], scratch[2]
    n = len(left) // 2
    while _levels(start, entry, ends, amount, left, cap, level, path):
        for node in range(2 * n):
            cursor[node] = start[node]
        for source in range(n):
            node, depth = source, 0
            while left[source] > 0.0:
                side = int(node >= n)
                if side and left[node] > 0.0:
                    _augment(path, depth, amount, left, source, node, cap)
                    node, depth = source, 0
                elif cursor[node] < start[node + 1]:
                    link = entry[cursor[node]]
                    other = ends[1 - side, link]
                    if level[other] == depth + 1 and _room(amount[link], side, cap) > 0.0:
                        path[depth] = link
                        node, depth = other, depth + 1
                    else:
                        cursor[node] += 1
                elif depth:
                    depth -= 1
                    node = ends[1 - side, path[depth]]
                    cursor[node] += 1
                else:
                    break


@routine
def _room(amount: float, backwards: int, cap: float) -> float:
    return amount if backwards else cap - amount


@routine
def _levels(
    start: Array, entry: Array, ends: Array, amount: Array, left: Array, cap: float, level: Array, queue: Array
) -> bool:
    """Each node's distance from a lender with something left. True if a borrower with something left is reached."""
    n, count, found = len(left) // 2, 0, False
    for node in range(2 * n):
        level[node] = -1
        if node < n and left[node] > 0.0:
            level[node], queue[count] = 0, node
            count += 1
    done = 0
    while done < count:
        node = queue[done]
        side, done = int(node >= n), done + 1
        found |= side == 1 and left[node] > 0.0
        for k in range(start[node], start[node + 1]):
            other = ends[1 - side, entry[k]]
            if level[other] < 0 and _room(amount[entry[k]], side, cap) > 0.0:
                level[other], queue[count] = level[node] + 1, other
                count += 1
    return found


@routine
def _augment(path: Array, depth: int, amount: Array, left: Array, source: int, sink: int, cap: float) -> None:
    moved = min(left[source], left[sink])
    for k in range(depth):
        moved = min(moved, _room(amount[path[k]], k % 2, cap))
    for k in range(depth):
        link = path[k]
        if _room(amount[link], k % 2, cap) <= moved * (1 + 1e-15):
            amount[link] = 0.0 if k % 2 else cap
        else:
            amount[link] += -moved if k % 2 else moved
    left[source] = left[source] - moved if left[source] > moved * (1 + 1e-15) else 0.0
    left[sink] = left[sink] - moved if left[sink] > moved * (1 + 1e-15) else 0.0
