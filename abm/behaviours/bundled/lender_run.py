"""A run of interbank lenders. The default is an illustration, not a calibration."""

import abm
from abm.behaviours.books import Books


class LenderRun(abm.Behaviour):
    """Lenders call in their loans to a bank that has lost much of its capital.

    They call all of them, once its equity is below ``worry`` times the capital that it began with.
    """

    worry = 0.5

    def step(self, books: Books) -> None:
        weak = books.equity < self.worry * books.capital
        books.call_loans(books.loans.at_borrower(weak) * books.loans.amount)
