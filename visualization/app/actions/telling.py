"""Saying what an action has done to the case."""

from __future__ import annotations

from visualization.app.case import Case
from visualization.app.state import Offer, State


class Telling(State):
    """A notice stands until it is dismissed, or the case changes again."""

    def __init__(self, offer: Offer) -> None:
        super().__init__(offer)
        self._told: tuple[Case | None, tuple[str, ...]] = None, ()

    @property
    def notice(self) -> tuple[str, ...]:
        """Its lines."""
        case, lines = self._told
        return lines if case is self.case and self.page == "Watch" else ()

    def _tell(self, *lines: str) -> None:
        self._told = self.case, lines

    def _on_dismiss_notice(self, _: int) -> None:
        self._tell()
