"""A batch in the kernels: the choice of its layout, and its parts on all cores."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from abm.engines import kernel_records
from abm.engines.dominoes import PARTS_WITH_HARMS
from abm.engines.figures import FAILURE, HARM, HEADLINE, OUTCOME, Figures, Harms, Headlines
from abm.engines.interface import Cascades
from abm.engines.kernel_books import KernelBooks
from abm.jit import Array
from abm.kernels import batch, state
from abm.kernels.keeping import Kept
from abm.kernels.state import LANES, Cascade
from abm.shocks import Opening, Variations
from abm.system import read_only
from abm.threads import Progress, in_threads, slices, thread_count

_PATIENCE = 300
"""After this many rounds in lanes, a cascade starts again in the queue, which solves what lanes only step to."""

_MOST_BYTES_IN_LANES = 256e6
_FIGURES_FOR_NUMPY = 12_000
"""With behaviours, blocks are added until an array of the books is about this large: worth a call, yet in cache."""

_WORK_IN_A_PART, _WORK_WORTH_A_THREAD = 4e6, 1e5  # in banks and links, times rows
_NO_MARKET = batch.Market(np.empty((0, 0, 0)), np.empty(0), np.empty(0, np.intp), np.empty(0), False, False, False)
_NO_NETWORKS = np.empty((0, 0), np.int64), np.empty(0, np.int32), np.empty(0)
_NOTHING = Kept(
    **dict.fromkeys(("size", "equity", "recovery", "baseline", "by_channel", "stress"), np.empty((0, 0))),
    unsettled=np.empty(0, bool),
    failed=np.empty((0, 0), bool),
    headlines=np.empty(0, HEADLINE),
    outcomes=np.empty(0, OUTCOME),
    harms=np.empty(0, HARM),
    failures=np.empty(0, FAILURE),
    counts=np.empty(0, np.int64),
    capital=np.empty(0),
)


class Origin(NamedTuple):
    """Where a batch's cascades start, as ``abm.kernels.batch.Batch`` has it, and the ``baseline`` of its harms."""

    opening: Opening
    begun: Cascade
    home: Cascade
    restless: Array
    baseline: Array = _NOTHING.baseline

    @classmethod
    def at(cls, opening: Opening, begun: Cascade) -> Origin:
        """Round 0, with every bank to be looked at."""
        return cls(opening, begun, begun, np.arange(len(begun.banks), dtype=np.uint32))


class Layout(NamedTuple):
    """So many blocks of so many lanes. One lane is the queue."""

    width: int = 1
    blocks: int = 1


def choose_layout(origin: Origin, variations: Variations, stepwise: bool) -> Layout:
    """Lanes suit shocks that reach most banks, and behaviours. They share one network and one set of terms, and
    run no user's program.
    """
    home, kinds = origin.home, state.records(LANES, origin.opening.funding is not None)
    size = sum(len(getattr(home, name)) * getattr(kinds, name).itemsize for name in kinds._fields)
    sales = origin.opening.alpha.any() and home is origin.begun
    broad = stepwise or sales or variations.losses is not None or variations.market
    fits = (
        variations.count >= LANES / 4
        and size <= _MOST_BYTES_IN_LANES
        and not (home.program or variations.loans or variations.numbers)
    )
    width = LANES if broad and fits else 1
    wanted = _FIGURES_FOR_NUMPY // (len(home.banks) + len(home.loans) // 4) if stepwise else 1
    return Layout(width, max(-(-min(wanted, variations.count) // width), 1))


class KernelBatch:
    """Settles the variations, and fills in the figures. ``check`` raises if a user's program has gone wrong."""

    def __init__(
        self,
        cascades: Cascades,
        origin: Origin,
        variations: Variations,
        figures: Figures,
        check: Callable[[Cascade], None],
    ) -> None:
        self._cascades, self._origin, self._variations, self._figures = cascades, origin, variations, figures
        self._check, self._own = check, threading.local()
        opening, self._stepwise = origin.opening, cascades.stepwise or bool(variations.numbers)
        terms = variations.terms(opening) if variations.numbers else {}
        self._terms = {name: values for name, values in terms.items() if np.ndim(values) == 2}
        self._layout = choose_layout(origin, variations, self._stepwise)
        self._fixed_prices = not (opening.alpha.any() or opening.funding or origin.home.program or self._terms)
        # Where no figure counts rounds, any way to a monotone equilibrium will do.
        counts_rounds = isinstance(figures, Headlines | Harms) or opening.scenario.max_rounds or self._terms
        self._in_place = cascades.monotone and not counts_rounds
        restless, self._screens = self._restless()
        self._batch = self._arrays(restless)
        wanted = {name: getattr(figures, name) for name in Kept._fields if hasattr(figures, name)}
        self._kept = _NOTHING._replace(
            **wanted,
            unsettled=np.zeros(variations.count, bool),
            baseline=origin.baseline,
            capital=np.maximum(opening.system.capital, 0) if variations.market else _NOTHING.capital,
        )

    def settle(self, progress: Progress) -> int | None:
        """Returns a row that did not settle, if that is an error."""
        figures, unsettled, threads = self._figures, self._kept.unsettled, self._cascades.threads
        for part, kept in in_threads(self._settle_part, self._parts(), threads):
            if unsettled[part].any() and not isinstance(figures, Headlines):
                return int(part.start + unsettled[part].argmax())
            if isinstance(figures, Harms):
                figures.spared += int(kept.counts[1])
                figures.add_harms(kept.harms)
            if progress:
                progress(part.stop, len(unsettled))
        if isinstance(figures, Headlines):
            figures.headlines["rounds"][unsettled] = -1
        return None

    def _parts(self) -> list[slice]:
        """Long enough to keep lanes full, and short enough for progress and Ctrl-C."""
        count, home, threads = self._variations.count, self._origin.home, thread_count(self._cascades.threads)
        if self._variations.market or len(self._kept.failures):
            return [slice(0, count)]
        size, opening = len(home.banks) + len(home.network.loan) // 4, self._origin.opening
        far_reaching = self._stepwise or opening.alpha.any() or opening.scenario._before_default
        if self._layout.width == 1:
            size = 4 * size if far_reaching or self._variations.triggers is None else 20 + size // 50
        work = count * size
        parts = int(min(work // _WORK_WORTH_A_THREAD, count // (self._layout.width * self._layout.blocks)))
        if len(self._kept.harms):
            return slices(count, min(parts, PARTS_WITH_HARMS))
        return slices(count, min(parts, threads * min(int(work // _WORK_IN_A_PART) // threads + 1, 64)))

    def _settle_part(self, part: slice) -> tuple[slice, Kept]:
        kept = self._kept._replace(harms=np.zeros(len(self._kept.harms), HARM), counts=np.zeros(2, np.int64))
        rows, losses = np.arange(part.start, part.stop), self._variations.losses
        if losses is not None and self._in_place and self._fixed_prices and self._layout.width > 1:
            # A block takes as long as its worst scenario, so like ones go together.
            spare = self._origin.opening.system.capital - self._origin.opening.loss_shock
            rows = rows[np.argsort(np.count_nonzero(losses[part] > spare, axis=1), kind="stable")]
        self._play(self._layout, rows, kept)
        if self._layout.width > 1 and not self._stepwise and len(slow := rows[kept.unsettled[rows]]):
            kept.unsettled[slow] = False
            self._play(Layout(), slow, kept)
        for _, _, books in vars(self._own).values():
            if books:
                books.finish()
        return part, kept

    def _play(self, layout: Layout, rows: Array, kept: Kept) -> None:
        if layout not in (memory := vars(self._own)):
            memory[layout] = self._allocate(layout)  # type: ignore[index]
        cascade, size, books = memory[layout]  # type: ignore[index]
        lanes, schedule = layout.width > 1, np.zeros(1, batch.SCHEDULE)
        schedule["together"] = together = lanes and self._in_place and self._fixed_prices
        schedule["refill"] = layout.width if together or self._variations.market else max(layout.width // 4, 1)
        schedule["screens"] = self._screens
        schedule["strict"] = not isinstance(self._figures, Headlines) and (self._stepwise or not lanes)
        kept, opening = kept._replace(size=size), self._origin.opening

        def advance(rows: Array, kept: Kept, resumes: bool = False) -> None:
            schedule["next"], schedule["resumes"], schedule["stepwise"] = 0, resumes and bool(books), bool(books)
            arrays = self._batch._replace(rows=rows)
            while batch.advance(cascade, arrays, kept, schedule):
                schedule["resumes"] = False
                books.play()
            self._check(cascade)

        if not (opening.periods or self._terms):
            advance(rows, kept)
            return
        # A row's own numbers, and a period's prices, hold for a whole block. So all are filled, and then played out.
        live, unkept = cascade.terms["live"], _NOTHING._replace(unsettled=kept.unsettled, size=size)
        for first in range(0, len(rows), live.size):
            some = rows[first : first + live.size]
            if opening.periods:
                kernel_records.enter_period(cascade, opening, 0)
            schedule["next"], schedule["resumes"], schedule["stepwise"] = 0, True, True
            batch.advance(cascade, self._batch._replace(rows=some), kept, schedule)
            kernel_records.take_terms(cascade, opening, {name: each[some] for name, each in self._terms.items()})
            for number in range(1, len(opening.periods)):
                advance(some[:0], unkept, resumes=True)
                kept.unsettled[some] |= cascade.terms["round"].ravel()[: len(some)] >= opening.max_rounds
                if schedule["strict"][0] and kept.unsettled[some].any():
                    return
                kernel_records.enter_period(cascade, opening, number)
                live.flat[: len(some)] = ~kept.unsettled[some]
            advance(some[:0], kept, resumes=True)
            if schedule["strict"][0] and kept.unsettled[some].any():
                return

    def _allocate(self, layout: Layout) -> tuple[Cascade, Array, Any]:
        """One thread's memory, with each block's total assets, and the books of any behaviours."""
        origin, loans, lanes = self._origin, self._variations.loans, layout.width > 1
        room = int((loans.starts[:, -1] - loans.starts[:, 0]).max()) if loans else None
        cascade = kernel_records.widened(origin.home, *layout, room)
        terms = cascade.terms
        terms["live"], terms["in_place"] = 0, lanes and self._in_place
        terms["everyone"] = self._stepwise or (lanes and not self._in_place)
        terms["sells"] = not self._fixed_prices or isinstance(self._figures, Headlines)
        unchanged = "withdrawing" if origin.opening.funding and not self._stepwise else None
        if self._in_place and self._fixed_prices and origin.opening.scenario.write_off != "pro-rata":
            unchanged = "loss_market"
        terms["restored"] = kernel_records.figures_before(cascade, unchanged)
        if lanes and not self._stepwise:
            terms["max_rounds"] = min(origin.opening.max_rounds, _PATIENCE)
        actors = self._cascades.actors
        books = actors.behaviours and KernelBooks(actors, origin.opening, cascade, self._variations, self._terms)
        return cascade, np.tile(self._cascades.system.total_assets, (layout.blocks, 1)), books

    def _restless(self) -> tuple[Array, bool]:
        """The banks that each cascade starts from, and whether it adds those that its market shock might sink.

        With fixed prices, a bank that the market leaves clear of its line does nothing until a borrower pays it less.
        """
        opening, market = self._origin.opening, self._variations.market
        if not market or not self._fixed_prices or opening.scenario._by_volatility or (market.banks < 0).any():
            return self._origin.restless, False
        if market.start != "all":
            weak = (opening.min_ratio > 0) | (opening.system.capital <= 2 * opening.slack)
            return np.flatnonzero(weak).astype(np.uint32), False
        return (self._origin.restless, False) if opening.scenario._before_default else (self._origin.restless[:0], True)

    def _arrays(self, restless: Array) -> batch.Batch:
        variations, origin, market = self._variations, self._origin, self._variations.market
        sheets, markets = np.empty((0, 0, 0)), np.empty((0, 2))
        if variations.sheets:
            lines, markets = variations.shocked_sheets(self._cascades.opening)
            sheets = np.array([lines[name] for name in batch.SHEET])
        draws = _NO_MARKET
        if market:
            arrays = market.own, market.common.ravel(), market.banks, market.scale
            draws = batch.Market(*arrays, market.gaussian, market.start == "all", market.start == "own")
        home, begun = (
            batch.Start._make(getattr(each, n) for n in batch.Start._fields) for each in (origin.home, origin.begun)
        )
        starts, borrowers, amounts = variations.loans or _NO_NETWORKS
        return batch.Batch(
            np.empty(0, np.intp),
            home,
            begun,
            restless,
            read_only(np.empty((0, 0)) if variations.losses is None else variations.losses),
            np.ascontiguousarray(np.empty((0, 0)) if variations.triggers is None else variations.triggers, np.uint32),
            draws,
            starts,
            borrowers,
            amounts,
            sheets,
            markets,
        )
