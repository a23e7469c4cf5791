"""Who is reached from afar, and who passes failure on? Silva, Souza and Tabak's impact measures.

They are sums over the exponential of the matrix of critical links, which counts the walks between two banks and gives
one of length k the weight 1 / k!. Only those sums are worked out here, length by length. A *series* is an array with a
row for each length from 0 and a column for each bank, and holds such weighted counts.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from abm.analysis.vulnerability import over_capital
from abm.errors import counted, warn
from abm.system import BankingSystem, Floats

_LONGEST = 1_000
"""Longer walks matter only where the sums are about to overflow, and their binomial weights would underflow."""
_NEGLIGIBLE = 1e-17
_MOST_WORK = 3e10
"""Multiplications that counting round trips may take: about half a minute."""
_BLOCK = 64


def impact_measures(system: BankingSystem) -> pd.DataFrame:
    """A row for each bank; see docs/indicators.md. What cannot be worked out is NaN, with a warning."""
    claims, on = system.exposures.tocoo(), f" on {system.date}" if system.date else ""
    buffers = np.where(system.can_fail, system.capital, np.inf)
    critical = claims.data >= (buffers - system._slack)[claims.row]
    reached, ends = np.unique([claims.col[critical], claims.row[critical]], return_inverse=True)
    links = sparse.csr_array((np.ones(critical.sum()), tuple(ends.reshape(2, -1))), shape=(len(reached),) * 2)

    measures = np.zeros((3, len(system)))
    if links.nnz:
        divisors = np.array([links.sum(axis=0), *[links.sum(axis=1)] * 2])
        measures[:, reached] = np.divide(_sums(links, on), divisors, out=np.zeros_like(divisors), where=divisors > 0)
    susceptibility, start, intermediate = measures
    shares = np.minimum(over_capital(claims.data, buffers[claims.row]), 1)
    return pd.DataFrame(
        {
            "bank": system.names,
            "impact_susceptibility": susceptibility,
            "impact_diffusion": start + intermediate,
            "criticality": np.bincount(claims.col, shares, len(system)).astype(float),
            "diffusion_start": start,
            "diffusion_intermediate": intermediate,
        }
    )


def _sums(links: sparse.csr_array, on: str) -> Floats:
    """By bank, the walks that end at it, start at it, and pass through it, each between two different banks.

    Cutting a bank's links removes just the last two kinds, so diffusion needs no difference of two exponentials.
    """
    arriving, leaving = _walks(links.T), _walks(links)
    if arriving is None or leaving is None:
        warn(
            [
                f"Impact susceptibility, fluidity and diffusion are left blank{on}: so many claims reach their "
                "lender's buffer that the sums pass 1e290. Check that capital and exposures are in the same unit."
            ]
        )
        return np.full((3, links.shape[0]), np.nan)

    terms = max(len(arriving), len(leaving))
    arriving, leaving = (np.pad(series, ((0, terms - len(series)), (0, 0))) for series in (arriving, leaving))
    weights = _joining_weights(terms)
    returning = _round_trips(links, terms)
    if blank := np.isnan(returning[-1]).sum():
        warn(
            [
                f"Impact fluidity is left blank{on}, as are the susceptibility and diffusion of "
                f"{counted(blank, 'bank')}: the cycles of critical claims that join them would take too long to count."
            ]
        )

    # A walk may pass a bank on a cycle many times. It counts once, split where it first arrives.
    first, closed, cyclic = arriving.copy(), np.zeros(links.shape[0]), returning[1:].any(axis=0)
    if cyclic.any():
        trips = returning[:, cyclic]
        first[:, cyclic] = _before_returning(arriving[:, cyclic], trips, weights)
        closed[cyclic] = _before_returning(np.arange(terms)[:, None] * trips, trips, weights).sum(axis=0)
    own = returning[1:].sum(axis=0)
    passing, between = np.zeros(links.shape[0]), (arriving[1] > 0) & (leaving[1] > 0)
    onward = np.einsum("ab,bq->aq", weights[1:, 1:], leaving[1:, between])
    passing[between] = (first[1:, between] * onward).sum(axis=0)
    return np.array([arriving[1:].sum(axis=0) - own, leaving[1:].sum(axis=0) - own, passing - (closed - own)])


def _walks(links: sparse.csr_array | sparse.csc_array) -> Floats | None:
    """The series of walks from each bank, until a length adds nothing for any bank. None if it grows too large."""
    series = [np.ones(links.shape[0])]
    total = series[0].copy()
    for length in range(1, _LONGEST):
        series.append(links @ series[-1] / length)
        total += series[-1]
        if total.max() > 1e290:
            break
        if (series[-1] <= _NEGLIGIBLE * total).all():
            return np.array(series)
    return None


def _joining_weights(terms: int) -> Floats:
    """a! b! / (a + b)!, which turns the weights of walks of lengths a and b into that of the two end to end."""
    a, b = np.ogrid[1:terms, :terms]
    return np.vstack([np.ones(terms), np.cumprod(a / (a + b), axis=0)])


def _round_trips(links: sparse.csr_array, terms: int) -> Floats:
    """The series of walks from each bank back to itself: the diagonal of the exponential. NaN if it is too much work.

    Such a walk stays within a strongly connected component. Components of one size are followed side by side.
    """
    series = np.zeros((terms, links.shape[0]))
    series[0] = 1
    component = csgraph.connected_components(links, connection="strong")[1]
    sizes = np.bincount(component)[component]
    for size in np.unique(sizes[sizes > 1]):
        banks = np.flatnonzero(sizes == size)
        banks = banks[np.argsort(component[banks], kind="stable")]
        among = links[banks][:, banks].tocoo()
        among.data *= among.row // size == among.col // size
        among.eliminate_zeros()
        series[1:, banks] = _diagonals(among.tocsr(), size, terms)
    return series


def _diagonals(links: sparse.csr_array, size: int, terms: int) -> Floats | float:
    """Round trips from length 1 on, for components of ``size`` banks each, one after another in ``links``."""
    found = np.empty((terms, links.shape[0] // size, size))
    for start in range(0, size, _BLOCK):
        ends = np.arange(start, min(start + _BLOCK, size))
        columns, walks = ends - start, np.zeros((*found.shape[1:], len(ends)))
        walks[:, ends, columns] = 1
        for length in range(1, terms):
            if float(links.nnz) * size * length > _MOST_WORK:
                return np.nan
            shorter, walks = walks, (links @ walks.reshape(-1, len(ends))).reshape(walks.shape)
            walks *= 1 / length
            found[length][:, ends] = latest = walks[:, ends, columns]
            # Once all walks to a bank grow by one factor, they always will. Among many links that comes early.
            if length % 8 == 0 and (before := shorter[:, ends, columns]).all():
                growth = latest / before
                if np.allclose(walks, shorter * growth[:, None], rtol=1e-13, atol=0):
                    later = growth * length / np.arange(length + 1, terms)[:, None, None]
                    found[length + 1 :, :, ends] = latest * np.cumprod(later, axis=0)
                    break
    return found[1:].reshape(terms - 1, -1)


def _before_returning(series: Floats, trips: Floats, weights: Floats) -> Floats:
    """The series whose walks, followed by any round trip or none, make up ``series``."""
    found = series.copy()
    for length in range(1, len(series)):
        before = np.arange(length)
        joined = weights[before, length - before]
        found[length] -= np.einsum("ab,ab->b", joined[:, None] * found[:length], trips[length:0:-1])
    return found
