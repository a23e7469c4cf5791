"""The memory that a cascade runs in."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

UNSHOCKED, WIPED_OUT, FAILED, CHOSEN = 0, 1, 2, 3
"""A bank's ``shock``. ``FAILED`` is the scenario's ``fail``; ``CHOSEN`` is the same, done by a ranking."""

DENSE_LIMIT = 256
"""The most insolvent banks that clearing solves for by dense elimination."""


def _record(**fields: str) -> np.dtype[np.void]:
    return np.dtype([(name, kind) for kind, names in fields.items() for name in names.split()], align=True)


# What a credit loss touches comes first, so that it shares a cache line.
BANK = _record(
    i4="default_round",
    u1="shock can_fail insolvent flags",
    f8="loss_credit rounding loss_market buffer slack claims other_assets booked "
    "capital lgd book liquid external owed share_sold liquid_sold",
)
"""``rounding`` is what summing ``loss_credit`` has lost; ``buffer`` is capital less the shock; ``booked`` is
the recovery that the bank's lenders have written down to.
"""

QUEUED, REACHED = 1, 2
"""Bits of ``flags``: the bank is to be looked at next round; the bank has changed since the cascade began."""

ASSET = _record(f8="start alpha supply price sold orders")
TERMS = _record(
    f8="min_ratio external_recovery interbank_recovery loss_credit",
    i8="rule default_at_zero max_rounds round defaults last_default queued reached changed insolvent",
)
"""The rules in force, then the running totals and the lengths of the lists in ``Cascade``."""

UNKNOWN = _record(f8="outside owed external base value leak", i8="bank end")
"""One insolvent bank in the clearing equations."""


class Links(NamedTuple):
    """A sparse matrix: entries ``start[i]`` to ``start[i + 1]`` belong to i."""

    start: Array
    other: Array
    amount: Array


class Workspace(NamedTuple):
    """Scratch space for clearing. ``slot`` is a bank's place among the ``unknowns``, or -1.

    Sweeps jump about in ``trial``, so it is kept apart from the unknowns, where it fits a nearer cache.
    """

    unknowns: Array
    slot: Array
    trial: Array
    debtor: Array
    weight: Array
    dense: Array


class Cascade(NamedTuple):
    """Everything that a cascade reads and writes."""

    terms: Array
    banks: Array
    recovery: Array
    assets: Array
    lenders: Links
    borrowers: Links
    holdings: Links
    holders: Links
    queue: Array
    reached: Array
    changed: Array
    work: Workspace


def links(start: Array, other: Array, amount: Array) -> Links:
    """Read-only views with unsigned indices, the one type that kernels are compiled for."""
    views = [part.astype(np.int32, copy=False).view(np.uint32) for part in (start, other)] + [amount.view()]
    for view in views:
        view.flags.writeable = False
    return Links(*views)


def workspace(banks: int, exposures: int) -> Workspace:
    """Room to clear a system of that size. Pages that are never used cost no memory."""
    side = min(banks, DENSE_LIMIT)
    return Workspace(
        np.empty(banks, UNKNOWN),
        np.full(banks, -1, np.int32),
        np.empty(banks),
        np.empty(exposures, np.uint32),
        np.empty(exposures),
        np.empty((side, side)),
    )


def copy_records(records: Array) -> Array:
    """A copy made as bytes, which is many times quicker than NumPy's copy field by field."""
    return records.view(np.uint8).copy().view(records.dtype)


def fork(cascade: Cascade) -> Cascade:
    """A cascade in the same state with memory of its own, for another thread. The network is shared."""
    return cascade._replace(
        terms=copy_records(cascade.terms),
        banks=copy_records(cascade.banks),
        assets=copy_records(cascade.assets),
        recovery=cascade.recovery.copy(),
        queue=cascade.queue.copy(),
        reached=cascade.reached.copy(),
        changed=np.empty_like(cascade.changed),
        work=workspace(len(cascade.work.slot), len(cascade.work.weight)),
    )
