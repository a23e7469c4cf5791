"""Cascades under Cont, Moussa and Santos's (2010) correlated market shocks, by stratified sampling.

Draws come in pairs, one pair to a stratum, so that the differences within pairs give the standard error. They are made
in tiles of a fixed size, each from its own stream: memory does not grow with their number, and the result does not
depend on how many threads share the tiles.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from abm import rules
from abm.engines.figures import MEASURES, Stress
from abm.engines.interface import Cascades
from abm.jit import Array, kernel
from abm.options.analyses import MarketShocks
from abm.randomness import mix, stream
from abm.shocks import DRAWS_IN_A_GROUP, MarketDraws, Variations
from abm.splitmix import uniform
from abm.system import Floats, read_only
from abm.threads import Progress, in_threads, slices

MOST_FUNDAMENTAL = 6
"""Their Table 7 counts this many fundamental defaults, or more, as one row."""

_TILE = 512  # a power of two


class MarketStress:
    """The draws for one system. A bank whose pd is NaN is not shocked.

    Shocks are sized to ``calibrated_to``, if it is given, so that systems with more capital face the very same draws.
    """

    def __init__(
        self, cascades: Cascades, pds: Floats, shocks: MarketShocks, calibrated_to: Floats | None = None
    ) -> None:
        self._system = system = cascades.opening.system
        self._cascades, self._shocks = cascades, shocks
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
            common = self._given_default(rng, tile, own.shape[0] * DRAWS_IN_A_GROUP)
            sums = np.zeros((len(cascades), len(self._pds), 3, 2))
            for group in np.array_split(banks, 1 + len(banks) // 256):
                # Like draws share a block, so that a few crises do not make every block slow. The own factors are
                # independent of the common one, so it does not matter which of them a draw meets.
                factors, order = _nearly_sorted(common[group])
                factors = np.ascontiguousarray(factors.reshape(len(group), -1, DRAWS_IN_A_GROUP).transpose(1, 0, 2))
                draws = MarketDraws(own, factors, group, self._scale, self._gaussian)
                for cascade, by_bank in zip(cascades, sums, strict=True):
                    found, totals = self._stress(draws, cascade), by_bank[group]
                    if count_sunk and cascade == "own":
                        sunk = np.zeros(draws.common.shape)
                        _count_sunk(own, factors, group, fatal, sunk)
                        found[..., 2] = sunk
                    _sum_pairs(found, order, count, np.empty(_TILE), totals)
                    by_bank[group] = totals
            return sums

        sums = self._total(work, progress)
        sums[:, np.isnan(self._pds)] = np.nan
        return sums[..., 0] / self.draws, np.sqrt(sums[..., 1]) / self.draws

    def in_scenarios(self, worst: float) -> tuple[Floats, Floats, Floats]:
        """What follows from draws with the common factor in its ``worst`` share.

        Returns the means of ``MEASURES`` and of the share of exposures that are contagious; their errors;
        and, by number of fundamental defaults, the shares of draws without and with contagion and the contagion
        defaults per draw.
        """
        claims = self._system.exposures

        def work(tile: int, count: int) -> Floats:
            rng = stream(self._shocks.seed, "scenarios", tile)
            own = self._own_factors(rng, count)
            common = self._common * self._quantile(
                worst * self._strata(tile, rng.random(len(own) * DRAWS_IN_A_GROUP))
            ).reshape(-1, 1, DRAWS_IN_A_GROUP)
            found = self._stress(MarketDraws(own, common, np.array([-1]), self._scale, self._gaussian), "all")
            measures = found.reshape(-1, len(MEASURES))[:count].T
            left = self._shocked_capital((own + common).transpose(1, 0, 2).reshape(len(self._pds), -1))
            contagious = np.zeros(count)
            _count_contagious(claims.indptr, read_only(claims.data), left, contagious)
            contagious /= max(claims.nnz, 1)

            _, followed, fundamental, _ = measures
            row = np.minimum(fundamental, MOST_FUNDAMENTAL).astype(int)
            table = [
                np.bincount(row, weights, MOST_FUNDAMENTAL + 1) for weights in (followed == 0, followed > 0, followed)
            ]
            return np.concatenate([_pair_sums(np.vstack([measures, contagious])).T.ravel(), *table])

        sums = self._total(work, None)
        return sums[:5] / self.draws, np.sqrt(sums[5:10]) / self.draws, sums[10:].reshape(3, -1) / self.draws

    def _stress(self, draws: MarketDraws, cascade: str) -> Floats:
        """``MEASURES`` in the shape of the common factor. Under ``own``, they are what the bank's default adds to all
        that follows from the shock without any such default.
        """

        def settled(start: Any) -> Floats:
            figures = Stress(draws.common.size)
            self._cascades.settle(Variations(draws.common.size, market=draws._replace(start=start)), figures)
            return figures.stress.reshape(*draws.common.shape, -1)

        found = settled(cascade)
        return found - settled("none") if cascade == "own" and self._stirs_alone else found

    @cached_property
    def _stirs_alone(self) -> bool:
        """Whether anything can follow from a shock that leaves a bank some capital, if no other bank defaults."""
        opening = self._cascades.opening
        weak = np.any(opening.min_ratio > 0) or np.any(opening.system.capital <= 2 * opening.slack)
        return bool(
            weak
            or self._cascades.actors.own
            or opening.funding
            or opening.scenario._by_volatility
            or opening.alpha.any()
        )

    def _total(self, work: Callable[[int, int], Floats], progress: Progress) -> Floats:
        def tiles(part: slice) -> Iterator[Floats]:
            return (work(tile, min(_TILE, self.draws - tile * _TILE)) for tile in range(part.start, part.stop))

        parts, total = slices(-(-self.draws // _TILE), 200), np.zeros(1)
        for part, sums in zip(
            parts, in_threads(lambda part: sum(tiles(part)), parts, self._cascades.threads), strict=True
        ):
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
        shape = (-(-count // DRAWS_IN_A_GROUP), len(self._pds), DRAWS_IN_A_GROUP)
        return self._own * (rng.standard_normal(shape) if self._gaussian else np.tan(np.pi * (rng.random(shape) - 0.5)))

    def _given_default(self, rng: np.random.Generator, tile: int, width: int) -> Floats:
        """For each bank, draw its factor below its default threshold, then the common part given that sum."""
        shape = (len(self._pds), width)
        sums = self._quantile(np.nan_to_num(self._pds, nan=0.5)[:, None] * self._strata(tile, rng.random(shape)))
        if self._gaussian:
            return np.asarray(self._common * (self._common * sums + self._own * rng.standard_normal(shape)))
        common = np.empty(shape)
        states = mix(rng.integers(2**63), np.arange(sums.size))
        _common_given_sum(states, sums.ravel(), self._common, common.ravel(), np.arange(sums.size))
        return common

    def _shocked_capital(self, factors: Floats) -> Floats:
        severity = (
            1 / np.tan(np.pi / 2 * np.maximum(ndtr(factors), 1e-300))
            if self._gaussian
            else rules.cauchy_severity(factors)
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


@kernel
def _common_given_sum(states: Array, sums: Array, rho: float, common: Array, pending: Array) -> None:
    """Draw ``rho * S`` given that ``rho * S + (1 - rho) * Z`` is each of ``sums``, for standard Cauchy S and Z.

    The density is a product of two Cauchy densities, which is their sum over a quadratic. So a draw from their
    mixture, accepted with the quadratic's least value over its value there, is exact; about half are accepted.
    ``pending`` starts as every position. Trying all of them in turn needs no branch that could be mispredicted.
    """
    spread, left = rho**2 + (1.0 - rho) ** 2, len(pending)
    while left:
        tried, left = left, 0
        for place in range(tried):
            k = pending[place]
            state, total = states[k : k + 1], sums[k]
            x, y = 2.0 * uniform(state) - 1.0, uniform(state)  # within the unit circle, x / y is standard Cauchy
            from_own, noise = uniform(state) < rho, x / y
            common[k] = draw = from_own * total + (rho - from_own) * noise
            accepted = uniform(state) * (draw * draw + (total - draw) ** 2 + spread) <= total * total / 2 + spread
            pending[left] = k
            left += not (accepted & (x * x + y * y <= 1.0))


@kernel
def _count_sunk(own: Array, commons: Array, banks: Array, fatal: Array, counts: Array) -> None:
    """Add to ``counts[b, k]`` the banks whose factor is ``fatal`` to them or worse, and the bank in question."""
    for b in range(len(own)):
        for k in range(len(banks)):
            common, out = commons[b, k], counts[b, k]
            for i in range(len(fatal)):
                factors, line = own[b, i], np.inf if i == banks[k] else fatal[i]
                for lane in range(DRAWS_IN_A_GROUP):
                    out[lane] += common[lane] + factors[lane] <= line


@kernel
def _sum_pairs(values: Array, draws: Array, count: int, scratch: Array, sums: Array) -> None:
    """For each bank and measure, the sum of the first ``count`` draws, and of the squared differences within pairs.

    ``values`` is by group, bank, place and measure, and ``draws[bank]`` says which draw was in each of those places.
    """
    for k in range(len(sums)):
        for measure in range(sums.shape[1]):
            for b in range(len(values)):
                for lane in range(DRAWS_IN_A_GROUP):
                    scratch[draws[k, b * DRAWS_IN_A_GROUP + lane]] = values[b, k, lane, measure]
            total = squares = 0.0
            for draw in range(0, count, 2):
                total += scratch[draw] + scratch[draw + 1]
                squares += (scratch[draw] - scratch[draw + 1]) ** 2
            sums[k, measure, 0], sums[k, measure, 1] = total, squares


@kernel
def _count_contagious(start: Array, claims: Array, capital: Array, counts: Array) -> None:
    """For each draw, add to ``counts`` the claims that exceed their lender's ``capital[bank, draw]``."""
    for i in range(len(capital)):
        left = capital[i]
        for link in range(start[i], start[i + 1]):
            claim = claims[link]
            for draw in range(len(counts)):
                counts[draw] += claim > left[draw]
