"""Gandy and Veraart's (2017) posterior: a link exists with some probability, and has an exponential size."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from abm.errors import option_error
from abm.jit import Array, inlined, kernel
from abm.messages import give
from abm.networks.convergence import convergence
from abm.networks.estimators import even, with_links
from abm.networks.known import Remainder
from abm.networks.limits import check_links
from abm.randomness import kernel_state, mix
from abm.splitmix import uniform
from abm.system import Flags, Floats, Positions, tidy
from abm.threads import in_threads

MOST_BANKS = 1000
_CHAINS = 4
_FEWEST_DRAWS = 100
"""Of each chain, for the diagnostic."""
_TRIAL_DRAWS = 50
_MOST_STEPS = 1_000_000
"""Between two draws, unless the user asks for more."""
_R_HAT, _EFFECTIVE_SAMPLES = 1.05, 100


@dataclass(frozen=True, eq=False)
class Posterior:
    """Whole networks drawn ``steps`` apart, their prior, and the diagnostic of all the ``draws`` made."""

    networks: list[sparse.csr_array]
    link_probability: float
    mean_exposure: float
    steps: int
    draws: int
    effective_samples: float
    r_hat: float

    @property
    def converged(self) -> bool:
        """Whether the chains agree, and have moved enough to tell."""
        return self.r_hat <= _R_HAT and self.effective_samples >= _EFFECTIVE_SAMPLES

    @property
    def notes(self) -> list[str]:
        """The prior and the diagnostic in words."""
        if not self.draws:
            return ["The Gibbs sampler had nothing to draw: only one matrix meets the totals."]
        said = (
            f"Gibbs sampler, with link probability {self.link_probability:.3g} and mean exposure "
            f"{self.mean_exposure:,.6g}: {self.draws:,} draws in {_CHAINS} chains, {self.steps:,} steps apart, have an "
            f"effective sample size of {self.effective_samples:,.0f} and a split R-hat of {self.r_hat:.3f}."
        )
        doubt = (
            f"The Gibbs sampler has not converged: that needs an effective sample size of {_EFFECTIVE_SAMPLES} and an "
            f"R-hat of at most {_R_HAT}. Do not rely on these networks; " + give("gibbs_steps", 4 * self.steps) + "."
        )
        return [said] if self.converged else [said, doubt]


class _Chain:
    """One chain over the banks that have something left to lend or borrow, largest first."""

    def __init__(self, rest: Remainder, free: Flags, links: float, odds: float, seed: int) -> None:
        self.rest, self.odds, self.state = rest, odds, kernel_state(seed, "gibbs")
        self.lenders, self.borrowers = _by_size(rest.lent), _by_size(rest.borrowed)
        start = with_links(rest, links, seed, uneven=True)[self.lenders][:, self.borrowers].toarray()
        self.x = np.where(free, _joined(start * free, free), -1.0)
        self.dust = 1e-11 * np.minimum.outer(rest.lent[self.lenders], rest.borrowed[self.borrowers])
        side = max(free.shape)
        self.partners, self.degree = np.zeros((2, side, side), np.int16), np.zeros((2, side), np.int64)
        for k, linked in enumerate((self.x > 0, self.x.T > 0)):
            self.degree[k, : len(linked)] = linked.sum(axis=1)
            self.partners[k, : len(linked), : linked.shape[1]] = np.argsort(~linked, axis=1, kind="stable")

    def run(self, draws: int, steps: int, kept: int) -> tuple[Floats, list[sparse.csr_array]]:
        """The figures that are watched in each draw, and ``kept`` networks from evenly among the draws."""
        cycle, figures = np.empty(self.degree.shape, np.int64), []
        networks: list[sparse.csr_array] = []
        for draw in range(draws):
            gibbs_steps(self.state, self.x, self.partners, self.degree, self.odds, self.rest.cap, steps, cycle)
            i, j = np.nonzero(self.x > self.dust)
            amounts, largest = self.x[i, j], np.where(self.x[:3, :3] > self.dust[:3, :3], self.x[:3, :3], 0)
            shares = amounts / self.rest.lent[self.lenders[i]]
            figures.append([len(i), amounts.max(), amounts @ amounts, shares @ shares, *largest.ravel()])
            if (draw + 1) * kept // draws > len(networks):
                cells = amounts, (self.lenders[i], self.borrowers[j])
                networks.append(self.rest.whole(tidy(sparse.coo_array(cells, shape=self.rest.fixed.shape))))
        return np.array(figures), networks


def gibbs(
    rest: Remainder,
    samples: int,
    seed: int,
    link_probability: float | None = None,
    mean_exposure: float | None = None,
    steps: int | None = None,
    threads: int | None = None,
) -> Posterior:
    """Draw networks that meet the totals, the known cells and the cap.

    By default a bank has about ten links, and their mean size is that at which the prior expects the market's total.
    Trial runs, which also serve as burn-in, lengthen ``steps`` until successive draws are nearly independent.
    """
    lenders, borrowers = _by_size(rest.lent), _by_size(rest.borrowed)
    banks = max(len(lenders), len(borrowers))
    if banks > MOST_BANKS:
        cause = (
            f"the Gibbs sampler takes at most {MOST_BANKS:,} lenders and {MOST_BANKS:,} borrowers, and there are "
            f"{len(lenders):,} and {len(borrowers):,}. Use the fitness model, which has no such limit."
        )
        raise option_error("estimate", cause)
    free = rest.is_open(np.repeat(lenders, len(borrowers)), np.tile(borrowers, len(lenders)))
    free, cells = free.reshape(len(lenders), len(borrowers)), max(int(free.sum()), 1)
    probability = link_probability or min(10 / max(banks - 1, 1), 0.5)
    mean = mean_exposure or float(rest.lent.sum()) / (probability * cells)
    if min(free.shape) < 2:
        return Posterior([even(rest)] * samples, probability, mean, 0, 0, samples, 1.0)

    odds = probability / (1 - probability) / mean
    links = min(max(np.sqrt(odds * rest.lent.sum() * cells), 2 * banks, rest.lent.sum() / rest.cap), cells)
    check_links(samples * (links + rest.fixed.nnz) / 4, "samples", "the sample of networks", "Ask for fewer.")
    # The chains start from networks both sparser and denser than the posterior's, or R-hat could not tell.
    chains = [
        _Chain(rest, free, links * 2.0 ** (k - 1.5), odds, int(mix(seed, k)[0] >> np.uint64(1))) for k in range(_CHAINS)
    ]

    def run(draws: int, steps: int, kept: int) -> tuple[float, float, list[list[sparse.csr_array]]]:
        traces, networks = zip(*in_threads(lambda chain: chain.run(draws, steps, kept), chains, threads), strict=True)
        return *convergence(np.array(traces)), list(networks)

    apart = steps or min(int(5 * links) + 200 * banks, _MOST_STEPS)
    run(_TRIAL_DRAWS // 2, apart, 0)
    while not steps and apart < _MOST_STEPS and run(_TRIAL_DRAWS, apart, 0)[0] < 0.35 * _CHAINS * _TRIAL_DRAWS:
        apart = min(2 * apart, _MOST_STEPS)
    kept = -(-samples // _CHAINS)
    draws = max(kept, _FEWEST_DRAWS)
    effective, r_hat, drawn = run(draws, apart, kept)
    networks = [network for turn in zip(*drawn, strict=True) for network in turn][:samples]
    return Posterior(networks, probability, mean, apart, _CHAINS * draws, effective, r_hat)


def _by_size(totals: Floats) -> Positions:
    return np.argsort(-totals, kind="stable")[: np.count_nonzero(totals)]


def _joined(start: Floats, free: Flags) -> Floats:
    """The start with traces of links between its parts, which no step could join."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    (i, j), rows = np.nonzero(free), len(free)
    graph = sparse.csr_array((1.0 + (start[i, j] == 0), (i, j + rows)), shape=(sum(free.shape),) * 2)
    i, j = minimum_spanning_tree(graph).nonzero()
    i, j = np.minimum(i, j), np.maximum(i, j) - rows
    start[i, j] = np.maximum(start[i, j], TRACE * np.linspace(1, 2, len(i)))
    return start


TRACE = 1e-200
"""A link too small to count. Where rounded totals make two links vanish at once, one stays as a trace: without it
the network would fall into parts that no step could join again."""


# An amount moves round a cycle of k lenders and k borrowers. The cells (lender m, borrower m) gain what the cells
# (lender m + 1, borrower m) lose. ``x`` is the dense matrix, with -1 in the cells that are not sampled.
# ``partners[0, i, :degree[0, i]]`` are the borrowers of i, and ``partners[1, j, :degree[1, j]]`` the lenders of j.


@kernel
def gibbs_steps(
    state: Array, x: Array, partners: Array, degree: Array, odds: float, cap: float, steps: int, cycle: Array
) -> None:
    """Take that many steps. ``odds`` is ``p / (1 - p)`` over the mean size; ``cycle`` is scratch, two rows of n.

    Rows and columns are in order of size, largest first. A cycle drawn blindly seldom has the links to move anything
    in a sparse network, so most are drawn along links, and the rest among the largest banks, whose amounts would
    otherwise change only by small ones.
    """
    longest = min(x.shape[0], x.shape[1])
    for step in range(steps):
        k = min(1 + int(1 / math.sqrt(uniform(state))), longest)
        if step % 3:
            if _along_links(state, partners, degree, k, cycle):
                _move(state, x, partners, degree, odds, cap, k, cycle, True)
        elif _among_largest(state, x, k, cycle):
            _move(state, x, partners, degree, odds, cap, k, cycle, False)


@inlined
def _along_links(state: Array, partners: Array, degree: Array, k: int, cycle: Array) -> bool:
    """Walk 2k - 1 links from any lender, never back. The cell that closes the cycle need not be a link."""
    bank, before = int(uniform(state) * partners.shape[1]), -1
    cycle[0, 0] = bank
    for hop in range(1, 2 * k):
        side = hop % 2
        choices = degree[1 - side, bank] - int(hop > 1)
        if choices < 1:
            return False
        after = partners[1 - side, bank, int(uniform(state) * choices)]
        bank, before = (partners[1 - side, bank, choices] if after == before else after), bank
        if not _join(cycle, side, hop // 2, bank):
            return False
    return True


@inlined
def _among_largest(state: Array, x: Array, k: int, cycle: Array) -> bool:
    """Any k lenders and k borrowers among the largest few, where few is on any scale from k to all."""
    scale = uniform(state)
    for side in range(2):
        few = int(k * ((x.shape[side] + 1) / k) ** scale)
        for m in range(k):
            if not _join(cycle, side, m, int(uniform(state) * min(few + 1, x.shape[side]))):
                return False
    return True


@inlined
def _join(cycle: Array, side: int, place: int, bank: int) -> bool:
    cycle[side, place], new = bank, True
    for m in range(place):
        new &= cycle[side, m] != bank
    return new


@inlined
def _cell(cycle: Array, k: int, number: int) -> tuple[int, int]:
    """The lender and borrower of a cell of the cycle. Even numbers gain, and odd ones lose."""
    m = (number + 1) // 2
    return cycle[0, m if m < k else 0], cycle[1, number // 2]


@inlined
def _move(
    state: Array, x: Array, partners: Array, degree: Array, odds: float, cap: float, k: int, cycle: Array, walked: bool
) -> None:
    """Draw the shift from its conditional law: either end of its range, where a link vanishes, or evenly between.

    The sizes sum to the same everywhere, so one more link is worth ``odds`` per unit of the range. An end that the
    cap sets has no mass. If the cycle was ``walked``, each outcome is also weighted by the chance of walking it there.
    """
    down = up = room_down = room_up = math.inf
    lowest = highest = 0
    empty = -1
    for number in range(2 * k):
        amount = x[_cell(cycle, k, number)]
        if amount < 0.0 or (amount == 0.0 and empty >= 0):
            return
        if amount == 0.0:
            empty = number
        if number % 2:
            room_down = min(room_down, cap - amount)
            if amount < up:
                up, highest = amount, number
        else:
            room_up = min(room_up, cap - amount)
            if amount < down:
                down, lowest = amount, number
    low, high = -min(down, room_down), min(up, room_up)
    if high <= low:
        return

    at_low, at_high, between = 1.0 * (down <= room_down), 1.0 * (up <= room_up), odds * (high - low)
    if walked:
        ways, absent = 0.0, _cell(cycle, k, empty) if empty >= 0 else (-1, -1)
        for number in range(2 * k):
            i, j = _cell(cycle, k, number)
            # One more than the links that each bank has outside the cycle.
            lends, borrows = degree[0, i] - 1 + (i == absent[0]), degree[1, j] - 1 + (j == absent[1])
            ways += borrows * lends / (lends + 1)
            at_low *= borrows if number == lowest else 1
            at_high *= borrows if number == highest else 1
        between *= ways
    draw = uniform(state) * (at_low + at_high + between)
    if draw < at_low:
        shift, vanishing = low, lowest
    elif draw < at_low + at_high:
        shift, vanishing = high, highest
    else:
        shift, vanishing = low + uniform(state) * (high - low), -1

    for number in range(2 * k):
        i, j = _cell(cycle, k, number)
        amount = min(x[i, j] + (-shift if number % 2 else shift), cap)
        x[i, j] = 0.0 if number == vanishing else amount if amount > 0.0 else TRACE * uniform(state)
        if number == empty != vanishing:
            partners[0, i, degree[0, i]], partners[1, j, degree[1, j]] = j, i
            degree[0, i] += 1
            degree[1, j] += 1
        elif number == vanishing != empty:
            _unlink(partners, degree, 0, i, j)
            _unlink(partners, degree, 1, j, i)


@inlined
def _unlink(partners: Array, degree: Array, side: int, bank: int, other: int) -> None:
    degree[side, bank] -= 1
    place = degree[side, bank]
    while partners[side, bank, place] != other:
        place -= 1
    partners[side, bank, place] = partners[side, bank, degree[side, bank]]
