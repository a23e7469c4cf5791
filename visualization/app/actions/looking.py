"""Looking at a system by its loans, by its holdings or as a table."""

from __future__ import annotations

from dataclasses import replace

from visualization.app.picture.bank_table import COLUMNS, BankTable
from visualization.app.picture.placement import place_cascade, views
from visualization.app.state import State

TABLE = "Table"


class Looking(State):
    """The view of Watch, and the arrangement of its table of banks."""

    table, table_open = BankTable(), False

    @property
    def views(self) -> list[str]:
        """The views that this system has."""
        return [*views(self.case.system), TABLE]

    @property
    def view(self) -> str:
        """The one on show."""
        return TABLE if self.table_open else self.watch.placement.view

    def _on_view(self, number: int) -> None:
        view, placement = self.views[number % len(self.views)], self.watch.placement
        self.table_open = view == TABLE
        if view not in (TABLE, placement.view):  # a ring serves both views, and keeps the banks where they were put
            self.watch.placement = replace(placement, view=view) if placement.roomy else place_cascade(self.case, view)

    def _on_sort_table(self, column: int) -> None:
        self.table = self.table.sorted_by(COLUMNS[column % len(COLUMNS)])

    def _on_search_table(self, _: int, text: str) -> None:
        self.table = replace(self.table, search=str(text), page=0)

    def _on_turn_table(self, page: int) -> None:
        self.table = replace(self.table, page=max(page, 0))
