"""Creditors recapitalise a failing bank. The defaults are illustrations, not calibrations."""

import numpy as np

import abm
from abm.behaviours.books import Books


class BailIn(abm.Behaviour):
    """A failing bank turns debts into equity.

    It converts what brings equity and ``add_back`` to ``recapitalise_to`` of weighted assets: first what is left of
    its ``bail_in_debt``, then its interbank debts pro rata, up to the share ``interbank`` of those it began with.
    """

    recapitalise_to = 0.06
    interbank = 0.0
    bail_in_share = 0.08
    stand_ins = (("bail_in_debt", "the share bail_in_share of opening external liabilities"),)

    def step(self, books: Books) -> None:
        gap = np.maximum(self.recapitalise_to * books.weighted_assets - books.equity - books.add_back, 0)
        gap *= books.failing
        debt = books.column("bail_in_debt", self.bail_in_share * books.opening.external_liabilities)
        converted = books.state("converted")
        left = np.minimum(debt - converted, books.external_liabilities - books.withdrawn)
        outside = np.minimum(np.maximum(left, 0), gap)
        books.convert(outside)
        converted += outside
        if np.any(self.interbank):
            loans, converted_loans = books.loans, books.state("converted_loans")
            left = np.minimum(self.interbank * books.opening.debts - converted_loans, books.debts)
            inside = np.minimum(np.maximum(left, 0), gap - outside)
            books.convert_loans(loans.at_borrower(np.where(inside > 0, inside / books.debts, 0)) * loans.amount)
            converted_loans += inside
