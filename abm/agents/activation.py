"""Which banks take part in a round, and the quickest way to put them through its stages."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.agents import observing
from abm.agents.bank import Bank

if TYPE_CHECKING:
    from abm.model import ContagionModel
    from abm.system import Floats

_STANDARD_WRITE_DOWN = Bank.write_down_claims
_DECIDED = attrgetter("default_round", "recovery", "share_sold", "liquid_sold")


class Activation:
    """Every bank is awake in every round, since a user's code may do anything at any time."""

    def __init__(self, model: ContagionModel) -> None:
        self._model = model

    def write_down_claims(self) -> None:
        """One product of a matrix does it, unless loans can change or some bank has its own way."""
        model, banks = self._model, self._model._banks
        ways = {getattr(bank.write_down_claims, "__func__", None) for bank in banks}
        if model._opening.funding or ways != {_STANDARD_WRITE_DOWN} or len(model.banks) != len(banks):
            model.banks.do("write_down_claims")
            return
        for bank, loss in zip(banks, self._credit_losses(self.recoveries()).tolist(), strict=True):
            bank.loss_credit = loss

    def mark_to_market(self) -> None:
        """Have the banks value their holdings."""
        for bank in self._model.banks:
            bank.mark_to_market()

    def resize_or_fail(self) -> None:
        """Have the banks fail, or sell."""
        for bank in self._model.banks:
            if not bank._aside:
                bank.resize_or_fail()

    def payers(self) -> list[Bank]:
        """The banks that must be asked what they will pay."""
        return [bank for bank in self._model._banks if not bank._aside]

    def close(self, insolvent: list[Bank]) -> None:
        """The banks have decided all that they will in this round, and these have been through the clearing."""

    def fail(self, positions: list[int]) -> None:
        """Make these banks fail in the next round, whatever their equity."""
        for position in positions:
            self._model._banks[position]._trigger = True

    def recoveries(self) -> Floats:
        """What a unit claim on each bank is worth."""
        return observing.column(self._model._banks, "recovery")

    def failures(self) -> Floats:
        """1 for each bank that has failed."""
        return observing.column(self._model._banks, "failed")

    def losses(self, name: str) -> Floats:
        """Each bank's loss of one kind."""
        return observing.column(self._model._banks, name)

    def _credit_losses(self, recoveries: Floats) -> Floats:
        losses: Floats = self._model._opening.system.exposures @ (1.0 - recoveries)
        return losses


class SparseActivation(Activation):
    """For the equilibrium, when every decision follows from a bank's own numbers and nobody else holds the model.

    A bank whose numbers are those of the round before would decide the same again, so it sleeps.
    """

    def __init__(self, model: ContagionModel) -> None:
        super().__init__(model)
        count = len(model._banks)
        self._credit, self._market, self._failed = np.zeros(count), np.zeros(count), np.zeros(count)
        self._recovery, self._prices = np.ones(count), model._opening.start_price
        self._stirred, self._touched = np.ones(count, dtype=bool), np.ones(count, dtype=bool)
        self._bearable = self._bearable_losses()
        self._bearable[list(model._opening.set_aside)] = np.inf
        self._positions = np.arange(count)
        self._awake: list[Bank] = []
        self._before: list[Any] = []
        self._saved: list[dict[str, Any]] = []

    def write_down_claims(self) -> None:
        before, self._credit = self._credit, self._credit_losses(self._recovery)
        reached, banks = np.flatnonzero(self._credit != before), self._model._banks
        for position, loss in zip(reached.tolist(), self._credit[reached].tolist(), strict=True):
            banks[position].loss_credit = loss
        self._stirred[reached] = True

    def mark_to_market(self) -> None:
        opening, banks = self._model._opening, self._model._banks
        before, self._prices = self._prices, observing.market_state(self._model.market)[0]
        if (moved := self._prices != before).any():
            self._market = opening.holdings @ (opening.start_price - self._prices)
            reached = np.flatnonzero(opening.holdings @ moved.astype(float))
            for position, loss in zip(reached.tolist(), self._market[reached].tolist(), strict=True):
                banks[position].loss_market = loss
            self._stirred[reached] = True

    def resize_or_fail(self) -> None:
        self._touched |= self._stirred
        self._positions = np.flatnonzero(self._stirred & (self._credit + self._market >= self._bearable))
        self._awake = list(map(self._model._banks.__getitem__, self._positions.tolist()))
        self._before = list(map(_DECIDED, self._awake))
        for bank, failed in zip(self._awake, self._failed[self._positions].tolist(), strict=True):
            if not failed:  # one that failed in an earlier round has nothing left to sell
                bank.resize_or_fail()

    def payers(self) -> list[Bank]:
        if self._model.options._before_default or self._model._actors.overrides("recovery_rate"):
            return self._awake
        return [bank for bank in self._awake if bank.default_round is not None]

    def close(self, insolvent: list[Bank]) -> None:
        self._stirred[:] = False
        changed = [bank for bank, before in zip(self._awake, self._before, strict=True) if _DECIDED(bank) != before]
        positions = [bank._position for bank in changed]
        self._recovery[positions] = [bank.recovery for bank in changed]
        self._failed[positions] = [bank.default_round is not None for bank in changed]
        self._stirred[positions + [bank._position for bank in insolvent]] = True

    def fail(self, positions: list[int]) -> None:
        super().fail(positions)
        self._stirred[positions], self._touched[positions], self._bearable[positions] = True, True, -np.inf

    def recoveries(self) -> Floats:
        return self._recovery.copy()

    def failures(self) -> Floats:
        return self._failed.copy()

    def losses(self, name: str) -> Floats:
        shock = self._model._opening.loss_shock
        return {"loss_shock": shock, "loss_credit": self._credit, "loss_market": self._market}[name]

    @property
    def touched(self) -> list[int]:
        """The positions of the banks that anything has reached in this trial."""
        return list(np.flatnonzero(self._touched).tolist())

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Whatever is played within this is undone afterwards."""
        model = self._model
        self._saved = self._saved or [dict(vars(bank)) for bank in model._banks]
        self._touched[:] = False
        own, market = (
            {name: value.copy() for name, value in vars(holder).items() if isinstance(value, np.ndarray | dict)}
            for holder in (self, model.market)
        )
        clock = model.round, model.settled, model.running, model._state
        try:
            yield
        finally:
            for position in self.touched:
                model._banks[position].__dict__.update(self._saved[position])
            vars(self).update(own)
            model.market.__dict__.update(market)
            model.round, model.settled, model.running, model._state = clock

    def _bearable_losses(self) -> Floats:
        """Short of this, a standard bank surely neither sells nor fails, since its assets never rise in value."""
        model, opening = self._model, self._model._opening
        if model._actors.own or opening.scenario._before_default:
            return np.full(len(model._banks), -np.inf)
        spare = np.array([bank.equity - bank.min_ratio * bank._weighted_assets() for bank in model._banks])
        return np.where(opening.trigger | opening.wiped_out, -np.inf, spare - 1e-9 * abs(spare) - 1e3 * opening.slack)
