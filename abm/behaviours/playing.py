"""Playing the behaviours' stage of a round, for either engine, and refusing what would give a wrong answer."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from itertools import count, groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abm import rules
from abm.actors import Actors, own_bases
from abm.behaviours.behaviour import Behaviour, Misuse
from abm.behaviours.books import Books, Order, Site, Stage, standing
from abm.behaviours.sheets import Figures, Key
from abm.errors import InputError, Problem, quoted
from abm.shocks import Opening
from abm.system import Floats, Positions

_ALWAYS_PROBED, _PROBED_EVERY = 6, 32
_MIXES = (
    "what it does in one scenario depends on the others that are played beside it. Banks are the last axis of every "
    "array, and scenarios the first. So sum or average with axis=-1, keepdims=True; choose with np.where, not with if; "
    "draw with books.uniform(); and remember with books.state()."
)


class Behaviours:
    """A set of behaviours, and what they remember of the scenarios in an engine's ``slots``.

    The parameters that are ``varying`` differ by scenario, and the engine supplies each as ``("param", name)``.
    """

    def __init__(self, actors: Actors, opening: Opening, slots: int = 1, varying: Iterable[str] = ()) -> None:
        named = replace(actors, params={**actors.params, **{name: ("param", name) for name in varying}})
        self._varying = [
            {name: key for name, key in named.settings(scoped.behaviour).items() if isinstance(key, tuple)}
            for scoped in actors.behaviours
        ]
        self._opening, self._slots = opening, slots
        self._players = [
            (_made(scoped.behaviour, actors), scoped.within(opening.system)) for scoped in actors.behaviours
        ]
        self._turns = [
            (number, method)
            for method in ("terms", "step")
            for number, scoped in enumerate(actors.behaviours)
            if getattr(scoped.behaviour, method) is not getattr(Behaviour, method)
        ]
        self._states: dict[tuple[int, str], Floats] = {}
        self._actors, self._awaited = actors, np.zeros(slots)  # the round that each waits for, or 0
        self._stages = vars(actors).setdefault("_stages", count())

    def play(
        self, supplied: Callable[[Key], Any], slots: Positions, varied: Callable[[Key], Any] = lambda key: None
    ) -> Stage:
        """One round of the scenarios in these slots. The orders come summed, and in the order of ``rules.ACTIONS``.

        ``supplied`` gives what ``sheets.SUPPLIED`` lists, and ``varied`` any opening line that differs by scenario.
        """

        def fetch(key: Any) -> Any:
            if key[0] != "state":
                return supplied(key)
            if key[1] not in self._states:
                self._states[key[1]] = np.zeros((self._slots, len(self._opening.system)))
            return self._states[key[1]].take(slots, axis=0)

        figures = Figures(len(slots), fetch)
        if self._awaited.any():
            self.finish(slots[figures["round"][:, 0] == 0])
        for kept in self._states.values():
            kept[slots[figures["round"][:, 0] == 0]] = 0.0
        with np.errstate(all="ignore"):  # a NaN is refused where it would matter
            stage = self._staged(figures, varied)
            if (number := next(self._stages)) < _ALWAYS_PROBED or number % _PROBED_EVERY == 0:
                self._probe(stage, number)
            stage.orders = _summed(stage.orders)
            self._check_trades(stage)
        for key, values in stage.states.items():
            self._states[key][slots] = values
        if np.any(stage.awaited) or self._awaited.any():
            self._awaited[slots] = np.where(stage.awaited > figures["round"][:, 0], stage.awaited, 0)
        return stage

    def finish(self, slots: Positions | slice = slice(None)) -> None:
        """The scenarios in these slots have settled. Object to a round that was looked out for and never came."""
        if awaited := self._awaited[slots].max(initial=0):
            self._awaited[slots] = 0
            self._actors.say_once(
                f"A behaviour looks out for round {awaited:g}, but the cascade settled before that. "
                "To get there, call books.keep_running() in every round until then."
            )

    def _staged(self, figures: Figures, varied: Callable[[Key], Any]) -> Stage:
        stage = Stage(figures, self._opening, varied)
        for number, method in self._turns:
            behaviour, scope = self._players[number]
            if self._varying[number]:
                behaviour = copy(behaviour)
                vars(behaviour).update({name: figures[key] for name, key in self._varying[number].items()})
            name, call = f"{type(behaviour).__name__}.{method}()", getattr(behaviour, method)
            books = Books(stage, number, name, scope, method == "terms")
            try:
                if call(books) is not None:
                    raise Misuse("what it returns would be lost. Set a term on the books, or take an action.")
                books._hand_in_terms()
            except InputError:
                raise
            except Exception as error:
                site = getattr(error, "site", None) or _site_of(error, name, type(behaviour), call)
                raise self._refusal(stage, site, _as_misuse(error)) from (None if isinstance(error, Misuse) else error)
        return stage

    def _refusal(self, stage: Stage, site: Site, fault: Misuse) -> InputError:
        bank = "" if fault.bank is None else f"bank {quoted(self._opening.system.names[fault.bank])}, "
        return InputError(Problem(f"{site}, {bank}round {stage.figures['round'][fault.row, 0]}", fault.args[0]))

    def _probe(self, stage: Stage, number: int) -> None:
        """Play one scenario again in very different company, in which it must do just the same."""
        rows, acted = stage.figures.rows, [order for order in stage.orders if len(order.places) and number % 2]
        row = number % rows
        if acted:
            order = acted[number // 2 % len(acted)]
            row = int(order.places[-1]) // _width(stage, order)
        found = _doings(stage, row)
        for place, scale in ((1, -1e6), (0, 1e6)):
            try:
                again = self._staged(*_beside(stage, row, place, scale))
            except InputError:  # figures that no bank could have may be too much for it, but its own twin may not be
                again = self._staged(*_beside(stage, row, place, None))
            others = _doings(again, place)
            for key in [*found, *others]:
                ours, theirs = (each.get(key, (0.0, None))[0] for each in (found, others))
                if (differs := ~np.isclose(ours, theirs, rtol=1e-9, atol=0, equal_nan=True)).any():
                    site = (found.get(key) or others[key])[1] or self._first_site()
                    by_bank = differs.size == len(self._opening.system) and "loan" not in str(key[0])
                    raise self._refusal(stage, site, Misuse(_MIXES, row, int(differs.argmax()) if by_bank else None))

    def _first_site(self) -> Site:
        number, method = self._turns[-1]
        behaviour = self._players[number][0]
        return _site_of(
            Exception(), f"{type(behaviour).__name__}.{method}()", type(behaviour), getattr(behaviour, method)
        )

    def _check_trades(self, stage: Stage) -> None:
        """Nobody sells more than it holds, or buys more than its sales and the cash that is not due would pay for."""
        if not any(order.action in ("sell", "buy") for order in stage.orders):
            return
        figures, assets = stage.figures, self._opening.system.assets
        cash, slack = (figures["liquid"] - figures["due"]).ravel(), figures["slack"].ravel()
        for action, asset, places, amounts, site in stage.orders:
            if action in ("inject", "borrow"):
                cash[places] += amounts
            if action not in ("sell", "buy"):
                continue
            worth = amounts * figures["prices", asset][places // len(self._opening.system), 0]
            has = figures["holdings", asset].ravel()[places] if action == "sell" else np.maximum(cash[places], 0)
            for place in standing(figures, places[(amounts if action == "sell" else worth) > has + slack[places]])[:1]:
                k = np.searchsorted(places, place)
                cause = f"it cannot {action} {amounts[k]:g} units of {quoted(assets[asset])}, since it "
                cause += f"holds {has[k]:g}." if action == "sell" else f"has {has[k]:g} to pay {worth[k]:g} with."
                raise self._refusal(stage, site, Misuse(cause, *divmod(place, len(self._opening.system))))
            cash[places] += worth if action == "sell" else -worth


def _made(cls: Any, actors: Actors) -> Behaviour:
    """Its parameters are set before its own ``__init__`` can look at them."""
    behaviour: Behaviour = cls.__new__(cls)
    vars(behaviour).update(actors.settings(cls))
    cls.__init__(behaviour)
    vars(behaviour)["_in_play"] = True
    return behaviour


def _site_of(error: BaseException, method: str, cls: type, call: Any) -> Site:
    """The last line of the behaviour's own files that the error came through, or else the first of its method."""
    code = getattr(call, "__code__", Behaviour.step.__code__)
    members = (member for base in own_bases(cls) for member in vars(base).values())
    files = {code.co_filename, *(member.__code__.co_filename for member in members if hasattr(member, "__code__"))}
    lines = [
        (each.filename, each.lineno or 0)
        for each in traceback.extract_tb(error.__traceback__)
        if each.filename in files
    ]
    return Site(method, *(lines[-1] if lines else (code.co_filename, code.co_firstlineno)))


def _as_misuse(error: Exception) -> Misuse:
    if isinstance(error, Misuse):
        return error
    text = str(error).strip()
    if "read-only" in text:
        return Misuse("writing to the books would unbalance them. Take an action, or work on a copy.")
    if "truth value of an array" in text or "converted to Python scalars" in text:
        return Misuse("an array has a figure for each scenario and bank, so choose with np.where, not with if.")
    if "broadcast" in text:
        advice = "Banks, or loans, are the last axis, and scenarios the first: sum with axis=-1, keepdims=True."
        return Misuse(f"the shapes do not fit: {text}. {advice}")
    return Misuse(f"{type(error).__name__}: {text}")


def _summed(orders: list[Order]) -> list[Order]:
    def kind(order: Order) -> tuple[int, int]:
        return rules.ACTIONS.index(order.action), order.asset

    summed = []
    for _, alike in groupby(sorted(orders, key=kind), kind):
        *earlier, order = alike
        if earlier:
            places, which = np.unique(np.concatenate([each.places for each in (*earlier, order)]), return_inverse=True)
            amounts = np.bincount(which, np.concatenate([each.amounts for each in (*earlier, order)]), len(places))
            order = order._replace(places=places, amounts=amounts.astype(float))
        summed.append(order)
    return summed


def _width(stage: Stage, order: Order) -> int:
    return int(stage.figures["lender"].shape[1]) if order.action.endswith("_loan") else len(stage.opening.system)


def _doings(stage: Stage, row: int) -> dict[Any, tuple[NDArray[Any], Site | None]]:
    """All that was set, ordered and remembered in one row, and where."""
    found: dict[Any, tuple[NDArray[Any], Site | None]] = {}
    for order in stage.orders:
        width, key = _width(stage, order), (order.action, order.asset, order.site)
        amounts, own = (
            found.get(key, (np.zeros(width),))[0],
            slice(*np.searchsorted(order.places, [row * width, (row + 1) * width])),
        )
        amounts[order.places[own] - row * width] += order.amounts[own]
        found[key] = amounts, order.site
    for name, values in stage.terms.items():
        found[name,] = np.where(np.isnan(values[row]), 0.0, values[row] + 2.0 * (name != "add_back")), stage.sites[name]
    for state, values in stage.states.items():
        before = stage.figures["state", state][row]
        found["state", state] = (
            np.where(values[row] == before, 0.0, values[row] + (values[row] == 0)),
            stage.sites[state],
        )
    found["waiting",] = np.broadcast_to(stage.waiting, stage.figures.rows)[row : row + 1].astype(float), None
    return found


def _beside(stage: Stage, row: int, place: int, scale: float | None) -> tuple[Figures, Callable[[Key], Any]]:
    """Figures with that row in this place, and in the other a decoy that is far worse or far better off, or a twin."""

    def paired(key: Key, values: Any) -> Any:
        if values is None:
            return None
        own = decoy = values[row]
        if scale and key not in ("lender", "borrower", "slack") and key[0] != "own":
            whole = {
                "round": own + 7 * (scale > 0),
                "period": own + (scale > 0),
                "seed": ~own if key == "seed" else 0,
                "failed_in": 0 * own - (scale > 0),
            }
            decoy = whole[key] if key in whole else scale * (np.abs(own) + 1)
        return np.array([decoy, own] if place else [own, decoy])

    return Figures(2, lambda key: paired(key, stage.figures[key])), lambda key: paired(key, stage.varied(key))
