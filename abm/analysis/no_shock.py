"""What the rules do to the banks with no shock at all, which an answer must not credit to the shock."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from abm.actors import Actors
from abm.diagnostics.notes import baseline_note
from abm.engines.choice import cascades_of
from abm.engines.interface import Cascades
from abm.errors import InputError, NotSettledError, counted, listed
from abm.listening import listening
from abm.options.needs import WITHOUT_SHOCK
from abm.results import NoShock
from abm.scenario import Scenario
from abm.system import BankingSystem, Flags
from abm.terms import by_bank, risk_weights

INCLUDED = "The figures include that."


def below_a_line(system: BankingSystem, scenario: Scenario) -> Flags:
    """The banks that start insolvent or below a ratio. Under the standard rules, no other moves unless it is struck."""
    least, closure = (by_bank(system, getattr(scenario, name), 0.0, name) for name in ("min_ratio", "fail_ratio"))
    margin = system.capital
    if np.any(ratio := np.maximum(least, closure)):
        with suppress(InputError):  # weights that only the periods give say nothing of the time before them
            weights = risk_weights(system, scenario.replace(periods=None) if scenario.periods else scenario)
            weighted = weights.liquid * system.liquid + system.holdings @ weights.assets
            weighted += weights.claims * (system.netted if scenario.net else system).claims
            margin = margin - ratio * (weighted + weights.other_assets * system.other_assets)
    below = margin < -system._slack
    if below.any():  # a bank that cannot fail can only sell, or be marked down
        below &= system.can_fail | (system.liquid + system.marketable > 0) | (system.capital < -system._slack)
    return below | (system.can_fail & (margin <= system._slack)) if scenario.default_at_zero else below


def without_shock(
    system: BankingSystem, scenario: Scenario, actors: Actors, play: bool = True, own: Cascades | None = None
) -> NoShock | None:
    """The cascade with no shock, or None if nothing happens in it. It is played only if something might.

    Unless it may be played, and settles, only the banks that start below a line are known. Agents that take steps may
    be the shock themselves, so they give no cause to play it. The scenario's ``own`` cascades may have it already.
    """
    weak = below_a_line(system, scenario)
    if play and (weak.any() or ((scenario._by_volatility or actors.own) and not actors.agents_act)):
        with suppress(NotSettledError, ArithmeticError, ValueError), listening():  # a class may count on a shock
            known = own and not scenario._strikes() and own.baseline
            end = known or cascades_of(system, scenario._without_shocks(), actors).settled().banks
            failed, loss = end.default_round >= 0, end.loss_shock + end.loss_credit + end.loss_market + end.loss_funding
            loss = np.where(np.abs(loss) > system._slack, loss, 0.0)
            fates = {
                "fail": failed,
                "sell assets": ~failed & (end.sold + end.liquid_sold + end.other_sold > system._slack),
                "cut lending": ~failed & (end.lending_cut > system._slack),
                "be recapitalised": ~failed & (end.support + end.bailed_in > system._slack),
            }
            if not (loss.any() or any(banks.any() for banks in fates.values())):
                return None
            return _in_words(system, scenario, fates, NoShock("", failed, loss))
    if not weak.any():
        return None
    short = f"{counted(int(weak.sum()), 'bank')} would start short of capital ({listed(system.names[weak])})"
    return NoShock(f"{WITHOUT_SHOCK}, {short}.", np.zeros_like(weak), None)


def _in_words(system: BankingSystem, scenario: Scenario, fates: dict[str, Flags], calm: NoShock) -> NoShock:
    assert calm.loss is not None
    parts = [
        f"{counted(int(banks.sum()), 'bank')} would {fate} ({listed(system.names[banks])})"
        for fate, banks in fates.items()
        if banks.any()
    ]
    if not parts and scenario._by_volatility:
        return calm
    when = f" on {system.date}" if system.date else ""
    lost = [f"banks would lose {_amount(calm.loss.sum())}"] if calm.loss.any() else []
    *first, last = *parts, *lost
    said = f"{WITHOUT_SHOCK}{when}, {', '.join(first) + ' and ' if first else ''}{last}"
    if calm.failed.any() and (others := ~calm.failed & (calm.loss > 0)).any():
        said += f", of which {_amount(calm.loss[others].sum())} falls on {listed(system.names[others], 3)}"
    rule = f" Under the {scenario.rule} rule claims start below face value." * scenario._by_volatility
    return calm._replace(said=f"{said}.{rule}")


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def no_shock_note(calm: NoShock | None, bearing: str = INCLUDED) -> list[str]:
    """The note, if one is due, and its ``bearing`` on the answer."""
    if calm is None or not calm.said:
        return []
    return [f"{calm.said} {bearing}" + " To see how much follows from it, run with no shock." * (calm.loss is None)]


def share_of_shock(calm: NoShock | None, failed: Flags, loss: float) -> str:
    """How a run's failures and its loss divide between the shock and what needs none."""
    if calm is None or calm.loss is None:
        return INCLUDED
    more, needless = int((failed & ~calm.failed).sum()), float(calm.loss.sum())
    said = f"The shock brings down {counted(more, 'more bank') if more else 'no more banks'}."
    said = said if calm.failed.any() else ""
    if 0 < needless <= loss:
        said = f"Of the {_amount(loss)} lost in the end, {_amount(needless)} needs no shock. {said}"
    elif needless:
        said = f"With the shock they lose {_amount(loss)}. {said}"
    return said.strip() or INCLUDED


def baseline_notes(cascades: Cascades) -> list[str]:
    """What a trigger's figures leave out: whatever needs no shock, and the failures that the shock adds to that."""
    calm = without_shock(cascades.system, cascades.scenario, cascades.actors, own=cascades)
    failed = cascades.triggers.baseline_failed
    return [
        *no_shock_note(calm, "A trigger's figures count only what it adds to that."),
        *baseline_note(cascades.scenario, failed if calm is None else failed & ~calm.failed),
    ]
