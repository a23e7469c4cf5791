"""Behaviours in the kernel: its records as their books, and their terms and actions in its records."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm import rules
from abm.actors import Actors
from abm.behaviours.books import ACTING_PARTY, Order
from abm.behaviours.playing import Behaviours
from abm.behaviours.sheets import Figures, Key, Loans
from abm.engines.kernel_records import share_called
from abm.jit import Array
from abm.kernels import state
from abm.kernels.actions import act
from abm.kernels.state import Cascade
from abm.recording import Recorder
from abm.shocks import Opening, Variations
from abm.system import Floats

_FIELDS = {
    "external_liabilities": "external",
    "weighted_assets": "weighted",
    "weighted_unsaleable": "unsaleable",
    "failed_in": "default_round",
}
_OPENING_LINES = {"book": "marketable"}


class KernelBooks:
    """Plays the behaviours' stage on a cascade that has just been marked. Each live lane is a row of the books."""

    def __init__(
        self,
        actors: Actors,
        opening: Opening,
        cascade: Cascade,
        variations: Variations | None = None,
        terms: Mapping[str, Floats] | None = None,
        recorder: Recorder | None = None,
    ) -> None:
        assert opening.funding
        self._opening, self._cascade, self._recorder = opening, cascade, recorder
        self._variations, self._terms = variations or Variations(1), terms or {}
        self._behaviours = Behaviours(actors, opening, cascade.terms["live"].size, self._variations.params)
        own = {
            "min_ratio": opening.min_ratio,
            **{name: getattr(opening.funding, name) for name in ("target_ratio", "fail_ratio")},
        }
        self._own = {
            name: np.full(len(opening.system), value)
            for name, value in (own | {"resizes": 1.0, "add_back": 0.0}).items()
        }
        self._changed: set[str] = set()
        claims = opening.system.exposures
        self._parties = {"lender": claims.tocoo().row.astype(np.intp), "borrower": claims.indices.astype(np.intp)}
        self._slots = self._blocks = self._lanes = np.empty(0, np.intp)

    def play(self) -> None:
        """Set the terms, and carry out the actions."""
        terms = self._cascade.terms
        self._slots = np.flatnonzero(terms["live"])
        self._blocks, self._lanes = np.divmod(self._slots, terms["live"].shape[1])
        stage = self._behaviours.play(self._supplied, self._slots, self._varied)
        self._changed.update(stage.terms)
        for name in self._changed:
            own, values = self._supplied(("own", name)), stage.terms.get(name, np.nan)
            self._by_slot(self._cascade.banks, name)[self._blocks, self._lanes] = np.where(
                np.isnan(values), own, values
            )
        terms["waiting"][self._blocks, self._lanes] = stage.waiting
        for order in stage.orders:
            self._carry_out(order, stage.figures)

    def finish(self) -> None:
        """All the cascades have settled."""
        self._behaviours.finish()

    def _carry_out(self, order: Order, figures: Figures) -> None:
        acting = ACTING_PARTY.get(order.action)
        rows, subjects = np.divmod(order.places, figures[acting].shape[1] if acting else len(self._opening.system))
        parties = subjects[None]
        if acting:
            sides = ("lender", "borrower")[:: 1 if acting == "lender" else -1]
            parties = np.array([*(figures[side][rows, subjects] for side in sides), subjects])
        shrinks = self._recorder and order.action == "write_off" and self._cascade.terms["pro_rata"][0]
        before = self._units_held()[0] if shrinks else None
        act(self._cascade, rules.ACTIONS.index(order.action), order.asset, self._slots[rows], parties, order.amounts)
        if self._recorder:
            self._record(self._recorder, order, parties, before)

    def _record(self, recorder: Recorder, order: Order, parties: Array, before: Floats | None) -> None:
        number = int(self._cascade.terms["round"][0, 0])
        for k in np.flatnonzero(order.amounts).tolist():
            bank, other, loan = (*parties[:, k].tolist(), order.asset, -1)[:3]
            recorder.add_action(number, bank, order.action, other, float(order.amounts[k]))
            if order.action == "convert_loan":
                recorder.convert_loan(loan, float(order.amounts[k]))
        if before is not None:
            after = self._units_held()[0]
            for bank in np.flatnonzero(after != before).tolist():
                recorder.shrink_holdings(bank, after[bank] / before[bank])

    def _by_slot(self, records: Array, name: str) -> Array:
        """A view of one field by block, lane and record."""
        field = records[name]
        blocks = len(self._cascade.terms)
        return field.reshape(blocks, len(field) // blocks, field.shape[1] if field.ndim > 1 else 1).transpose(0, 2, 1)

    def _read(self, records: Array, name: str, which: slice = slice(None)) -> Floats:
        field = self._by_slot(records, name)[:, :, which]
        return np.ascontiguousarray(field[self._blocks, self._lanes if field.shape[1] > 1 else 0])

    def _units_held(self) -> Floats:
        units, system = self._read(self._cascade.holdings, "units"), self._opening.system
        return np.asarray(units.reshape(len(units), len(system), len(system.assets)).sum(axis=2))

    def _supplied(self, key: Any) -> Any:
        c = self._cascade
        name, which = key if isinstance(key, tuple) else (key, key)
        match name:
            case "own":
                own = self._own[which]
                return self._terms[which][self._rows()] + 0 * own if which in self._terms else own
            case "param":
                return self._variations.params[which][self._rows(), None]
            case "holdings":
                return self._read(c.holdings, "units", slice(which, None, len(self._opening.system.assets)))
            case "prices":
                return self._read(c.assets, "price", slice(which, which + 1))
            case "round" | "period":
                return self._read(c.terms, name).astype(np.int64)
            case "seed":
                seeds = self._variations.seeds
                return np.array(
                    [self._opening.scenario.seed] if seeds is None else seeds[self._rows(), None], np.uint64
                )
            case "lender" | "borrower":
                return self._parties[name] if self._variations.loans is None else self._own_parties(name)
            case "lent" | "uncalled" | "original":
                amounts = self._read(c.loans, name)
                return amounts if self._variations.loans is None else np.where(self._real_loans(), amounts, 0.0)
            case "recovery":
                return self._read(c.values, "booked")
            case "claims":
                return self._read(c.banks, "claims") - self._read(c.banks, "loss_credit")
            case "aside":
                return 1.0 * (self._read(c.banks, "fate") == state.SET_ASIDE)
            case "share_sold":
                sales = self._read(c.banks, "sales")
                return np.where(sales > 0, sales / (sales + self._units_held()), 0.0)
            case "called":
                return self._called()
        return self._read(c.banks, _FIELDS.get(name) or name)

    def _called(self) -> Floats:
        figures, share = Figures(len(self._slots), self._supplied), self._read(self._cascade.banks, "called")
        return share_called(Loans(figures, share.shape[1]), share, figures["original"])

    def _rows(self) -> Array:
        return np.asarray(self._cascade.terms["row"][self._blocks, self._lanes])

    def _starts(self) -> Array:
        return self._cascade.network.borrowers.start.reshape(len(self._cascade.terms), -1)[self._blocks].astype(np.intp)

    def _real_loans(self) -> Array:
        return np.arange(len(self._cascade.loans) // len(self._cascade.terms)) < self._starts()[:, -1:]

    def _own_parties(self, side: str) -> Array:
        """Of networks that differ by scenario."""
        real = self._real_loans()
        if side == "borrower":
            borrowers = self._cascade.network.borrowers.other.reshape(len(self._cascade.terms), -1)[self._blocks]
            return np.where(real, borrowers.astype(np.intp), -1)
        counts = np.diff(self._starts(), append=real.shape[1])
        return np.repeat(np.tile([*range(counts.shape[1] - 1), -1], len(counts)), counts.ravel()).reshape(real.shape)

    def _varied(self, key: Key) -> Any:
        loans, sheets = self._variations.loans, self._variations.sheets
        if key == "lent" and loans:
            real = self._real_loans()
            links = loans.starts[self._rows(), :1] + np.arange(real.shape[1])
            return np.where(real, loans.amounts.take(links, mode="clip"), 0.0)
        lines = sheets and getattr(sheets, _OPENING_LINES.get(str(key), str(key)), None)
        return None if lines is None else lines[self._rows()]
