"""Margins that rise as prices fall. The defaults are illustrations, not calibrations."""

import numpy as np

import abm
from abm.behaviours.books import Books


class MarginSpiral(abm.Behaviour):
    """A leveraged fund must keep a margin that rises as the prices of its holdings fall.

    Its required and target ratios are ``margin``, plus ``margin_rise`` times the average fall of what it still holds.
    """

    margin = 0.06
    margin_rise = 0.5

    def terms(self, books: Books) -> None:
        units = sum(books.holdings.values(), 0.0)
        fall = np.where(units > 0, np.maximum(1 - books.book / units, 0), 0)
        books.min_ratio = books.target_ratio = np.minimum(self.margin + self.margin_rise * fall, 1)
