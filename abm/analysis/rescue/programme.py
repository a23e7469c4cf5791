"""The best rescue as a mixed-integer programme, for the fixed and clearing rules without price impact.

Each bank that would fail has an injection x, a recovery r, and two truth values: s, that it survives, and t, that it is
solvent. Any r that meets the constraints is at most the greatest fixed point, so what the programme promises, the
cascade delivers; and the cascade's own outcome meets them, so nothing better is missed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from abm.analysis.rescue.trials import Trials
from abm.system import Flags, Floats

_MOST_BANKS = 2000
_SECONDS = 15


class Solution(NamedTuple):
    """``proven`` is false if the solver ran out of time with this as its best."""

    injections: Floats
    saved: Flags
    proven: bool


def applies(trials: Trials) -> bool:
    """Whether the problem is linear, and small enough to hand to the solver."""
    scenario, clears = trials.scenario, trials.scenario.rule == "clearing"
    proportional = bool(scenario.uniform_loss or scenario.random_loss) and (
        scenario.rule != "fixed" or bool(np.any(trials.opening.min_ratio))
    )
    linear = scenario.rule != "debtrank" and not trials.opening.alpha.any() and not proportional
    kinked = clears and scenario.deposits_first  # banks get nothing until the depositors are paid
    return trials.predictable and linear and not kinked and int(trials.untreated.failed.sum()) <= _MOST_BANKS


def solve(trials: Trials, protected: Flags, budget: float | None) -> Solution | None:
    """The cheapest way to save the ``protected``; with a budget, the most banks that it saves, most cheaply."""
    opening, system, scenario = trials.opening, trials.system, trials.scenario
    banks = np.flatnonzero(trials.untreated.failed)
    count, doomed, trigger, lgd = len(banks), trials.doomed[banks], opening.trigger[banks], opening.lgd[banks]
    claims, face_value = system.exposures[banks][:, banks], system.claims[banks]
    at_risk = claims @ np.ones(count)
    least_equity = (system.capital - opening.loss_shock)[banks] - at_risk
    ratio, weights = np.broadcast_to(opening.min_ratio, len(system))[banks], opening.weights
    unsaleable = weights.claims * (face_value - at_risk) + (weights.other_assets * opening.other_assets)[banks]
    least_margin = least_equity - ratio * unsaleable
    most = np.maximum(-least_margin, opening.slack[banks] + 1e-100)  # no bank needs more; it is the unit of its x

    diagonal, one = sparse.diags_array, sparse.eye_array(count)
    losses = diagonal(1 / most) @ claims
    # Rows: surviving needs the margin; being solvent needs the equity; and the rule bounds the recovery.
    rows = [[one, diagonal(1 - ratio * weights.claims) @ losses, -one, None], [one, losses, None, -one]]
    lower = [-least_margin / most - 1, -least_equity / most - 1]
    if scenario.rule == "fixed":
        rows.append([None, -one, diagonal(lgd), None])
        lower.append(lgd - 1)
    else:
        owed = np.maximum((opening.external_liabilities + system.debts)[banks], 1e-100)
        outside = (opening.liquid + opening.holdings @ opening.start_price + opening.other_assets)[banks]
        alpha, beta = scenario.external_recovery, scenario.interbank_recovery
        rows.append([diagonal(alpha * most / owed), diagonal(beta / owed) @ claims - one, None, one])
        lower.append(np.where(trigger, -np.inf, -(alpha * outside + beta * (face_value - at_risk)) / owed))
    constraints = [optimize.LinearConstraint(sparse.block_array(rows, format="csr"), np.concatenate(lower))]

    cost, zeros = most / trials.kept[banks], np.zeros(count)
    unit = budget or trials.topped_up(trials.nothing, protected).sum() or 1.0
    spending = np.concatenate([cost / unit, zeros, zeros, zeros])
    objective = 1000 * spending
    if budget is not None:
        constraints.append(optimize.LinearConstraint(spending, ub=budget / unit))
        objective[2 * count : 3 * count] = -2000  # one bank saved outweighs any saving of money
    bounds = optimize.Bounds(
        np.concatenate([zeros, zeros, protected[banks] * (budget is None), zeros]),
        np.concatenate([~doomed, np.where(trigger, 1 - lgd, 1), ~doomed, zeros + (scenario.rule == "clearing")]),
    )
    whole = np.repeat([0, 0, 1, 1], count)
    found = optimize.milp(
        objective,
        constraints=constraints,
        bounds=bounds,
        integrality=whole,
        options={"mip_rel_gap": 0, "time_limit": _SECONDS},
    )
    if found.x is None:
        return None
    injections, saved = np.zeros(len(system)), np.zeros(len(system), dtype=bool)
    x, _, survives, _ = found.x.reshape(4, count)
    injections[banks], saved[banks] = np.where(x > 1e-9, x, 0) * cost, survives > 0.5
    # The solver is accurate to a millionth, so the engine works out what the survivors need.
    return Solution(trials.topped_up(np.where(saved, 0, injections), saved), saved, found.status == 0)
