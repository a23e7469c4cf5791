"""The searches of docs/questions.md, by trying everything."""

from itertools import combinations

import numpy as np

import abm


def subsets(items):
    return (chosen for size in range(len(items) + 1) for chosen in combinations(items, size))


def rescues(system, fail, losses, lgd, min_ratio):
    """Under the fixed rule: every set of banks that could be left to fail, and what the others then need."""
    x, names = system.exposures.toarray(), list(system.names)
    shock = np.array([losses.get(name, 0) for name in names])
    free = [k for k, name in enumerate(names) if name not in fail and system.can_fail[k]]
    for lost in subsets(free):
        down = np.isin(names, fail) | np.isin(np.arange(len(names)), lost)
        credit = x @ (lgd * down)
        line = min_ratio * (x.sum(1) - credit + np.maximum(system.other_assets - shock, 0))
        need = np.maximum(line - (system.capital - shock - credit), 0) * (~down & system.can_fail)
        yield down, need.sum()


def failures_with(system, injections, **options):
    """The cascade on balance sheets rebuilt from tables, as a user would check a rescue."""
    tables = system.tables()
    for column in ("liquid", "capital", "total_assets"):
        tables["banks"][column] += injections
    return abm.run(abm.load(**tables), **options).banks["defaulted"].to_numpy()
