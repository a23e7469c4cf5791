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


def rescues_at_the_margin(system, fail=(), losses=None, rule="fixed", lgd=1.0, min_ratio=0.0, **options):
    """Under the fixed or clearing rule: every choice of banks to save and to keep solvent, as who is saved, and what
    each bank lacks to survive (negative if it has more) or to stay solvent. ``lgd`` and ``min_ratio`` may be by bank.
    """
    x, names = system.exposures.toarray(), list(system.names)

    def by_bank(value, otherwise):
        return np.array([value.get(name, otherwise) if isinstance(value, dict) else value for name in names], float)

    shock, lgd, ratio = by_bank(losses or {}, 0), by_bank(lgd, 1), by_bank(min_ratio, 0)
    weight = {"claims": 1, "other_assets": 1} | options.get("risk_weight", {})
    alpha, beta = options.get("external_recovery", 1), options.get("interbank_recovery", 1)
    other = np.maximum(system.other_assets - shock, 0)
    owed = system.external_liabilities + x.sum(0) + np.maximum(shock - system.other_assets, 0)
    named = np.isin(names, fail)
    free = np.flatnonzero(~named & system.can_fail)
    for chosen in subsets(free):
        paying = np.isin(np.arange(len(names)), chosen) | ~system.can_fail
        paid = np.where(named | (~paying & (rule == "fixed")), 1 - lgd, 1.0)
        clears = ~paying & ~named & (owed > 0) & (rule == "clearing")
        for _ in range(100_000):
            estate = alpha * (system.liquid + system.marketable + other) + beta * x @ paid
            before, paid = paid, np.where(clears, np.minimum(estate / np.where(clears, owed, 1), 1), paid)
            if (before - paid).max() < 1e-16:
                break
        equity = system.capital - shock - x @ (1 - paid)
        line = ratio * (weight["claims"] * x @ paid + weight["other_assets"] * other)
        for kept in subsets(chosen) if rule == "clearing" else [chosen]:
            saved = np.isin(np.arange(len(names)), kept)
            yield saved, np.where(saved, line - equity, -equity * np.isin(np.arange(len(names)), chosen))
