"""The record of a run, which both engines fill in and which becomes a ``Result``."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from abm import rules
from abm.actors import Actors, own_bases
from abm.errors import NotSettledError
from abm.results import HELD_TO_MATURITY, LOSSES, Result
from abm.shocks import Opening
from abm.system import BankingSystem, Flags, Floats

LEDGER_COLUMNS = ("loss_funding", "called", "paid", "other_sold", "cause")
ACTION_COLUMNS = {"bailed_in": ("convert", "convert_loan"), "lending_cut": ("cut_lending",), "borrowed": ("borrow",)}
"""The columns that come with behaviours, or with an agent's use of one of these actions."""


Capital: TypeAlias = tuple[Floats, Floats]
"""Each bank's equity with what is added back to it, and its weighted assets after sales."""


class Snapshot(NamedTuple):
    """Every bank's state at one moment. ``default_round`` is -1 for a bank still standing."""

    default_round: NDArray[Any]
    equity: Floats
    recovery: Floats
    sold: Floats
    liquid_sold: Floats
    loss_shock: Floats
    loss_credit: Floats
    loss_market: Floats
    loss_funding: Floats
    support: Floats
    called: Floats
    paid: Floats
    other_sold: Floats
    cause: NDArray[Any]
    overdraft: Floats
    bailed_in: Floats
    lending_cut: Floats
    borrowed: Floats
    converted: Floats


class Recorder:
    """Collects a run round by round. Only its history costs time in proportion to the number of banks."""

    def __init__(self, system: BankingSystem, opening: Opening, engine: str, actors: Actors) -> None:
        self._system, self._opening, self._engine, self.actors = system, opening, engine, actors
        self._totals: list[Mapping[str, float]] = []
        self._markets: list[tuple[Floats, Floats]] = []
        self._changes: list[tuple[int, NDArray[np.intp], Floats]] = []
        self._latest = np.full((len(Snapshot._fields), 1), np.nan)
        self._converted: dict[int, float] = {}
        self._periods: list[tuple[int, pd.DataFrame]] = []
        self._reopened: dict[int, Floats] = {}
        self._shrunk: dict[int, float] = {}
        self._trades: list[tuple[Any, ...]] = []
        self._calls: list[tuple[Any, ...]] = []
        self._positions = opening.holdings, opening.system.exposures.data, opening.system.exposures.data
        self._lines_set: list[tuple[int, str, str, str, float]] = []
        self._actions: list[tuple[int, int, int, int, float]] = []

    def add_action(self, number: int, bank: int, action: str, other: int, amount: float) -> None:
        """An action in that round. ``other`` is the position of its asset, or of the other party to its loan."""
        self._actions.append((number, bank, rules.ACTIONS.index(action), other, amount))

    def set_line(self, number: int, bank: int, line: str, loss: float) -> None:
        """An agent has set a line of the balance sheet, at this cost to the bank."""
        self._lines_set.append((number, str(self._system.names[bank]), "set", line, loss))

    def end_period(self, banks: Snapshot, capital: Capital, number: int) -> None:
        """That period has settled with the round just recorded."""
        table, period = self._bank_table(slice(None), banks), self._opening.periods[number]
        ends = table[["bank", "defaulted", "equity"]].assign(
            ratio=self._ratios(*capital), first_round_ratio=self._ratios(period.equity, period.weighted)
        )
        losses = table.filter([*LOSSES, "loss_funding", "support", "bailed_in"]).assign(weighted_assets=capital[1])
        self._periods[number:] = [(len(self._totals), pd.concat([ends, losses], axis=1))]

    def _ratios(self, equity: Floats, weighted: Floats) -> Floats:
        some = weighted > 1e3 * self._system._slack
        return np.asarray(np.divide(equity, weighted, out=np.full(len(equity), np.nan), where=some))

    def open_period(self, prices: Floats) -> None:
        """The next round begins a period, at these prices."""
        self._reopened[len(self._totals)] = prices

    def add_round(self, totals: Mapping[str, float], prices: Floats, sold: Floats) -> None:
        """Running totals: defaults and the losses as marked in this round, and the market after this round's sales."""
        self._totals.append(totals)
        self._markets.append((prices, sold))

    def add_banks(self, banks: Snapshot) -> None:
        """Add the round just recorded to the history."""
        state = np.array(banks, dtype=float)
        changed = np.flatnonzero((state != self._latest).any(axis=0))
        self._changes.append((len(self._totals) - 1, changed, state[:, changed]))
        self._latest = state

    def add_positions(self, holdings: sparse.csr_array, lent: Floats, uncalled: Floats) -> None:
        """After ``add_banks``, under the ledger: the holdings, and what of each loan is outstanding and not called."""
        number, (held_before, lent_before, uncalled_before) = len(self._totals) - 1, self._positions
        if self._shrunk:
            kept, held_before = np.ones(len(self._system)), held_before.copy()
            kept[list(self._shrunk)], self._shrunk = list(self._shrunk.values()), {}
            held_before.data *= np.repeat(kept, np.diff(held_before.indptr))
        if self._converted:
            converted = np.bincount(list(self._converted), list(self._converted.values()), len(lent))
            lent_before, uncalled_before = (np.maximum(each - converted, 0) for each in (lent_before, uncalled_before))
            self._converted = {}
        prices = self._reopened.get(number, self._markets[-2][0] if number else self._opening.start_price)
        sold, fill = (held_before - holdings).tocoo(), rules.fill_price(prices, self._markets[-1][0])
        self._trades.append((np.full(sold.nnz, number), sold.row, sold.col, sold.data, np.take(fill, sold.col)))
        claims = self._opening.system.exposures
        called = (uncalled_before - uncalled) * (self._latest[0][claims.indices] < 0)  # a call on a failed bank lapses
        links = np.flatnonzero((called > 0) | (lent != lent_before))
        lenders = np.searchsorted(claims.indptr, links, side="right") - 1
        repaid = lent_before[links] - lent[links]
        self._calls.append((np.full(len(links), number), lenders, claims.indices[links], called[links], repaid))
        self._positions = holdings, lent, uncalled

    def shrink_holdings(self, bank: int, kept: float) -> None:
        """Note a write-off of holdings, so that it is not taken for a sale."""
        self._shrunk[bank] = self._shrunk.get(bank, 1.0) * kept

    def convert_loan(self, link: int, amount: float) -> None:
        """Note that part of a loan has become equity, so that it is not taken for a call or a repayment."""
        self._converted[link] = self._converted.get(link, 0.0) + amount

    def result(self, banks: Snapshot, capital: Callable[[], Capital]) -> Result:
        """The result so far, with ``banks`` and their ``capital`` as the final state."""
        system, supply = self._system, self._system._supply
        totals = {name: np.array([each[name] for each in self._totals]) for name in self._totals[0]}
        prices, sold = (np.array(part) for part in zip(*self._markets, strict=True))
        numbers, defaults = np.arange(len(prices)), totals["defaults"].astype(int)
        rounds = {
            "round": numbers,
            "new_defaults": np.diff(defaults, prepend=0),
            "defaults": defaults,
            "sold": sold.sum(axis=1),
            "price": prices @ (supply / supply.sum()) if supply.any() else np.ones(len(numbers)),
            **{name: totals[name] for name in (*LOSSES, "loss_funding", "support", "paid") if self._shows(name)},
        }
        market = {
            "round": np.repeat(numbers, len(system.assets)),
            "asset": np.tile(np.array(system.assets, dtype=object), len(numbers)),
            "price": prices.ravel(),
            "sold": sold.ravel(),
        }
        table, periods = self._bank_table(slice(None), banks), None
        if self._opening.has_ratio or "terms" in self._acting():
            table["ratio"] = self._ratios(*capital())
        if self._periods:
            names: Any = pd.Index([period.name for period in self._opening.periods])
            names = names.astype(int) if names.str.fullmatch(r"0|[1-9][0-9]{0,8}").all() else names
            lasts, ends = zip(*self._periods, strict=True)
            rounds["period"], periods = names.repeat(np.diff(lasts, prepend=0)), pd.concat(ends, ignore_index=True)
            periods.insert(1, "period", names.repeat(len(system)))
            periods = periods.fillna({"support": 0.0, "bailed_in": 0.0})
        return Result(
            banks=table,
            periods=periods,
            _reopened=self._reopened,
            rounds=pd.DataFrame(rounds),
            prices=pd.DataFrame(market),
            history=self._history() if self._changes else None,
            system=system,
            scenario=self._opening.scenario,
            engine=self._engine,
            trades=self._events(self._trades, "bank asset units price", pd.Index(system.assets, dtype="str")),
            calls=self._events(self._calls, "lender borrower called repaid", system.names),
            actions=self._action_table() if self._shows("support") else None,
            _overdrafts=np.array(banks.overdraft),
            _lines_set=tuple(self._lines_set),
            _acting=self._acting(),
            _stand_ins=tuple(self.actors.stand_ins(system)),
            _at_cost=self.actors.needing(HELD_TO_MATURITY, system),
        )

    def _acting(self) -> frozenset[str]:
        bases = [base for scoped in self.actors.behaviours for base in own_bases(scoped.behaviour)]
        kinds = {"agents": self.actors.agents_act, "behaviours": self.actors.behaviours}
        kinds["terms"] = any("terms" in vars(base) for base in bases)
        return frozenset(kind for kind, present in kinds.items() if present)

    def _shows(self, column: str) -> bool:
        if column in ("overdraft", "converted"):
            return False
        if column == "support":
            return self.actors.acts or bool(self._actions)
        if column in ACTION_COLUMNS:
            taken = {rules.ACTIONS[action[2]] for action in self._actions}
            return bool(self.actors.behaviours or taken.intersection(ACTION_COLUMNS[column]))
        return column not in LEDGER_COLUMNS or self._opening.funding is not None

    def _action_table(self) -> pd.DataFrame:
        banks, rows = self._system.names.tolist(), []
        for number, bank, code, other, amount in sorted(self._actions):
            action = rules.ACTIONS[code]
            name = banks[other] if action.endswith("_loan") else self._system.assets[other] if other >= 0 else ""
            rows.append((number, banks[bank], action, name, amount))
        table = pd.DataFrame(rows, columns=["round", "bank", "action", "name", "amount"])
        return table.astype({"round": int, "amount": float})

    def _events(self, rounds: list[tuple[Any, ...]], columns: str, others: pd.Index) -> pd.DataFrame | None:
        if not rounds:
            return None
        numbers, banks, other, *amounts = (np.concatenate(part) for part in zip(*rounds, strict=True))
        values = numbers, self._system.names[banks], others[other], *amounts
        return pd.DataFrame(dict(zip(["round", *columns.split()], values, strict=True)))

    def _history(self) -> pd.DataFrame:
        numbers, positions, states = zip(*self._changes, strict=True)
        table = self._bank_table(np.concatenate(positions), Snapshot(*np.hstack(states)))
        table.insert(0, "round", np.repeat(numbers, [len(changed) for changed in positions]))
        return table

    def _bank_table(self, rows: Any, banks: Snapshot) -> pd.DataFrame:
        columns: dict[str, Any] = {
            name: np.array(column) for name, column in banks._asdict().items() if self._shows(name)
        }
        failed_in = columns.pop("default_round").astype(np.int64)
        if "cause" in columns:
            columns["cause"] = pd.Index(rules.CAUSES).take(columns["cause"].astype(int))
        return pd.DataFrame(
            {
                "bank": self._system.names.array[rows],
                "defaulted": failed_in >= 0,
                "default_round": pd.arrays.IntegerArray(failed_in, failed_in < 0),
                "capital": np.array(self._system.capital[rows]),
                **columns,
            },
            copy=False,
        )


def not_settled(rounds: int, case: str = "The cascade", acts: bool = False) -> NotSettledError:
    """The error for a cascade that reached its round limit."""
    also = ", or see that your agents or behaviours stop acting and stop calling keep_running()" * acts
    return NotSettledError(
        f"{case} was still moving after {rounds:,} rounds, so there is no result. Raise max_rounds{also}."
    )


class Settled(NamedTuple):
    """The end of a cascade: the banks, each asset's price and units sold, and the number of rounds played."""

    banks: Snapshot
    prices: Floats
    sold: Floats
    rounds: int


def insolvent_standing(system: BankingSystem, failed: Flags, equity: Floats) -> Flags:
    """The banks that end with negative equity, yet have not failed."""
    return ~failed & (equity < -1e3 * system._slack)
