"""The memory that cascades run in.

Every figure that can differ by scenario has a place for each *lane*. With ``LANES`` of them, that many scenarios are
played side by side. With one, a round looks only at the banks in the *queue*. numba compiles the same round for each
width, and for each dynamics, since both are part of a record's type.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numba.extending import overload

from abm.jit import INLINED, Array, record

F = TypeVar("F", bound=Callable[..., Any])

LANES = 32

SET_ASIDE, UNSHOCKED, WIPED_OUT, FAILED, CHOSEN = -1.0, 0.0, 1.0, 2.0, 3.0
"""A bank's ``fate``. ``FAILED`` is the scenario's ``fail``; ``CHOSEN`` is the same, done by a variation. A bank that is
``SET_ASIDE`` takes no decision, and pays in full whatever it loses.
"""

REACHED, DUE, STALE, BUSY, SUNK = 1, 2, 4, 8, 16
"""Bits of a bank's ``flags``: it has changed since the cascade began; it is to be looked at; a borrower has changed
what it pays; it trades, pays or calls in this round; it is a trigger with no capital left in any lane, and how far
below zero its equity falls is of no interest.
"""

QUEUE, ACTIVE, CHANGED, ALL_REACHED = range(4)
"""The rows of ``lists``: the banks for the next round, those of this round, those whose recovery may have changed in
it, and all that have changed since the cascade began. ``terms`` has their lengths.
"""

REMEMBERED = 64
"""How many rounds' recoveries the ledger keeps a signature of, to notice that they have come back."""

DENSE_LIMIT = 256
"""The most insolvent banks that clearing solves for by dense elimination."""


def _records(width: int, carried: str, passing: str = "", common: str = "", **scalars: str) -> np.dtype[np.void]:
    """``carried`` figures go from round to round, and can also be reached by number under that name; those that most
    batches change come first. ``passing`` ones are worked out anew. ``common`` ones are alike in all lanes, and
    ``scalars`` have no lanes at all.
    """
    fields: list[Any] = [(name, "f8", (width,)) for name in f"{carried} {passing}".split()]
    fields += [(name, "f8", (1,)) for name in common.split()]
    fields += [(name, kind) for kind, names in scalars.items() for name in names.split()]
    packed = np.dtype(fields, align=True)
    named = dict(packed.fields or {}) | {"carried": ((record([("lanes", "f8", (width,))]), (len(carried.split()),)), 0)}
    formats, offsets = zip(*named.values(), strict=True)
    size = packed.itemsize if width == 1 else packed.itemsize + -packed.itemsize % 64  # whole cache lines
    return record({"names": list(named), "formats": formats, "offsets": offsets, "itemsize": size})


class Records(NamedTuple):
    """The types of the records in a ``Cascade``."""

    terms: np.dtype[np.void]
    banks: np.dtype[np.void]
    values: np.dtype[np.void]
    assets: np.dtype[np.void]
    holdings: np.dtype[np.void]
    loans: np.dtype[Any]


@cache
def records(width: int, ledger: bool) -> Records:
    """The records for so many lanes. Names are a ``Bank``'s where it has the figure, and otherwise:

    - a bank's ``offer`` is what it is deciding on, such as the share of each holding to sell; ``blow`` is a row's loss;
      ``rounding`` is what summing ``loss_credit`` has lost, and ``insolvent`` says that it pays pro rata;
    - under the ledger, ``realised`` is the market loss on units sold, ``converted`` the credit loss on loans made
      equity, and ``discount`` a funding loss yet to be marked. ``withdrawn`` is due in this round and ``withdrawing``
      in the next; ``ordered`` is the value of its own orders, and ``sales`` its units sold, whatever it has bought;
    - of ``values``, ``booked`` is the recovery that the bank's lenders have written down to, and ``recovery`` the next;
    - of a loan, ``kept`` is what this round's payment leaves, and ``uncalled`` what the next round's will.
    """
    books = "loss_credit loss_shock default_round fate other_assets external capital loss_market liquid book insolvent"
    fixed = "rounding slack lgd volatility other_weight can_fail"
    if ledger:
        banks = _records(
            width,
            f"{books} realised loss_funding discount withdrawn called sold sales liquid_sold other_sold paid cause "
            "overdraft withdrawing ordered converted support bailed_in borrowed lending_cut",
            "weighted_book claims debts equity total_assets weighted unsaleable due offer repay raising calling blow "
            "min_ratio target_ratio fail_ratio resizes add_back",
            f8=f"{fixed} withdrawal",
        )
    else:
        banks = _records(
            width, f"{books} share_sold liquid_sold", "weighted_book offer blow", "claims debts min_ratio", f8=fixed
        )
    terms = _records(
        width,
        "round defaults loss_credit loss_market loss_funding paid quiet falling",
        "busy shift waiting live fresh done",
        f8="external_recovery interbank_recovery liquid_weight claims_weight run_off hoarding haircut fault_value",
        i8="rule single_hit demand default_at_zero deposits_first pro_rata fail_illiquid max_rounds "
        "everyone in_place sells marked acted looks_back fault fault_subject fault_round "
        "queued active changed reached struck restored given group draw period",
        **{f"({width},)i8": "row signature", f"({width},{REMEMBERED})i8": "seen"},
    )
    return Records(
        terms,
        banks,
        _records(width, "booked recovery", **({} if width == 1 else {"(8,)f8": "gap"})),  # to use every cache set
        _records(width, "price sold orders", "fill", f8="start alpha supply weight", i8="entry"),
        _records(width, "units order" if ledger else "units"),
        _records(width, "lent kept uncalled original") if ledger else np.dtype(float),
    )


STEP = record(
    [(name, "i4") for name in ("operation", "first", "second", "otherwise")]
    + [("value", "f8"), ("least", "f8"), ("most", "f8"), ("as_numpy", "i8")]
)
"""A step of a user's decision: see ``decisions``. An asset's ``entry``, or a bank's, is where one starts, or 0."""

UNKNOWN = record(
    [(name, "f8") for name in ("outside", "owed", "external", "base", "value", "leak")]
    + [("bank", "i8"), ("end", "i8")]
)
"""One insolvent bank in the clearing equations."""


class Links(NamedTuple):
    """A sparse pattern: entries ``start[i]`` to ``start[i + 1]`` of ``other`` belong to i."""

    start: Array
    other: Array


class Network(NamedTuple):
    """Loans are in the order of ``borrowers``, and ``loan`` leads there from the order of ``lenders``.

    ``amounts`` has a row for each loan, and a column for each lane, or one for all.
    """

    borrowers: Links
    lenders: Links
    loan: Array
    amounts: Array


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


class Decisions(NamedTuple):
    """A user's decisions, and where each bank's start among the steps."""

    steps: Array
    entries: Array


class Cascade(NamedTuple):
    """Everything that a round reads and writes. ``held`` and ``holders`` are the pattern of ``holdings``, both ways.

    ``recoveries`` is ``values`` as plain numbers. The network's ``amounts`` is a view of ``loans``, except in the
    equilibrium of one network, where ``loans`` is empty. A batch keeps several blocks of lanes in one ``Cascade``:
    their records follow one another, with one ``terms`` for each.
    """

    terms: Array
    banks: Array
    values: Array
    assets: Array
    holdings: Array
    loans: Array
    recoveries: Array
    network: Network
    held: Links
    holders: Links
    flags: Array
    lists: Array
    work: Workspace
    program: Decisions | None


def by_dynamics(equilibrium: F, ledger: F) -> F:
    """A step of the round that is one function or the other, by the cascade or the bank that is its first argument."""

    def step(subject: Any, position: Any) -> Any:
        banks = subject.banks if isinstance(subject, Cascade) else subject
        return (ledger if "paid" in (banks.dtype.names or ()) else equilibrium)(subject, position)

    @overload(step, jit_options=INLINED, strict=False)
    def _compiled(subject: Any, position: Any) -> Any:
        bank = subject[Cascade._fields.index("banks")].dtype if hasattr(subject, "instance_class") else subject
        return ledger if "paid" in bank.fields else equilibrium

    return cast(F, step)


def links(start: Array, other: Array) -> Links:
    """With unsigned indices, the one type that kernels are compiled for."""
    return Links(indices(start), indices(other))


def indices(positions: Array) -> Array:
    """The positions as a kernel takes them."""
    return np.require(positions, np.int32, ["C", "W"]).view(np.uint32)


def numbers(rows: Array, read_only: bool = False) -> Array:
    """A view with a row of plain numbers for each record."""
    view = rows.view(np.uint8).view(float).reshape(len(rows), rows.itemsize // 8)
    view.flags.writeable = not read_only
    return view


def allocate(count: int, kind: np.dtype[Any]) -> Array:
    """Zeroed records that start on a cache line."""
    memory = np.zeros(count * kind.itemsize + 64, np.uint8)
    return np.ndarray(count, kind, memory, -memory.ctypes.data % 64)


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
