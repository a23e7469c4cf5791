"""The fitness model (Cimini, Squartini, Garlaschelli and Gabrielli, 2015): large banks are likelier to be linked."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse

from abm.errors import NotSettledError, option_error
from abm.jit import Array, kernel
from abm.networks.limits import check_links
from abm.networks.min_density import min_density
from abm.networks.scaling import OutOfReachError, ras, ratio, scale_to_totals
from abm.randomness import kernel_state, stream
from abm.splitmix import uniform
from abm.system import Floats, Positions, tidy

_REPAIRS = 30


def odds_scale(lending: Floats, borrowing: Floats, links: float) -> float:
    """The z at which odds of ``z * lending[i] * borrowing[j]`` give that many links on average."""

    def binned(sizes: Floats) -> tuple[Floats, Floats]:
        logs = np.log(sizes[sizes > 0])
        which = ((logs - logs.min()) / (np.ptp(logs) or 1) * 127).astype(int)
        counts = np.bincount(which)
        return counts[counts > 0].astype(float), np.exp(np.bincount(which, logs)[counts > 0] / counts[counts > 0])

    (lenders, a), (borrowers, b) = binned(lending), binned(borrowing)
    pairs, own = np.outer(a, b), lending * borrowing
    own_counts, own = binned(own) if own.any() else (np.empty(0), np.empty(0))
    low, high = -np.log(pairs.max()) - 45, -np.log(pairs.min()) + 45
    for _ in range(40):
        z = np.exp((low + high) / 2)
        expected = lenders @ (pairs / (1 / z + pairs)) @ borrowers - own_counts @ (own / (1 / z + own))
        low, high = (np.log(z), high) if expected < links else (low, np.log(z))
    return float(np.exp(high))


def draw_links(lending: Floats, borrowing: Floats, links: float, seed: int) -> tuple[Positions, Positions, float]:
    """Lenders and borrowers of about that many links, and the z that they were drawn with."""
    z = odds_scale(lending, borrowing, links)
    order, room = np.argsort(-borrowing, kind="stable"), int(links + 6 * np.sqrt(links) + 16)
    while True:
        drawn = np.empty((room, 2), np.int32)
        room = fitness_links(kernel_state(seed, "fitness"), z * lending, np.array(borrowing), order, drawn)
        if room <= len(drawn):
            return drawn[:room, 0].astype(np.intp), drawn[:room, 1].astype(np.intp), z


def links_wanted(lent: Floats, borrowed: Floats, density: float | None) -> float:
    """The links at that density, or about ten a bank. Too few or too many are refused."""
    n = len(lent)
    wanted = min(10 * n, 0.5 * n * (n - 1)) if density is None else density * n * (n - 1)
    fewest = max(np.count_nonzero(lent), np.count_nonzero(borrowed))
    if density is not None and wanted < fewest:
        least = fewest / (n * (n - 1))
        raise option_error(
            "density", f"{density:g} leaves some banks with no link at all: it must be at least {least:.3g}."
        )
    check_links(wanted, "density", "the network", "Choose a lower density.")
    return wanted


def fitness(lent: Floats, borrowed: Floats, density: float | None, seed: int, uneven: bool = False) -> sparse.csr_array:
    """A random network of about that density, with the amounts scaled to meet the totals.

    Before scaling, each link has its expected amount; if ``uneven``, an exponential draw with that mean.
    """
    n, total = len(lent), lent.sum()
    if total == 0:
        return sparse.csr_array((n, n))
    wanted = links_wanted(lent, borrowed, density)
    a, b = lent / total, borrowed / total
    matrix = _carrying(a, b, wanted, seed, uneven)
    if matrix.nnz > 1.02 * wanted + np.sqrt(wanted):  # make room for the links that the totals called for
        matrix = _carrying(a, b, max(wanted - 1.3 * (matrix.nnz - wanted), wanted / 4), seed, uneven)
    return tidy(matrix * total)


def _carrying(lent: Floats, borrowed: Floats, links: float, seed: int, uneven: bool) -> sparse.csr_array:
    """Draw links, then add more where the banks that they join cannot meet their totals."""
    n, rng = len(lent), stream(seed, "fitness repair")
    lenders, borrowers, z = draw_links(lent, borrowed, links, seed)

    def prior(more_lenders: Positions, more_borrowers: Positions) -> sparse.csr_array:
        nonlocal lenders, borrowers
        others = more_lenders != more_borrowers
        lenders, borrowers = np.append(lenders, more_lenders[others]), np.append(borrowers, more_borrowers[others])
        matrix = tidy(sparse.coo_array((np.ones(len(lenders)), (lenders, borrowers)), shape=(n, n)))
        # A link's expected amount, given that it exists: the gravity amount over the link's probability.
        matrix.data = 1 / z + np.repeat(lent, np.diff(matrix.indptr)) * borrowed[matrix.indices]
        if uneven:
            matrix.data *= rng.exponential(size=matrix.nnz)
        return matrix

    def partners(weights: Floats, count: int) -> Positions:
        return rng.choice(n, count, p=weights / weights.sum())

    lonely = [
        np.flatnonzero((own > 0) & (np.bincount(side, minlength=n) == 0))
        for own, side in ((lent, lenders), (borrowed, borrowers))
    ]
    matrix = prior(
        np.append(lonely[0], partners(lent, len(lonely[1]))), np.append(partners(borrowed, len(lonely[0])), lonely[1])
    )
    for _ in range(_REPAIRS):
        trial = matrix.copy()
        ras(trial, lent, borrowed, 40)
        received = np.ones(n) @ trial
        unborrowed = np.maximum(borrowed - received, 0)
        unlent = np.maximum(lent - trial @ np.minimum(ratio(borrowed, received), 1), 0)
        short = [np.flatnonzero(gap > 0.01 * own) for gap, own in ((unlent, lent), (unborrowed, borrowed))]
        if not (len(short[0]) or len(short[1])):
            try:
                return scale_to_totals(matrix, lent, borrowed)
            except OutOfReachError as error:
                short[not error.lenders] = error.banks
            except NotSettledError:
                break
        short = [banks[rng.random(len(banks)) < max(0.5, 1 / max(len(banks), 1))] for banks in short]
        spare_lenders, spare_borrowers = unlent + 1e-3 * lent, unborrowed + 1e-3 * borrowed
        matrix = prior(
            np.append(short[0], partners(spare_lenders, len(short[1]))),
            np.append(partners(spare_borrowers, len(short[0])), short[1]),
        )
    sure = min_density(lent, borrowed, seed).tocoo()
    return scale_to_totals(prior(sure.row.astype(np.intp), sure.col.astype(np.intp)), lent, borrowed)


@kernel
def fitness_links(state: Array, lending: Array, borrowing: Array, largest_first: Array, links: Array) -> int:
    """Link each lender i to each borrower j with odds ``lending[i] * borrowing[j]``; count the links put in ``links``.

    Skips ahead geometrically, as in Miller and Hagberg (2011). Links beyond the array's length are only counted.
    """
    count = 0
    for i in range(len(lending)):
        position, bound = 0, 1.0
        while position < len(largest_first):
            j = largest_first[position]
            odds = lending[i] * borrowing[j]
            chance = odds / (1.0 + odds)
            if chance <= 0.0:
                break
            if uniform(state) * bound < chance and i != j:
                if count < len(links):
                    links[count, 0], links[count, 1] = i, j
                count += 1
            bound = chance
            skip = math.log(uniform(state)) / math.log1p(-bound) if bound < 1.0 else 0.0
            position += 1 + int(min(skip, float(len(largest_first))))
    return count
