"""An opening position as plain Python values, from which agents are quick to make."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from abm.shocks import Opening
from abm.terms import NO_RATIO


class Row(NamedTuple):
    """One bank. ``borrowers`` are positions."""

    name: str
    holdings: list[tuple[str, float]]
    borrowers: list[int]
    lent: list[float]
    capital: float
    liquid: float
    other_assets: float
    external: float
    debts: float
    claims: float
    loss_shock: float
    slack: float
    trigger: bool
    wiped_out: bool
    can_fail: bool
    lgd: float
    min_ratio: float
    other_weight: float
    target_ratio: float
    fail_ratio: float
    withdrawal: float


@contextmanager
def in_bulk() -> Iterator[None]:
    """Hold off the garbage collector, which would search all memory again and again while lasting objects are made."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@in_bulk()
def rows_of(opening: Opening, positions: list[int] | None = None) -> list[Row]:
    """A row for each bank, or for those at these positions."""
    system, funding = opening.system, opening.funding
    held, lent = (each if positions is None else each[positions] for each in (opening.holdings, system.exposures))
    chosen: Any = slice(None) if positions is None else positions

    def by_bank(matrix: sparse.csr_array, entries: list[Any]) -> list[list[Any]]:
        return [entries[start:end] for start, end in pairwise(matrix.indptr.tolist())]

    assets = [system.assets[asset] for asset in held.indices.tolist()]
    lists = (
        system.names[chosen].tolist(),
        by_bank(held, list(zip(assets, held.data.tolist(), strict=True))),
        by_bank(lent, lent.indices.tolist()),
        by_bank(lent, lent.data.tolist()),
    )
    figures = (
        *(system.capital, opening.liquid, opening.other_assets, opening.external_liabilities, system.debts),
        *(system.claims, opening.loss_shock, opening.slack, opening.trigger, opening.wiped_out, system.can_fail),
        *(opening.lgd, opening.min_ratio, opening.weights.other_assets),
        *((funding.target_ratio, funding.fail_ratio, funding.withdrawal) if funding else (0.0, NO_RATIO, 0.0)),
    )
    columns = (np.broadcast_to(column, len(system))[chosen].tolist() for column in figures)
    return list(map(Row._make, zip(*lists, *columns, strict=True)))
