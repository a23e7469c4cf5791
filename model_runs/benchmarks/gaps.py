"""How far the heuristics fall short of the best answer, on systems small enough to know it."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count, islice, product
from typing import Any

import numpy as np
import pandas as pd

import abm
from abm.analysis.rescue import search
from abm.analysis.rescue.trials import Trials
from abm.system import Flags

_SYSTEMS = 40
_LINEAR: dict[str, dict[str, Any]] = {"fixed": {}, "clearing": {"rule": "clearing", "external_recovery": 0.8}}
_WITH_FEEDBACK: dict[str, dict[str, Any]] = {
    "debtrank": {"rule": "debtrank"},
    "fire sales": {"min_ratio": 0.04, "price_floor": 0.85},
}


def _row(search: str, case: str, against: str, gaps: list[float]) -> dict[str, Any]:
    best = sum(gap <= 0.001 for gap in gaps)
    return {
        "search": search,
        "case": case,
        "against": against,
        "as_good": f"{best} of {len(gaps)}",
        "mean_gap": f"{np.mean(gaps):.1%}",
        "worst_gap": f"{max(gaps):.1%}",
    }


def _contagious(size: int, rules: dict[str, Any]) -> Iterator[Trials]:
    for seed in count():
        system = abm.generate("erdos-renyi", size=size, links=min(3, size - 2), seed=seed, liquidity_ratio=0.2)
        trials = Trials(system, abm.Scenario(random_fail=1, random_loss=0.08, seed=seed, **rules))
        if trials.untreated.by_contagion.sum() >= 2:
            yield trials


def _worst_sets() -> Iterator[dict[str, Any]]:
    for network, size, together in (("scale-free", 500, 2), ("erdos-renyi", 500, 2), ("scale-free", 150, 3)):
        gaps = []
        for seed in range(_SYSTEMS // 2):
            system = abm.generate(network, size=size, seed=seed)
            best, found = (
                abm.worst_set(system, together=together, exact=exact, lgd=0.4)["defaults"][0] for exact in (True, False)
            )
            gaps.append(1 - found / best)
        yield _row("worst set: failures", f"{together} of {size}, {network}", "every set", gaps)


def _against_the_programme() -> Iterator[dict[str, Any]]:
    for name, rules in _LINEAR.items():
        costs, savings = [], []
        for trials in islice(_contagious(25, rules), _SYSTEMS):
            least = abm.rescue(trials.system, trials.scenario).rescue["injection"].sum()
            costs.append(search.cheapest(trials, trials.untreated.by_contagion).sum() / least - 1)
            most = abm.rescue(trials.system, trials.scenario, budget=least / 2).comparison["saved"][1]
            saved = trials.untreated.failed.sum() - trials.run(search.within_budget(trials, least / 2)).failed.sum()
            savings.append(1 - saved / most if most else 0)
        yield _row("rescue: cost", f"25 banks, {name}", "the programme", costs)
        yield _row("budget: banks saved", f"25 banks, {name}", "the programme", savings)


def _cheapest_on_a_grid(trials: Trials, protected: Flags, bound: float) -> float:
    """The cheapest of all splits, in tenths, among the banks that can be helped, each scaled to just suffice."""
    for parts in product(range(11), repeat=int((~trials.doomed).sum())):
        if sum(parts) == 10:
            split = trials.nothing.copy()
            split[~trials.doomed] = np.array(parts) / 10
            while bound > 1e-9 and not trials.run(split * bound * 0.995).failed[protected].any():
                bound *= 0.995
    return bound


def _against_a_grid() -> Iterator[dict[str, Any]]:
    for name, rules in _WITH_FEEDBACK.items():
        costs = []
        for trials in islice(_contagious(5, rules), _SYSTEMS):
            cost = search.cheapest(trials, trials.untreated.by_contagion).sum()
            costs.append(cost / _cheapest_on_a_grid(trials, trials.untreated.by_contagion, cost) - 1)
        yield _row("rescue: cost", f"5 banks, {name}", "all splits in tenths", costs)


def measure() -> pd.DataFrame:
    """A row for each heuristic and kind of system."""
    return pd.DataFrame([*_worst_sets(), *_against_the_programme(), *_against_a_grid()])
