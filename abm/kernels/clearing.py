"""Payments among insolvent banks.

Given which banks are insolvent, their recoveries r solve the linear equations

    owed[i] * r[i] = outside[i] + interbank_recovery * sum_j X[i, j] * r[j],

in the terms of ``rules.estate``. A bank for which that would be negative, as when depositors come first, pays nothing.

Gauss-Seidel sweeps solve them in time proportional to the links among those banks. When the banks owe mostly to each
other, sweeps barely move, so a probe detects that and the equations are solved by elimination instead.
"""

from __future__ import annotations

import numba
import numpy as np

from abm import rules
from abm.jit import Array, kernel, routine
from abm.kernels.state import DENSE_LIMIT, Network, Workspace

_ALWAYS_ELIMINATE = 12
_PROBE_SWEEPS = 30
_MOST_SWEEPS = 60 * _PROBE_SWEEPS  # the probe saw the error halve in _PROBE_SWEEPS, and 2**-60 is below rounding
_CONVERGED = 1e-15


@kernel
def clear(
    count: int, work: Workspace, recovery: Array, column: int, network: Network, lane: int, interbank_recovery: float
) -> None:
    """Set that column of ``recovery`` for the first ``count`` of ``work.unknowns``, taking the others' as given.

    Loans are read from that ``lane`` of the network's amounts.
    The caller fills in each unknown's ``bank``, ``outside``, ``owed`` and ``external``, and its ``work.slot``.
    """
    unknowns, borrowers, floored = work.unknowns, network.borrowers, False
    for k in range(count):
        floored |= unknowns[k].outside < 0.0 or unknowns[k].owed <= 0.0
    # Chandrasekaran's method: nobody pays at first, and each solution shows who else has something to pay with.
    for k in range(count * floored):
        recovery[unknowns[k].bank, column], work.slot[unknowns[k].bank] = 0.0, -1
    paying, solved = count * (not floored), 0
    while True:
        before = paying
        for k in range(before, count):
            this = unknowns[k]
            bank, outside, owed, external, claims = this.bank, this.outside, this.owed, this.external, 0.0
            for link in range(borrowers.start[bank], borrowers.start[bank + 1]):
                claims += network.amounts[link, lane] * recovery[borrowers.other[link], column]
            if owed > 0.0 and rules.pro_rata(outside, claims, owed, 1.0, interbank_recovery) > _CONVERGED:
                recovery[bank, column] = min(rules.pro_rata(outside, claims, owed, 1.0, interbank_recovery), 1.0)
                unknowns[k] = unknowns[paying]
                this = unknowns[paying]
                this.bank, this.outside, this.owed, this.external = bank, outside, owed, external
                paying += 1
        if paying == solved:
            return
        if paying == before:
            for k in range(paying):
                work.slot[unknowns[k].bank] = k
            _solve(paying, work, recovery, column, network, lane, interbank_recovery)
            solved = paying


@routine
def _solve(
    count: int, work: Workspace, recovery: Array, column: int, network: Network, lane: int, interbank_recovery: float
) -> None:
    unknowns, slot, borrowers, lenders = work.unknowns, work.slot, network.borrowers, network.lenders
    end = 0
    for k in range(count):
        this = unknowns[k]
        known = 0.0
        for link in range(borrowers.start[this.bank], borrowers.start[this.bank + 1]):
            borrower = borrowers.other[link]
            if slot[borrower] < 0:
                known += network.amounts[link, lane] * recovery[borrower, column]
            else:
                work.debtor[end] = slot[borrower]
                work.weight[end] = rules.pro_rata(0.0, network.amounts[link, lane], this.owed, 0.0, interbank_recovery)
                end += 1
        this.end = end
        this.base = rules.pro_rata(this.outside, known, this.owed, 1.0, interbank_recovery)
        this.value = recovery[this.bank, column]

    if end == 0 or (count > _ALWAYS_ELIMINATE and _sweeps_contract(count, work)):
        _sweep(count, work)
    else:
        # ``leak`` is the part of each bank's debts that leaves the insolvent set. Summing what leaves, instead of
        # subtracting what stays, keeps its digits when it is tiny.
        for k in range(count):
            this = unknowns[k]
            leak = this.external
            for link in range(lenders.start[this.bank], lenders.start[this.bank + 1]):
                amount = network.amounts[network.loan[link], lane]
                leak += amount * (1.0 if slot[lenders.other[link]] < 0 else 1.0 - interbank_recovery)
            this.leak = leak
        if count <= DENSE_LIMIT:
            _eliminate(count, work)
        else:
            _call_sparse_solver(count, unknowns, work.debtor, work.weight)

    for k in range(count):
        recovery[unknowns[k].bank, column] = min(max(unknowns[k].value, 0.0), 1.0)
        slot[unknowns[k].bank] = -1


@routine
def _sweeps_contract(count: int, work: Workspace) -> bool:
    """Whether a few sweeps halve an error of 1 in every recovery, and so any error."""
    for k in range(count):
        work.trial[k] = 1.0
    for _ in range(_PROBE_SWEEPS):
        worst, start = 0.0, 0
        for k in range(count):
            error, end = 0.0, work.unknowns[k].end
            for link in range(start, end):
                error += work.weight[link] * work.trial[work.debtor[link]]
            work.trial[k], start, worst = error, end, max(worst, error)
        if worst <= 0.5:
            return True
    return False


@routine
def _sweep(count: int, work: Workspace) -> None:
    for k in range(count):
        work.trial[k] = work.unknowns[k].value
    for _ in range(_MOST_SWEEPS):
        moved, start = 0.0, 0
        for k in range(count):
            value, end = work.unknowns[k].base, work.unknowns[k].end
            for link in range(start, end):
                value += work.weight[link] * work.trial[work.debtor[link]]
            moved = max(moved, abs(value - work.trial[k]))
            work.trial[k], start = value, end
        if moved <= _CONVERGED:
            break
    for k in range(count):
        work.unknowns[k].value = work.trial[k]


@routine
def _eliminate(count: int, work: Workspace) -> None:
    """Gaussian elimination with no subtraction (Grassmann, Taksar and Heyman), accurate however small the leak."""
    unknowns, flow = work.unknowns, work.dense
    start = 0
    for i in range(count):
        for j in range(count):
            flow[i, j] = 0.0
        for link in range(start, unknowns[i].end):
            flow[i, work.debtor[link]] = work.weight[link] * unknowns[i].owed
        unknowns[i].base *= unknowns[i].owed
        start = unknowns[i].end

    for k in range(count):
        this = unknowns[k]
        pivot = this.leak
        for i in range(k + 1, count):
            pivot += flow[i, k]
        flow[k, k] = pivot
        if pivot > 0.0:
            leaked = this.leak / pivot
            for j in range(k + 1, count):
                unknowns[j].leak += flow[k, j] * leaked
            for i in range(k + 1, count):
                if flow[i, k] > 0.0:
                    share = flow[i, k] / pivot
                    unknowns[i].base += share * this.base
                    for j in range(k + 1, count):
                        flow[i, j] += share * flow[k, j]
        else:
            for j in range(k + 1, count):
                unknowns[j].leak += flow[k, j]

    for k in range(count - 1, -1, -1):
        # A zero pivot is the last bank of a closed ring. Any multiple of the ring's payments solves its equations,
        # and the greatest is the one in which this bank goes on paying what it pays now.
        if flow[k, k] > 0.0:
            received = unknowns[k].base
            for j in range(k + 1, count):
                received += flow[k, j] * unknowns[j].value
            unknowns[k].value = received / flow[k, k]


@numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def _call_sparse_solver(count: int, unknowns: Array, debtor: Array, weight: Array) -> None:
    with numba.objmode():
        _solve_sparse(count, unknowns, debtor, weight)


def _solve_sparse(count: int, records: Array, debtor: Array, weight: Array) -> None:
    """The rare set that is both large and slow, in SciPy."""
    from scipy import sparse
    from scipy.sparse import csgraph, linalg

    unknowns = records[:count]
    ends = np.append(0, unknowns["end"])
    flow = sparse.csr_array((weight[: ends[-1]], debtor[: ends[-1]].astype(np.int32), ends), shape=(count, count))

    # Hold one bank of each closed ring at what it pays now, as _eliminate does.
    groups, group = csgraph.connected_components(flow, connection="strong")
    lender, borrower = flow.nonzero()
    leaks = np.bincount(group, unknowns["leak"], groups) > 0
    leaks[group[borrower[group[lender] != group[borrower]]]] = True
    held = np.zeros(count, dtype=bool)
    held[np.unique(group, return_index=True)[1][~leaks]] = True
    matrix = sparse.csc_array(sparse.eye_array(count) - sparse.diags_array(1.0 * ~held) @ flow)
    known = np.where(held, unknowns["value"], unknowns["base"])

    # A well-mixed network has few slow directions, which suits GMRES, and would fill a factorisation. A ring or a
    # chain is the other way about.
    value = unknowns["value"].copy()
    for _ in range(8):
        value += linalg.gmres(matrix, known - matrix @ value, rtol=1e-10, restart=60, maxiter=1)[0]
        residual = np.abs(known - matrix @ value)
        if np.all(residual <= 1e-15 * np.abs(value).max()):
            break
    else:
        value = linalg.splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(known)
    unknowns["value"] = value
