"""The best rescue as a mixed-integer programme, for the fixed and clearing rules without price impact.

Each bank that would fail has an injection x, the share u of its creditors' loss that is made good, and two truth
values: s, that it survives, and t, that it pays in full. All are measured from the cascade without a rescue. Any u that
meets the constraints is at most the greatest fixed point, and the cascade's own outcome meets them, so nothing better
is missed. Capital for a bank that stays insolvent is left out: its creditors would get no more than if given it.

The solver is accurate to about a millionth, and the model's thresholds to 1e-12. So every threshold here errs on the
generous side: the solver's bound holds for the model, but its answer is only a proposal.
"""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from abm.analysis.rescue.quiet import without_chatter
from abm.analysis.rescue.trials import Trials
from abm.system import Flags, Floats

_MOST_BANKS = 2000
_SECONDS = 15
_SCALE = 1000
_OVERDRAFT = 4e-6
_OPTIMAL, _OUT_OF_TIME, _INFEASIBLE = range(3)

BANK = 2.0
"""What a bank saved is worth, in units of the budget: more than any saving of money."""


class Proposal(NamedTuple):
    """Who is to survive, and who is to pay in full. No choice that is still open scores below ``bound``, which is
    minus infinity if the solver ran out of time. The score is the cost in units, less ``BANK`` for each bank saved
    with a budget.
    """

    saved: Flags
    paying: Flags
    bound: float


def applies(trials: Trials) -> bool:
    """Whether the problem is linear, and small enough to hand to the solver."""
    scenario, clears = trials.scenario, trials.scenario.rule == "clearing"
    proportional = bool(scenario.uniform_loss or scenario.random_loss) and (
        scenario.rule != "fixed" or bool(np.any(trials.opening.min_ratio))
    )
    linear = scenario.rule in ("fixed", "clearing") and not trials.opening.alpha.any() and not proportional
    kinked = clears and scenario.deposits_first  # banks get nothing until the depositors are paid
    return trials.predictable and linear and not kinked and int(trials.untreated.failed.sum()) <= _MOST_BANKS


class Programme:
    """The cheapest way to save the ``protected``; with a budget, the most banks that it saves, most cheaply.

    ``unit`` is the budget, or else the cost of some plan that works.
    """

    def __init__(self, trials: Trials, protected: Flags, unit: float, budgeted: bool) -> None:
        opening, system, scenario, before = trials.opening, trials.system, trials.scenario, trials.untreated
        self._banks = banks = np.flatnonzero(before.failed)
        self._size, self._deadline = len(system), time.monotonic() + _SECONDS
        count, doomed, kept, clears = len(banks), trials.doomed[banks], trials.kept[banks], scenario.rule == "clearing"
        diagonal, one, zeros = sparse.diags_array, sparse.eye_array(count), np.zeros(count)

        unpaid = np.where(opening.trigger | (system.debts == 0), 0, 1 - before.recovery)[banks]
        gains = system.exposures[banks][:, banks] @ diagonal(unpaid)
        ratio = np.broadcast_to(opening.min_ratio, len(system))[banks]
        need = np.maximum(before.short - 5 * trials.hair, 0)[banks] * kept * ~doomed
        deficit = np.maximum(-before.equity - 2 * opening.slack, 0)[banks]
        row = np.maximum.reduce([need, deficit, 1e-6 * gains.sum(axis=1), trials.hair[banks]])
        most = np.minimum(row, 2 * unit * kept)  # no bank needs, or can be given, more; it is the unit of its x
        given, gained = diagonal(most / row), diagonal(1 / row) @ gains

        passed_on = -one
        if clears:
            lost = (opening.external_liabilities + system.debts)[banks] * unpaid
            share = np.divide(scenario.interbank_recovery, lost, out=zeros.copy(), where=lost > 0)
            passed_on = diagonal(share) @ gains - one
        # Keeping a failed bank solvent is worth something only if that spares its creditors the costs of bankruptcy.
        costly = clears and min(scenario.external_recovery, scenario.interbank_recovery) < 1
        apart = costly & (unpaid > 0) & ((ratio > 0) | scenario.default_at_zero | doomed)
        rows = [
            [given, diagonal(1 - ratio * opening.weights.claims) @ gained, diagonal(-need / row), None],  # survival
            [given, gained, None, diagonal(-deficit * apart / row)],  # solvency
            [None, passed_on, None, one],  # recovery
            [None, None, -one, one],  # a survivor pays in full
        ]
        upper = np.concatenate([np.full(3 * count, np.inf), apart])
        self._constraints = [optimize.LinearConstraint(sparse.block_array(rows, format="csr"), 0, upper)]

        spending = np.concatenate([most / kept / unit, zeros, zeros, zeros])
        self._objective = _SCALE * (spending - BANK * budgeted * np.repeat([0, 0, 1, 0], count))
        if budgeted:
            self._constraints.append(optimize.LinearConstraint(spending, ub=1 + _OVERDRAFT))
        self._bounds = optimize.Bounds(
            np.concatenate([zeros, zeros, protected[banks] * (not budgeted), zeros]),
            np.concatenate([~doomed, unpaid > 0, ~doomed, zeros + 1]),
        )

    def propose(self) -> Proposal | None:
        """The best choice that is still open; None if the solver fails. With none open, the bound is infinite."""
        saved, paying = np.zeros((2, self._size), dtype=bool)
        found = self._solved(presolve=True)
        if found is not None and found.status not in (_OPTIMAL, _OUT_OF_TIME):
            found = self._solved(presolve=False)  # presolving can lose a choice that lies on a threshold
        if found is not None and found.status == _INFEASIBLE:
            return Proposal(saved, paying, np.inf)
        if found is None or found.x is None:
            return None
        saved[self._banks], paying[self._banks] = found.x.reshape(4, -1)[2:] > 0.5
        return Proposal(saved, paying, found.mip_dual_bound / _SCALE if found.status == _OPTIMAL else -np.inf)

    def rule_out(self, proposal: Proposal) -> None:
        """Close this one choice."""
        chosen = np.concatenate([proposal.saved[self._banks], proposal.paying[self._banks]])
        self._at_most(np.where(chosen, 1.0, -1.0), int(chosen.sum()) - 1)

    def save_at_most(self, most: int, among: Flags) -> None:
        """Close every choice that saves more of these banks."""
        self._at_most(np.concatenate([among[self._banks], np.zeros(len(self._banks))]), most)

    def _at_most(self, weights: Floats, most: int) -> None:
        self._constraints.append(optimize.LinearConstraint(np.concatenate([0 * weights, weights]), ub=most))

    def _solved(self, presolve: bool) -> Any:
        if (seconds := self._deadline - time.monotonic()) <= 0:
            return None
        try:
            with without_chatter:
                return optimize.milp(
                    self._objective,
                    constraints=self._constraints,
                    bounds=self._bounds,
                    integrality=np.repeat([0, 0, 1, 1], len(self._banks)),
                    options={"mip_rel_gap": 0, "time_limit": seconds, "presolve": presolve},
                )
        except (ValueError, RuntimeError, MemoryError):
            return None
