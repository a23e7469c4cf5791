"""The state recapitalises a failing bank. The defaults are illustrations, not calibrations."""

import numpy as np

import abm
from abm.behaviours.books import Books


class BailOut(abm.Behaviour):
    """A failing bank is given new capital, while the budget lasts.

    It is given what brings equity and ``add_back`` to ``recapitalise_to`` of weighted assets. In the round in which
    the ``budget`` runs out, what is left of it is shared pro rata.
    """

    recapitalise_to = 0.06
    budget = np.inf

    def step(self, books: Books) -> None:
        gap = np.maximum(self.recapitalise_to * books.weighted_assets - books.equity - books.add_back, 0)
        gap *= books.failing & books.in_scope
        if np.any(self.budget < np.inf):
            given = books.state("given")
            left = np.maximum(self.budget - given.sum(axis=-1, keepdims=True), 0)
            wanted = gap.sum(axis=-1, keepdims=True)
            gap *= np.where(wanted > left, left / wanted, 1)
            given += gap
        books.inject(gap)
