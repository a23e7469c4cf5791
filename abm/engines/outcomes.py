"""What a batch of cascades gives back, whichever engine ran it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abm.engines.threads import Progress
from abm.errors import NotSettledError
from abm.kernels.replicates import HEADLINE
from abm.results import Snapshot
from abm.system import BankingSystem, Flags, Floats


def not_settled(rounds: int, case: str = "The cascade") -> NotSettledError:
    """The error for a cascade that reached its round limit."""
    return NotSettledError(f"{case} was still moving after {rounds:,} rounds, so there is no result. Raise max_rounds.")


class Settled(NamedTuple):
    """The end of a cascade: the banks, each asset's price and units sold, and the number of rounds played."""

    banks: Snapshot
    prices: Floats
    sold: Floats
    rounds: int


def headline_of(end: Settled, system: BankingSystem) -> NDArray[Any]:
    """One row of ``HEADLINE``."""
    found, failed_in, supply = np.zeros(1, HEADLINE), end.banks.default_round, system._supply
    found["defaults"], found["contagion_defaults"] = (failed_in >= 0).sum(), (failed_in > 0).sum()
    found["rounds"], found["failed_assets"] = failed_in.max(initial=0), system.total_assets[failed_in >= 0].sum()
    found["sold"], found["price"] = end.sold.sum(), end.prices @ supply / supply.sum() if supply.any() else 1.0
    for name in set(HEADLINE.names or ()) & set(Snapshot._fields) - {"sold"}:
        found[name] = getattr(end.banks, name).sum()
    return found


class Triggers(ABC):
    """Fails chosen banks on top of a scenario's own cascade, the baseline, and measures what that adds.

    ``cases`` has a row of bank positions for each cascade; by default, each bank fails alone.
    """

    baseline_failed: Flags
    """The banks that fail with no trigger."""

    @abstractmethod
    def outcomes(self, cases: NDArray[Any] | None = None, progress: Progress = None) -> NDArray[Any]:
        """A row for each case: defaults, rounds, default_impact, failed_assets."""

    @abstractmethod
    def failures(self, outcomes: NDArray[Any], cases: NDArray[Any] | None = None) -> NDArray[Any]:
        """A row for every default that ``outcomes`` counts: case, bank, round, recovery."""
