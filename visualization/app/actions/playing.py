"""Moving through a cascade's rounds."""

from __future__ import annotations

from visualization.app.playback import BEFORE
from visualization.app.state import State


class Playing(State):
    """The play controls, and the choice of a bank."""

    def _on_pace(self, pace: str) -> None:
        if pace == "playing" and self.playback.at_end:
            self.playback.show(BEFORE)
        self.playback.pace = pace
        self.playback.tick()

    def _on_tick(self, _: None) -> None:
        self.playback.tick()

    def _on_step(self, rounds: int) -> None:
        self._on_seek(self.playback.shown + rounds)

    def _on_seek(self, number: int) -> None:
        self.playback.pace = "paused"
        self.playback.show(number)

    def _on_reset(self, _: None) -> None:
        self._on_seek(BEFORE)

    def _on_select(self, bank: int) -> None:
        self.playback.selected = bank if bank < len(self.playback.case.system) else None

    def _on_deselect(self, _: int) -> None:
        self.playback.selected = None
