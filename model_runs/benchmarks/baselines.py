"""The same jobs in plain NumPy and SciPy, written to be as quick as those allow. They share no code with the engine."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from abm.system import Floats


def rank(names: pd.Index, by_borrower: sparse.csr_array, capital: Floats) -> pd.DataFrame:
    """All triggers at once, a sparse row each. Each round multiplies only the banks that have just failed."""
    n = len(capital)
    failed = sparse.eye_array(n, format="csr")
    loss, rounds = by_borrower, np.zeros(n, dtype=int)
    while True:
        over = sparse.csr_array(
            (1.0 * (loss.data > capital[loss.indices]), loss.indices.copy(), loss.indptr.copy()), shape=(n, n)
        )
        over.eliminate_zeros()
        new = over - over.multiply(failed)
        if not new.nnz:
            break
        rounds += np.diff(new.indptr) > 0
        failed, loss = failed + new, loss + new @ by_borrower
    trigger = np.repeat(np.arange(n), np.diff(loss.indptr))
    impact = np.bincount(trigger, np.minimum(loss.data, capital[loss.indices]) * (loss.indices != trigger), n)
    order = np.argsort(-impact, kind="stable")
    columns = {"defaults": np.diff(failed.indptr) - 1, "rounds": rounds, "default_impact": impact}
    return pd.DataFrame({"trigger": names[order], **{name: column[order] for name, column in columns.items()}})


def clear(claims: sparse.csr_array, outside: Floats, owed: Floats, losses: Floats) -> tuple[Floats, Floats]:
    """Recovery and equity by iteration, in slabs of scenarios that fit the cache. No loss may exceed ``outside``."""
    recovery, equity = np.empty(losses.shape), np.empty(losses.shape)
    shares = sparse.csr_array(sparse.diags_array(1 / owed) @ claims)
    for start in range(0, len(losses), 32):
        rows = slice(start, start + 32)
        own = np.ascontiguousarray(((outside - losses[rows]) / owed).T)
        paid, moved = np.ones(own.shape), 1.0
        while moved > 1e-12:
            cover = shares @ paid
            cover += own
            new = np.minimum(cover, 1)
            paid -= new
            paid, moved = new, paid.max()
        recovery[rows], equity[rows] = paid.T, (cover.T - 1) * owed
    return recovery, equity


def contagion_index(claims: Floats, capital: Floats, pds: Floats, rho: float, draws: int) -> Floats:
    """Every fundamental default spreads, and each cascade is followed only while it still moves."""
    size, by_borrower, index = np.tan(np.pi / 2 * pds) * capital, np.ascontiguousarray(claims.T), np.zeros(len(pds))
    for own, common in _market_draws(pds, rho, draws):
        for bank in range(len(pds)):
            shocked = _shocked(own + common[bank][:, None], size, capital)
            shocked[:, bank] = 0
            failed = shocked == 0
            index[bank] += _spread(failed @ by_borrower, shocked, failed, by_borrower)
    return index / draws


def own_index(claims: Floats, capital: Floats, pds: Floats, rho: float, draws: int) -> Floats:
    """Only the bank's own default spreads. The banks beyond its lenders are shocked only in draws where one falls."""
    size, by_borrower, index = np.tan(np.pi / 2 * pds) * capital, np.ascontiguousarray(claims.T), np.zeros(len(pds))
    for own, common in _market_draws(pds, rho, draws):
        by_bank = np.ascontiguousarray(own.T)
        for bank, debts in enumerate(by_borrower):
            lenders = np.flatnonzero(debts)
            owed = debts[lenders, None]
            near = _shocked(by_bank[lenders] + common[bank], size[lenders, None], capital[lenders, None])
            spreads = ((near > 0) & (near <= owed)).any(axis=0)
            index[bank] += np.minimum(near, owed).sum(axis=0) @ ~spreads
            if spreads.any():
                shocked = _shocked(own[spreads] + common[bank, spreads, None], size, capital)
                shocked[:, bank] = 0
                index[bank] += _spread(np.tile(debts, (len(shocked), 1)), shocked, shocked == 0, by_borrower)
    return index / draws


def _market_draws(pds: Floats, rho: float, draws: int) -> Iterator[tuple[Floats, Floats]]:
    """Stratified conditional draws of the common factor, with shared idiosyncratic factors."""
    rng, n = np.random.default_rng(1), len(pds)
    for start in range(0, draws, 1000):
        count = min(1000, draws - start)
        own = (1 - rho) * np.tan(np.pi * (rng.random((count, n)) - 0.5))
        below = pds[:, None] * ((start + np.arange(count)) // 2 + rng.random((n, count))) / (draws // 2)
        yield own, _common_factor(rng, (-1 / np.tan(np.pi * below)).ravel(), rho).reshape(n, count)


def _shocked(factor: Floats, size: Floats, capital: Floats) -> Floats:
    shocked = np.sqrt(factor * factor + 1)
    shocked -= factor
    shocked *= -size
    shocked += capital
    return np.maximum(shocked, 0, out=shocked)


def _spread(loss: Floats, shocked: Floats, failed: NDArray[np.bool_], by_borrower: Floats) -> float:
    rows, new = np.arange(len(loss)), (loss >= shocked) & ~failed
    while (moving := new.any(axis=1)).any():
        rows, new = rows[moving], new[moving]
        failed[rows] |= new
        loss[rows] += new @ by_borrower
        new = (loss[rows] >= shocked[rows]) & ~failed[rows]
    return float(np.minimum(loss, shocked).sum())


def _common_factor(rng: np.random.Generator, sums: Floats, rho: float) -> Floats:
    common, pending, spread = np.empty(len(sums)), np.arange(len(sums)), rho**2 + (1 - rho) ** 2
    while len(pending):
        total, (first, second, third) = sums[pending], rng.random((3, len(pending)))
        noise = np.tan(np.pi * (first - 0.5))
        draw = common[pending] = np.where(second < rho, total - (1 - rho) * noise, rho * noise)
        pending = pending[third * (draw**2 + (total - draw) ** 2 + spread) > total**2 / 2 + spread]
    return common


def dense_ras(lent: Floats, borrowed: Floats) -> tuple[Floats, Floats]:
    """The factors that scale a matrix of ones, with a zero diagonal, to the totals."""
    prior = np.ones((len(lent), len(lent)))
    np.fill_diagonal(prior, 0)
    v, reach = borrowed, prior @ borrowed
    while True:
        u = lent / reach
        v = borrowed / (u @ prior)
        before, reach = reach, prior @ v
        if np.abs(reach / before - 1).max() < 1e-13:
            return u, v


def cifuentes_grid(links: NDArray[Any], liquidity: Floats, states: NDArray[np.uint64]) -> NDArray[Any]:
    """Failures in each run of the ten-bank system, its network drawn from its state as Knockon draws it."""
    defaults = np.empty(len(links), dtype=int)
    for k in np.unique(links).tolist():
        rows = np.flatnonzero(links == k)
        for part in np.array_split(rows, 1 + len(rows) // 4000):
            defaults[part] = _fire_sales(
                np.where(_regular_networks(states[part], k), 30 / max(k, 1), 0.0), liquidity[part], 30.0 * (k > 0)
            )
    return defaults


def _regular_networks(state: NDArray[np.uint64], k: int, n: int = 10) -> NDArray[np.bool_]:
    def bits() -> NDArray[np.uint64]:
        state[:] += np.uint64(0x9E3779B97F4A7C15)
        z = (state ^ (state >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
        return z ^ (z >> 31)

    runs, drawn = np.arange(len(state)), min(k, n - 1 - k)
    order = np.zeros((len(runs), n), dtype=int)
    for i in range(n):
        j = (((bits() >> 12) + 0.5) * 2.0**-52 * (i + 1)).astype(int)
        order[:, i] = order[runs, j]
        order[runs, j] = i
    borrowers, linked = np.zeros((len(runs), n, drawn), dtype=int), np.tile(np.eye(n, dtype=bool), (len(runs), 1, 1))
    for slot in range(drawn):
        ahead = borrowers[runs[:, None], order, slot] = np.roll(order, -slot - 1, axis=1)
        linked[runs[:, None], order, ahead] = True
    ends, flags = borrowers.reshape(-1), linked.reshape(-1)
    for _ in range(8 * n * drawn):
        draw = bits()
        first, second = (((half * (n * drawn)) >> 32).astype(int) for half in (draw >> 32, draw & 0xFFFFFFFF))
        a, b = (runs * n + first // drawn) * n, (runs * n + second // drawn) * n
        first, second = runs * n * drawn + first, runs * n * drawn + second
        x, y = ends[first], ends[second]
        go = np.flatnonzero(~(flags[a + y] | flags[b + x]))
        a, b, x, y = a[go], b[go], x[go], y[go]
        flags[a + x] = flags[b + y] = False
        flags[a + y] = flags[b + x] = True
        ends[first[go]], ends[second[go]] = y, x
    return (linked if drawn == k else ~linked) & ~np.eye(n, dtype=bool)


def _fire_sales(claims: Floats, liquidity: Floats, interbank: float) -> NDArray[Any]:
    """Bank 0 is wiped out at 0.3, with equity of 7, a ratio of 7% and a floor of 0.5. Settled runs drop out."""
    outside = np.full((len(claims), 10), 100 - interbank)
    outside[:, 0] -= 37
    held, liquid = outside * (1 - liquidity)[:, None], outside * liquidity[:, None]
    alpha = np.log(2) / (10 * (100 - interbank) * (1 - liquidity))
    runs, defaults = np.arange(len(claims)), np.empty(len(claims), dtype=int)
    price, recovery = np.ones(len(claims)), np.ones(held.shape)
    while len(runs):
        book, received = held * price[:, None], np.einsum("rij,rj->ri", claims, recovery)
        equity = liquid + book + received - 93
        failed = equity < 0.07 * received - 1e-10
        sold = np.where(failed, 1, np.clip((book + received - (equity + 1e-10) / 0.07) / book, 0, 1))
        new_price, new_recovery = np.exp(-alpha * np.einsum("ri,ri->r", sold, held)), np.minimum(equity / 93 + 1, 1)
        moving = (price - new_price > 1e-13) | ((recovery - new_recovery) @ np.ones(10) > 1e-13)
        price, recovery = new_price, new_recovery
        if moving.mean() < 0.75:
            defaults[runs] = failed.sum(axis=1)
            runs, claims, held, liquid, alpha, price, recovery = (
                a[moving] for a in (runs, claims, held, liquid, alpha, price, recovery)
            )
    return defaults
