"""Correlated shocks to capital (Cont, Moussa and Santos, 2010, equations 8 and 10), and the cascades that follow."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from abm import rules
from abm.jit import Array, inlined, kernel, record
from abm.kernels.lanes import DUE, MOST_SWEEPS, SPENT, VALUED, Network, revalue, side_by_side
from abm.kernels.state import UNSHOCKED
from abm.kernels.vectors import ASIDE, LANES, STANDING, TRIGGER
from abm.splitmix import uniform

MEASURES = ("contagion_loss", "contagion_defaults", "fundamental_defaults", "fundamental_loss")
TALLY = record([(name, "f8", LANES) for name in MEASURES])

ALL, OWN, NONE = range(3)
"""Which banks that the shock sinks start a cascade: all, the one in question, or none. The rest are set aside."""


class Draws(NamedTuple):
    """Each bank's own factor by block, bank and lane, and the common one by each of ``banks``, block and lane.

    The draws were made to ensure the default of that one of ``banks``, unless it is -1.
    """

    own: Array
    common: Array
    banks: Array
    scale: Array
    gaussian: bool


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
def stress(network: Network, block: Array, status: Array, draws: Draws, out: Array, done: Array) -> None:
    """Shock, settle side by side and tally each block b of draws for each ``banks[k]``, into ``out[k, b]``.

    ``done[k, b]`` says which settled that way; the caller plays the others in rounds.
    """
    for b in range(len(draws.own)):
        for k in range(len(draws.banks)):
            shock(network, block, status, draws, k, b, ALL)
            done[k, b] = side_by_side(network, block, status)
            if done[k, b]:
                tally(network.banks, block, status, out[k], b, ALL)


@kernel
def stress_nearby(
    network: Network,
    block: Array,
    status: Array,
    draws: Draws,
    starters: int,
    restless: Array,
    reached: Array,
    out: Array,
    done: Array,
) -> None:
    """``stress`` for ``OWN`` or ``NONE``, where a bank's shock matters only once the cascade has reached it.

    It starts from the bank in question, and from the ``restless``: those that might fail with no credit loss.
    """
    lenders = network.lenders
    for i in range(len(block)):
        _forget(block, status, i)
    for b in range(len(draws.own)):
        for k in range(len(draws.banks)):
            count = _reach(status, reached, 0, draws.banks[k])
            for i in restless:
                count = _reach(status, reached, count, i)
            for _ in range(MOST_SWEEPS):
                place, done[k, b] = 0, True
                while place < count:
                    j, place = int(reached[place]), place + 1
                    if not status[j] & DUE:
                        continue
                    if not status[j] & VALUED:
                        _shock_bank(network.banks[j], block[j], draws, k, b, j, starters)
                    status[j] = VALUED
                    if revalue(network, block, j, True, True):
                        done[k, b] = False
                        for link in range(lenders.start[j], lenders.start[j + 1]):
                            count = _reach(status, reached, count, lenders.other[link])
                if done[k, b]:
                    break
            for i in reached[:count]:
                if done[k, b]:
                    _tally_bank(network.banks[i], block[i], out[k, b], starters)
                _forget(block, status, i)


@inlined
def _reach(status: Array, reached: Array, count: int, i: int) -> int:
    reached[count], new = i, status[i] == 0
    status[i] |= DUE
    return count + int(new)


@inlined
def _forget(block: Array, status: Array, i: int) -> None:
    status[i] = 0
    for lane in range(LANES):
        block[i].unpaid[lane] = 0.0


@kernel
def shock(network: Network, block: Array, status: Array, draws: Draws, k: int, b: int, starters: int) -> None:
    """Shock every bank.

    Given one bank's default, those that stay clear of their line in every lane are not made ``DUE``, so
    ``fundamental_loss`` is complete only for -1.
    """
    all_due = draws.banks[k] < 0 or network.terms[0].rule == rules.DEBTRANK
    for i in range(len(block)):
        status[i] = _shock_bank(network.banks[i], block[i], draws, k, b, i, starters) | DUE * all_due


@inlined
def _shock_bank(opening: Any, lanes: Any, draws: Draws, k: int, b: int, i: int, starters: int) -> int:
    """The bank loses a share of its capital, ``scale`` times the severity of its factor. Returns its status."""
    common, factors, gaussian, given = draws.common[k, b], draws.own[b, i], draws.gaussian, i == draws.banks[k]
    capital, weight, least = max(opening.capital, 0.0), draws.scale[i], 1.0 if given else 0.0
    if starters == ALL:
        fate = TRIGGER if opening.can_fail or given else STANDING
    else:
        fate = TRIGGER if given and starters == OWN else ASIDE
    if gaussian:
        for lane in range(LANES):
            below = 0.5 * math.erfc(-(common[lane] + factors[lane]) / math.sqrt(2.0))
            lanes.loss[lane] = weight / math.tan(math.pi / 2 * max(below, 1e-300))
    harmless = opening.capital - opening.min_ratio * (opening.claims + opening.other_assets) - 2 * opening.slack
    due, spent = opening.shock != UNSHOCKED or opening.buffer != opening.capital, fate == TRIGGER
    for lane in range(LANES):
        share = lanes.loss[lane] if gaussian else weight * cauchy_severity(common[lane] + factors[lane])
        share = min(max(share, least), 1.0)
        lanes.loss[lane], lanes.fate[lane] = capital * share, fate if share >= 1.0 else STANDING
        due |= capital * share >= harmless
        spent &= share >= 1.0
    return int(DUE * due | SPENT * spent)


@kernel
def tally(opening: Array, block: Array, status: Array, tallies: Array, position: int, starters: int) -> None:
    """Add a settled block to one ``TALLY``. Banks that were never ``VALUED`` are left out."""
    for i in range(len(opening)):
        if status[i] & VALUED:
            _tally_bank(opening[i], block[i], tallies[position], starters)


@inlined
def _tally_bank(opening: Any, lanes: Any, out: Any, starters: int) -> None:
    capital = max(opening.capital, 0.0)
    for lane in range(LANES):
        loss, failed = lanes.loss[lane], 1.0 if lanes.fate[lane] > STANDING else 0.0
        by_contagion, lost = failed if loss < capital else 0.0, capital - loss - max(lanes.equity[lane], 0.0)
        out.contagion_loss[lane] += lost if starters == ALL or loss < capital else 0.0
        out.contagion_defaults[lane] += by_contagion
        if starters == ALL:
            out.fundamental_defaults[lane] += failed - by_contagion
            out.fundamental_loss[lane] += loss


@kernel
def count_sunk(draws: Draws, fatal: Array, counts: Array) -> None:
    """Add to ``counts[k, b]`` the banks whose factor is ``fatal`` to them or worse, and the bank in question."""
    for b in range(len(draws.own)):
        for k in range(len(draws.banks)):
            common, out = draws.common[k, b], counts[k, b]
            for i in range(len(fatal)):
                factors, line = draws.own[b, i], np.inf if i == draws.banks[k] else fatal[i]
                for lane in range(LANES):
                    out[lane] += common[lane] + factors[lane] <= line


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
