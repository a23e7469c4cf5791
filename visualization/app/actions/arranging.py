"""Moving banks about in the network."""

from __future__ import annotations

from collections.abc import Mapping

from visualization.app.picture.placement import LOANS, Placement, place_cascade
from visualization.app.state import Offer, State

Moves = Mapping[str, Mapping[str, tuple[int, int]]]
"""Where banks were dragged to: by view, then by name."""


class Arranging(State):
    """A bank that was dragged stays where it was put, through changes of the case."""

    def __init__(self, offer: Offer) -> None:
        super().__init__(offer)
        self.moves: Moves = {}
        self._arranged = self.case.system, self.watch.placement

    def _on_move(self, bank: int, x: float, y: float) -> None:
        placement = self.watch.placement.moved({bank: (x, y)})
        for centre in placement.centres[placement.banks == bank].round().astype(int).tolist():
            moved = {**self.moves.get(_layout(placement), {}), self.case.system.names[bank]: (centre[0], centre[1])}
            self._place({**self.moves, _layout(placement): moved})

    def _on_nudge(self, bank: int, right: float, down: float) -> None:
        for x, y in self.watch.placement.centres[self.watch.placement.banks == bank]:
            self._on_move(bank, x + right, y + down)

    def _on_put_back(self, _: int) -> None:
        self.watch.placement = place_cascade(self.case, self.watch.placement.view)
        self._place({})

    def _keep_places(self) -> None:
        """Put dragged banks in their places in a new drawing. Places are forgotten when other banks are opened."""
        system, placement = self._arranged
        if self.watch.placement is not placement or self.case.system is not system:
            self._place(self.moves if self.case.system.names.equals(system.names) else {})

    def _place(self, moves: Moves) -> None:
        names, placement = self.case.system.names, self.watch.placement
        if here := {name: to for name, to in moves.get(_layout(placement), {}).items() if name in names}:
            banks = self.case.system._positions(here, "bank").tolist()
            self.watch.placement = placement.moved(dict(zip(banks, here.values(), strict=True)))
        self.moves, self._arranged = moves, (self.case.system, self.watch.placement)


def _layout(placement: Placement) -> str:
    """One ring serves both views."""
    return LOANS if placement.roomy else placement.view
