"""What is written down after each round: the rows of the result, and what Mesa's collector takes."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from abm.agents import observing
from abm.agents.collector import Backlog, Collecting, collector
from abm.recording import Recorder, Snapshot
from abm.results import LOSSES

if TYPE_CHECKING:
    import mesa

    from abm.model import ContagionModel
    from abm.system import Floats


class RoundLog:
    """``rounds`` and ``history`` say how much the result is to hold. ``watched`` is whether a user's code can look."""

    def __init__(self, model: ContagionModel, rounds: bool, history: bool, watched: bool) -> None:
        self._model, self._rounds, self._history = model, rounds, history
        self.recorder = Recorder(model.system, model._opening, "agents", model._actors)
        self.marked: dict[str, Floats] = {}
        """Ledger: equity and losses as marked in this round, before its trades and payments."""
        self.collector: mesa.DataCollector | None = None
        self._collecting: Collecting | None = None
        self._backlog = Backlog() if watched else None

    def open_collector(self) -> mesa.DataCollector:
        """Mesa's collector, with every round so far."""
        if self.collector is None:
            made = collector(self._model)
            if self._backlog:
                self._backlog.feed(made)
            self.use(made, own=False)
        return self.collector

    def use(self, given: mesa.DataCollector, own: bool) -> None:
        """Feed this collector from now on."""
        if given is not self.collector:
            self.collector, self._collecting, self._backlog = given, None, None
            if given is not None:
                given.collect = self._collecting = Collecting(given, own)

    def stop(self) -> None:
        """The model has taken its last step, in which no round is played."""
        if self._collecting:
            self._collecting.on_stopping(self._model)

    def collect(self) -> None:
        """Feed the collector, or keep what it will need."""
        if self._collecting:
            self._collecting.after_round(self._model)
        elif self._backlog:
            self._backlog.collect(self._model)

    def mark(self) -> None:
        """Note the books before the ledger's trades and payments."""
        self.marked = {name: observing.column(self._model._banks, name) for name in ("equity", *LOSSES, "loss_funding")}

    def as_marked(self) -> Snapshot:
        """The banks as this round's decisions found them."""
        return observing.snapshot(self._model._banks)._replace(**self.marked)

    def add_round(self, ends_period: bool) -> None:
        """Add the round just played to the result."""
        if not self._rounds:
            return
        model, marked = self._model, self.marked
        totals = {
            name: math.fsum((marked[name] if marked else model._activation.losses(name)).tolist()) for name in LOSSES
        }
        totals["defaults"] = model._activation.failures().sum()
        totals["support"] = model._total("_support") if model._has_acted else 0.0
        if marked:
            totals |= {"loss_funding": math.fsum(marked["loss_funding"].tolist()), "paid": model._total("_paid")}
        self.recorder.add_round(totals, *observing.market_state(model.market))
        if ends_period:
            self.recorder.end_period(self.as_marked(), observing.capital(model._banks), model.period)
        if self._history:
            self.recorder.add_banks(self.as_marked())
        if self._history and marked:
            self.recorder.add_positions(*observing.positions(model._banks, model.system.assets))
