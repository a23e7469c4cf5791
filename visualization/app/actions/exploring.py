"""The ranking and the heat map."""

from __future__ import annotations

from abm.errors import counted, quoted
from visualization.app.actions.playing import Playing
from visualization.app.actions.telling import Telling
from visualization.app.analysis.grid import Grid, axes_of
from visualization.app.analysis.ranking import Ranking
from visualization.app.settings.editing import edited, triggers
from visualization.app.state import Offer
from visualization.text.words import names


class Exploring(Telling, Playing):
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
        if not self.ranking:
            return
        name = self.ranking.case.system.names[bank]
        follow = self.ranking.ranks.set_index("trigger")["defaults"][name]
        replaced = [other for other in triggers(self.case) if other != name]
        self._open(edited(self.case, "trigger", name))
        self._on_pace("playing")
        scenario, said = self.case.scenario, []
        if len(replaced) > 1:
            said.append(f"{quoted(name)} takes the place of {names(replaced)} as the trigger.")
        if scenario.replace(fail=(), price_shock={k: v for k, v in scenario.price_shock.items() if v})._strikes():
            said.append(
                f"Your shock is kept. The ranking leaves it out: there, {quoted(name)} fails outright and alone, and "
                f"brings down {counted(follow, 'bank')}."
            )
        self._tell(*said)
