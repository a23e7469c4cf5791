"""The ranking and the heat map."""

from __future__ import annotations

from visualization.app.actions.playing import Playing
from visualization.app.editing import edited
from visualization.app.grid import Grid, axes_of
from visualization.app.ranking import Ranking
from visualization.app.state import Offer


class Exploring(Playing):
    """Both are worked out when their page is opened."""

    def __init__(self, offer: Offer) -> None:
        super().__init__(offer)
        self.ranking: Ranking | None = None
        self.grid: Grid | None = None

    def _explore(self) -> None:
        if not (self.grid and self.grid.case is self.case):
            axes, kept = list(axes_of(self.case)), self.grid
            if kept and kept.case.system is self.case.system and {kept.across, kept.down} <= set(axes):
                axes = [kept.across, kept.down]
            self.ranking = self.grid = None
            self.grid = Grid(self.case, *axes[:2])
            self.ranking = Ranking(self.case)

    def _on_set_axis(self, which: str, name: str) -> None:
        if self.grid:
            across, down = self.grid.across, self.grid.down
            if which == "across":
                self.grid = Grid(self.case, name, across if name == down else down)
            else:
                self.grid = Grid(self.case, down if name == across else across, name)

    def _on_open_cell(self, cell: int) -> None:
        if self.grid:
            self._open(self.grid.case_at(cell))
            self._on_pace("playing")

    def _on_open_trigger(self, bank: int) -> None:
        if self.ranking:
            self._open(edited(self.ranking.case, "trigger", self.ranking.case.system.names[bank]))
            self._on_pace("playing")
