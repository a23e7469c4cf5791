"""Correlated shocks to capital (Cont, Moussa and Santos, 2010, equations 8 and 10), and the cascades that follow."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from abm.kernels.compiling import kernel, routine
from abm.kernels.draws import uniform
from abm.kernels.lanes import LANES, Block, settle_block
from abm.kernels.state import Array, Cascade

CONTAGION_LOSS, CONTAGION_DEFAULTS, FUNDAMENTAL_DEFAULTS, FUNDAMENTAL_LOSS = range(4)


@register_jitable
def cauchy_severity(factor: Any) -> Any:
    """``1 / tan(pi * U / 2)`` for ``U = G(factor)``, with G the standard Cauchy law. No angle is needed."""
    return np.sqrt(1.0 + factor * factor) - factor


@kernel
def common_given_sum(states: Array, sums: Array, rho: float, common: Array) -> None:
    """Draw ``rho * S`` given that ``rho * S + (1 - rho) * Z`` is each of ``sums``, for standard Cauchy S and Z.

    The density is a product of two Cauchy densities, which is their sum over a quadratic. So a draw from their
    mixture, accepted with the quadratic's least value over its value there, is exact; about half are accepted.
    """
    spread = rho**2 + (1.0 - rho) ** 2
    for k in range(len(sums)):
        state, total = states[k : k + 1], sums[k]
        while True:
            noise = math.tan(math.pi * (uniform(state) - 0.5))
            draw = total - (1.0 - rho) * noise if uniform(state) < rho else rho * noise
            if uniform(state) * (draw**2 + (total - draw) ** 2 + spread) <= total**2 / 2 + spread:
                common[k] = draw
                break


@kernel
def stress(
    c: Cascade,
    opening: Array,
    block: Block,
    own: Array,
    common: Array,
    scale: Array,
    gaussian: bool,
    banks: Array,
    out: Array,
) -> int:
    """Shock and settle each block of draws for each of ``banks``, adding to ``out[k, block, measure, lane]``.

    A bank's factor is ``common[k, block, lane] + own[block, bank, lane]``, and it loses ``scale`` times that factor's
    severity, as a share of its capital. ``banks[k]``, unless it is -1, loses all: the draws were made to ensure it.
    Returns the first k with a cascade that did not settle, or -1.
    """
    for b in range(len(own)):
        for k in range(len(banks)):
            _shock(opening, block, own[b], common[k, b], scale, gaussian, banks[k])
            if settle_block(c, opening, block) >= 0:
                return k
            _tally(opening, block, out[k, b])
    return -1


@routine
def _shock(opening: Array, block: Block, own: Array, common: Array, scale: Array, gaussian: bool, bank: int) -> None:
    for i in range(len(opening)):
        capital, can_fail = max(opening[i].capital, 0.0), opening[i].can_fail != 0 or i == bank
        weight, least = scale[i], 1.0 if i == bank else 0.0
        if gaussian:
            _gaussian_severities(common, own[i], block.fall)
        else:
            for lane in range(LANES):
                block.fall[lane] = cauchy_severity(common[lane] + own[i, lane])
        for lane in range(LANES):
            share = min(max(weight * block.fall[lane], least), 1.0)
            block.loss[i, lane] = capital * share
            block.trigger[i, lane] = (share >= 1.0) & can_fail


@routine
def _tally(opening: Array, block: Block, out: Array) -> None:
    for i in range(len(opening)):
        capital = max(opening[i].capital, 0.0)
        for lane in range(LANES):
            loss, failed = block.loss[i, lane], block.failed[i, lane]
            by_contagion = failed if loss < capital else 0.0
            out[CONTAGION_LOSS, lane] += capital - loss - max(block.equity[i, lane], 0.0)
            out[CONTAGION_DEFAULTS, lane] += by_contagion
            out[FUNDAMENTAL_DEFAULTS, lane] += failed - by_contagion
            out[FUNDAMENTAL_LOSS, lane] += loss


@routine
def _gaussian_severities(common: Array, own: Array, severities: Array) -> None:
    for lane in range(LANES):
        below = 0.5 * math.erfc(-(common[lane] + own[lane]) / math.sqrt(2.0))
        severities[lane] = 1.0 / math.tan(math.pi / 2 * max(below, 1e-300))
