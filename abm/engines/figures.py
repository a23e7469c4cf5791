"""What a batch can be asked to keep of each cascade. ``add`` works a row out from the cascade's end."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from abm import rules
from abm.recording import Settled, Snapshot, insolvent_standing
from abm.results import LOSSES
from abm.system import BankingSystem, Flags, Floats

CHANNELS = ("credit", "market", "funding", "actions")
"""What a loss can come through. The last is write-offs by agents and behaviours, less support and bail-in."""

FIGURES = ("defaults", "rounds", "default_impact", "failed_assets")
MEASURES = ("contagion_loss", "contagion_defaults", "fundamental_defaults", "fundamental_loss")

HEADLINE = np.dtype(
    [(name, "i8") for name in ("defaults", "contagion_defaults", "rounds")]
    + [(name, "f8") for name in ("failed_assets", "loss_shock", "loss_credit", "loss_market", "sold", "price")]
    + [("loss_funding", "f8"), ("support", "f8"), ("illiquid_defaults", "i8"), ("insolvent_standing", "i8")]
    + [
        (name, "f8")
        for name in ("bailed_in", "lending_cut", "borrowed", "lender_loss", "loans_converted", "shareholder_loss")
    ]
)
"""From ``loss_funding`` to ``loans_converted`` they matter only under the ledger, or with agents or behaviours."""

OUTCOME = np.dtype([("defaults", "i8"), ("rounds", "i8"), ("default_impact", "f8"), ("failed_assets", "f8")])
FAILURE = np.dtype([("case", "i4"), ("bank", "i4"), ("round", "i8"), ("recovery", "f8")])
HARM = np.dtype([("times_failed", "i8"), ("lost", "f8"), ("by_channel", "f8", len(CHANNELS))])
"""What all the cases together do to one bank."""


class Ends:
    """Each bank's equity, recovery and failure, by row."""

    def __init__(self, rows: int, banks: int) -> None:
        self.equity, self.recovery, self.failed = (np.empty((rows, banks), kind) for kind in (float, float, bool))

    def add(self, row: int, banks: Snapshot) -> None:
        """Keep one cascade."""
        self.equity[row], self.recovery[row], self.failed[row] = banks.equity, banks.recovery, banks.default_round >= 0


class Headlines:
    """A ``HEADLINE`` for each row. Its ``rounds`` is -1 if the cascade never settled, which is no error here."""

    def __init__(self, rows: int) -> None:
        self.headlines = np.zeros(rows, HEADLINE)

    def add(self, row: int, end: Settled, system: BankingSystem) -> None:
        """Keep one cascade of that system."""
        found, banks, supply = self.headlines[row], end.banks, system._supply
        failed = banks.default_round >= 0
        found["defaults"], found["contagion_defaults"] = failed.sum(), (banks.default_round > 0).sum()
        found["rounds"], found["failed_assets"] = (
            banks.default_round.max(initial=0),
            _total(system.total_assets[failed]),
        )
        found["sold"] = _total(end.sold)
        found["price"] = _total(end.prices * supply) / _total(supply) if supply.any() else 1.0
        found["illiquid_defaults"] = (banks.cause == rules.ILLIQUID).sum()
        found["insolvent_standing"] = (insolvent_standing(system, failed, banks.equity) & system.can_fail).sum()
        found["loans_converted"] = banks.converted.sum()
        found["shareholder_loss"] = _total(np.maximum(system.capital, 0) - np.maximum(banks.equity, 0))
        found["lender_loss"] = _total((banks.borrowed * (1 - banks.recovery))[failed])
        for name in (*LOSSES, "loss_funding", "support", "bailed_in", "lending_cut", "borrowed"):
            found[name] = _total(getattr(banks, name))


def _total(values: Floats) -> float:
    """Added in order, as the kernel adds, so that a run has the same last digit alone as in a batch."""
    return float(np.cumsum(values)[-1]) if len(values) else 0.0


class Harms:
    """What each row's triggers do to the other banks, beyond the baseline that the scenario settles to without them.

    ``outcomes`` and ``by_channel`` have a row for each case, ``harms`` one for each bank, and ``failures`` one for each
    default that the outcomes count; those that are not wanted are empty. ``spared`` is the number of cases that left an
    insolvent bank standing.
    """

    def __init__(self, cases: int, banks: int = 0, split: bool = False, failures: int = 0) -> None:
        self.outcomes, self.harms = np.zeros(cases, OUTCOME), np.zeros(banks, HARM)
        self.by_channel, self.failures = np.zeros((cases * split, len(CHANNELS))), np.zeros(failures, FAILURE)
        self.listed = self.spared = 0

    def add(self, case: int, before: Snapshot, after: Snapshot, others: Flags, system: BankingSystem) -> None:
        """Keep one case, in which all but the ``others`` were made to fail."""
        failed = (after.default_round >= 0) & (before.default_round < 0) & others
        lost = others * (np.maximum(before.equity, 0) - np.maximum(after.equity, 0))
        losses = by_channel(after) - by_channel(before)
        whole = losses.sum(axis=1)
        parts = losses * np.divide(lost, whole, out=np.zeros(len(lost)), where=whole != 0)[:, None]
        rounds = after.default_round[failed].max(initial=0)
        self.outcomes[case] = failed.sum(), rounds, lost.sum(), system.total_assets[failed].sum()
        if len(self.by_channel):
            self.by_channel[case] = parts.sum(axis=0)
        if len(self.harms):
            self.add_harms({"times_failed": failed, "lost": lost, "by_channel": parts})
        for bank in np.flatnonzero(failed)[: len(self.failures) - self.listed].tolist():
            self.failures[self.listed] = case, bank, after.default_round[bank], after.recovery[bank]
            self.listed += 1
        standing = insolvent_standing(system, (after.default_round >= 0) | ~others, after.equity)
        self.spared += bool((standing & system.can_fail & (before.default_round < 0)).any())

    def add_harms(self, harms: Any) -> None:
        """Add what some cases do to each bank."""
        for name in HARM.names or ():
            self.harms[name] += harms[name]


class Stress:
    """The ``MEASURES`` of each draw of the market. The fundamental ones are kept only if all that it sinks start a
    cascade, and ``fundamental_loss`` is complete only if it ensures no bank's default.
    """

    def __init__(self, rows: int) -> None:
        self.stress = np.zeros((rows, len(MEASURES)))

    def add(self, row: int, banks: Snapshot, capital: Floats, loss: Floats, everyone: bool) -> None:
        """Keep one cascade, before which the banks had this capital and the market took that loss."""
        capital, failed = np.maximum(capital, 0), banks.default_round >= 0
        survived, lost = loss < capital, capital - loss - np.maximum(banks.equity, 0)
        fundamental = ((failed & ~survived).sum(), loss.sum()) if everyone else (0, 0)
        self.stress[row] = lost[survived | everyone].sum(), (failed & survived).sum(), *fundamental


Figures: TypeAlias = Ends | Headlines | Harms | Stress


def by_channel(banks: Snapshot) -> NDArray[Any]:
    """Each bank's loss through each of ``CHANNELS``."""
    actions = banks.loss_shock - banks.support - banks.bailed_in
    return np.column_stack([banks.loss_credit, banks.loss_market, banks.loss_funding, actions])
