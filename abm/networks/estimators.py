"""Maximum entropy, minimum density and the fitness model, around whatever is known. Each gives the whole matrix."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from abm.networks.fitness import draw_links, fitness, links_wanted
from abm.networks.known import Remainder
from abm.networks.max_entropy import max_entropy, outer_product
from abm.networks.min_density import min_density, thinned
from abm.randomness import stream
from abm.system import tidy


def even(rest: Remainder) -> sparse.csr_array:
    """Maximum entropy."""
    if rest.plain:
        return max_entropy(rest.lent, rest.borrowed)
    return rest.scaled(outer_product(np.sign(rest.lent), np.sign(rest.borrowed), "the maximum-entropy matrix"))


def sparsest(rest: Remainder, seed: int, search: bool = False) -> sparse.csr_array:
    """Minimum density: the greedy network, or the sparsest that a search from it finds."""
    matrix = min_density(rest.lent, rest.borrowed, seed)
    if not rest.plain:
        matrix = rest.mended(matrix, seed).cleaned()
    if search:
        start = min(matrix, rest.mended(_equals_first(rest, seed), seed).cleaned(), key=lambda start: start.nnz)
        matrix = thinned(start, rest.closed, rest.cap, seed)
    return rest.whole(matrix)


def _equals_first(rest: Remainder, seed: int) -> sparse.csr_array:
    """The greedy network, after pairing lenders and borrowers of equal totals: one link then serves for two."""
    rng, sides = stream(seed, "min-density pairs"), []
    for totals in (rest.lent, rest.borrowed):
        banks = pd.DataFrame({"amount": totals}).sample(frac=1, random_state=rng).reset_index(names="bank")
        sides.append(banks.assign(turn=banks.groupby("amount").cumcount()))
    pairs = sides[0].merge(sides[1], on=["amount", "turn"])
    cells = pairs["bank_x"].to_numpy(), pairs["bank_y"].to_numpy()
    paired = rest.opened(sparse.coo_array((pairs["amount"].to_numpy(), cells), shape=rest.closed.shape))
    return tidy(paired + min_density(rest.lent - paired.sum(axis=1), rest.borrowed - paired.sum(axis=0), seed))


def by_fitness(rest: Remainder, density: float | None, seed: int, uneven: bool = False) -> sparse.csr_array:
    """The fitness model. The known links count towards the density."""
    if rest.plain:
        return fitness(rest.lent, rest.borrowed, density, seed, uneven)
    wanted = links_wanted(rest.lent, rest.borrowed, density) - rest.fixed.nnz
    return with_links(rest, max(wanted, 1), seed, uneven)


def with_links(rest: Remainder, wanted: float, seed: int, uneven: bool) -> sparse.csr_array:
    """The fitness model with about that many links in the open cells, or as few more as the totals need."""
    total, rng = rest.lent.sum(), stream(seed, "fitness repair")
    if total == 0:
        return rest.fixed
    lent, borrowed, asked = rest.lent / total, rest.borrowed / total, wanted
    for _ in range(3):  # closed cells take links away, and the totals call for others
        lenders, borrowers, z = draw_links(lent, borrowed, asked, seed)
        links = rest.widened(sparse.coo_array((np.ones(len(lenders)), (lenders, borrowers)), rest.closed.shape), rng)
        if abs(links.nnz - wanted) <= 0.02 * wanted + np.sqrt(wanted):
            break
        asked = min(max(asked + wanted - links.nnz, asked / 4), len(lent) ** 2)
    links.data = 1 / z + np.repeat(lent, np.diff(links.indptr)) * borrowed[links.indices]
    links.data *= (rng.exponential(size=links.nnz) if uneven else 1) / links.data.max()
    return rest.scaled(tidy(links))
