"""The agents' state as arrays, for the recorder."""

from __future__ import annotations

from itertools import chain
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from abm.recording import ACTION_COLUMNS, LEDGER_COLUMNS, Capital, Snapshot

if TYPE_CHECKING:
    from abm.agents.bank import Bank
    from abm.agents.market import Market
    from abm.system import Floats

# A subclass may have attributes of its own by these names.
_PRIVATE = {name: f"_{name}" for name in (*LEDGER_COLUMNS, *ACTION_COLUMNS, "support", "overdraft")}


def column(banks: list[Bank], name: str) -> Floats:
    """One of the amounts in a ``Snapshot``."""
    return np.fromiter(map(attrgetter(_PRIVATE.get(name, name)), banks), float, len(banks))


def snapshot(banks: list[Bank]) -> Snapshot:
    """The banks as they stand."""
    failed_in = np.array([-1 if bank.default_round is None else bank.default_round for bank in banks], dtype=int)
    return Snapshot(failed_in, *(column(banks, name) for name in Snapshot._fields[1:]))


def capital(banks: list[Bank]) -> Capital:
    """What their ratios are made of."""
    equity = np.array([bank.equity + bank._add_back for bank in banks])
    return equity, np.array([bank._weighted_after_sales() for bank in banks])


def market_state(market: Market) -> tuple[Floats, Floats]:
    """Each asset's price, and the units of it sold."""
    return np.array(list(market.prices.values())), np.array(list(market.sold.values()))


def positions(banks: list[Bank], assets: tuple[str, ...]) -> tuple[sparse.csr_array, Floats, Floats]:
    """Holdings, and what of each loan is outstanding and not yet called."""
    place = {asset: k for k, asset in enumerate(assets)}
    units = np.fromiter(chain.from_iterable(bank._held.values() for bank in banks), float)
    which = np.fromiter((place[asset] for bank in banks for asset in bank._held), np.int32)
    starts = np.cumsum([0, *(len(bank._held) for bank in banks)])
    return (
        sparse.csr_array((units, which, starts), (len(banks), len(assets))).sorted_indices(),
        np.fromiter(chain.from_iterable(bank._lent for bank in banks), float),
        np.fromiter(chain.from_iterable(bank._account.uncalled for bank in banks), float),
    )
