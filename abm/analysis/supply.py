"""How much would banks have to sell at each price? Cifuentes, Ferrucci and Shin (2005), Chart 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from abm import rules
from abm.engines.door import Cascades
from abm.io.side_tables import read_side_tables
from abm.scenario import Scenario
from abm.system import BankingSystem


def supply_and_demand(system: BankingSystem, scenario: Scenario, points: int = 101) -> pd.DataFrame:
    """The curves s(p) and d(p), from no sale to that of every unit. Empty without an equilibrium fire sale.

    ``demand`` is the units whose sale leads to ``price``, and ``supply`` the units that banks sell when the price is
    held there and their claims have settled. With several assets, the same share of each is sold, and ``price``
    is their holdings-weighted mean.
    """
    cascades = Cascades(system, read_side_tables(system, scenario))
    opening = cascades.opening
    total, curve, rows = opening.supply.sum(), rules.CURVES[scenario.demand], []
    for share in np.linspace(0, 1, points if opening.alpha.any() and not opening.funding else 0):
        prices = np.array(
            [
                rules.price(curve, *market)
                for market in zip(opening.start_price, opening.alpha, share * opening.supply, strict=True)
            ]
        )
        loss = opening.loss_shock + opening.holdings @ (opening.start_price - prices)
        held = replace(opening, start_price=prices, alpha=np.zeros(len(prices)), loss_shock=loss)
        rows.append((prices @ opening.supply / total, cascades.settled(held).sold.sum(), share * total))
    return pd.DataFrame(rows, columns=["price", "supply", "demand"], dtype=float)
