"""The market that buys what distressed banks sell."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import mesa

from abm import rules
from abm.errors import InputError, Problem, quoted, warn

if TYPE_CHECKING:
    from abm.model import ContagionModel


_REMEDY = "For a real trade, use a bank's sell() or buy() in step(), under the ledger."


class Market(mesa.Agent):
    """Takes the round's orders and prices them together. Override ``price`` for another demand curve.

    Each of these is a dictionary by asset: ``start`` (the price just after the shock), ``price_floor``, ``depth``,
    ``supply`` (what all banks held before the shock), ``sold`` (units so far, less any bought) and ``prices``.
    """

    model: ContagionModel

    def __init__(self, model: ContagionModel) -> None:
        super().__init__(model)
        opening = model._opening
        self.start, self.price_floor, self.supply, self._alpha = (
            dict(zip(opening.system.assets, map(float, values), strict=True))
            for values in (opening.start_price, opening.price_floor, opening.supply, opening.alpha)
        )
        if not hasattr(self, "depth"):
            self.depth = dict(zip(opening.system.assets, opening.depth.tolist(), strict=True))
        self._curve, self._seller = rules.CURVES[opening.scenario.demand], False
        self.prices = dict(self.start)
        self.sold = dict.fromkeys(self.start, 0.0)
        self._orders = dict(self.sold)

    def sell(self, asset: str, units: float) -> None:
        """Take an order. Neither ``sold`` nor the price moves until ``clear``, so the order of orders cannot matter."""
        if not self._seller:
            self._object()
        self._orders[asset] += units

    def price(self, asset: str, sold: float) -> float:
        """The price at which the market takes ``sold`` units in all, by the ``demand`` curve."""
        return rules.price(self._curve, self.start[asset], self._alpha[asset], sold)

    def clear(self) -> None:
        """Set every price from the units sold so far."""
        for asset in self.sold:
            self.sold[asset] += self._orders[asset]
            self._orders[asset] = 0.0
            if self.sold[asset] > self.supply[asset] * (1 + 1e-9):
                warn([f"More units of {quoted(asset)} are sold than the {self.supply[asset]:g} that banks held."])
            price = float(self.price(asset, self.sold[asset]))
            if not (math.isfinite(price) and price >= 0):
                raise InputError(f"{type(self).__name__}.price() gave {price} for {asset}; it must be zero or more")
            self.prices[asset] = price

    def _take(self, asset: str, units: float) -> None:
        """An order that is on a bank's books."""
        self._seller = True
        self.sell(asset, units)
        self._seller = False

    def _object(self) -> None:
        """To an order that is on nobody's books."""
        if self.model._opening.funding:
            turn, number = self.model._turn, f"round {max(self.model.round, 0)}"
            name = getattr(turn, "name", None)
            who = f"bank {quoted(name)}, " if name else f"{type(turn).__name__}, " if turn else ""
            raise InputError(Problem(who + number, f"market.sell() would trade units that no book records. {_REMEDY}"))
        warn([f"market.sell() moves the price only: no bank's holdings or sales change. {_REMEDY}"])
