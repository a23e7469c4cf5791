"""Currency trades and each day's liquidity, matched up."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm.errors import InputError, Problem
from abm.io import layouts
from abm.io.files import Opener
from abm.io.inputs import Reading
from abm.io.mappings import refuse_unused
from abm.io.tables import Table, read_table
from abm.system import Floats, Positions


@dataclass(frozen=True)
class TradingDays:
    """``day``, ``bank`` and ``liquid`` describe a bank on a day; ``buyer`` and ``seller`` are positions in those."""

    dates: list[str]
    day: Positions
    bank: pd.Index
    liquid: Floats
    buyer: Positions
    seller: Positions
    amount: Floats
    notes: list[str]


def read_trading_days(trades_source: Any, liquidity_source: Any, reading: Reading) -> TradingDays:
    """The trades that carry principal risk. Both parties need a liquidity figure for the day."""
    opener = Opener(reading)
    trades, liquidity = (
        read_table(opener.grid(source, layout), layout, reading)
        for source, layout in ((trades_source, layouts.TRADES), (liquidity_source, layouts.LIQUIDITY))
    )
    refuse_unused(opener, {"trades": trades_source, "liquidity": liquidity_source}, {})
    opener.log.check()
    if not len(trades):
        raise InputError(Problem(trades.places.name, "there are no trades below the header."))
    dates = sorted(trades["date"].unique().to_pylist())
    to_itself = pc.equal(trades["buyer"], trades["seller"]).to_numpy(zero_copy_only=False)
    trades.places.refuse(to_itself, lambda row: f"{trades.show('buyer', row)} cannot trade with itself.")
    if "pvp" in trades:
        trades = trades.select(trades["pvp"] != 1)

    def keys(table: Table, field: str) -> Any:
        return pc.binary_join_element_wise(table["date"], table[field], pa.scalar(" ", pa.large_string()))

    known = keys(liquidity, "bank")
    Table({"date and bank": known}, liquidity.places).refuse_repeats("date and bank")
    covered = pc.is_in(trades["date"], liquidity["date"].unique()).to_numpy(zero_copy_only=False)
    home = liquidity.places.name
    trades.places.refuse(
        ~covered & _first(trades["date"]),
        lambda row: f"{home} has no figures for {trades['date'][row].as_py()}, a trading day.",
    )

    def positions(side: str) -> Positions:
        wanted = keys(trades, side)
        found = np.asarray(pc.index_in(wanted, known).fill_null(-1).to_numpy(), dtype=np.intp)
        if (missing := (found < 0) & covered).any():
            trades.places.refuse(
                missing & _first(wanted),
                lambda row: (
                    f"{home} has no liquid figure for {side} {trades.show(side, row)} on {trades['date'][row].as_py()}."
                ),
            )
        return found

    buyer, seller = positions("buyer"), positions("seller")
    opener.log.check()
    used, nodes = np.unique(np.append(buyer, seller), return_inverse=True)
    day = pc.index_in(liquidity["date"].take(used), pa.array(dates, pa.large_string())).to_numpy()
    banks = pd.Index(liquidity["bank"].take(used).to_pandas())
    buyer, seller = np.split(nodes, 2)
    return TradingDays(dates, day, banks, liquidity["liquid"][used], buyer, seller, trades["amount"], opener.log.notes)


def _first(values: Any) -> Any:
    return pc.index_in(values, values).to_numpy() == np.arange(len(values))
