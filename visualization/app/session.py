"""All that one browser tab knows, and all that its user can do. It needs no browser."""

from __future__ import annotations

from typing import Any

from abm.errors import InputError, NotSettledError
from visualization.app.actions.addressing import Addressing
from visualization.app.actions.analysing import Analysing
from visualization.app.actions.changing import Changing
from visualization.app.actions.exploring import Exploring
from visualization.app.actions.learning import Learning
from visualization.app.actions.looking import Looking
from visualization.app.own_code import blaming
from visualization.app.settings.spelling import error_lines


class Session(Addressing, Changing, Analysing, Exploring, Learning, Looking):
    """The page calls ``do``. An action that fails leaves the run as it was, and says why in ``problems``."""

    def do(self, action: str, *arguments: Any) -> None:
        """Carry out the method ``_on_<action>``."""
        if action != "tick":
            self.problems = []
        try:
            with blaming(self.case.actors):
                getattr(self, f"_on_{action}")(*arguments)
        except (InputError, NotSettledError) as error:
            self.problems = error_lines(error)
            self.playback.pace = "paused"
        self.course.take_note()
        self._take_stock(action, arguments)

    def _on_go(self, page: str) -> None:
        self.playback.pace = "paused"
        self.page = page
        if page == "Explore":
            self._explore()

    def _on_open_drawer(self, drawer: str) -> None:
        self.drawer = drawer

    def _on_dismiss(self, _: int) -> None:
        self.problems = []
