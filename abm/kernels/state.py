"""The memory that a cascade runs in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abm.jit import Array, record

UNSHOCKED, WIPED_OUT, FAILED, CHOSEN, SET_ASIDE = 0, 1, 2, 3, 4
"""A bank's ``shock``. ``FAILED`` is the scenario's ``fail``; ``CHOSEN`` is the same, done by a ranking. A bank that is
``SET_ASIDE`` takes no decision, and pays in full whatever it loses.
"""

DENSE_LIMIT = 256
"""The most insolvent banks that clearing solves for by dense elimination."""


def _record(**fields: str) -> np.dtype[np.void]:
    return record([(name, kind) for kind, names in fields.items() for name in names.split()])


# What a credit loss touches comes first, so that it shares a cache line.
BANK = _record(
    i4="default_round",
    u1="shock can_fail insolvent flags",
    f8="loss_credit rounding loss_market buffer slack claims other_assets booked min_ratio other_weight "
    "capital loss_shock lgd book liquid external owed share_sold liquid_sold volatility",
)
"""``rounding`` is what summing ``loss_credit`` has lost; ``buffer`` is capital less the shock; ``booked`` is
the recovery that the bank's lenders have written down to.
"""

QUEUED, REACHED = 1, 2
"""Bits of ``flags``: the bank is to be looked at next round; the bank has changed since the cascade began."""

ASSET = _record(f8="start alpha supply weight price fill sold orders", i8="entry")
TERMS = record(
    [
        *_record(
            f8="external_recovery interbank_recovery liquid_weight claims_weight run_off hoarding haircut "
            "loss_credit loss_market loss_funding paid fault_value",
            i8="rule single_hit demand default_at_zero deposits_first pro_rata ledger fail_illiquid max_rounds "
            "compiled looks_back fault fault_subject fault_round round defaults queued reached changed insolvent "
            "quiet falling mark",
        ).descr,
        ("seen", "i8", 64),
    ]
)
"""The rules in force, then the running totals and the lengths of the lists in ``Cascade``."""

ACCOUNT = _record(
    f8="target_ratio fail_ratio withdrawal realised loss_funding called sold other_sold paid overdraft "
    "due withdrawn offer repay other discount calling",
    u1="cause",
)
"""What the ledger adds to a bank: its terms, its running totals, and then what it has decided in this round.

``realised`` is the market loss on units that it has sold; ``discount`` is a funding loss that is yet to be marked.
"""

STEP = _record(i4="operation first second otherwise", f8="value least most", i8="as_numpy")
"""A step of a user's decision: see ``decisions``. An asset's ``entry``, or a bank's, is where one starts, or 0."""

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


class Ledger(NamedTuple):
    """The ledger's own memory, which is empty under the equilibrium.

    Loans are in the order of ``Cascade.borrowers``, as they were and as they stand. ``owing`` is ``lent`` in the order
    of ``Cascade.lenders``, and ``mirror`` leads from that order to the other.
    """

    accounts: Array
    original: Array
    lent: Array
    uncalled: Array
    owing: Array
    mirror: Array
    active: Array


class Cascade(NamedTuple):
    """Everything that a cascade reads and writes. The amounts of ``holdings`` are a view of ``units``."""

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
    units: Array
    ledger: Ledger
    program: Array
    entries: Array


def links(start: Array, other: Array, amount: Array) -> Links:
    """Read-only views with unsigned indices, the one type that kernels are compiled for."""
    views = [(part if part.itemsize == 4 else part.astype(np.int32)).view(np.uint32) for part in (start, other)] + [
        amount.view()
    ]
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


def with_ledger(cascade: Cascade, ledger: Ledger) -> Cascade:
    """The cascade with its network showing the loans as they stand in this ledger."""
    return cascade._replace(
        ledger=ledger,
        borrowers=links(*cascade.borrowers[:2], ledger.lent),
        lenders=links(*cascade.lenders[:2], ledger.owing),
    )


def fork(cascade: Cascade) -> Cascade:
    """A cascade in the same state with memory of its own, for another thread. What never changes is shared."""
    terms, books = cascade.terms[0], cascade.ledger
    if terms["ledger"] or terms["pro_rata"]:
        units = cascade.units.copy()
        cascade = cascade._replace(units=units, holdings=links(*cascade.holdings[:2], units))
    if terms["ledger"]:
        own = {name: copy_records(getattr(books, name)) for name in ("accounts", "lent", "uncalled", "owing", "active")}
        cascade = with_ledger(cascade, books._replace(**own))
    return cascade._replace(
        program=copy_records(cascade.program),
        terms=copy_records(cascade.terms),
        banks=copy_records(cascade.banks),
        assets=copy_records(cascade.assets),
        recovery=cascade.recovery.copy(),
        queue=cascade.queue.copy(),
        reached=cascade.reached.copy(),
        changed=np.empty_like(cascade.changed),
        work=workspace(len(cascade.work.slot), len(cascade.work.weight)),
    )
