"""What a behaviour is handed: the books to read, the terms to set and the actions to take."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abm.behaviours.behaviour import Misuse
from abm.behaviours.sheets import TERMS, Figures, Sheets, before_shocks, position_of, shaped
from abm.errors import listed, quoted, suggestion
from abm.messages import give
from abm.randomness import mix
from abm.shocks import Opening
from abm.system import Flags, Floats, Positions, read_only

_DRAWS = zlib.crc32(b"behaviours")
_COMPARISONS = np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal
ACTING_PARTY = {"call_loan": "lender", "convert_loan": "borrower"}


class Site(NamedTuple):
    """A line of a behaviour's code."""

    method: str
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.method}"


class Order(NamedTuple):
    """An action's amounts that are not 0. ``places`` count along the banks, or the loans, of one row after another."""

    action: str
    asset: int
    places: Positions
    amounts: Floats
    site: Site


@dataclass
class Stage:
    """All that the behaviours do in one round. ``terms`` are NaN where none is set, and ``waiting`` is by scenario."""

    figures: Figures
    opening: Opening
    varied: Callable[[Any], Any]
    terms: dict[str, Floats] = field(default_factory=dict)
    orders: list[Order] = field(default_factory=list)
    states: dict[tuple[int, str], Floats] = field(default_factory=dict)
    waiting: Any = False
    awaited: Any = 0
    """By scenario, the latest round in which a comparison made with the round would change."""
    draws: int = 0
    sites: dict[Any, Site] = field(default_factory=dict)
    """Where each term was last set, and where each state was last asked for."""


class _Rounds(np.ndarray):
    """Each scenario's round, which tells the ``stage`` of any later one that it is compared with."""

    stage: Stage | None = None

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **named: Any) -> Any:
        plain = [np.asarray(each) if isinstance(each, _Rounds) else each for each in inputs]
        if self.stage and method == "__call__" and ufunc in _COMPARISONS:
            first = inputs[0] is self
            limit = np.asarray(plain[first], dtype=float)
            if limit.shape in ((), self.shape):  # a number, or a parameter that differs by scenario
                beyond = ufunc in ((np.greater, np.less_equal) if first else (np.less, np.greater_equal))
                awaited = np.where(np.isfinite(limit), np.floor(limit) + 1 if beyond else np.ceil(limit), 0)
                self.stage.awaited = np.maximum(self.stage.awaited, awaited.ravel())
        if "out" in named:
            named["out"] = tuple(map(np.asarray, named["out"]))
        return getattr(ufunc, method)(*plain, **named)


class Books(Sheets):
    """All banks in a number of scenarios. Every array has a row for each scenario, and a column for each bank.

    An action takes an amount for each bank, or anything that broadcasts to that. It passes over failed banks, and those
    outside the behaviour's scope. ``Bank`` says what each action does.
    """

    _stage: Stage
    _number: int
    _method: str
    _scope: Flags | None
    _drafts: dict[str, NDArray[Any]] | None
    """In ``terms``, this behaviour's own copy of each term that it has touched."""
    _assigned: set[str]

    def __init__(self, stage: Stage, number: int, method: str, scope: Flags | None, sets_terms: bool) -> None:
        super().__init__(stage.figures, stage.opening, None if sets_terms else stage.terms)
        vars(self).update(_stage=stage, _number=number, _method=method, _scope=scope, _assigned=set())
        vars(self).update(_drafts={} if sets_terms else None)

    @property
    def _shape(self) -> tuple[int, int]:
        return self._figures.rows, len(self._opening.system)

    def _site(self) -> Site:
        frame: Any = sys._getframe(1)
        while frame.f_code.co_filename == __file__:
            frame = frame.f_back
        return Site(self._method, frame.f_code.co_filename, frame.f_lineno)

    # More to read

    @property
    def round(self) -> NDArray[np.int64]:
        """Each scenario's round, from 0: one column, which broadcasts over the banks."""
        rounds = self._figures["round"].view(_Rounds)
        rounds.stage = self._stage
        return rounds

    @property
    def period(self) -> NDArray[np.int64]:
        """Each scenario's period, likewise from 0."""
        return self._figures["period"]

    @property
    def in_scope(self) -> Flags:
        """Whether this behaviour's actions reach the bank: it stands, and is among those that it is confined to."""
        reached = ~self.failed & (self._figures["aside"] == 0)
        return read_only(reached if self._scope is None else reached & self._scope)

    @property
    def opening(self) -> Sheets:
        """The books before any shock."""
        return Sheets(before_shocks(self._figures, self._opening, self._stage.varied), self._opening)

    def column(self, name: str, default: ArrayLike | None = None) -> Floats:
        """A column of the banks table. ``default`` stands in for empty cells, or for the whole of a missing column."""
        system = self._opening.system
        values = system._column(name)
        if default is not None:
            stand_in = shaped("column()", default, self._shape)
            if values is None or np.isnan(values.sum()):
                return read_only(stand_in if values is None else np.where(np.isnan(values), stand_in, values))
            return np.broadcast_to(values, self._shape)
        if values is None:
            hint = suggestion(name, system._column_names) or f" Its columns are {listed(system._column_names, 12)}."
            cause = f"{system.source} has no column {quoted(name)}.{hint} If it has another header, "
            raise Misuse(cause + give("column", {name: "HEADER"}) + ".")
        if np.isnan(values.sum()):
            empty = np.flatnonzero(np.isnan(values) & (True if self._scope is None else self._scope))
            if len(empty):
                cause = f"{quoted(name)} is empty in {system.source}, for {listed(system.names[empty])}."
                raise Misuse(f"{cause} Fill it in, or give column() a default.", bank=int(empty[0]))
        return values

    def state(self, name: str) -> Floats:
        """A number for each bank, 0 at first, that this behaviour keeps from round to round. Change it in place."""
        key = self._number, name
        if key not in self._stage.states:
            self._stage.states[key], self._stage.sites[key] = self._figures["state", key].copy(), self._site()
        return self._stage.states[key]

    def uniform(self) -> Floats:
        """A draw between 0 and 1 for each bank, decided by the run's seed, the round and the order of the calls."""
        self._stage.draws += 1
        bits = mix(
            mix(self._figures["seed"], _DRAWS, self._figures["round"], self._stage.draws), np.arange(self._shape[1])
        )
        return np.asarray(((bits >> np.uint64(12)).view(np.int64) + 0.5) * 2.0**-52)

    # Terms

    def __getattr__(self, name: str) -> NDArray[Any]:
        if name not in TERMS or self._drafts is None:
            return super().__getattr__(name)
        if name not in self._drafts:
            self._drafts[name], self._stage.sites[name] = self._term(name).copy(), self._site()
        return self._drafts[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in TERMS:
            super().__setattr__(name, value)
        if self._drafts is None:
            raise Misuse(f"{name} is set in terms(), so that every step() sees the same books.")
        self._drafts[name], self._stage.sites[name] = shaped(name, value, self._shape).copy(), self._site()
        self._assigned.add(name)

    def _hand_in_terms(self) -> None:
        """Where two behaviours change a term for one bank, the higher ratio holds, and what they add back is summed."""
        terms: Mapping[str, Floats] = self._stage.terms
        for name, draft in (self._drafts or {}).items():
            own = self._term(name)
            changed = draft != own
            changed |= name == "target_ratio" and name in self._assigned  # or it would follow min_ratio
            changed &= True if self._scope is None else self._scope
            fits = np.isfinite(draft) if name == "add_back" else (draft >= 0) & (draft <= 1)
            if len(faults := standing(self._figures, np.flatnonzero(changed & ~fits))):
                wanted = "a finite number" if name == "add_back" else "0 to 1"
                cause = f"{name} was set to {draft.flat[faults[0]]:g}. Give {wanted}."
                row, bank = divmod(faults[0], own.shape[1])
                raise Misuse(cause, row, bank, self._stage.sites[name])
            values = np.where(changed & fits, draft, np.nan)
            if name in terms:
                both = {"add_back": np.add, "resizes": np.minimum}.get(name, np.maximum)(terms[name], values)
                values = np.where(np.isnan(both), np.fmax(terms[name], values), both)
            self._stage.terms[name] = values

    # Actions

    def write_off(self, amount: ArrayLike) -> None:
        """A further shock."""
        self._order("write_off", amount)

    def inject(self, amount: ArrayLike) -> None:
        """New capital, as liquid assets."""
        self._order("inject", amount)

    def borrow(self, amount: ArrayLike) -> None:
        """Liquid assets against an external liability."""
        self._order("borrow", amount)

    def withdraw(self, amount: ArrayLike) -> None:
        """That much of external liabilities, at most what is left, is due next round."""
        self._order("withdraw", amount)

    def convert(self, amount: ArrayLike) -> None:
        """That much of external liabilities becomes equity."""
        self._order("convert", amount)

    def cut_lending(self, amount: ArrayLike) -> None:
        """That much of other assets is repaid at par, and repays as much of external liabilities."""
        self._order("cut_lending", amount)

    def sell(self, asset: str, units: ArrayLike) -> None:
        """An order for this round, of no more than the bank holds."""
        self._order("sell", units, position_of(asset, self._opening.system.assets))

    def buy(self, asset: str, units: ArrayLike) -> None:
        """An order for this round, of no more than the bank can pay for."""
        self._order("buy", units, position_of(asset, self._opening.system.assets))

    def call_loans(self, amounts: ArrayLike) -> None:
        """By loan: the lender has that much repaid next round, at most what it has not yet called."""
        self._order("call_loan", amounts)

    def convert_loans(self, amounts: ArrayLike) -> None:
        """By loan: that much becomes the borrower's equity, and the lender's credit loss."""
        self._order("convert_loan", amounts)

    def keep_running(self, where: ArrayLike) -> None:
        """Do not let a scenario settle in this round if ``where`` holds for any of its banks."""
        self._stage.waiting = self._stage.waiting | shaped("keep_running()", where, self._shape, kind=bool).any(axis=1)

    def _order(self, action: str, given: ArrayLike, asset: int = -1) -> None:
        party = ACTING_PARTY.get(action)
        call, shape = f"{action}{'s' * bool(party)}()", self._figures[party].shape if party else self._shape
        if self._drafts is not None:
            raise Misuse(f"{call} was called in terms(). Take actions in step().")
        values = shaped(call, given, (shape[0], shape[1]), "loan" if party else "bank")
        places = np.flatnonzero(values != 0)
        if not len(places):
            return
        amounts = values.ravel()[places]
        if self._scope is not None or not (amounts.min() > 0 and amounts.max() < np.inf):
            rows, banks = np.divmod(places, shape[1])
            banks = self._figures[party][rows, banks] if party else banks
            own, at = (
                (banks >= 0) & (True if self._scope is None else self._scope[banks]),
                rows * self._shape[1] + banks,
            )
            faulty = np.flatnonzero(own & ~((amounts > 0) & (amounts < np.inf)))
            faulty = faulty[~(np.abs(amounts[faulty]) <= self._figures["slack"][rows[faulty], banks[faulty]])]
            if len(faults := standing(self._figures, at[faulty])):
                amount = amounts[faulty[at[faulty] == faults[0]][0]]
                cause = f"{call} was given {amount:g}. Give a finite number, zero or more."
                raise Misuse(cause, *divmod(faults[0], self._shape[1]))
            own &= (amounts > 0) & (amounts < np.inf)
            places, amounts = places[own], amounts[own]
        self._stage.orders.append(Order(action, asset, places, amounts, self._site()))


def standing(figures: Figures, places: Positions) -> Positions:
    """Those of the places, counted along the banks of one row after another, whose bank takes part in this round."""
    if not len(places):
        return places
    return places[(figures["failed_in"].ravel()[places] < 0) & (figures["aside"].ravel()[places] == 0)]
