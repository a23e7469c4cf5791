"""Shrinking by risk weight. The default is an illustration, not a calibration."""

import numpy as np

import abm
from abm.behaviours.books import Books


class Deleverage(abm.Behaviour):
    """A bank below its ratio sells its heaviest holdings first, and then cuts lending.

    Spare cash still repays deposits before that. Holdings of equal weight go in proportion, and those that weigh
    nothing stay. Over the whole run, lending is cut by no more than ``most`` of opening other assets.
    """

    most = 0.1

    def terms(self, books: Books) -> None:
        books.resizes = False

    def step(self, books: Books) -> None:
        need = np.maximum(books.need - books.liquid_weight * np.maximum(books.liquid - books.due, 0), 0)
        for weight in sorted(set(books.weights.values()) - {0}, reverse=True):
            assets = [asset for asset, each in books.weights.items() if each == weight]
            weighted = sum(books.holdings[asset] * (weight * books.prices[asset]) for asset in assets)
            shed = np.minimum(need, weighted)
            share = np.where(shed > 0, shed / weighted, 0)
            for asset in assets:
                books.sell(asset, share * books.holdings[asset])
            need -= shed
        if not need.any():
            return
        room = np.maximum(self.most * books.opening.other_assets - books.lending_cut, 0)
        books.cut_lending(np.where(books.other_weight > 0, np.minimum(need / books.other_weight, room), 0))
