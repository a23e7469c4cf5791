"""Heuristic rescues, for the rules that no programme covers. Every plan works, but may not be the best."""

from __future__ import annotations

import numpy as np

from abm.analysis.rescue.trials import Trial, Trials
from abm.system import Flags, Floats
from abm.threads import Progress

_CANDIDATES = 8
_STEPS = 60
_EFFORT = 1e9


def cheapest(trials: Trials, protected: Flags, progress: Progress = None) -> Floats:
    """Save the protected banks, and try whether saving one more, or sparing them their sales, would come cheaper."""
    stop = trials.effort + _EFFORT
    saved, best = protected, _for_set(trials, protected)
    optional = trials.untreated.failed & ~trials.doomed & ~protected
    harm = _reach(trials) / np.maximum(trials.untreated.short, 1e-100)
    for bank in [None, *_top(harm, optional, 3 * _CANDIDATES)] * bool(optional.any()):
        more = saved | (optional if bank is None else np.arange(len(saved)) == bank)
        if trials.effort < stop and (plan := _for_set(trials, more)).sum() < best.sum():
            saved, best = saved if bank is None else more, plan
    if trials.has_feedback:
        stop, helpers = trials.effort + _EFFORT, trials.system.can_fail & ~trials.doomed
        standing = helpers & (saved | ~trials.untreated.failed)
        # Give what stops all selling, or makes one large bank whole, then find how little of that will do.
        for done, bank in enumerate([None, *_top(_reach(trials), standing, _CANDIDATES)]):
            if trials.effort < stop:
                generous = (
                    best + standing * np.maximum(trials.run(best).to_hold, 0)
                    if bank is None
                    else _steadied(trials, best, saved, bank)
                )
                best = min(best, _trimmed(trials, generous, protected), key=np.sum)
            if progress:
                progress(done + 1, _CANDIDATES + 1)
    return _polished(trials, best, protected)


def within_budget(trials: Trials, budget: float, progress: Progress = None) -> Floats:
    """Keep making the affordable move that saves the most banks for its cost."""
    if (everyone := cheapest(trials, trials.untreated.failed & ~trials.doomed)).sum() <= budget:
        return everyone
    plans = [_greedy(trials, budget, everyone, power, progress) for power in (1.0, 0.0)]
    if not trials.predictable and (stopping := cheapest(trials, trials.untreated.by_contagion)).sum() <= budget:
        plans.append(stopping)
    best = min([*plans, trials.nothing], key=lambda plan: (trials.run(plan).failed.sum(), plan.sum()))
    return _polished(trials, best, ~trials.run(best).failed)


def _greedy(trials: Trials, budget: float, everyone: Floats, power: float, progress: Progress) -> Floats:
    """With ``power`` 1, moves are judged by banks saved for the money; with 0, by banks saved alone."""
    plan, now, saved = trials.nothing, trials.untreated, np.zeros(len(trials.nothing), dtype=bool)
    stop = trials.effort + _EFFORT
    for step in range(_STEPS):
        options = []
        for move in _moves(trials, now, budget - plan.sum(), everyone, thorough=trials.effort < stop):
            more = saved.copy()
            more[move] = True
            trial = _for_set(trials, more, 3) if len(more) <= 200 else trials.topped_up(plan, more)
            if not trials.predictable and trial.sum() > budget:  # the need is an estimate, and less may do
                all_in = trial * (budget / trial.sum())
                trial = all_in if trials.works(all_in, more) else trial
            if trial.sum() <= budget * (1 + 1e-12):
                after = trials.run(trial)
                cost = max(trial.sum() - plan.sum(), 1e-9 * budget, 1e-100)
                options.append(((now.failed.sum() - after.failed.sum()) / cost**power, -cost, trial, after, more))
        if not options:
            break
        best = max(options, key=lambda option: option[:2])
        plan, now, saved = best[2], best[3], best[4]
        if progress:
            progress(step + 1 + _STEPS * (not power), 2 * _STEPS)
    return plan


def _moves(trials: Trials, now: Trial, money: float, everyone: Floats, thorough: bool) -> list[list[int]]:
    """Sets of failing banks worth trying to save next: the cheapest that the money covers and, if ``thorough``, single
    banks that are cheap, far-reaching, or in need even when ``everyone`` is rescued.
    """
    failing, short, reach = now.failed & ~trials.doomed, np.maximum(now.short, 1e-100), _reach(trials)
    order = _top(-short, failing, len(short))
    fitting = int((np.cumsum(short[order]) <= money).sum())
    if not thorough:
        return [order[:fitting]] * (fitting > 0)
    merits = [
        (-short, failing),
        (reach / short, failing),
        (reach, failing & (short <= 3 * money)),
        (reach, failing & (everyone > 0)),
    ]
    singles = sorted({bank for merit, among in merits for bank in _top(merit, among, _CANDIDATES)})
    roots = _top(-everyone, failing & (everyone > 0), len(short))
    several = [
        order[: fitting // 8],
        order[: fitting // 2],
        order[:fitting],
        roots[: int((np.cumsum(everyone[roots]) <= money).sum())],
    ]
    return [[bank] for bank in singles] + [move for move in several if len(move) > 1]


def _reach(trials: Trials) -> Floats:
    return trials.system.debts + trials.system.marketable


def _top(merit: Floats, among: Flags, most: int) -> list[int]:
    banks = np.flatnonzero(among)
    return list(banks[np.argsort(-merit[banks], kind="stable")[:most]])


def _for_set(trials: Trials, saved: Flags, rounds: int = 12) -> Floats:
    """Injections that leave each saved bank about on the line. With feedback, one lowers the need for another."""
    plan = trials.topped_up(trials.nothing, saved)
    if not trials.has_feedback:
        return plan
    plan = _scaled_down(trials, plan, saved, rounds)
    trial: Floats = plan
    for _ in range(rounds):
        trial = np.where(saved, np.maximum(trial + 0.4 * trials.run(trial, saved).short, 0), 0.0)
    return min(plan, trials.topped_up(trial, saved), key=np.sum)


def _steadied(trials: Trials, plan: Floats, saved: Flags, bank: int) -> Floats:
    """The plan with all of one bank's losses made good."""
    more = plan.copy()
    now = trials.run(plan, saved)
    more[bank] += (
        max(now.to_hold[bank], 0)
        if not trials.scenario._before_default
        else max(now.short[bank] + trials.system.capital[bank], 0)
    )
    return more


def _trimmed(trials: Trials, plan: Floats, saved: Flags) -> Floats:
    """Lower the whole plan, then its largest injections one by one, as far as it still works."""
    if not trials.works(plan, saved):
        plan = trials.topped_up(plan, saved)
    plan = _scaled_down(trials, plan, saved, 10)
    for bank in _top(plan, plan > 0, _CANDIDATES):
        plan = _scaled_down(trials, plan, saved, 8, np.arange(len(plan)) == bank)
    return plan


def _polished(trials: Trials, plan: Floats, saved: Flags) -> Floats:
    """Where the needs were estimates, cut each injection to within a millionth of where the plan stops working."""
    stop = trials.effort + _EFFORT
    for bank in [] if trials.predictable else _top(plan, plan > 0, len(plan)):
        if trials.effort < stop:
            plan = _scaled_down(trials, plan, saved, 20, np.arange(len(plan)) == bank)
    return plan


def _scaled_down(trials: Trials, plan: Floats, saved: Flags, halvings: int, which: Flags | bool = True) -> Floats:
    """A plan that works, with ``which`` injections cut by as large a share as still lets it."""
    low, high, share = 0.0, 1.0, 0.0
    for _ in range(halvings + 1):
        works = trials.works(np.where(which, share * plan, plan), saved)
        low, high = (low, share) if works else (share, high)
        if not high:
            break
        share = (low + high) / 2
    return np.where(which, high * plan, plan)
