"""Changing the case with the controls."""

from __future__ import annotations

from typing import Any

from visualization.app.settings.editing import edited
from visualization.app.state import State


class Changing(State):
    """The shock, the rules, and the run that is pinned beside them."""

    def _on_set(self, name: str, value: Any) -> None:
        if name == "example":
            self._open(
                self.offer.examples[value].with_code_of(self.case if self.case.actors.code else self.offer.start)
            )
        else:
            self._change(edited(self.case, name, value))

    def _on_make_trigger(self, bank: int) -> None:
        self._on_set("trigger", self.case.system.names[bank])

    def _on_pin(self, _: int) -> None:
        self.pinned = self.case

    def _on_unpin(self, _: int) -> None:
        self.pinned = None
