"""Every bank in the round on show, sorted and searched, a page at a time."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm.errors import counted
from abm.system import Floats, Positions
from visualization.app.markup import Markup, button, join, row, tag
from visualization.app.picture.scene import REASONS, Scene, share
from visualization.app.picture.shapes import KEY_SPOT, gauge, symbol
from visualization.text.words import amount, printable

COLUMNS = ("Bank", "State", "Round", "Capital left", "Loss", "Equity", "Assets before")
_LARGEST_FIRST = ("Loss", "Assets before")
_PAGE = 50


@dataclass(frozen=True)
class BankTable:
    """How the user has arranged the table. It starts with the failed banks, then those with least capital left."""

    column: str = "State"
    descending: bool = False
    search: str = ""
    page: int = 0

    def sorted_by(self, column: str) -> BankTable:
        """By this column, or the other way round if it is so already."""
        descending = not self.descending if column == self.column else column in _LARGEST_FIRST
        return replace(self, column=column, descending=descending, page=0)

    def order(self, scene: Scene) -> Positions:
        """The banks whose names hold the text searched for. One of just that name comes first, and blanks last."""
        names = [name.casefold() for name in scene.opening.system.names.tolist()]
        wanted = self.search.strip().casefold()
        keys = [-key if self.descending else key for key in _keys(scene, names, self.column)]
        order = np.lexsort([*keys[::-1], [name != wanted for name in names]])
        return order[np.array([wanted in name for name in names])[order]]

    def drawn(self, scene: Scene) -> Markup:
        """The page of rows, and the buttons that turn it."""
        order, losses = self.order(scene), _losses(scene)
        last = max(len(order) - 1, 0) // _PAGE
        page = min(self.page, last)
        shown = order[page * _PAGE : (page + 1) * _PAGE].tolist()
        rows = tag("tbody", [_row(scene, bank, losses[bank]) for bank in shown])
        heads = tag("thead", tag("tr", [self._head(k, column) for k, column in enumerate(COLUMNS)]))
        said = counted(len(order), "bank") if shown else f"No bank's name holds “{printable(self.search.strip())}”."
        turns = [
            button(
                text,
                "turn_table",
                min(max(to, 0), last),
                class_="plain",
                aria_disabled=None if 0 <= to <= last else "true",
            )
            for text, to in (("Previous", page - 1), ("Next", page + 1))
        ]
        if last:
            said = f"{page * _PAGE + 1:,} to {page * _PAGE + len(shown):,} of {said}"
        return join(
            tag("div", tag("table", heads, rows, aria_label="Banks"), class_="rows"),
            tag("footer", tag("span", said), turns if last else None),
        )

    def _head(self, number: int, column: str) -> Markup:
        way, sign = ("descending", " ▼") if self.descending else ("ascending", " ▲")
        chosen = column == self.column
        label = join(column, tag("span", sign, aria_hidden="true") if chosen else None)
        return tag("th", button(label, "sort_table", number), scope="col", aria_sort=way if chosen else None)


def _losses(scene: Scene) -> Floats:
    return scene.now.banks[scene.now._losses].to_numpy().sum(axis=1) if scene.now else np.zeros(len(scene.equity))


def _keys(scene: Scene, names: list[str], column: str) -> list[Any]:
    """What a column is sorted by, most significant first."""
    if column == "Bank":  # so that 9 comes before 10
        padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in names]
        return [np.argsort(sorted(range(len(names)), key=padded.__getitem__))]
    rounds, size = np.where(scene.failed_in < 0, np.nan, scene.failed_in), scene.opening.system.total_assets
    return {
        "State": [1 * (scene.states != "failed") + (scene.states == "healthy"), rounds, scene.left, -size],
        "Round": [rounds],
        "Capital left": [scene.left],
        "Loss": [_losses(scene)],
        "Equity": [scene.equity],
        "Assets before": [size],
    }[column]


def _row(scene: Scene, bank: int, loss: float) -> Markup:
    system, state, cause, left = scene.opening.system, scene.states[bank], scene.causes[bank], scene.left[bank]
    mark = tag("svg", symbol(state, KEY_SPOT, left, cause), viewBox="0 0 18 18", aria_hidden="true")
    return row(
        button(printable(system.names[bank]), "select", bank),
        join(mark, REASONS.get(cause, state.replace("healthy", "standing"))),
        scene.failed_in[bank] if cause else "",
        join(share(left), gauge(left)),
        *(amount(round(float(figure), 9)) for figure in (loss, scene.equity[bank], system.total_assets[bank])),
        tabindex=-1,
        data_action="select",
        data_value=bank,
        aria_current="true" if bank == scene.selected else None,
    )
