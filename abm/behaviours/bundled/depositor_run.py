"""A run of uninsured depositors. The defaults are illustrations, not calibrations."""

import abm
from abm.behaviours.books import Books


class DepositorRun(abm.Behaviour):
    """Uninsured depositors leave a bank whose equity has worn thin.

    Once equity is below ``run_ratio`` of total assets, ``run_share`` of the uninsured deposits are withdrawn, once.
    """

    run_ratio = 0.04
    run_share = 0.5
    uninsured_share = 0.4
    stand_ins = (("uninsured", "the share uninsured_share of opening external liabilities"),)

    def step(self, books: Books) -> None:
        ran = books.state("ran")
        running = (books.equity < self.run_ratio * books.total_assets) & (ran == 0)
        uninsured = books.column("uninsured", self.uninsured_share * books.opening.external_liabilities)
        books.withdraw(running * (self.run_share * uninsured))
        ran += running
