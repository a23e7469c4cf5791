"""Monte Carlo over networks and losses in plain NumPy and SciPy, as quick as those allow and with no engine code."""

from __future__ import annotations

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from abm.system import Floats

_SLAB = 500
_STILL = 1e-13


def gai_kapadia(degrees: Floats, seeds: NDArray[Any], n: int) -> NDArray[Any]:
    """Failures in each run, from the draws that Knockon makes. A bank fails once over a fifth of its borrowers have."""

    def generator(seed: int, purpose: bytes) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose),)))

    defaults, pairs, starts = np.empty(len(seeds), dtype=int), n * (n - 1), np.zeros(n + 1, np.int32)
    for run, (degree, seed) in enumerate(zip(degrees.tolist(), seeds.tolist(), strict=True)):
        rng = generator(seed, b"network")
        chosen = rng.choice(pairs, rng.binomial(pairs, degree / (n - 1)), replace=False, shuffle=False)
        lenders, others = np.divmod(np.sort(chosen.astype(np.int32)), n - 1)
        borrowers = np.bincount(lenders, minlength=n)
        np.cumsum(borrowers, out=starts[1:])
        lends = sparse.csr_array((np.full(len(chosen), 5.0), others + (others >= lenders), starts), shape=(n, n))
        failed, before, now = np.zeros(n, dtype=bool), 0, 1
        failed[generator(seed, b"random_fail").permutation(n)[0]] = True
        while now > before:
            failed |= lends @ failed > borrowers
            before, now = now, int(np.count_nonzero(failed))
        defaults[run] = now
    return defaults


class Holders(NamedTuple):
    """Banks that are tied only by their holdings. No loss may exceed ``other_assets``."""

    capital: Floats
    liquid: Floats
    other_assets: Floats
    holdings: Floats
    floor: float


def equilibrium(banks: Holders, losses: Floats, min_ratio: float) -> Floats:
    """Equity after each row of losses. Slabs fit the cache, and settled rows drop out."""
    final, held = np.empty(losses.shape), banks.holdings
    impact = held * (np.log(banks.floor) / held.sum(axis=0))
    for first in range(0, len(losses), _SLAB):
        rows = np.arange(first, min(first + _SLAB, len(losses)))
        bare = banks.capital - losses[rows] - held.sum(axis=1)  # equity, were the holdings worthless
        excess = banks.other_assets - losses[rows] - bare / min_ratio
        prices = np.ones((len(rows), held.shape[1]))
        while len(rows):
            book = prices @ held.T
            sold = excess / np.maximum(book, 1e-300)
            sold += 1 - 1 / min_ratio
            before, prices = prices, np.exp(np.clip(sold, 0, 1, out=sold) @ impact)
            moving = (before - prices).max(axis=1) > _STILL
            if moving.mean() < 0.75:
                final[rows] = bare + book
                rows, bare, excess, prices = (part[moving] for part in (rows, bare, excess, prices))
    return final


def ledger(banks: Holders, losses: Floats, fail_ratio: float, min_ratio: float, target_ratio: float) -> Floats:
    """The same with real sales, at the mean of the old and the new price. Deposits never run out."""
    final, held = np.empty(losses.shape), banks.holdings
    impact = held * (np.log(banks.floor) / held.sum(axis=0))
    for first in range(0, len(losses), _SLAB):
        rows = np.arange(first, min(first + _SLAB, len(losses)))
        equity, other = banks.capital - losses[rows], banks.other_assets - losses[rows]
        liquid, left = np.tile(banks.liquid, (len(rows), 1)), np.ones(equity.shape)
        failed, prices = np.zeros(equity.shape, dtype=bool), np.ones((len(rows), held.shape[1]))
        while len(rows):
            book = left * (prices @ held.T)
            assets = liquid + book + other
            new = ~failed & (equity < fail_ratio * assets)
            failed |= new
            need = (assets - equity / target_ratio) * (~failed & (equity < min_ratio * assets))
            repaid = np.minimum(need, liquid)
            sold = left * np.maximum(np.minimum((need - repaid) / np.maximum(book, 1e-300), 1), failed)
            before, prices = prices, prices * np.exp(sold @ impact)
            left -= sold
            liquid += sold * ((before + prices) / 2 @ held.T) - repaid
            equity -= (left + sold / 2) * ((before - prices) @ held.T)
            moving = (new | (repaid > 0)).any(axis=1) | ((before - prices).max(axis=1) > _STILL)
            if moving.mean() < 0.75:
                final[rows] = equity
                state = rows, equity, other, liquid, left, failed, prices
                rows, equity, other, liquid, left, failed, prices = (part[moving] for part in state)
    return final
