"""What has passed among the banks and assets that are drawn: losses, sales, calls and runs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.analysis.positions import BalanceSheet, balance_sheet, prices_as_marked, taken, withdrawals
from abm.system import Floats, Positions
from visualization.app.picture.scene import Scene
from visualization.text.fates import at_failure

WITH_BANKS = ("credit", "call")
"""The kinds of flow whose other end is a bank. A run has no other end, and the rest have an asset."""


class Flow(NamedTuple):
    """``bank`` takes the loss, is asked for the cash or makes the sale. Both ends count among those that are drawn."""

    kind: str
    bank: int
    other: int
    size: float
    fatal: bool


class _Events(NamedTuple):
    rounds: Positions
    rows: Positions
    columns: Positions
    values: dict[str, Floats]

    def summed(self, values: Floats, until: int, shape: tuple[int, ...]) -> Floats:
        total, done = np.zeros(shape), self.rounds <= until
        np.add.at(total, (self.rows[done], self.columns[done]), values[done])
        return total


class Flows:
    """``analysis.positions`` for all the drawn banks at once, in any round up to the one on show."""

    def __init__(self, scene: Scene, assets: Positions) -> None:
        self._scene, self._assets, self._totals = scene, assets, dict[int, dict[str, Floats]]()
        opening, now, drawn = scene.opening, scene.now, scene.placement.banks
        self._lent = opening.system.exposures[drawn][:, drawn].toarray()
        self._held = opening.holdings[drawn][:, assets].toarray()
        self._all_held = opening.holdings.sum(axis=1)[drawn]
        self._prices = (prices_as_marked(now, opening) if now else opening.start_price[None])[:, assets]
        banks, named = opening.system.names[drawn], pd.Index(opening.system.assets)[assets]
        self._history = _events(now and now.history, {"bank": banks}, "recovery", "sold")
        self._trades = _events(now and now.trades, {"bank": banks, "asset": named}, "units", "price")
        self._calls = _events(now and now.calls, {"borrower": banks, "lender": banks}, "called", "repaid")
        self._runs = _events(now and taken(now, "withdraw"), {"bank": banks}, "amount")
        self._conversions = _events(now and taken(now, "convert_loan"), {"name": banks, "bank": banks}, "amount")

    def prices(self) -> Floats:
        """Each drawn asset's price after the sales of the round on show."""
        return self._prices[-1] if self._scene.now else np.ones(len(self._assets))

    def lent(self, number: int) -> Floats:
        """What is outstanding before the payments of a round, lenders in rows."""
        left = self._lent - self._calls.summed(self._calls.values["repaid"], number - 1, self._lent.shape).T
        left -= self._ordered(self._conversions, number)
        return np.where(left > 1e-9 * self._lent, left, 0.0)

    def _ordered(self, actions: _Events, number: int) -> Floats:
        return actions.summed(actions.values["amount"], number, self._lent.shape)

    def held(self, number: int) -> Floats:
        """The units held before the trades of a round."""
        left = self._held - self._trades.summed(self._trades.values["units"], number - 1, self._held.shape)
        for row, books in self._shrunk(number):
            left[row] = books.units[self._assets]
        return np.where(left > 1e-9 * self._held, left, 0.0)

    def _shrunk(self, number: int) -> list[tuple[int, BalanceSheet]]:
        """The drawn banks whose holdings or losses by this round do not follow from their trades: those that a
        write-off has shrunk, and all once a later period has begun.
        """
        now, opening, drawn = self._scene.now, self._scene.opening, self._scene.placement.banks
        later = now is not None and any(first <= number for first in now._reopened)
        if now is None or now.history is None or not (later or opening.scenario.write_off == "pro-rata"):
            return []
        rows = np.flatnonzero(opening.system.names[drawn].isin(taken(now, "write_off", 0, number)["bank"]) | later)
        return [(row, balance_sheet(now, opening, drawn[row], number)) for row in rows.tolist()]

    def on_show(self, most: int) -> list[Flow]:
        """The flows of this round, or at the end of all rounds: the path first, then those of banks in trouble."""
        scene = self._scene
        if scene.now is None or scene.now.history is None:
            return []
        totals, before = self._until(scene.number), self._until(-1 if scene.ended else scene.number - 1)
        path, found = self._path() if scene.ended else set(), []
        crumbs = 1e-4 * np.abs(scene.opening.system.capital) + scene.opening.slack
        for kind, total in totals.items():
            sizes = total - before[kind]
            rows, columns = np.nonzero(sizes > crumbs[scene.placement.banks, None])
            largest = np.argsort(-sizes[rows, columns], kind="stable")[:most]
            ends = {*zip(rows[largest].tolist(), columns[largest].tolist(), strict=True)}
            ends |= {(bank, other) for each, bank, other in path if each == kind}
            found += [Flow(kind, *end, float(sizes[end]), (kind, *end) in path) for end in sorted(ends)]
        calm = scene.states[scene.placement.banks] == "healthy"
        found.sort(key=lambda flow: (not flow.fatal, calm[flow.bank], flow.kind == "sale", -flow.size))
        return [flow for flow in found if flow.size > 0][: max(most, len(path))]

    def _until(self, number: int) -> dict[str, Floats]:
        """The running totals of each kind, as marked in a round, with a row for each bank."""
        if number not in self._totals:
            trades, start, drawn = self._trades, self._prices[0], self._scene.placement.banks
            realised = trades.values["units"] * (start[trades.columns] - trades.values["price"])
            if self._scene.opening.funding:
                sold = trades.summed(trades.values["units"], number, self._held.shape)
            else:
                sold = self._held * (self._state("sold", number, 0.0) / np.maximum(self._all_held, 1e-300))[:, None]
            self._totals[number] = {
                "credit": self.lent(number) * (1 - self._state("recovery", number - 1, 1.0))
                + self._ordered(self._conversions, number),
                "market": self.held(number) * (start - self._prices[max(number, 0)])
                + trades.summed(realised, number - 1, self._held.shape),
                "shock": self._held * (1 - start) * (number >= 0),
                "call": self._calls.summed(self._calls.values["called"], number, self._lent.shape),
                "run": withdrawals(self._scene.opening)[drawn, None] * (number >= 0)
                + self._ordered(self._runs, number).sum(axis=1, keepdims=True),
                "sale": sold,
            }
            for row, books in self._shrunk(number):
                self._totals[number]["market"][row] = books.losses[self._assets]
                self._totals[number]["shock"][row] = books.price_shocks[self._assets]
        return self._totals[number]

    def _state(self, column: str, number: int, at_first: float) -> Floats:
        history, values = self._history, np.full(len(self._lent), at_first)
        end = np.searchsorted(history.rounds, number, side="right")
        values[history.rows[:end]] = history.values[column][:end]  # of a bank's rows, the last is the one kept
        return values

    def _path(self) -> set[tuple[str, int, int]]:
        """Back from each failure: the largest blow from contagion by then, or in round 0 from the shock; and so on.

        A fall in a price leads to its largest seller, as it stood when it began to sell.
        """
        scene, drawn, history = self._scene, self._scene.placement.banks, self._history
        failed_in, causes = scene.failed_in[drawn], scene.causes[drawn]
        discounts = at_failure(scene.now, "loss_funding")[drawn] if scene.now and scene.opening.funding else 0 * drawn
        waiting = [(int(bank), int(failed_in[bank]), False) for bank in np.flatnonzero(failed_in >= 0)]
        first_sale, sold = np.full(len(drawn), scene.number), history.values["sold"] > 0
        np.minimum.at(first_sale, history.rows[sold], history.rounds[sold])
        seen, path = set(waiting), set[tuple[str, int, int]]()
        while waiting:
            bank, number, for_cash = waiting.pop()
            size, kind, other = self._largest(("credit", "market") if number else ("credit", "shock"), bank, number)
            if for_cash or causes[bank] == "illiquid" or discounts[bank] > size or size <= 0:
                asked = self._largest(("call", "run") if number else ("run",), bank, max(number - 1, 0))
                size, kind, other = asked if asked[0] > 0 else (size, kind, other)
            if size <= 0 or causes[bank] == "trigger":
                continue
            path.add((kind, bank, other))
            earlier = number - 1
            if kind == "market" and (sales := self._until(earlier)["sale"][:, other]).max() > 0:
                path.add(("sale", seller := int(sales.argmax()), other))
                other, earlier = seller, min(earlier, int(first_sale[seller]))
            elif kind not in WITH_BANKS:
                continue
            step = other, earlier, kind == "call"
            if step not in seen and not 0 <= failed_in[other] <= earlier:  # a failure is followed from its own round
                seen.add(step)
                waiting.append(step)
        return path

    def _largest(self, kinds: tuple[str, ...], bank: int, number: int) -> tuple[float, str, int]:
        rows = {kind: self._until(number)[kind][bank] for kind in kinds}
        return max((float(row[other := row.argmax()]), kind, int(other)) for kind, row in rows.items() if len(row))


def _events(table: Any, ends: dict[str, pd.Index], *columns: str) -> _Events:
    """The rows of a table whose ends are all drawn."""
    if table is None or table.empty:
        none: NDArray[Any] = np.zeros(0, dtype=int)
        return _Events(none, none, none, dict.fromkeys(columns, np.zeros(0)))
    places = []
    for end, names in ends.items():
        codes, found = pd.factorize(table[end])
        places.append(names.get_indexer(found)[codes])
    kept = (places[0] >= 0) & (places[-1] >= 0)
    values = {column: table[column].to_numpy()[kept] for column in columns}
    return _Events(table["round"].to_numpy()[kept], places[0][kept], places[-1][kept], values)
