"""What a set of links can carry, when no link may exceed a cap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from abm.jit import Array, kernel, routine
from abm.networks.scaling import OutOfReachError
from abm.system import Flags, Floats, tidy


@dataclass(frozen=True)
class Flow:
    """The most that links can carry. ``matrix`` stores every link, even at 0; the rest have a row for each side.

    ``left`` is what is still to lend and to borrow, and ``reached`` the banks to which the unlent could be moved.
    """

    matrix: sparse.csr_array
    totals: Floats
    left: Floats
    reached: Flags

    @property
    def shortfall(self) -> float:
        """What could not be placed."""
        return float(self.left.sum(axis=1).min())

    def bottleneck(self) -> OutOfReachError:
        """The lenders that cannot place their totals, or the borrowers that cannot raise theirs if they are fewer."""
        lenders, borrowers = (np.flatnonzero((self.reached[k] != k) & (self.totals[k] > 0)) for k in (0, 1))
        side, banks = (0, lenders) if len(lenders) <= len(borrowers) else (1, borrowers)
        needed = self.totals[side, banks].sum()
        return OutOfReachError(not side, banks, needed, max(needed - self.shortfall, 0))

    def cleaned(self) -> sparse.csr_array:
        """The links that carry more than rounding."""
        matrix = self.matrix.copy()
        matrix.data[matrix.data <= self._dust()] = 0
        return tidy(matrix)

    def _dust(self) -> Floats:
        dust = np.minimum(1e-14 * self.totals[0].sum(), 1e-10 * self.totals)
        return np.asarray(np.minimum(np.repeat(dust[0], np.diff(self.matrix.indptr)), dust[1, self.matrix.indices]))

    def free(self, cap: float) -> Flags:
        """The links that the totals force neither to 0 nor to the cap: those on a cycle that an amount can go round."""
        from scipy.sparse.csgraph import connected_components

        links, n, dust = self.matrix.tocoo(), self.matrix.shape[0], self._dust()
        forward, back = links.data < cap - dust, links.data > dust
        tails = np.append(links.row[forward], links.col[back] + n)
        heads = np.append(links.col[forward] + n, links.row[back])
        moves = sparse.csr_array((np.ones(len(tails), dtype=bool), (tails, heads)), shape=(2 * n, 2 * n))
        part = connected_components(moves, connection="strong")[1]
        return np.asarray(part[links.row] == part[links.col + n])


def adjacency(lenders: NDArray[Any], borrowers: NDArray[Any], n: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """The links of the n lenders and then the n borrowers: where each one's start, and the links' numbers."""
    numbers = np.arange(len(lenders), dtype=np.int32)
    nodes = np.append(lenders, borrowers + n), np.append(numbers, numbers)
    listed = sparse.csr_array((np.ones(2 * len(numbers), dtype=bool), nodes), shape=(2 * n, max(len(numbers), 1)))
    return listed.indptr.astype(np.int64), listed.indices.astype(np.int32, copy=False)


def most_carried(start: sparse.csr_array, lent: Floats, borrowed: Floats, cap: float) -> Flow:
    """The maximum flow over the stored cells of ``start``, going on from the amounts in them."""
    n, matrix, links = len(lent), start.copy(), start.tocoo()
    totals = np.array([lent, borrowed])
    left = totals - np.array([matrix @ np.ones(n), np.ones(n) @ matrix])
    left[left <= 2e-15 * totals] = 0
    ends, scratch = np.array([links.row, links.col + n], np.int32), np.empty((3, 2 * n), np.int64)
    carry(*adjacency(links.row, links.col, n), ends, matrix.data, left.reshape(-1), cap, scratch)
    return Flow(matrix, totals, left, scratch[0].reshape(2, n) >= 0)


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
