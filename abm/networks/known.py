"""Known exposures and a reporting threshold: what they leave for an estimator or a sampler to place."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from abm.errors import InputError, Problem, counted, listed, option_error, quoted
from abm.networks.capped import scale_under_cap
from abm.networks.flows import Flow, most_carried
from abm.networks.limits import check_links
from abm.networks.min_density import min_density
from abm.networks.scaling import OutOfReachError
from abm.randomness import stream
from abm.system import Flags, Floats, Positions, tidy

_ROUNDING = 1e-9


class Known(NamedTuple):
    """Cells that are known, each once, those known to be 0 among them."""

    lenders: Positions
    borrowers: Positions
    amounts: Floats
    place: str = "known"


@dataclass(frozen=True, eq=False)
class Remainder:
    """What is still to be ``lent`` and ``borrowed`` beside the ``fixed`` amounts, by links of at most ``cap``.

    ``closed`` is True in every known cell. Make one with ``remainder``, which sees that the totals can be met.
    """

    lent: Floats
    borrowed: Floats
    fixed: sparse.csr_array
    closed: sparse.csr_array
    cap: float

    @property
    def plain(self) -> bool:
        """Whether only the totals bind."""
        return not self.closed.nnz and self.cap == np.inf

    @property
    def notes(self) -> list[str]:
        """What is known, in words."""
        said = f"No exposure that is not known is above {self.cap:,.10g}."
        notes = [said] if self.cap < np.inf else []
        if self.closed.nnz:
            known, zeros = self.fixed.sum(), self.closed.nnz - self.fixed.nnz
            said = f"Kept as known: {counted(self.closed.nnz, 'exposure')}{f' ({zeros:,} at 0)' * bool(zeros)}"
            notes.insert(0, f"{said}, {known / (known + self.lent.sum() or 1):.1%} of all interbank lending.")
        return notes

    def in_words(self, error: OutOfReachError, names: pd.Index, cells: str = "the other cells") -> str:
        """Who cannot meet their totals, and by how much."""
        return (
            f"{listed(names[error.banks])} must {'lend' if error.lenders else 'borrow'} {error.needed:,.10g}"
            f"{' beyond what is known' * bool(self.closed.nnz)}, but {cells} can carry only {error.available:,.10g}"
        )

    def is_open(self, lenders: Positions, borrowers: Positions) -> Flags:
        """Which of these cells could hold a link."""
        possible = (lenders != borrowers) & (self.lent[lenders] > 0) & (self.borrowed[borrowers] > 0)
        return np.asarray(possible & ~self.closed[lenders, borrowers] if len(lenders) else possible)

    def opened(self, matrix: Any) -> sparse.csr_array:
        """The matrix in its open cells only."""
        cells = tidy(matrix).tocoo(copy=True)
        cells.data[~self.is_open(cells.row, cells.col)] = 0
        return tidy(cells)

    def whole(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """An estimate of the open cells, with the known ones."""
        return tidy(matrix + self.fixed)

    def scaled(self, prior: Any) -> sparse.csr_array:
        """The whole matrix whose open cells are nearest the prior in cross-entropy. Raises ``OutOfReachError``."""
        prior = self.opened(prior)
        flow = most_carried(prior * 0.0, self.lent, self.borrowed, self.cap)
        if flow.shortfall > 1e-11 * self.lent[flow.reached[0]].sum() + 1e-14 * self.lent.sum():
            raise flow.bottleneck()
        free, amounts, n = flow.free(self.cap), flow.matrix.data, len(self.lent)
        lent, borrowed = (np.bincount(k[free], amounts[free], n).astype(float) for k in prior.tocoo().coords)
        prior.data[~free], amounts[free] = 0, 0
        return self.whole(scale_under_cap(tidy(prior), lent, borrowed, self.cap) + flow.cleaned())

    def widened(self, links: Any, rng: np.random.Generator) -> sparse.csr_array:
        """Ones on the open cells of ``links``, and on further cells where those cannot carry the totals."""
        matrix = self.completed(self.opened(links) * 0.0, rng, margin=1.5).matrix
        matrix.data[:] = 1
        return matrix

    def mended(self, matrix: sparse.csr_array, seed: int) -> Flow:
        """The matrix less what is closed or above the cap, which is placed on as few further links as can be."""
        start = self.opened(matrix)
        start.data = np.minimum(start.data, self.cap)
        return self.completed(start, stream(seed, "known"), margin=1.0)

    def completed(self, start: sparse.csr_array, rng: np.random.Generator, margin: float) -> Flow:
        """Add links across the bottleneck until the totals are met, or no open cell crosses it.

        Lenders and borrowers choose by turns. Each takes links that could carry ``margin`` times what it lacks.
        """
        flow, turn = most_carried(start, self.lent, self.borrowed, self.cap), 0
        while flow.shortfall > 1e-14 * self.lent.sum():
            more = self._crossing(flow, turn % 2, rng, margin * 2.0 ** min(max(turn - 8, 0) / 2, 200))
            if not more.size:
                break
            links, turn = flow.matrix.tocoo(), turn + 1
            check_links(links.nnz + more.shape[1], "known", "the estimate", "Raise the reporting threshold.")
            cells = np.append(links.data, np.zeros(more.shape[1])), tuple(np.hstack([links.coords, more]))
            flow = most_carried(sparse.csr_array(cells, shape=links.shape), self.lent, self.borrowed, self.cap)
        return flow

    def _crossing(self, flow: Flow, side: int, rng: np.random.Generator, margin: float) -> Positions:
        """New links from the lenders that the flow reaches to the borrowers that it does not, chosen by one side."""
        inside = (flow.reached != [[False], [True]]) & (flow.totals > 0)
        taken = sparse.csr_array((np.ones(flow.matrix.nnz), flow.matrix.indices, flow.matrix.indptr), self.closed.shape)
        taken = taken + self.closed + sparse.eye_array(len(self.lent))
        taken = tidy(taken.T if side else taken)
        own, others = flow.left[side], flow.left[1 - side]
        spare = inside[side] & (taken @ inside[1 - side] < inside[1 - side].sum())
        choosers = np.flatnonzero(spare & (own > 0))
        wanted = own * margin
        if own[choosers].sum() < flow.shortfall / 2:  # those that lack have no cell left, so others must make room
            choosers = np.flatnonzero(spare)
            choosers = choosers[np.argsort(rng.exponential(size=len(choosers)) / flow.totals[side, choosers])]
            wanted = np.minimum(flow.totals[side], self.cap)
            choosers = choosers[: 1 + np.searchsorted(np.cumsum(wanted[choosers]), margin * flow.shortfall)]
        room = np.minimum(np.where(others > 0, others, flow.totals[1 - side]), self.cap)
        appeal = np.where(others > 0, others + 1e-6 * room, 1e-6 * room) * inside[1 - side]
        found = [np.empty((2, 0), np.intp)]
        for bank in choosers.tolist():
            weights = appeal.copy()
            weights[taken.indices[taken.indptr[bank] : taken.indptr[bank + 1]]] = 0
            partners = np.flatnonzero(weights)
            partners = partners[np.argsort(rng.exponential(size=len(partners)) / weights[partners])]
            partners = partners[: 1 + np.searchsorted(np.cumsum(room[partners]), wanted[bank])]
            found.append(np.array([np.full(len(partners), bank), partners]))
        return np.hstack(found)[:: -1 if side else 1]


def remainder(
    names: pd.Index, lent: Floats, borrowed: Floats, known: Known | None = None, threshold: float | None = None
) -> Remainder:
    """Take the known cells off totals that have equal sums. Refuses, naming the banks, what no matrix can meet."""
    n, totals = len(names), np.array([lent, borrowed], dtype=float)
    known = known or Known(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))
    cells = known.lenders, known.borrowers
    fixed = tidy(sparse.coo_array((known.amounts, cells), shape=(n, n)))
    closed = sparse.csr_array((np.ones(len(known.amounts), dtype=bool), cells), shape=(n, n))
    rest = Remainder(totals[0], totals[1], fixed, closed, np.inf if threshold is None else float(threshold))
    if rest.plain:
        return rest

    left = totals - np.array([fixed @ np.ones(n), np.ones(n) @ fixed])
    if len(over := np.argwhere(left < -_ROUNDING * totals)):
        raise InputError(*(_too_large(names, known, side, bank, totals[side, bank]) for side, bank in over.tolist()))
    left[left <= _ROUNDING * totals] = 0
    sums = left.sum(axis=1, keepdims=True)
    left *= sums.min() / np.maximum(sums, 1e-300)
    rest = replace(rest, lent=left[0], borrowed=left[1])
    try:
        return _attainable(rest, totals)
    except OutOfReachError as error:
        try:
            _attainable(replace(rest, cap=np.inf), totals)
        except OutOfReachError as without_cap:
            advice = "A 0 is a known exposure too: leave out, or leave empty, what is not known."
            cause = f"the known exposures do not fit the totals: {rest.in_words(without_cap, names)}."
            raise InputError(Problem(known.place, f"{cause} {advice}" if closed.nnz > fixed.nnz else cause)) from None
        cause = (
            f"the totals cannot be met with no unknown exposure above {rest.cap:,.10g}: "
            f"{rest.in_words(error, names, 'such exposures')}. Raise it, or give their large exposures as known."
        )
        raise option_error("reporting_threshold", cause) from None


def _attainable(rest: Remainder, totals: Floats) -> Remainder:
    """The remainder, less any rounding that cannot be placed. Raises ``OutOfReachError`` for more than rounding."""
    for side, (own, others) in enumerate(((rest.lent, rest.borrowed), (rest.borrowed, rest.lent))):
        room = np.minimum(others, rest.cap)
        reach = room.sum() - room - (rest.closed.T if side else rest.closed) @ room
        if (gaps := own - reach - _ROUNDING * totals[side] - 1e-14 * own.sum()).max() > 0:
            bank = int(gaps.argmax())
            available = reach[bank] if reach[bank] > 1e-14 * own.sum() else 0.0
            raise OutOfReachError(not side, np.array([bank]), own[bank], available)
    check_links(rest.lent.sum() / rest.cap, "reporting_threshold", "the sparsest estimate", "Raise the threshold.")
    flow = rest.mended(min_density(rest.lent, rest.borrowed, 0), 0)
    if flow.shortfall <= 1e-14 * rest.lent.sum():
        return rest
    if flow.shortfall > _ROUNDING * totals[0, flow.reached[0]].sum():
        raise flow.bottleneck()
    return replace(rest, lent=rest.lent - flow.left[0], borrowed=rest.borrowed - flow.left[1])


def _too_large(names: pd.Index, known: Known, side: int, bank: int, total: float) -> Problem:
    sides = known.lenders, known.borrowers
    own = np.flatnonzero((sides[side] == bank) & (known.amounts > 0))
    others = names[sides[1 - side][own[np.argsort(-known.amounts[own], kind="stable")]]]
    verb, field = (("lends", "assets"), ("borrows", "liabilities"))[side]
    cause = (
        f"{quoted(names[bank])} {verb} {known.amounts[own].sum():,.12g} in {counted(len(own), 'known exposure')} "
        f"({'from' if side else 'to'} {listed(others)}), but its interbank {field} are only {total:,.12g}."
    )
    return Problem(known.place, cause)
