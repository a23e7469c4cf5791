"""Which banks to draw, and where. It is settled before a cascade starts, so nothing moves while it plays."""

from __future__ import annotations

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from abm.system import BankingSystem, Floats, Positions
from visualization.app.case import Case

WIDTH, HEIGHT = 720, 440
MOST_DRAWN = 150
_MOST_IN_A_RING = 16
_PART_DRAWN, _FAILURES_DRAWN = 100, 70


@dataclass(frozen=True, eq=False)
class Placement:
    """``banks`` are positions in the system; ``centres`` and ``radii`` are in the same order."""

    banks: Positions
    centres: Floats
    radii: Floats
    whole: bool
    height: int

    @property
    def roomy(self) -> bool:
        """Whether the banks stand in a ring, with room for every name and figure."""
        return len(self.banks) <= _MOST_IN_A_RING


def place_cascade(case: Case) -> Placement:
    """Every bank; or of a large system the triggers, the largest failures of each round, and the largest losers."""
    system = case.system
    if len(system) <= MOST_DRAWN:
        return place(system, np.arange(len(system)))
    banks, opening = case.final.banks, case.opening
    lost = banks[case.final._losses].sum(axis=1)
    turn = lost.groupby(banks["default_round"]).rank(method="first", ascending=False).dropna()
    failures = turn.sort_values(kind="stable").index[:_FAILURES_DRAWN]
    keys = -system.total_assets, -lost.to_numpy(), ~banks.index.isin(failures), ~(opening.trigger | opening.wiped_out)
    return place(system, np.sort(np.lexsort(keys)[:_PART_DRAWN]))


def place(system: BankingSystem, banks: Positions, height: int = HEIGHT) -> Placement:
    """A few banks go in a ring. More are spread evenly, near those they deal with. Area follows total assets."""
    n, middle = len(banks), np.array([WIDTH, height]) / 2
    if n <= _MOST_IN_A_RING:
        turn = 2 * np.pi * np.arange(n) / n + np.pi
        centres = middle + np.column_stack([np.cos(turn), np.sin(turn)]) * (middle - [125, 66])
        largest = 30.0 if n <= 8 else 22.0
    else:
        turn = np.arange(n) * np.pi * (3 - np.sqrt(5))  # the seeds of a sunflower
        seats = np.column_stack([np.cos(turn), np.sin(turn)]) * np.sqrt((np.arange(n) + 0.5) / n)[:, None]
        graph = nx.from_scipy_sparse_array(system.exposures[banks][:, banks])
        wishes = np.array(list(nx.spring_layout(graph, weight=None, seed=0).values()))
        wishes -= np.median(wishes, axis=0)
        centres = middle + seats[linear_sum_assignment(cdist(wishes, seats, "sqeuclidean"))[1]] * (middle - [26, 24])
        largest = min(200 / np.sqrt(n), 22.0)
    size = system.total_assets[banks]
    if n > _MOST_IN_A_RING and size.min() > size.max() / 2:
        largest *= 0.65
    radii = np.maximum(largest * np.sqrt(size / (size.max() or 1)), 5.5 if n > _MOST_IN_A_RING else 9)
    return Placement(banks, centres, radii, n == len(system), height)
