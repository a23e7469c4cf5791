"""Correlated shocks to capital (Cont, Moussa and Santos, 2010, equations 8 and 10), and the cascades that follow."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from abm.kernels.compiling import kernel
from abm.kernels.draws import uniform
from abm.kernels.lanes import Network, side_by_side
from abm.kernels.state import Array
from abm.kernels.vectors import LANES, STANDING, TRIGGER

MEASURES = ("contagion_loss", "contagion_defaults", "fundamental_defaults", "fundamental_loss")
TALLY = np.dtype([(name, "f8", LANES) for name in MEASURES])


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
            x, y = 2.0 * uniform(state) - 1.0, uniform(state)  # within the unit circle, x / y is standard Cauchy
            draw = total - (1.0 - rho) * x / y if uniform(state) < rho else rho * x / y
            accepted = uniform(state) * (draw * draw + (total - draw) ** 2 + spread) <= total * total / 2 + spread
            if accepted & (x * x + y * y <= 1.0):
                common[k] = draw
                break


@kernel
def stress(
    network: Network,
    block: Array,
    stale: Array,
    own: Array,
    common: Array,
    scale: Array,
    gaussian: bool,
    banks: Array,
    out: Array,
    done: Array,
) -> None:
    """Shock, settle side by side and tally each block b of draws for each ``banks[k]``, into ``out[k, b]``.

    ``done[k, b]`` says which settled that way; the caller plays the others in rounds.
    """
    for b in range(len(own)):
        for k in range(len(banks)):
            shock(network.banks, block, own[b], common[k, b], scale, gaussian, banks[k])
            done[k, b] = side_by_side(network, block, stale)
            if done[k, b]:
                tally(network.banks, block, out[k], b)


@kernel
def shock(opening: Array, block: Array, own: Array, common: Array, scale: Array, gaussian: bool, bank: int) -> None:
    """Each bank loses a share of its capital: ``scale`` times the severity of its factor, ``common + own``.

    ``bank``, unless it is -1, loses all: the draws were made to ensure it.
    """
    for i in range(len(opening)):
        capital, fate = max(opening[i].capital, 0.0), TRIGGER if opening[i].can_fail or i == bank else STANDING
        weight, least, lanes, factors = scale[i], 1.0 if i == bank else 0.0, block[i], own[i]
        if gaussian:
            for lane in range(LANES):
                below = 0.5 * math.erfc(-(common[lane] + factors[lane]) / math.sqrt(2.0))
                share = min(max(weight / math.tan(math.pi / 2 * max(below, 1e-300)), least), 1.0)
                lanes.loss[lane], lanes.fate[lane] = capital * share, fate if share >= 1.0 else STANDING
        else:
            for lane in range(LANES):
                share = min(max(weight * cauchy_severity(common[lane] + factors[lane]), least), 1.0)
                lanes.loss[lane], lanes.fate[lane] = capital * share, fate if share >= 1.0 else STANDING


@kernel
def tally(opening: Array, block: Array, tallies: Array, position: int) -> None:
    """Add a settled block to one ``TALLY``."""
    out = tallies[position]
    for i in range(len(opening)):
        capital, lanes = max(opening[i].capital, 0.0), block[i]
        for lane in range(LANES):
            loss, failed = lanes.loss[lane], 1.0 if lanes.fate[lane] > STANDING else 0.0
            by_contagion = failed if loss < capital else 0.0
            out.contagion_loss[lane] += capital - loss - max(lanes.equity[lane], 0.0)
            out.contagion_defaults[lane] += by_contagion
            out.fundamental_defaults[lane] += failed - by_contagion
            out.fundamental_loss[lane] += loss


@kernel
def count_contagious(start: Array, claims: Array, capital: Array, counts: Array) -> None:
    """For each draw, add to ``counts`` the claims that exceed their lender's ``capital[bank, draw]``."""
    for i in range(len(capital)):
        left = capital[i]
        for link in range(start[i], start[i + 1]):
            claim = claims[link]
            for draw in range(len(counts)):
                counts[draw] += claim > left[draw]
