"""Correlated shocks to capital (Cont, Moussa and Santos, 2010, equations 8 and 10), and the cascades that follow."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from abm import rules
from abm.kernels.compiling import kernel, record
from abm.kernels.draws import uniform
from abm.kernels.lanes import DUE, SPENT, VALUED, Network, side_by_side
from abm.kernels.state import UNSHOCKED, Array
from abm.kernels.vectors import LANES, STANDING, TRIGGER

MEASURES = ("contagion_loss", "contagion_defaults", "fundamental_defaults", "fundamental_loss")
TALLY = record([(name, "f8", LANES) for name in MEASURES])


@register_jitable
def cauchy_severity(factor: Any) -> Any:
    """``1 / tan(pi * U / 2)`` for ``U = G(factor)``, with G the standard Cauchy law. No angle is needed."""
    return np.sqrt(1.0 + factor * factor) - factor


@kernel
def common_given_sum(states: Array, sums: Array, rho: float, common: Array, pending: Array) -> None:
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
def stress(
    network: Network,
    block: Array,
    status: Array,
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
            shock(network, block, status, own[b], common[k, b], scale, gaussian, banks[k])
            done[k, b] = side_by_side(network, block, status)
            if done[k, b]:
                tally(network.banks, block, status, out[k], b)


@kernel
def shock(
    network: Network, block: Array, status: Array, own: Array, common: Array, scale: Array, gaussian: bool, bank: int
) -> None:
    """Each bank loses a share of its capital: ``scale`` times the severity of its factor, ``common + own``.

    ``bank``, unless it is -1, loses all: the draws were made to ensure it. Then the banks that stay clear of their
    line in every lane are not made ``DUE``, so ``fundamental_loss`` is complete only for -1.
    """
    terms = network.terms[0]
    all_due = bank < 0 or terms.rule == rules.DEBTRANK
    for i in range(len(block)):
        opening, lanes, factors = network.banks[i], block[i], own[i]
        capital, fate = max(opening.capital, 0.0), TRIGGER if opening.can_fail or i == bank else STANDING
        weight, least = scale[i], 1.0 if i == bank else 0.0
        if gaussian:
            for lane in range(LANES):
                below = 0.5 * math.erfc(-(common[lane] + factors[lane]) / math.sqrt(2.0))
                lanes.loss[lane] = weight / math.tan(math.pi / 2 * max(below, 1e-300))
        harmless = opening.capital - opening.min_ratio * (opening.claims + opening.other_assets) - 2 * opening.slack
        due = all_due or opening.shock != UNSHOCKED or opening.buffer != opening.capital
        spent = fate == TRIGGER
        for lane in range(LANES):
            share = lanes.loss[lane] if gaussian else weight * cauchy_severity(common[lane] + factors[lane])
            share = min(max(share, least), 1.0)
            lanes.loss[lane], lanes.fate[lane] = capital * share, fate if share >= 1.0 else STANDING
            due |= capital * share >= harmless
            spent &= share >= 1.0
        status[i] = DUE * due | SPENT * spent


@kernel
def tally(opening: Array, block: Array, status: Array, tallies: Array, position: int) -> None:
    """Add a settled block to one ``TALLY``. Banks that were never ``VALUED`` are left out."""
    out = tallies[position]
    for i in range(len(opening)):
        capital, lanes = max(opening[i].capital, 0.0), block[i]
        if status[i] & VALUED:
            for lane in range(LANES):
                loss, failed = lanes.loss[lane], 1.0 if lanes.fate[lane] > STANDING else 0.0
                by_contagion = failed if loss < capital else 0.0
                out.contagion_loss[lane] += capital - loss - max(lanes.equity[lane], 0.0)
                out.contagion_defaults[lane] += by_contagion
                out.fundamental_defaults[lane] += failed - by_contagion
                out.fundamental_loss[lane] += loss


@kernel
def sum_pairs(values: Array, draws: Array, count: int, scratch: Array, sums: Array) -> None:
    """For each bank and measure, the sum of the first ``count`` draws, and of the squared differences within pairs.

    ``values`` is by bank, block, measure and lane, and ``draws[bank]`` says which draw each of those lanes held.
    """
    for k in range(len(sums)):
        for measure in range(sums.shape[1]):
            for b in range(values.shape[1]):
                for lane in range(LANES):
                    scratch[draws[k, b * LANES + lane]] = values[k, b, measure, lane]
            total = squares = 0.0
            for draw in range(0, count, 2):
                total += scratch[draw] + scratch[draw + 1]
                squares += (scratch[draw] - scratch[draw + 1]) ** 2
            sums[k, measure, 0], sums[k, measure, 1] = total, squares


@kernel
def count_contagious(start: Array, claims: Array, capital: Array, counts: Array) -> None:
    """For each draw, add to ``counts`` the claims that exceed their lender's ``capital[bank, draw]``."""
    for i in range(len(capital)):
        left = capital[i]
        for link in range(start[i], start[i + 1]):
            claim = claims[link]
            for draw in range(len(counts)):
                counts[draw] += claim > left[draw]
