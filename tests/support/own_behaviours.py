"""Behaviours for the tests: two that users would write, and some that between them use all of the books."""

import numpy as np

import abm


class DepositorRun(abm.Behaviour):
    run_ratio = 0.04
    run_share = 0.5

    def step(self, books):
        ran = books.state("ran")
        running = (books.equity < self.run_ratio * books.total_assets) & (ran == 0)
        books.withdraw(running * self.run_share * books.column("uninsured"))
        ran += running


class LenderRun(abm.Behaviour):
    worry = 0.5

    def step(self, books):
        weak = books.equity < self.worry * books.capital
        books.call_loans(books.loans.at_borrower(weak) * books.loans.amount)


def now_and_then(books, chance=0.3):
    """A share for some banks, in the first few rounds."""
    return (books.round < 4) * (books.uniform() < chance) * books.uniform()


class Funder(abm.Behaviour):
    def step(self, books):
        size = np.abs(books.opening.capital)
        books.inject(now_and_then(books) * size)
        books.borrow(now_and_then(books) * (books.short + size))
        books.withdraw(now_and_then(books) * 1.2 * np.abs(books.external_liabilities))
        books.write_off(now_and_then(books) * size)
        books.keep_running(books.round < 2)


class Resolver(abm.Behaviour):
    def step(self, books):
        loans, spent = books.loans, books.state("spent")
        share = now_and_then(books, 0.5) * (books.failing + 0.3) / (1 + spent)
        books.convert(share * np.maximum(books.owed, 0))
        books.convert_loans(1.3 * loans.at_borrower(now_and_then(books)) * books.opening.loans.amount)
        books.call_loans(loans.at_lender(now_and_then(books) * (1 - books.called / 2)) * loans.uncalled)
        books.cut_lending(now_and_then(books) * (books.opening.other_assets + loans.by_lender(loans.amount)))
        spent += share


class Trader(abm.Behaviour):
    def step(self, books):
        for asset, units in books.holdings.items():
            books.sell(asset, now_and_then(books) * np.maximum(units, 0) * (1 - books.share_sold / 2))
            spare = np.maximum(books.liquid - books.due, 0) / len(books.holdings)
            books.buy(asset, now_and_then(books) * spare / np.maximum(books.prices[asset], 0.5))


class Regulator(abm.Behaviour):
    def terms(self, books):
        fallen = sum((1 - price for price in books.prices.values()), 0.0)
        books.min_ratio = np.clip(books.min_ratio + 0.2 * fallen * (books.opening.liquid > 4), 0, 0.1)
        books.add_back += 0.3 * books.loss_market
        books.resizes = books.opening.weighted_assets > 40
        books.fail_ratio[(books.round > 1) & (books.debts > 30)] = 0.01


class Forbearer(abm.Behaviour):
    def terms(self, books):
        books.add_back = 0.2 * books.loss_credit
        books.target_ratio = np.where(books.buffer < 3, 0.07, books.target_ratio)


EVERY_KIND = [LenderRun, Funder, Resolver, Trader, Regulator, Forbearer]


def random_behaviours(seed, system):
    """Some of them, one perhaps confined to a few banks."""
    rng = np.random.default_rng([seed, 4])
    chosen = [cls for cls in EVERY_KIND if rng.random() < 0.5] or [Resolver]
    if rng.random() < 0.4:
        chosen[0] = {str(name): chosen[0] for name in rng.choice(system.names, 3)}
    return chosen
