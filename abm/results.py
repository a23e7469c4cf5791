"""What a run gives back, and the recorder that both engines fill in."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from abm.scenario import Scenario
from abm.system import BankingSystem, Floats

LOSSES = ("loss_shock", "loss_credit", "loss_market")


class Tables:
    """The result of an analysis: a dataclass whose fields are mostly tables."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: tables {', '.join(self.tables())}>"

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables by name, as ``--out`` writes them."""
        return {name: value for name, value in vars(self).items() if isinstance(value, pd.DataFrame)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A settled cascade, as pandas tables. docs/model.md defines the columns.

    ``banks`` has a row per bank, ``rounds`` per round, and ``prices`` per round and asset. ``history``, if it was
    asked for, has every bank in round 0 and after that a row whenever a bank changes.
    """

    banks: pd.DataFrame
    rounds: pd.DataFrame
    prices: pd.DataFrame
    history: pd.DataFrame | None
    system: BankingSystem
    scenario: Scenario
    engine: str

    def __repr__(self) -> str:
        return f"<Result: {self.defaults:,} of {len(self.banks):,} banks failed>"

    @property
    def defaults(self) -> int:
        """The number of banks that failed, those named by a shock included."""
        return int(self.banks["defaulted"].sum())

    def summary(self) -> dict[str, Any]:
        """The headline figures. ``rounds`` is the last round in which a bank failed."""
        failed_in = self.banks["default_round"].dropna()
        last = self.prices[self.prices["round"] == len(self.rounds) - 1]
        return {
            "banks": len(self.banks),
            "defaults": self.defaults,
            "contagion_defaults": int((failed_in > 0).sum()),
            "rounds": int(failed_in.max()) if len(failed_in) else 0,
            **{column: float(self.banks[column].sum()) for column in (*LOSSES, "sold")},
            "prices": dict(zip(last["asset"], last["price"].tolist(), strict=True)),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that ``knockon run --out`` writes, by file name."""
        return {"banks": self.banks, "rounds": self.rounds, "prices": self.prices}

    def at_round(self, number: int) -> pd.DataFrame:
        """The ``banks`` table as it stood at the end of a round. Needs ``history``."""
        if self.history is None:
            raise ValueError("this run kept no history; run it with history=True")
        latest = self.history[self.history["round"] <= max(number, 0)].drop_duplicates("bank", keep="last")
        return latest.set_index("bank").loc[self.system.names].reset_index(names="bank").drop(columns="round")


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


class Recorder:
    """Collects a run round by round. Only ``add_banks`` costs time in proportion to the number of banks."""

    def __init__(self, system: BankingSystem, scenario: Scenario, engine: str) -> None:
        self._system, self._scenario, self._engine = system, scenario, engine
        self._totals: list[tuple[float, ...]] = []
        self._markets: list[tuple[Floats, Floats]] = []
        self._changes: list[tuple[int, NDArray[np.intp], Floats]] = []
        self._latest = np.full((len(Snapshot._fields), 1), np.nan)

    def add_round(self, defaults: int, losses: tuple[float, float, float], prices: Floats, sold: Floats) -> None:
        """Running totals: the losses as marked in this round, and the market after this round's sales."""
        self._totals.append((defaults, *losses))
        self._markets.append((prices, sold))

    def add_banks(self, banks: Snapshot) -> None:
        """Add the round just recorded to the history."""
        state = np.array(banks, dtype=float)
        changed = np.flatnonzero((state != self._latest).any(axis=0))
        self._changes.append((len(self._totals) - 1, changed, state[:, changed]))
        self._latest = state

    def result(self, banks: Snapshot) -> Result:
        """The result so far, with ``banks`` as the final state."""
        system = self._system
        defaults, *losses = np.array(self._totals).T
        prices, sold = (np.array(part) for part in zip(*self._markets, strict=True))
        numbers = np.arange(len(defaults))
        supply = system._supply
        rounds = {
            "round": numbers,
            "new_defaults": np.diff(defaults, prepend=0).astype(int),
            "defaults": defaults.astype(int),
            "sold": sold.sum(axis=1),
            "price": prices @ (supply / supply.sum()) if supply.any() else np.ones(len(numbers)),
            **dict(zip(LOSSES, losses, strict=True)),
        }
        market = {
            "round": np.repeat(numbers, len(system.assets)),
            "asset": np.tile(np.array(system.assets, dtype=object), len(numbers)),
            "price": prices.ravel(),
            "sold": sold.ravel(),
        }
        return Result(
            banks=_bank_table(system.names, system.capital, banks),
            rounds=pd.DataFrame(rounds),
            prices=pd.DataFrame(market),
            history=self._history() if self._changes else None,
            system=system,
            scenario=self._scenario,
            engine=self._engine,
        )

    def _history(self) -> pd.DataFrame:
        numbers, positions, states = zip(*self._changes, strict=True)
        rows = np.concatenate(positions)
        table = _bank_table(self._system.names[rows], self._system.capital[rows], Snapshot(*np.hstack(states)))
        table.insert(0, "round", np.repeat(numbers, [len(changed) for changed in positions]))
        return table


def stack_by_date(dated: Mapping[Any, Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Each date's tables joined by name, with the date in front. A lone date of None leaves them as they are."""
    if None in dated:
        return dict(dated[None])
    names = dict.fromkeys(name for tables in dated.values() for name in tables)
    stacked = {
        name: pd.concat({date: t[name] for date, t in dated.items() if name in t}, names=["date"]) for name in names
    }
    return {name: table.reset_index(level="date").reset_index(drop=True) for name, table in stacked.items()}


def _bank_table(names: pd.Index, capital: Floats, banks: Snapshot) -> pd.DataFrame:
    columns = banks._asdict()
    failed_in = columns.pop("default_round").astype(np.int64)
    default_round = pd.arrays.IntegerArray(failed_in, failed_in < 0)
    return pd.DataFrame(
        {"bank": names, "defaulted": failed_in >= 0, "default_round": default_round, "capital": capital, **columns}
    )
