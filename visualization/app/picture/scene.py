"""How each bank stands in the round on show."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from abm.results import Result
from abm.shocks import Opening
from abm.system import Flags, Floats, Positions
from visualization.app.picture.placement import Placement
from visualization.text.fates import causes

if TYPE_CHECKING:
    from visualization.app.playback import Playback

REASONS = {
    "trigger": "made to fail",
    "insolvent": "insolvent",
    "illiquid": "out of cash",
    "closed": "closed on its ratio",
    "ratio": "below its ratio",
    "terms": "too little capital",
    "decision": "by its own rule",
    "thin": "too little equity",
    "unknown": "failed",
}


@dataclass(frozen=True, eq=False)
class Scene:
    """``now`` is None before the shock. An ``ended`` scene shows the whole cascade, and any other its last round.

    The arrays have an entry for every bank, drawn or not.
    """

    opening: Opening
    now: Result | None
    placement: Placement
    ended: bool
    selected: int | None = None

    @classmethod
    def of(cls, playback: Playback) -> Scene:
        """What a playback has on show."""
        return cls(playback.case.opening, playback.now, playback.placement, playback.at_end, playback.selected)

    @property
    def number(self) -> int:
        """The round, which is -1 before the shock."""
        return len(self.now.rounds) - 1 if self.now else -1

    @cached_property
    def equity(self) -> Floats:
        """Each bank's equity."""
        return self.now.banks["equity"].to_numpy() if self.now else self.opening.system.capital

    @cached_property
    def left(self) -> Floats:
        """The share of its capital that each bank has left: 0 once equity is gone, and NaN if it began with none."""
        capital = self.opening.system.capital
        return np.divide(np.maximum(self.equity, 0), capital, out=np.full(len(capital), np.nan), where=capital > 0)

    @cached_property
    def failed_in(self) -> Positions:
        """The round in which each bank failed, or -1."""
        if self.now is None:
            return np.full(len(self.equity), -1)
        return self.now.banks["default_round"].to_numpy(dtype=int, na_value=-1)

    @cached_property
    def states(self) -> NDArray[np.str_]:
        """Each bank as "healthy", "selling" (it has had to sell) or "failed"."""
        if self.now is None:
            return np.full(len(self.equity), "healthy")
        banks = self.now.banks
        sold = sum(banks[column].to_numpy() for column in ("sold", "liquid_sold", "other_sold") if column in banks)
        return np.select([self.failed_in >= 0, sold > 0], ["failed", "selling"], "healthy")

    @cached_property
    def causes(self) -> NDArray[np.str_]:
        """Why each bank failed, as a key of ``REASONS``. To a reader, a bank that is wiped out is made to fail."""
        if self.now is None:
            return np.full(len(self.equity), "")
        return np.where(self.opening.wiped_out & (self.failed_in == 0), "trigger", causes(self.now, self.opening))

    @cached_property
    def fresh(self) -> Flags:
        """The banks that fail in this round; before the shock, those that it will bring down by name."""
        if self.now is None:
            return self.opening.trigger | self.opening.wiped_out
        return (self.failed_in == self.number) & (not self.ended)

    def standing(self, bank: int) -> str:
        """A few words on a bank: why it failed, or how much capital it has left."""
        if self.causes[bank]:
            return REASONS[self.causes[bank]]
        if self.equity[bank] <= 0 or np.isnan(self.left[bank]):
            return "no capital" if self.equity[bank] <= 0 else "new capital"
        return f"{share(self.left[bank])} left"


def share(left: float) -> str:
    """A whole percentage that never rounds a little to nothing, or a small loss to none."""
    if np.isnan(left):
        return "–"
    return "<1%" if 1e-9 < left < 0.01 else ">99%" if 0.99 < left < 1 - 1e-9 else f"{left:,.0%}"
