"""The algorithm of Cifuentes, Ferrucci and Shin (2005), section 3.1, in which a failed bank is wound up at once.

Its creditors share its cash, the proceeds of its illiquid assets, and its interbank claims at face value, and so become
lenders to its borrowers. In the main model they keep their claim on it instead, valued at what it will pay. Who lends
to whom changes during a cascade, which neither an engine nor an agent's action allows, so the variant has its own loop,
over many cases at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abm.recording import not_settled
from abm.rules import SETTLED
from abm.shocks import Opening
from abm.system import Flags, Floats, Positions


@dataclass
class Books:
    """Balance sheets, with an entry for each case and bank. ``claims[case, lender, borrower]`` is at face value.

    ``proceeds`` are illiquid units that a failed bank sold on this bank's behalf. Like the bank's own sales they are
    repriced each round, but they are cash, so they need no capital and cannot be sold again.
    """

    liquid: Floats
    units: Floats
    proceeds: Floats
    claims: Floats
    owed: Floats
    sold: Floats
    failed: Flags
    price: Floats

    def equity(self, cases: Positions | slice = slice(None)) -> Floats:
        """Assets less debts. It means nothing once a bank has been wound up."""
        marked = self.price[cases, None] * (self.units[cases] + self.proceeds[cases])
        return np.asarray(self.liquid[cases] + marked + self.claims[cases].sum(axis=2) - self.owed[cases])

    def wind_up(self, cases: Positions, banks: Positions) -> None:
        """In each case, share one bank's assets among its creditors pro rata. Any surplus goes to its owners."""
        owed, rows = self.owed[cases, banks], np.arange(len(cases))
        shared = np.maximum(self.equity(cases)[rows, banks], 0) + owed
        shares = self.claims[cases, :, banks] / np.where(shared > 0, shared, 1)[:, None]
        self.liquid[cases] += shares * self.liquid[cases, banks, None]
        self.proceeds[cases] += shares * (self.units[cases, banks] + self.proceeds[cases, banks])[:, None]
        claims = self.claims[cases] + shares[:, :, None] * self.claims[cases, banks][:, None, :]
        claims[rows, banks, :] = claims[rows, :, banks] = 0
        everyone = np.arange(claims.shape[1])
        self.owed[cases] -= claims[:, everyone, everyone]  # a bank that is handed its own debt cancels it
        claims[:, everyone, everyone] = 0
        self.claims[cases] = claims


def hand_over(openings: Sequence[Opening], wirings: Floats, last_round: int | None = None) -> Books:
    """Settle every opening on every wiring, the wirings varying fastest, or play only to ``last_round``.

    The openings share one scenario, whose shock is a wipe-out, and their banks hold liquid assets and one illiquid one.
    A wiring is a dense matrix of claims, with the same totals by bank as the openings' own.
    """

    def by_case(values: Sequence[object]) -> Floats:
        return np.repeat(np.array(values, dtype=float), len(wirings), axis=0)

    units = by_case([each.holdings.toarray()[:, 0] for each in openings])
    books = Books(
        liquid=by_case([each.liquid for each in openings]),
        units=units,
        proceeds=np.zeros(units.shape),
        claims=np.tile(wirings.astype(float), (len(openings), 1, 1)),
        owed=by_case([each.external_liabilities + each.system.debts for each in openings]),
        sold=np.zeros(units.shape),
        failed=np.zeros(units.shape, dtype=bool),
        price=np.ones(len(units)),
    )
    alpha, first = by_case([each.alpha[0] for each in openings]), openings[0]
    ratio, cases = float(np.max(first.min_ratio)), np.arange(len(units))
    for number in range(first.max_rounds):
        equity, claims, price = books.equity(cases), books.claims[cases].sum(axis=2), books.price[cases]
        failing = (first.wiped_out | (equity < ratio * claims - first.slack)) & ~books.failed[cases]
        books.failed[cases] |= failing
        excess = units[cases] + (claims - equity / ratio) / price[:, None] if ratio else 0
        wanted = np.where(books.failed[cases], units[cases], np.clip(excess, 0, units[cases]))
        books.sold[cases] = np.maximum(books.sold[cases], wanted)
        _wind_up_weakest_first(books, cases, failing)
        books.price[cases] = np.exp(-alpha[cases] * books.sold[cases].sum(axis=1))
        cases = cases[failing.any(axis=1) | (price - books.price[cases] > SETTLED)]
        if not len(cases) or number == last_round:
            return books
    raise not_settled(first.max_rounds)


def _wind_up_weakest_first(books: Books, cases: Positions, failing: Flags) -> None:
    while (left := failing.any(axis=1)).any():
        cases, failing = cases[left], failing[left]
        banks = np.where(failing, books.equity(cases), np.inf).argmin(axis=1)
        books.wind_up(cases, banks)
        failing[np.arange(len(cases)), banks] = False
