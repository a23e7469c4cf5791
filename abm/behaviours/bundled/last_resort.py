"""A lender of last resort. The default is an illustration, not a calibration."""

import numpy as np

import abm
from abm.behaviours.books import Books


class LastResort(abm.Behaviour):
    """A solvent bank borrows the cash that it is short of, against collateral.

    In all it can borrow ``1 - collateral_haircut`` of its holdings, as marked, and its other assets.
    """

    collateral_haircut = 0.3

    def step(self, books: Books) -> None:
        room = (1 - self.collateral_haircut) * (books.book + books.other_assets) - books.borrowed
        books.borrow((books.equity >= 0) * np.minimum(np.maximum(room, 0), books.short))
