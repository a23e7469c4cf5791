"""Heuristic rescues, for the rules that no programme covers. Every plan that they return works; it may not be
the best.
"""

from __future__ import annotations

import numpy as np

from abm.analysis.rescue.trials import Trial, Trials
from abm.batches import Progress
from abm.system import Flags, Floats

_CANDIDATES = 8
_STEPS = 60


def cheapest(trials: Trials, protected: Flags, progress: Progress = None) -> Floats:
    """Save the protected banks, and try whether saving one more, or sparing them their sales, would come cheaper."""
    saved, best = protected, _for_set(trials, protected)
    optional = trials.untreated.failed & ~trials.doomed & ~protected
    harm = (trials.system.debts + trials.system.marketable) / np.maximum(trials.untreated.short, 1e-300)
    others = _top(harm, optional, 3 * _CANDIDATES)
    for done, bank in enumerate([None, *others]):
        more = saved | (optional if bank is None else np.arange(len(saved)) == bank)
        if optional.any() and (plan := _for_set(trials, more)).sum() < best.sum():
            saved, best = saved if bank is None else more, plan
        if progress:
            progress(done + 1, len(others) + 1)
    if trials.has_feedback:
        helpers = trials.system.can_fail & ~trials.doomed & (saved | ~trials.untreated.failed)
        # Give what stops all selling, or under DebtRank all distress, then find how little of that will do.
        calm = trials.run(best, helpers)
        generous = best + helpers * np.maximum(calm.to_hold, 0)
        for start in (
            generous,
            *(_steadied(trials, best, saved, bank) for bank in _top(trials.system.debts, helpers, _CANDIDATES)),
        ):
            if (plan := _trimmed(trials, start, saved)).sum() < best.sum():
                best = plan
    return best


def within_budget(trials: Trials, budget: float, progress: Progress = None) -> Floats:
    """Keep making the affordable move that saves the most banks for its cost."""
    failing = trials.untreated.failed & ~trials.doomed
    if (everyone := cheapest(trials, failing)).sum() <= budget:
        return everyone
    plans = [_greedy(trials, budget, power, progress) for power in (1.0, 0.0)]
    return min(plans, key=lambda plan: (trials.run(plan).failed.sum(), plan.sum()))


def _greedy(trials: Trials, budget: float, power: float, progress: Progress) -> Floats:
    """With ``power`` 1, moves are judged by banks saved for the money; with 0, by banks saved alone."""
    plan, now, saved = trials.nothing, trials.untreated, np.zeros(len(trials.nothing), dtype=bool)
    for step in range(_STEPS):
        failing, short = now.failed & ~trials.doomed, np.maximum(now.short, 1e-300)
        affordable = failing & (short <= 3 * (budget - plan.sum()))
        reach = trials.system.debts + trials.system.marketable
        singles = {
            *_top(-short, failing, _CANDIDATES),
            *_top(reach / short, failing, _CANDIDATES),
            *_top(reach, affordable, _CANDIDATES),
        }
        moves = [[bank] for bank in sorted(singles)]
        order = _top(-short, failing, len(short))
        fitting = int((np.cumsum(short[order]) <= budget - plan.sum()).sum())
        moves += [order[:count] for count in {fitting // 8, fitting // 2, fitting, len(order)} if count > 1]
        options: list[tuple[float, float, Floats, Trial, Flags]] = []
        for move in moves:
            more = saved.copy()
            more[move] = True
            trial = _for_set(trials, more, 3) if len(short) <= 200 else trials.topped_up(plan, more)
            if trial.sum() <= budget * (1 + 1e-12):
                after = trials.run(trial)
                gain = (now.failed.sum() - after.failed.sum()) / max(
                    trial.sum() - plan.sum(), 1e-9 * budget, 1e-300
                ) ** power
                options.append((gain * (1 + 0.1 * (len(move) > 1)), -trial.sum(), trial, after, more))
        if not options:
            break
        _, _, plan, now, saved = max(options, key=lambda option: option[:2])
        if progress:
            progress(step + 1 + _STEPS * (not power), 2 * _STEPS)
    return plan


def _top(merit: Floats, among: Flags, most: int) -> list[int]:
    banks = np.flatnonzero(among)
    return list(banks[np.argsort(-merit[banks], kind="stable")[:most]])


def _for_set(trials: Trials, saved: Flags, rounds: int = 12) -> Floats:
    """Injections that leave each saved bank about on the line. With feedback, one bank's injection lowers
    another's need.
    """
    plan = trials.topped_up(trials.nothing, saved)
    if not trials.has_feedback:
        return plan
    plan = trial = _scaled_down(trials, plan, saved, rounds)
    for _ in range(rounds):
        trial = saved * np.maximum(trial + 0.4 * trials.run(trial, saved).short, 0)
    return min(plan, trials.topped_up(trial, saved), key=np.sum)


def _steadied(trials: Trials, plan: Floats, saved: Flags, bank: int) -> Floats:
    """The plan with all of one bank's losses made good."""
    more = plan.copy()
    now = trials.run(plan, saved)
    more[bank] += (
        max(now.to_hold[bank], 0)
        if trials.scenario.rule != "debtrank"
        else max(now.short[bank] + trials.system.capital[bank], 0)
    )
    return more


def _trimmed(trials: Trials, plan: Floats, saved: Flags) -> Floats:
    """Lower the whole plan, then its largest injections one by one, as far as it still works."""
    if trials.run(plan).failed[saved].any():
        plan = trials.topped_up(plan, saved)
    plan = _scaled_down(trials, plan, saved, 10)
    for bank in _top(plan, plan > 0, _CANDIDATES):
        plan = _scaled_down(trials, plan, saved, 8, np.arange(len(plan)) == bank)
    return plan


def _scaled_down(trials: Trials, plan: Floats, saved: Flags, halvings: int, which: Flags | bool = True) -> Floats:
    """A plan that works, with ``which`` injections cut by as large a share as still lets it."""
    low, high, share = 0.0, 1.0, 0.0
    for _ in range(halvings + 1):
        works = not trials.run(np.where(which, share * plan, plan)).failed[saved].any()
        low, high = (low, share) if works else (share, high)
        if not high:
            break
        share = (low + high) / 2
    return np.where(which, high * plan, plan)
