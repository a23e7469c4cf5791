"""From the solver's proposals to a plan that the model confirms, and a proof that none is better."""

from __future__ import annotations

import numpy as np

from abm.analysis.rescue.programme import BANK, Programme, Proposal
from abm.analysis.rescue.trials import Trials
from abm.system import Flags, Floats

_PROPOSALS = 60
_TOLERANCE = 1e-6


def best_plan(trials: Trials, protected: Flags, budget: float | None) -> tuple[Floats, bool]:
    """The best plan found, and whether it meets the solver's bound.

    The solver only chooses banks. The model says what they need, and who then survives. A choice that turns out dearer
    than the solver thought is ruled out, and the solver is asked again.
    """
    best = trials.topped_up(trials.nothing, protected) if budget is None else trials.nothing
    unit = float(best.sum()) if budget is None else budget
    if not unit:
        return best, True

    def score(plan: Floats) -> float:
        failed = trials.confirmed(plan)
        if budget is None:
            return np.inf if failed[protected].any() else float(plan.sum()) / unit
        return float(plan.sum() / unit - BANK * (protected & ~failed).sum())

    programme, lowest = Programme(trials, protected, unit, budget is not None), score(best)
    still_open = True  # whether the solver could yet propose the best plan
    for _ in range(_PROPOSALS):
        if (proposal := programme.propose()) is None:
            break
        if proposal.bound < np.inf:
            # What lifts survivors clear of zero must come from the budget, not from the rounding allowed to others.
            plan = trials.capped(_paid_for(trials, proposal), budget, proposal.saved & trials.scenario.default_at_zero)
            if (scored := score(plan)) <= lowest:
                best, lowest, still_open = plan, scored, False
        doubt = (_TOLERANCE * best.sum() + 10 * trials.hair[best > 0].sum()) / unit + 1e-9
        if proposal.bound == -np.inf or (still_open and proposal.bound > lowest + doubt):
            break  # there is no bound, or a plan in hand shows it to be false
        if lowest <= proposal.bound + min(doubt, BANK / 4):
            return best, True
        programme.rule_out(proposal)
        if budget is not None:
            _rule_out_the_like(programme, trials, proposal.saved, budget)
        still_open &= bool((proposal.saved != (trials.untreated.failed & ~trials.confirmed(best))).any())
    return best, False


def _paid_for(trials: Trials, proposal: Proposal) -> Floats:
    """Just what the chosen banks need in order to survive, or to stay solvent."""
    paying = proposal.paying & ~trials.doomed
    end = trials.run(trials.nothing, proposal.saved | paying)
    return trials.without_crumbs(np.where(proposal.saved, end.short, -end.equity * paying))


def _rule_out_the_like(programme: Programme, trials: Trials, saved: Flags, budget: float) -> None:
    """If the budget would not stretch to these banks even were all others saved, it does not stretch to as many that
    need as much. This spares trying every set of banks that are alike.
    """
    savable = trials.untreated.failed & ~trials.doomed
    least = trials.run(trials.nothing, savable).short - trials.hair * (3.9 if trials.scenario.default_at_zero else 1)
    needy = saved & (least > 0)
    if least[needy].sum() > budget:
        programme.save_at_most(int(needy.sum()) - 1, needy | (savable & (least >= least[needy].max())))
    programme.save_at_most(int((np.cumsum(np.sort(np.maximum(least[savable], 0))) <= budget).sum()), savable)
