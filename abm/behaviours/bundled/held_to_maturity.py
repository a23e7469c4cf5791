"""Losses that the accounts leave out until the bonds are sold."""

import numpy as np

import abm
from abm.behaviours.books import Books


class HeldToMaturity(abm.Behaviour):
    """Losses on the asset held_to_maturity count against capital only once it is sold.

    The books are given at market value, and the column ``unrealised`` is the loss that the accounts already leave
    out. So the accounts carry a unit at ``1 + unrealised / opening units``, and add back what its price is below that.
    """

    asset_needed = "held_to_maturity"
    stand_ins = (("unrealised", "a loss of 0"),)

    def terms(self, books: Books) -> None:
        if (asset := self.asset_needed) in books.holdings:
            opening = books.opening.holdings[asset]
            cost = 1 + books.column("unrealised", 0.0) / np.where(opening > 0, opening, np.inf)
            books.add_back = books.holdings[asset] * (cost - books.prices[asset])
