"""Networks for an ensemble: each first draws what the totals do not tell, then its links and amounts."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from abm.networks.estimators import by_fitness, with_links
from abm.networks.fitness import fitness, links_wanted
from abm.networks.known import Remainder
from abm.networks.scaling import ras, scale_to_totals
from abm.system import Floats, tidy

_HEAVY_SPREAD = 1.5  # of the logarithms of heavy-tailed amounts
_CONCENTRATED = 2 / 3  # the share of networks that start with large exposures
_FEW = 100  # the most banks that may all deal with each other
_LARGE_EXPOSURES = (0.5, 3)  # times the square root of the number of banks
_PULL = (3, 30)  # the power of a counterparty's total in its chance of being chosen
_HELD_BACK = (0.005, 0.15)  # about the share by which a large exposure falls short of the most that it could be


def exponential_fitness(rest: Remainder, density: float | None, rng: np.random.Generator) -> sparse.csr_array:
    """The fitness model with exponential amounts. Only the density is drawn, unless it is given."""
    drawn = _density(rng, len(rest.lent), fewest=3)
    return by_fitness(rest, density or drawn, int(rng.integers(2**62)), uneven=True)


def mixture(rest: Remainder, density: float | None, rng: np.random.Generator) -> sparse.csr_array:
    """A network of a drawn concentration, tail of amounts and, unless it is given, density.

    Scaling random amounts to the totals shares a large total among many links. Where amounts are heavy-tailed it is
    more often one or two claims, so those are placed first, and the fitness model carries what they leave.
    A few large banks, or countries, may all deal with each other, so some networks of a small system are dense.
    """
    n, left = len(rest.lent), np.array([rest.lent, rest.borrowed])
    if not left.any():
        return rest.fixed
    pairs = n * (n - 1)
    count = int(_log_uniform(rng, *_LARGE_EXPOSURES) * np.sqrt(n)) if rng.random() < _CONCENTRATED else 0
    links = _density(rng, n, fewest=2) * pairs
    # The denser half of the unconcentrated networks gives way to dense ones: the sparse half makes the upper tail.
    if not count and n <= _FEW and links / n > np.sqrt(np.prod(_links_a_bank(n, fewest=2))):
        links = min(rng.spawn(1)[0].uniform(0.5, 1.5), 1) * pairs  # half of them are complete
    if density is not None:
        links = max(links_wanted(rest.lent, rest.borrowed, density) - rest.fixed.nnz, 1)
        count = min(count, int(links - np.count_nonzero(left, axis=1).max()) // 2)
    large = _large_exposures(rest, left, count, rng)
    if density is not None:
        links -= large.nnz * (1 - density)  # the denser the network, the more of them it has anyway

    tail, seed = rng.choice(("even", "exponential", "heavy")), int(rng.integers(2**62))
    if rest.plain:
        small = fitness(left[0], left[1], links / pairs * (1 + 1e-12), seed, uneven=tail != "even")
    else:
        small = rest.opened(with_links(rest, links, seed, uneven=tail != "even"))
    if tail == "heavy":
        small.data *= rng.lognormal(0, _HEAVY_SPREAD, small.nnz)
    if rest.plain:
        return tidy(large + (scale_to_totals(small, left[0], left[1]) if tail == "heavy" else small))
    ras(small, left[0], left[1], 3)
    return rest.scaled(large + small)


def _large_exposures(rest: Remainder, left: Floats, count: int, rng: np.random.Generator) -> sparse.csr_array:
    """Pair the largest total still ``left`` with a large one on the other side, ``count`` times, and take them off."""
    n, least = left.shape[1], 0.01 * left[0].sum()
    pull, held_back = _log_uniform(rng, *_PULL), _log_uniform(rng, *_HELD_BACK)
    placed: dict[tuple[int, int], float] = {}
    closed = rest.closed, rest.closed.T.tocsr()
    for _ in range(count):
        side, bank = divmod(int(left.argmax()), n)
        others = left[1 - side].copy()
        others[bank] = others[closed[side].indices[slice(*closed[side].indptr[bank : bank + 2])]] = 0
        if left[0].sum() <= least or not others.any():
            break
        chances = np.cumsum((others / others.max()) ** pull)
        other = int(np.searchsorted(chances, rng.random() * chances[-1], side="right"))
        lender, borrower = cell = (other, bank) if side else (bank, other)
        busy = left.sum(axis=0)
        busy[[lender, borrower]] = 0
        spare = left[0].sum() - busy.max()  # any more would leave some bank with only itself to lend to
        room = min(left[0, lender], left[1, borrower], spare, rest.cap - placed.get(cell, 0))
        amount = max(room, 0) * min(rng.random() ** held_back, 0.99)
        left[0, lender] -= amount
        left[1, borrower] -= amount
        placed[cell] = placed.get(cell, 0) + amount
    cells = np.array(list(placed), int).reshape(-1, 2).T
    return tidy(sparse.coo_array((list(placed.values()), tuple(cells)), shape=(n, n), dtype=float))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(*np.log([low, high]))))


def _density(rng: np.random.Generator, n: int, fewest: float) -> float:
    return min(_log_uniform(rng, *_links_a_bank(n, fewest)) / (n - 1), 1)


def _links_a_bank(n: int, fewest: float) -> tuple[float, float]:
    """From ``fewest`` to 30, or fewer if there are too few banks."""
    return min(fewest, max(0.3 * (n - 1), 1)), min(30, n - 1)
