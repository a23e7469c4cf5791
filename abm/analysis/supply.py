"""How much would banks have to sell at each price? Cifuentes, Ferrucci and Shin (2005), Chart 1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from abm import rules
from abm.actors import Actors, actors_from, varied
from abm.engines.choice import cascades_of
from abm.io.side_tables import read_side_tables
from abm.options import refuse_others
from abm.options.typed import ActorOptions
from abm.scenario import Scenario, scenario_from
from abm.shocks import Opening
from abm.system import BankingSystem


def supply_and_demand(
    system: BankingSystem, scenario: Scenario, points: int = 101, **options: Unpack[ActorOptions]
) -> pd.DataFrame:
    """The curves s(p) and d(p), from no sale to that of every unit. Empty without an equilibrium fire sale.

    ``demand`` is the units whose sale leads to ``price``, and ``supply`` the units that banks sell when the price is
    held there and their claims have settled. With several assets, the same share of each is sold, and ``price``
    is their holdings-weighted mean.
    """
    actors, others = actors_from(options, scenario)
    refuse_others(others)
    scenario = read_side_tables(system, scenario_from(scenario, {}))
    cascades = cascades_of(system, scenario, varied(actors, market_class=None))  # the standard market holds the price
    opening, rows = cascades.opening, []
    total, demand = opening.supply.sum(), _demand(opening, actors)
    falls = opening.alpha.any() or (total and actors.market_class in actors.own)
    for share in np.linspace(0, 1, points if falls and not opening.funding else 0):
        prices = np.array([demand(asset, sold) for asset, sold in enumerate((share * opening.supply).tolist())])
        loss = opening.loss_shock + opening.holdings @ (opening.start_price - prices)
        held = replace(opening, start_price=prices, alpha=np.zeros(len(prices)), loss_shock=loss)
        rows.append((prices @ opening.supply / total, cascades.settled(held).sold.sum(), share * total))
    return pd.DataFrame(rows, columns=["price", "supply", "demand"], dtype=float)


def _demand(opening: Opening, actors: Actors) -> Callable[[int, float], float]:
    """The price of the asset in this position, once so many units are sold."""
    if (own := actors.market_class) is None:
        curve = rules.CURVES[opening.scenario.demand]
        return lambda asset, sold: rules.price(curve, opening.start_price[asset], opening.alpha[asset], sold)
    from abm.model import ContagionModel  # Mesa takes a second to import

    market = ContagionModel(opening.system, opening.scenario, market_class=own, params=actors.settings(own)).market
    return lambda asset, sold: market.price(opening.system.assets[asset], sold)
