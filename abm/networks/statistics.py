"""The shape of a network of claims: Cont, Moussa and Santos (2010), Tables 3, 4 and 6."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse import csgraph

from abm.networks.tails import fit_tail
from abm.randomness import stream
from abm.results import Tables
from abm.system import BankingSystem, Floats

_EFFORT = 2e8
"""Links followed before distances and clustering are taken from a sample of banks instead of from all."""

_MOST_FOR_FITS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Description(Tables):
    """``overview`` has one row; ``by_bank`` a row per bank; the others a row per statistic. See docs/data.md."""

    overview: pd.DataFrame
    statistics: pd.DataFrame
    tails: pd.DataFrame
    kendall: pd.DataFrame
    by_bank: pd.DataFrame


def describe(system: BankingSystem) -> Description:
    """The network's statistics: degrees, exposures, distances, clustering, Pareto tails and Kendall's tau."""
    n, claims, rng = len(system), system.exposures, stream(0, "describe")
    borrowers, lenders = np.diff(claims.indptr), np.bincount(claims.indices, minlength=n)
    capital = np.repeat(system.capital, borrowers)
    linked = claims.astype(bool)
    neighbours = sparse.csr_array(linked + linked.T, dtype=np.float32)
    distances, sources = _distances(neighbours, rng)
    clustering, examined = _clustering(neighbours, rng)
    amounts = claims.data if claims.nnz <= _MOST_FOR_FITS else rng.choice(claims.data, _MOST_FOR_FITS, replace=False)

    summaries = {
        "borrowers": _summary(borrowers),
        "lenders": _summary(lenders),
        "exposure": _summary(claims.data),
        "exposure_over_capital": _summary(claims.data[capital > 0] / capital[capital > 0]),
        "distance": _summary_of_counts(distances),
        "clustering": _summary(clustering[~np.isnan(clustering)]),
    }
    degrees = {"borrowers": borrowers, "lenders": lenders, "degree": borrowers + lenders}
    tails = {name: fit_tail(values, discrete=True) for name, values in degrees.items()}
    tails["exposure"] = fit_tail(amounts, discrete=False)
    kendall = {
        "borrowers, mean claim": _kendall(borrowers, system.claims),
        "lenders, mean debt": _kendall(lenders, system.debts),
        "degree, claims per link": _kendall(borrowers + lenders, system.claims),
    }
    overview = {
        "banks": n,
        "links": claims.nnz,
        "density": claims.nnz / max(n * (n - 1), 1),
        "components": csgraph.connected_components(neighbours, directed=False)[0],
        "total_assets": system.total_assets.sum(),
        "capital": system.capital.sum(),
        "interbank": system.claims.sum(),
        "marketable": system.marketable.sum(),
        "contagious_links": int((claims.data > capital).sum()),
        "distance_sample": sources,
        "clustering_sample": examined,
    }
    by_bank = {"bank": system.names, **degrees, "claims": system.claims, "debts": system.debts}
    return Description(
        pd.DataFrame([overview]),
        _rows(summaries, "of"),
        _rows(tails, "tail_of"),
        _rows(kendall, "between"),
        pd.DataFrame({**by_bank, "capital": system.capital, "clustering": clustering}),
    )


def stationarity(by_bank: pd.DataFrame) -> pd.DataFrame:
    """Two-sample Kolmogorov-Smirnov tests of the degrees on consecutive dates (their section 2.3.2)."""
    rows = []
    for (earlier, before), (later, after) in pairwise(by_bank.groupby("date")):
        for column in ("borrowers", "lenders", "degree"):
            test = stats.ks_2samp(before[column], after[column], method="asymp")
            rows.append(
                {"from": earlier, "to": later, "of": column, "ks_distance": test.statistic, "p_value": test.pvalue}
            )
    return pd.DataFrame(rows)


def _rows(rows: Mapping[str, Mapping[str, float]], key: str) -> pd.DataFrame:
    return pd.DataFrame([{key: name, **row} for name, row in rows.items()])


def _summary(values: Any) -> dict[str, float]:
    if not len(values):
        return dict.fromkeys(("mean", "sd", "q05", "q95", "max"), np.nan)
    low, high = np.quantile(values, [0.05, 0.95])
    return {
        "mean": values.mean(),
        "sd": values.std(ddof=1) if len(values) > 1 else np.nan,
        "q05": low,
        "q95": high,
        "max": values.max(),
    }


def _summary_of_counts(counts: Floats) -> dict[str, float]:
    if not counts.any():
        return _summary([])
    values, shares = np.arange(len(counts)), counts / counts.sum()
    low, high = np.searchsorted(np.cumsum(shares), [0.05, 0.95])
    mean = float(values @ shares)
    return {
        "mean": mean,
        "sd": np.sqrt((values - mean) ** 2 @ shares),
        "q05": low,
        "q95": high,
        "max": np.flatnonzero(counts)[-1],
    }


def _distances(neighbours: sparse.csr_array, rng: np.random.Generator) -> tuple[Floats, int]:
    """How many connected pairs are at each distance, ignoring direction, and from how many banks that was measured."""
    n = neighbours.shape[0]
    sources = rng.permutation(n)[: max(int(_EFFORT / (neighbours.nnz + 20 * n)), 4)]
    counts, graph = np.zeros(n + 1), neighbours.astype(float)
    for block in np.array_split(sources, min(1 + len(sources) * n // 4_000_000, len(sources))):
        found = csgraph.dijkstra(graph, indices=block, unweighted=True)
        counts += np.bincount(found[np.isfinite(found) & (found > 0)].astype(int), minlength=n + 1)
    return counts, len(sources)


def _clustering(neighbours: sparse.csr_array, rng: np.random.Generator) -> tuple[Floats, int]:
    """The share of each bank's pairs of neighbours that are linked: NaN with fewer than two, or outside the sample."""
    degree = np.diff(neighbours.indptr).astype(float)
    order = rng.permutation(len(degree))
    effort = np.cumsum((neighbours @ degree)[order])
    count = max(int(np.searchsorted(effort, _EFFORT)), min(10, len(order)))
    clustering = np.full(len(degree), np.nan)
    for block in np.array_split(order[:count], min(1 + int(effort[count - 1] // 1e7), count)):
        rows = neighbours[block]
        pairs = degree[block] * (degree[block] - 1)
        closed = (rows @ neighbours).multiply(rows).astype(float).sum(axis=1)
        clustering[block] = np.divide(closed, pairs, out=np.full(len(block), np.nan), where=pairs > 0)
    return clustering, count


def _kendall(degree: Any, total: Floats) -> dict[str, float]:
    linked = degree > 0
    mean = (total[linked] / degree[linked] / (total.max() or 1)).astype(np.float32)  # so that rounding breaks no ties
    if len(mean) < 3 or not (np.ptp(mean) and np.ptp(degree[linked])):
        return {"tau": np.nan, "p_value": np.nan}
    test = stats.kendalltau(degree[linked], mean)
    return {"tau": test.statistic, "p_value": test.pvalue}
