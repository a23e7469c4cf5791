"""What banks hold, lend and are asked to pay in a round, read back from a run's trades and calls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from abm.results import Result
from abm.shocks import Opening
from abm.system import Floats


class Portfolio(NamedTuple):
    """One bank's marketable assets as marked in a round, by asset, and the cash that its sales have brought in."""

    units: Floats
    prices: Floats
    losses: Floats
    proceeds: float


def portfolio(result: Result, opening: Opening, position: int, number: int) -> Portfolio:
    """The portfolio before the trades of this round. In the equilibrium, what is sold stays on the books."""
    units, prices, start = opening.holdings[[position]].toarray()[0], opening.start_price, opening.start_price
    if number > 0:
        prices = result.prices["price"].to_numpy()[result.prices["round"] == number - 1]
    if (trades := result.trades) is None:
        return Portfolio(units, prices, units * (start - prices), 0.0)
    trades = trades[(trades["bank"] == result.system.names[position]) & (trades["round"] < number)]
    assets = pd.Index(result.system.assets).get_indexer(pd.Index(trades["asset"]))
    sold, fill = trades["units"].to_numpy(), trades["price"].to_numpy()
    units = units - np.bincount(assets, sold, len(units))
    units[np.abs(units) <= opening.slack[position]] = 0
    realised = np.bincount(assets, sold * (start[assets] - fill), len(units))
    return Portfolio(units, prices, realised + units * (start - prices), float(sold @ fill))


def loans(result: Result, opening: Opening, number: int) -> sparse.csr_array:
    """What is outstanding before the payments of this round, lenders in rows."""
    lent = opening.system.exposures
    if (calls := result.calls) is None:
        return lent
    paid = calls[(calls["round"] < number) & (calls["repaid"] > 0)]
    ends = tuple(result.system.names.get_indexer(pd.Index(paid[end])) for end in ("lender", "borrower"))
    left = sparse.csr_array(lent - sparse.csr_array((paid["repaid"].to_numpy(), ends), shape=lent.shape))
    left.data[left.data <= opening.slack[left.indices]] = 0
    left.eliminate_zeros()
    return left


def withdrawals(opening: Opening) -> Floats:
    """What depositors ask of each bank in round 0."""
    return opening.external_liabilities * (opening.funding.withdrawal if opening.funding else 0.0)
