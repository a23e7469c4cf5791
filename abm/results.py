"""What a run or an analysis gives back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from abm.scenario import Scenario
from abm.system import BankingSystem, Displayed, Flags, Floats

LOSSES = ("loss_shock", "loss_credit", "loss_market")
"""The losses that every run has."""

HELD_TO_MATURITY = "held_to_maturity"


class Tables(Displayed):
    """The result of an analysis: a dataclass whose fields are mostly tables."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: tables {', '.join(self.tables())}>"

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables by name, as ``--out`` writes them."""
        return {name: value for name, value in vars(self).items() if isinstance(value, pd.DataFrame)}


class NoShock(NamedTuple):
    """A cascade with no shock at all: in words, who has ``failed``, and each bank's ``loss`` if it was played.

    Nothing is ``said`` if claims merely start below face value, as they always do under some rules.
    """

    said: str
    failed: Flags
    loss: Floats | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Displayed):
    """A settled cascade, as pandas tables. docs/model.md defines the columns.

    ``banks`` has a row per bank, ``rounds`` per round, and ``prices`` per round and asset. ``history``, if it was
    asked for, has every bank in round 0 and after that a row whenever a bank changes; under the ledger it brings
    ``trades`` and ``calls`` too. ``actions`` lists what agents did, if there were any that could act.
    ``periods`` has each bank at each period's end, if there are periods.
    ``no_channel`` says why, if nothing could have carried a loss from one bank to another. If banks fail, sell or
    lose with no shock at all, ``without_shock`` has the ``defaults`` and ``loss`` of that cascade.
    ``system``, ``scenario`` and ``engine`` say what was run, and by which engine.
    """

    banks: pd.DataFrame
    rounds: pd.DataFrame
    prices: pd.DataFrame
    history: pd.DataFrame | None
    system: BankingSystem
    scenario: Scenario
    engine: str
    trades: pd.DataFrame | None = None
    calls: pd.DataFrame | None = None
    actions: pd.DataFrame | None = None
    periods: pd.DataFrame | None = None
    no_channel: str | None = None
    without_shock: Mapping[str, float] | None = None
    _calm: NoShock | None = None
    """The same cascade, bank by bank."""
    _calm_note: str = ""
    """What a reader must be told of it, if there is a shock to tell it from."""
    _reopened: Mapping[int, Floats] = field(default_factory=dict)
    """The first round of each later period, and the prices that it opens with."""
    _overdrafts: Floats | float = 0.0
    """What each failed bank had paid out beyond its cash."""
    _acting: frozenset[str] = frozenset()
    """Has "agents" and "behaviours" if any could act, and "terms" if a behaviour could set terms."""
    _lines_set: tuple[tuple[int, str, str, str, float], ...] = ()
    """Each time that an agent set a line of a balance sheet, as a row of ``actions`` whose amount is the loss."""
    _stand_ins: tuple[str, ...] = ()
    """What the behaviours lacked in the tables, and what stood in for it."""
    _at_cost: Flags | bool = False
    """The banks whose accounts leave out losses on the asset held_to_maturity."""

    def __repr__(self) -> str:
        caveat = "; no channel can carry a loss" if self.no_channel else ""
        return f"<Result: {self.defaults:,} of {len(self.banks):,} banks failed{caveat}>"

    @property
    def defaults(self) -> int:
        """The number of banks that failed, those named by a shock included."""
        return int(self.banks["defaulted"].sum())

    @property
    def _losses(self) -> list[str]:
        """The columns of loss that this run has."""
        return [column for column in (*LOSSES, "loss_funding") if column in self.banks]

    @property
    def _lender_loss(self) -> float:
        """What failed banks' recoveries leave unpaid of what they have borrowed from outside."""
        return float((self.banks["borrowed"] * (1 - self.banks["recovery"]) * self.banks["defaulted"]).sum())

    def summary(self) -> dict[str, Any]:
        """The headline figures. ``rounds`` is the last round in which a bank failed."""
        failed_in = self.banks["default_round"].dropna()
        last = self.prices[self.prices["round"] == len(self.rounds) - 1]
        totals = (*LOSSES, "loss_funding", "support", "bailed_in", "lending_cut", "borrowed", "sold")
        return {
            "banks": len(self.banks),
            "defaults": self.defaults,
            "contagion_defaults": int((failed_in > 0).sum()),
            "rounds": int(failed_in.max()) if len(failed_in) else 0,
            **{column: float(self.banks[column].sum()) for column in totals if column in self.banks},
            **({"lender_loss": self._lender_loss} if "borrowed" in self.banks else {}),
            "prices": dict(zip(last["asset"], last["price"].tolist(), strict=True)),
            **({"no_channel": self.no_channel} if self.no_channel else {}),
            **{f"{name}_without_shock": figure for name, figure in (self.without_shock or {}).items()},
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that ``knockon run --out`` writes, by file name."""
        names = ("banks", "rounds", "prices", "trades", "calls", "actions", "periods")
        return {name: table for name in names if (table := getattr(self, name)) is not None}

    def at_round(self, number: int) -> pd.DataFrame:
        """The ``banks`` table as it stood at the end of a round. Needs ``history``."""
        if self.history is None:
            raise ValueError("this run kept no history; run it with history=True")
        latest = self.history[self.history["round"] <= max(number, 0)].drop_duplicates("bank", keep="last")
        return latest.set_index("bank").loc[self.system.names].reset_index(names="bank").drop(columns="round")


def stack_by_date(dated: Mapping[Any, Mapping[str, pd.DataFrame]]) -> dict[str, pd.DataFrame]:
    """Each date's tables joined by name, with the date in front. A lone date of None leaves them as they are."""
    if None in dated:
        return dict(dated[None])
    names = dict.fromkeys(name for tables in dated.values() for name in tables)
    stacked = {
        name: pd.concat({date: t[name] for date, t in dated.items() if name in t}, names=["date"]) for name in names
    }
    return {name: table.reset_index(level="date").reset_index(drop=True) for name, table in stacked.items()}
