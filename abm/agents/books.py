"""Behaviours in the Mesa model: the agents as their books, and their terms and actions handed to the agents."""

from __future__ import annotations

from itertools import chain
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from abm import rules
from abm.agents.bank import Bank
from abm.behaviours.books import ACTING_PARTY, Order
from abm.behaviours.playing import Behaviours
from abm.behaviours.sheets import Key
from abm.terms import NO_RATIO

if TYPE_CHECKING:
    from abm.model import ContagionModel

# A subclass may have attributes of its own by some of the public names.
_PRIVATE = (
    "slack",
    "aside",
    "loss_funding",
    "support",
    "bailed_in",
    "borrowed",
    "lending_cut",
    "due",
    "called",
    "paid",
)
_READERS: dict[Key, Any] = {
    **{name: attrgetter(f"_{name}") for name in _PRIVATE},
    "claims": lambda bank: bank._face_value - bank.loss_credit,
    "share_sold": lambda bank: bank._account.share_sold(bank),
    "total_assets": lambda bank: bank.liquid + bank.book + bank.unsaleable,
    "other_weight": attrgetter("_other_weight"),
    "withdrawn": attrgetter("_account._withdrawn"),
    "weighted_assets": Bank._weighted_assets,
    "weighted_unsaleable": Bank._weighted_unsaleable,
    "failed_in": lambda bank: -1 if bank.default_round is None else bank.default_round,
    ("own", "min_ratio"): attrgetter("min_ratio"),
    ("own", "fail_ratio"): lambda bank: NO_RATIO if bank.fail_ratio is None else bank.fail_ratio,
    ("own", "target_ratio"): lambda bank: (
        bank.target_ratio if "target_ratio" in vars(bank) or type(bank).target_ratio is not Bank.target_ratio else 0.0
    ),
}
_ATTRIBUTES = {"add_back": "_add_back", "resizes": "_resizes"}


class AgentBooks:
    """Plays the behaviours' stage on a model whose banks have just been marked."""

    def __init__(self, model: ContagionModel) -> None:
        self._model, self.behaviours = model, Behaviours(model._actors, model._opening)
        claims = model._opening.system.exposures.tocoo()
        self._parties = {"lender": claims.row.astype(np.intp), "borrower": claims.col.astype(np.intp)}
        self._overruled: list[tuple[int, str, float, dict[str, Any]]] = []

    def play(self) -> None:
        """Set the terms for this round, and place the orders."""
        model = self._model
        for position, name, value, own in self._overruled:
            attributes = model._banks[position].__dict__
            if attributes.get(name) is value:  # or else the bank has set another for itself
                del attributes[name]
                attributes.update(own)
        self._overruled = []
        stage = self.behaviours.play(self._supplied, np.zeros(1, np.intp))
        for term, (values,) in stage.terms.items():
            for position in np.flatnonzero(~np.isnan(values)).tolist():
                self._overrule(model._banks[position], _ATTRIBUTES.get(term, term), float(values[position]))
        if np.any(stage.waiting):
            model.keep_running()
        for order in stage.orders:
            self._place(order)

    def _overrule(self, bank: Bank, name: str, value: float) -> None:
        if isinstance(getattr(type(bank), name, None), property):
            bank._refuse(f"a behaviour sets {name}, which is a property of {type(bank).__name__}. Keep one of them.")
        self._overruled.append((bank._position, name, value, {name: vars(bank)[name]} if name in vars(bank) else {}))
        bank.__dict__[name] = value

    def _place(self, order: Order) -> None:
        banks, others = order.places, np.full(len(order.places), order.asset)
        if acting := ACTING_PARTY.get(order.action):
            banks, others = (self._parties[side][order.places] for side in (acting, *self._parties.keys() - {acting}))
        for position, other, amount in zip(banks.tolist(), others.tolist(), order.amounts.tolist(), strict=True):
            if not (self._model._banks[position].failed or self._model._banks[position]._aside):
                self._model._orders.setdefault((rules.ACTIONS.index(order.action), position, other), []).append(amount)

    def _supplied(self, key: Key) -> Any:
        model, banks = self._model, self._model._banks
        match key:
            case ("holdings", int(asset)):
                return np.array([bank._held.get(model.system.assets[asset], 0.0) for bank in banks])
            case ("prices", int(asset)):
                return np.array([model.market.prices[model.system.assets[asset]]])
            case "round":
                return np.array([int(model.round)])
            case "period":
                return np.array([model.period])
            case "seed":
                return np.array([model.options.seed], np.uint64)
            case "lender" | "borrower":
                return self._parties[key]
            case "lent" | "uncalled":
                loans = attrgetter("_lent" if key == "lent" else "_account.uncalled")
                return np.fromiter(chain.from_iterable(map(loans, banks)), float)
        return np.fromiter(map(_READERS.get(key) or attrgetter(str(key)), banks), float, len(banks))
