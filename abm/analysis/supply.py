"""How much would banks have to sell at each price? Cifuentes, Ferrucci and Shin (2005), Chart 1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from abm import rules
from abm.analysis.behaving import behaviour_from, varied
from abm.engines.behaviour import Behaviour
from abm.engines.door import Cascades
from abm.engines.shocks import Opening
from abm.io.side_tables import read_side_tables
from abm.options import refuse_others
from abm.options.typed import BehaviourOptions
from abm.scenario import Scenario
from abm.system import BankingSystem


def supply_and_demand(
    system: BankingSystem, scenario: Scenario, points: int = 101, **options: Unpack[BehaviourOptions]
) -> pd.DataFrame:
    """The curves s(p) and d(p), from no sale to that of every unit. Empty without an equilibrium fire sale.

    ``demand`` is the units whose sale leads to ``price``, and ``supply`` the units that banks sell when the price is
    held there and their claims have settled. With several assets, the same share of each is sold, and ``price``
    is their holdings-weighted mean.
    """
    behaviour, others = behaviour_from(options)
    refuse_others(others)
    scenario = read_side_tables(system, scenario)
    cascades = Cascades(system, scenario, varied(behaviour, market_class=None))  # the standard market holds the price
    opening, rows = cascades.opening, []
    total, demand = opening.supply.sum(), _demand(opening, behaviour)
    falls = opening.alpha.any() or (total and behaviour.market_class in behaviour.own)
    for share in np.linspace(0, 1, points if falls and not opening.funding else 0):
        prices = np.array([demand(asset, sold) for asset, sold in enumerate((share * opening.supply).tolist())])
        loss = opening.loss_shock + opening.holdings @ (opening.start_price - prices)
        held = replace(opening, start_price=prices, alpha=np.zeros(len(prices)), loss_shock=loss)
        rows.append((prices @ opening.supply / total, cascades.settled(held).sold.sum(), share * total))
    return pd.DataFrame(rows, columns=["price", "supply", "demand"], dtype=float)


def _demand(opening: Opening, behaviour: Behaviour) -> Callable[[int, float], float]:
    """The price of the asset in this position, once so many units are sold."""
    if (own := behaviour.market_class) is None:
        curve = rules.CURVES[opening.scenario.demand]
        return lambda asset, sold: rules.price(curve, opening.start_price[asset], opening.alpha[asset], sold)
    from abm.model import ContagionModel  # Mesa takes a second to import

    market = ContagionModel(opening.system, opening.scenario, market_class=own, params=behaviour.settings(own)).market
    return lambda asset, sold: market.price(opening.system.assets[asset], sold)
