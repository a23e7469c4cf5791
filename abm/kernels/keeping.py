"""Keeping the figures of the lanes that have settled. ``abm.engines.figures`` says what each one is."""

from __future__ import annotations

from typing import NamedTuple

from abm import rules
from abm.jit import Array, inlined
from abm.kernels.figures import equities_of, equity_of, funding_of, outside_help_of
from abm.kernels.state import ALL_REACHED, CHOSEN, Cascade
from abm.kernels.vectors import lanes, larger, put, zeros

_TILE = 24


class Kept(NamedTuple):
    """Where figures go. An empty array is not wanted. ``size`` is the banks' total assets, for each block of lanes.

    ``baseline`` has a row for each bank: its equity, its round of failure, and its loss by each channel. ``counts``
    are of the failures that are listed, and of the cases that leave an insolvent bank standing.
    """

    unsettled: Array
    size: Array
    equity: Array
    recovery: Array
    failed: Array
    headlines: Array
    baseline: Array
    outcomes: Array
    by_channel: Array
    harms: Array
    failures: Array
    counts: Array
    capital: Array
    stress: Array


@inlined
def keep(c: Cascade, kept: Kept, size: Array, everyone: bool) -> None:
    """Whatever is wanted of the lanes that are ``done``."""
    terms = c.terms[0]
    for first in range(0, kept.equity.shape[1], _TILE):
        banks, values = c.banks[first : first + _TILE], c.values[first:]
        for i in range(len(banks)):
            put(banks[i].offer, equities_of(banks[i], 0))  # free until the next round
        for lane in range(len(terms.done)):
            row = terms.row[lane]
            equity, recovery, failed = kept.equity[row, first:], kept.recovery[row, first:], kept.failed[row, first:]
            for i in range(len(banks) * (terms.done[lane] != 0.0)):
                equity[i], recovery[i] = banks[i].offer[lane], values[i].booked[lane]
                failed[i] = banks[i].default_round[lane] >= 0.0
    for lane in range(len(terms.done)):
        if terms.done[lane] and len(kept.headlines):
            _sum_up(c.banks, c.values, c.assets, size, lane, kept.headlines[terms.row[lane] :])
        if terms.done[lane] and len(kept.outcomes):
            _measure_harm(c.banks, c.values, c.lists[ALL_REACHED, : terms.reached], size, lane, terms.row[lane], kept)
    if len(kept.stress):
        _tally(c, kept, everyone)


@inlined
def _sum_up(banks: Array, values: Array, assets: Array, size: Array, lane: int, headlines: Array) -> None:
    defaults = contagion = rounds = illiquid = spared = 0
    failed_assets = loss_shock = loss_credit = loss_market = loss_funding = support = 0.0
    bailed_in = lending_cut = borrowed = lender_loss = 0.0
    for i in range(len(banks)):
        bank, failed_in = banks[i], int(banks[i].default_round[lane])
        defaults, contagion, rounds = defaults + (failed_in >= 0), contagion + (failed_in > 0), max(rounds, failed_in)
        failed_assets += size[i] * (failed_in >= 0)
        spared += (failed_in < 0) & (bank.can_fail != 0.0) & (equity_of(bank, lane) < -1e3 * bank.slack)
        (funding, injected, converted, cause), (cut, owed) = funding_of(bank, lane), outside_help_of(bank, lane)
        bailed_in, lending_cut, borrowed = bailed_in + converted, lending_cut + cut, borrowed + owed
        lender_loss += owed * (1.0 - values[i].booked[lane]) * (failed_in >= 0)
        loss_shock, loss_credit = loss_shock + bank.loss_shock[lane], loss_credit + bank.loss_credit[lane]
        loss_market, loss_funding = loss_market + bank.loss_market[lane], loss_funding + funding
        support, illiquid = support + injected, illiquid + (cause == rules.ILLIQUID)
    sold = value = supply = 0.0
    for a in range(len(assets)):
        sold, supply = sold + assets[a].sold[lane], supply + assets[a].supply
        value += assets[a].price[lane] * assets[a].supply
    row = headlines[0]
    row["defaults"], row["contagion_defaults"], row["rounds"] = defaults, contagion, rounds
    row["failed_assets"], row["sold"], row["price"] = failed_assets, sold, value / supply if supply else 1.0
    row["loss_shock"], row["loss_credit"], row["loss_market"] = loss_shock, loss_credit, loss_market
    row["loss_funding"], row["support"] = loss_funding, support
    row["illiquid_defaults"], row["insolvent_standing"] = illiquid, spared
    row["bailed_in"], row["lending_cut"] = bailed_in, lending_cut
    row["borrowed"], row["lender_loss"] = borrowed, lender_loss


@inlined
def _measure_harm(banks: Array, values: Array, reached: Array, size: Array, lane: int, case: int, kept: Kept) -> None:
    """A bank that nothing has reached is as it was in the baseline."""
    outcome, harms, spared = kept.outcomes[case], kept.harms, False
    for k in range(len(reached)):
        i = reached[k]
        bank, before = banks[i], kept.baseline[i]
        if bank.fate[lane] == CHOSEN:
            continue
        equity, failed_in = equity_of(bank, lane), int(bank.default_round[lane])
        lost, failed = max(before[0], 0.0) - max(equity, 0.0), failed_in >= 0 > before[1]
        outcome["default_impact"] += lost
        spared |= failed_in < 0 and before[1] < 0 and bank.can_fail != 0.0 and equity < -1e3 * bank.slack
        if lost and (len(harms) or len(kept.by_channel)):
            funding, support, bailed_in, _ = funding_of(bank, lane)
            credit, market = bank.loss_credit[lane] - before[2], bank.loss_market[lane] - before[3]
            funding, actions = funding - before[4], bank.loss_shock[lane] - support - bailed_in - before[5]
            whole = credit + market + funding + actions
            for channel, loss in enumerate((credit, market, funding, actions)):
                part = lost / whole * loss if whole else 0.0
                if len(kept.by_channel):
                    kept.by_channel[case, channel] += part
                if len(harms):
                    harms[i]["by_channel"][channel] += part
        if len(harms):
            harms[i]["lost"] += lost
            harms[i]["times_failed"] += failed
        if failed:
            outcome["defaults"] += 1
            outcome["rounds"] = max(outcome["rounds"], failed_in)
            outcome["failed_assets"] += size[i]
            if kept.counts[0] < len(kept.failures):
                entry = kept.failures[kept.counts[0]]
                entry["case"], entry["bank"], entry["round"] = case, i, failed_in
                entry["recovery"] = values[i].booked[lane]
                kept.counts[0] += 1
    kept.counts[1] += spared


@inlined
def _tally(c: Cascade, kept: Kept, everyone: bool) -> None:
    """The measures of market stress. ``fundamental_loss`` is complete only if every bank was reached."""
    terms = c.terms[0]
    lost, followed, sunk, struck = zeros(terms.done), zeros(terms.done), zeros(terms.done), zeros(terms.done)
    for k in range(terms.reached):
        i = c.lists[ALL_REACHED, k]
        bank, capital = c.banks[i], kept.capital[i]
        loss, failed = lanes(bank.blow), lanes(bank.default_round) >= 0.0
        survived = loss < capital
        lost += (capital - loss - larger(equities_of(bank, 0), 0.0)) * larger(survived, 1.0 * everyone)
        followed += failed * survived
        sunk += failed - failed * survived
        struck += loss
    for measure, total in enumerate((lost, followed, sunk * (1.0 * everyone), struck * (1.0 * everyone))):
        put(terms.shift, total)  # free until the next round
        for lane in range(len(terms.done)):
            if terms.done[lane]:
                kept.stress[terms.row[lane], measure] = terms.shift[lane]
