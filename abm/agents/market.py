"""The market that buys what distressed banks sell."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import mesa

from abm import rules

if TYPE_CHECKING:
    from abm.model import ContagionModel


class Market(mesa.Agent):
    """Takes the round's orders and prices them together. Override ``price`` for another demand curve.

    Each of these is a dictionary by asset: ``start`` (the price just after the shock), ``price_floor``, ``supply``
    (what all banks held before the shock), ``sold`` (units so far) and ``prices``.
    """

    model: ContagionModel

    def __init__(self, model: ContagionModel) -> None:
        super().__init__(model)
        opening = model._opening
        self.start, self.price_floor, self.supply, self._alpha = (
            dict(zip(opening.system.assets, map(float, values), strict=True))
            for values in (opening.start_price, opening.price_floor, opening.supply, opening.alpha)
        )
        self.prices = dict(self.start)
        self.sold = dict.fromkeys(self.start, 0.0)
        self._orders = dict(self.sold)

    def sell(self, asset: str, units: float) -> None:
        """Take an order. Neither ``sold`` nor the price moves until ``clear``, so the order of orders cannot matter."""
        self._orders[asset] += units

    def price(self, asset: str, sold: float) -> float:
        """The price at which the market takes ``sold`` units in all: exponential demand."""
        return rules.price(self.start[asset], self._alpha[asset], sold)

    def clear(self) -> None:
        """Set every price from the units sold so far."""
        for asset in self.sold:
            self.sold[asset] += self._orders[asset]
            self._orders[asset] = 0.0
            price = float(self.price(asset, self.sold[asset]))
            if not (math.isfinite(price) and price >= 0):
                raise ValueError(f"{type(self).__name__}.price() gave {price} for {asset}; it must be zero or more")
            self.prices[asset] = price
