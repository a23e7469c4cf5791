"""What a batch of cascades gives back, whichever engine ran it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm import rules
from abm.errors import counted, warn
from abm.kernels.replicates import HEADLINE
from abm.recording import Settled, Snapshot, insolvent_standing
from abm.system import BankingSystem, Flags, Floats
from abm.threads import Progress

FIGURES = ("defaults", "rounds", "default_impact", "failed_assets")


def headline_of(end: Settled, system: BankingSystem) -> NDArray[Any]:
    """One row of ``HEADLINE``."""
    found, failed_in, supply = np.zeros(1, HEADLINE), end.banks.default_round, system._supply
    found["defaults"], found["contagion_defaults"] = (failed_in >= 0).sum(), (failed_in > 0).sum()
    found["rounds"], found["failed_assets"] = failed_in.max(initial=0), system.total_assets[failed_in >= 0].sum()
    found["sold"], found["price"] = end.sold.sum(), end.prices @ supply / supply.sum() if supply.any() else 1.0
    found["illiquid_defaults"] = (end.banks.cause == rules.ILLIQUID).sum()
    found["insolvent_standing"] = (insolvent_standing(system, failed_in >= 0, end.banks.equity) & system.can_fail).sum()
    for name in set(HEADLINE.names or ()) & set(Snapshot._fields) - {"sold"}:
        found[name] = getattr(end.banks, name).sum()
    return found


class Measured(NamedTuple):
    """``outcomes`` and ``by_channel`` have a row for each case, and ``harms`` for each bank.

    Channels are in the order of ``CHANNELS``. ``spared`` cases left an insolvent bank standing.
    """

    outcomes: NDArray[Any]
    harms: NDArray[Any]
    by_channel: Floats
    spared: int


class Triggers(ABC):
    """Fails chosen banks on top of a scenario's own cascade, the baseline, and measures what that adds.

    ``cases`` has a row of bank positions for each cascade; by default, each bank fails alone.
    """

    baseline_failed: Flags
    """The banks that fail with no trigger."""

    def outcomes(self, cases: NDArray[Any] | None = None, progress: Progress = None) -> NDArray[Any]:
        """A row for each case: defaults, rounds, default_impact, failed_assets."""
        return self._told(self._measure(self._rows(cases), False, False, progress)).outcomes

    def in_full(self, harms: bool, split: bool, progress: Progress = None) -> Measured:
        """``outcomes`` for each bank alone and, if they are wanted, the harms and the split by channel."""
        return self._told(self._measure(self._rows(None), harms, split, progress))

    def _told(self, found: Measured) -> Measured:
        if found.spared:
            warn([f"In {counted(found.spared, 'case')} a bank ends insolvent but standing, which is no default."])
        return found

    def _rows(self, cases: NDArray[Any] | None) -> NDArray[np.uint32]:
        if cases is None:
            return np.arange(len(self.baseline_failed), dtype=np.uint32).reshape(-1, 1)
        return np.array(cases, dtype=np.uint32, order="C")

    @abstractmethod
    def _measure(self, rows: NDArray[np.uint32], harms: bool, split: bool, progress: Progress) -> Measured:
        """Play every case."""

    @abstractmethod
    def failures(self, outcomes: NDArray[Any], cases: NDArray[Any] | None = None) -> NDArray[Any]:
        """A row for every default that ``outcomes`` counts: case, bank, round, recovery."""
