"""Cascades under Cont, Moussa and Santos's (2010) correlated market shocks, by stratified sampling.

Draws come in pairs, one pair to a stratum, so that the differences within pairs give the standard error. They are made
in tiles of a fixed size, each from its own stream: memory does not grow with their number, and the result does not
depend on how many threads share the tiles.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from abm.engines.kernel_batches import LossBatch
from abm.kernels import market_shocks
from abm.kernels.market_shocks import Draws
from abm.kernels.vectors import LANES
from abm.options.analyses import MarketShocks
from abm.randomness import mix, stream
from abm.system import BankingSystem, Floats, read_only
from abm.threads import Progress, in_threads, slices

MEASURES = market_shocks.MEASURES
MOST_FUNDAMENTAL = 6
"""Their Table 7 counts this many fundamental defaults, or more, as one row."""

_TILE = 512  # a power of two


class MarketStress:
    """The draws for one system. A bank whose pd is NaN is not shocked.

    Shocks are sized to ``calibrated_to``, if it is given, so that systems with more capital face the very same draws.
    """

    def __init__(
        self,
        system: BankingSystem,
        batch: LossBatch,
        pds: Floats,
        shocks: MarketShocks,
        threads: int | None,
        calibrated_to: Floats | None = None,
    ) -> None:
        self._system = system
        self._batch, self._shocks, self._threads = batch, shocks, threads
        self._pds = np.maximum(pds, 1e-100)
        self._scale = np.tan(np.pi / 2 * np.nan_to_num(self._pds))
        if calibrated_to is not None:
            self._scale *= np.divide(
                np.maximum(calibrated_to, 0), system.capital, out=np.ones(len(pds)), where=system.capital > 0
            )
        self._gaussian = shocks.copula == "gaussian"
        self.draws = shocks.draws + shocks.draws % 2
        # The weights of the two factors. Their sum is standard Cauchy as it stands, but standard normal only if scaled.
        norm = np.hypot(shocks.rho, 1 - shocks.rho) if self._gaussian else 1.0
        self._common, self._own = shocks.rho / norm, (1 - shocks.rho) / norm

    def given_each_default(
        self, cascades: Sequence[str], progress: Progress = None, count_sunk: bool = False
    ) -> tuple[Floats, Floats]:
        """The means of the first three ``MEASURES`` given each bank's default, and their errors, by cascade and bank.

        All ``cascades`` face the same draws. Under ``own``, the fundamental defaults are counted only on request.
        """
        banks = np.flatnonzero(~np.isnan(self._pds))
        fatal = self._quantile(np.maximum(2 / np.pi * np.arctan(self._scale), 1e-300))
        fatal[~self._system.can_fail] = -np.inf

        def work(tile: int, count: int) -> Floats:
            rng = stream(self._shocks.seed, "index", tile)
            own = self._own_factors(rng, count)
            common = self._given_default(rng, tile, own.shape[0] * LANES)
            sums = np.zeros((len(cascades), len(self._pds), 3, 2))
            for group in np.array_split(banks, 1 + len(banks) // 256):
                # Like draws share a block, so that a few crises do not make every block slow. The own factors are
                # independent of the common one, so it does not matter which of them a draw meets.
                factors, order = _nearly_sorted(common[group])
                draws = Draws(own, factors.reshape(len(group), -1, LANES), group, self._scale, self._gaussian)
                for cascade, by_bank in zip(cascades, sums, strict=True):
                    found, totals = self._batch.stress(draws, cascade), by_bank[group]
                    if count_sunk and cascade == "own":
                        sunk = np.zeros(draws.common.shape)
                        market_shocks.count_sunk(draws, fatal, sunk)
                        found[:, :, 2] = sunk
                    market_shocks.sum_pairs(found, order, count, np.empty(_TILE), totals)
                    by_bank[group] = totals
            return sums

        sums = self._total(work, progress)
        sums[:, np.isnan(self._pds)] = np.nan
        return sums[..., 0] / self.draws, np.sqrt(sums[..., 1]) / self.draws

    def in_scenarios(self, worst: float) -> tuple[Floats, Floats, Floats]:
        """What follows from draws with the common factor in its ``worst`` share.

        Returns the means of ``market_shocks.MEASURES`` and of the share of exposures that are contagious; their errors;
        and, by number of fundamental defaults, the shares of draws without and with contagion and the contagion
        defaults per draw.
        """
        claims = self._system.exposures

        def work(tile: int, count: int) -> Floats:
            rng = stream(self._shocks.seed, "scenarios", tile)
            own = self._own_factors(rng, count)
            common = self._common * self._quantile(worst * self._strata(tile, rng.random(len(own) * LANES))).reshape(
                1, -1, LANES
            )
            found = self._batch.stress(Draws(own, common, np.array([-1]), self._scale, self._gaussian))[0]
            measures = found.transpose(1, 0, 2).reshape(len(market_shocks.MEASURES), -1)[:, :count]
            left = self._shocked_capital((own.transpose(1, 0, 2) + common).reshape(len(self._pds), -1))
            contagious = np.zeros(count)
            market_shocks.count_contagious(claims.indptr, read_only(claims.data), left, contagious)
            contagious /= max(claims.nnz, 1)

            _, followed, fundamental, _ = measures
            row = np.minimum(fundamental, MOST_FUNDAMENTAL).astype(int)
            table = [
                np.bincount(row, weights, MOST_FUNDAMENTAL + 1) for weights in (followed == 0, followed > 0, followed)
            ]
            return np.concatenate([_pair_sums(np.vstack([measures, contagious])).T.ravel(), *table])

        sums = self._total(work, None)
        return sums[:5] / self.draws, np.sqrt(sums[5:10]) / self.draws, sums[10:].reshape(3, -1) / self.draws

    def _total(self, work: Callable[[int, int], Floats], progress: Progress) -> Floats:
        def tiles(part: slice) -> Iterator[Floats]:
            return (work(tile, min(_TILE, self.draws - tile * _TILE)) for tile in range(part.start, part.stop))

        parts, total = slices(-(-self.draws // _TILE), 200), np.zeros(1)
        for part, sums in zip(parts, in_threads(lambda part: sum(tiles(part)), parts, self._threads), strict=True):
            total = total + sums
            if progress:
                progress(min(part.stop * _TILE, self.draws), self.draws)
        return total

    def _strata(self, tile: int, uniforms: Floats) -> Floats:
        """Positions in (0, 1): draws 2k and 2k + 1 fall in the k-th of equal strata. Spare lanes repeat the last."""
        strata = np.minimum(tile * _TILE + np.arange(uniforms.shape[-1]), self.draws - 1) // 2
        return np.asarray(np.clip((strata + uniforms) / (self.draws // 2), 1e-18, 1 - 1e-16))

    def _quantile(self, below: Floats) -> Floats:
        return np.asarray(ndtri(below) if self._gaussian else -1 / np.tan(np.pi * below))

    def _own_factors(self, rng: np.random.Generator, count: int) -> Floats:
        shape = (-(-count // LANES), len(self._pds), LANES)
        return self._own * (rng.standard_normal(shape) if self._gaussian else np.tan(np.pi * (rng.random(shape) - 0.5)))

    def _given_default(self, rng: np.random.Generator, tile: int, width: int) -> Floats:
        """For each bank, draw its factor below its default threshold, then the common part given that sum."""
        shape = (len(self._pds), width)
        sums = self._quantile(np.nan_to_num(self._pds, nan=0.5)[:, None] * self._strata(tile, rng.random(shape)))
        if self._gaussian:
            return np.asarray(self._common * (self._common * sums + self._own * rng.standard_normal(shape)))
        common = np.empty(shape)
        states = mix(rng.integers(2**63), np.arange(sums.size))
        market_shocks.common_given_sum(states, sums.ravel(), self._common, common.ravel(), np.arange(sums.size))
        return common

    def _shocked_capital(self, factors: Floats) -> Floats:
        severity = (
            1 / np.tan(np.pi / 2 * np.maximum(ndtr(factors), 1e-300))
            if self._gaussian
            else market_shocks.cauchy_severity(factors)
        )
        return np.asarray(
            np.maximum(self._system.capital, 0)[:, None] * np.maximum(1 - self._scale[:, None] * severity, 0)
        )


def _nearly_sorted(rows: Floats) -> tuple[Floats, NDArray[np.int64]]:
    """Each row of a tile in order, and where its values came from. Positions ride in the last bits of the keys."""
    keys = rows.view(np.int64) & -_TILE | np.arange(rows.shape[1])
    keys.view(float).sort()
    keys &= _TILE - 1
    return rows.take(keys + np.arange(len(rows))[:, None] * rows.shape[1]), keys


def _pair_sums(values: NDArray[Any]) -> Floats:
    """Along the last axis: the sum, and the sum of squared differences within pairs."""
    return np.stack([values.sum(axis=-1), ((values[..., ::2] - values[..., 1::2]) ** 2).sum(axis=-1)], axis=-1)
