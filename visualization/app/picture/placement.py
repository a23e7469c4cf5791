"""Which banks to draw, and where. It is settled before a cascade starts, so nothing moves while it plays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from abm.results import Result
from abm.shocks import Opening
from abm.system import BankingSystem, Floats, Positions

if TYPE_CHECKING:
    from visualization.app.case import Case

WIDTH, HEIGHT = 720, 440
MOST_DRAWN = 150
LOANS, HOLDINGS = "Loans", "Holdings"
_MOST_IN_A_RING = 16
_PART_DRAWN, _FAILURES_DRAWN = 100, 70
_EDGE, _ASSETS_BAND = 16, 84


@dataclass(frozen=True, eq=False)
class Placement:
    """``banks`` are positions in the system; ``centres`` and ``radii`` are in the same order.

    ``view`` is the kind of tie that the drawing is arranged to show.
    """

    banks: Positions
    centres: Floats
    radii: Floats
    whole: bool
    height: int
    view: str = LOANS

    @property
    def roomy(self) -> bool:
        """Whether the banks stand in a ring, with room for every name and figure."""
        return len(self.banks) <= _MOST_IN_A_RING

    def moved(self, to: Mapping[int, tuple[float, float]]) -> Placement:
        """With the banks at these positions moved, as far as the frame allows. Banks not drawn are left aside."""
        centres = self.centres.copy()
        for k, bank in enumerate(self.banks.tolist()):
            if bank in to and np.isfinite(to[bank]).all():
                centres[k] = np.clip(to[bank], _EDGE, (WIDTH - _EDGE, self.height - _EDGE))
        return replace(self, centres=centres)


def views(system: BankingSystem) -> list[str]:
    """The kinds of tie that the system has. One with no ties is drawn as loans."""
    return [view for view, ties in ((LOANS, system.exposures), (HOLDINGS, system.holdings)) if ties.nnz] or [LOANS]


def place_cascade(case: Case, view: str | None = None) -> Placement:
    """``place_run`` for a case."""
    return place_run(case.opening, case.final, view)


def place_run(opening: Opening, final: Result, view: str | None = None) -> Placement:
    """Every bank; or of a large system the triggers, the largest failures of each round, and the largest losers.

    Unless it is given a ``view`` that the system has, a crowd is arranged by the tie that carries the larger loss.
    """
    system, banks = final.system, final.banks
    if view not in (possible := views(system)):
        by_prices = len(system) > _MOST_IN_A_RING and banks["loss_market"].sum() > banks["loss_credit"].sum()
        view = possible[-1 if by_prices else 0]
    if len(system) <= MOST_DRAWN:
        return place(system, np.arange(len(system)), view=view)
    lost = banks[final._losses].sum(axis=1)
    turn = lost.groupby(banks["default_round"]).rank(method="first", ascending=False).dropna()
    failures = turn.sort_values(kind="stable").index[:_FAILURES_DRAWN]
    keys = -system.total_assets, -lost.to_numpy(), ~banks.index.isin(failures), ~(opening.trigger | opening.wiped_out)
    return place(system, np.sort(np.lexsort(keys)[:_PART_DRAWN]), view=view)


def place(system: BankingSystem, banks: Positions, height: int = HEIGHT, view: str = LOANS) -> Placement:
    """A few banks go in a ring. More are spread evenly: near those they deal with, or in rows beside the assets.

    Area follows total assets.
    """
    n, middle = len(banks), np.array([WIDTH, height]) / 2
    if n <= _MOST_IN_A_RING:
        turn = 2 * np.pi * np.arange(n) / n + np.pi
        centres = middle + np.column_stack([np.cos(turn), np.sin(turn)]) * (middle - [135, 72])
        largest = 30.0 if n <= 8 else 22.0
    elif view == HOLDINGS:
        centres, largest = _rows(n, height), min(125 / np.sqrt(n), 22.0)
    else:
        centres, largest = middle + _sunflower(system, banks) * (middle - [26, 24]), min(200 / np.sqrt(n), 22.0)
    size = system.total_assets[banks]
    if n > _MOST_IN_A_RING and size.min() > size.max() / 2:
        largest *= 0.65
    radii = np.maximum(largest * np.sqrt(size / (size.max() or 1)), 7 if n > _MOST_IN_A_RING else 12)
    return Placement(banks, centres, radii, n == len(system), height, view)


def _sunflower(system: BankingSystem, banks: Positions) -> Floats:
    """Seats in the unit circle, each bank's as near as can be to where springs along the loans would pull it."""
    n = len(banks)
    turn = np.arange(n) * np.pi * (3 - np.sqrt(5))
    seats = np.column_stack([np.cos(turn), np.sin(turn)]) * np.sqrt((np.arange(n) + 0.5) / n)[:, None]
    graph = nx.from_scipy_sparse_array(system.exposures[banks][:, banks])
    wishes = np.array(list(nx.spring_layout(graph, weight=None, seed=0, iterations=25).values()))
    wishes -= np.median(wishes, axis=0)
    return np.asarray(seats[linear_sum_assignment(cdist(wishes, seats, "sqeuclidean"))[1]])


def _rows(n: int, height: int) -> Floats:
    """Staggered rows in the system's order, half of them above a band left for the assets and half below."""
    rows = 2 * int(np.ceil(np.sqrt(n / 15)))
    columns = int(np.ceil(n / rows))
    row, column = np.divmod(np.arange(n), columns)
    x = _EDGE + (column + 0.5 + row % 2 / 2) * (WIDTH - 2 * _EDGE) / (columns + 0.5)
    y = (row + 0.45) * (height - _ASSETS_BAND) / rows + _ASSETS_BAND * (row >= rows // 2)
    return np.column_stack([x, y])
