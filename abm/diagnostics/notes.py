"""What a reader of a cascade's figures would want to be told."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from abm.actors import STANDARD, Actors, is_bundled, name_of
from abm.diagnostics.possibilities import Added, Possibilities
from abm.diagnostics.relevance import idle_notes, idle_parts, kept_own_notes
from abm.errors import counted, listed, option_error
from abm.messages import give, if_typed, joined, named, setting
from abm.options import EVERY
from abm.options.needs import NO_CHANNEL, OfOneCase
from abm.recording import insolvent_standing
from abm.scenario import DECLARED, Scenario
from abm.shocks import Opening
from abm.system import BankingSystem, Flags, Floats
from abm.terms import by_asset, given_volatilities, risk_weights


def uses_lgd(scenario: Scenario) -> bool:
    """Whether one run of this scenario can depend on the loss given default."""
    return scenario._valuation.takes_lgd or bool(scenario.fail or scenario.random_fail)


def idle_options(
    system: BankingSystem,
    scenario: Scenario,
    actors: Actors = STANDARD,
    adds: Added = ("failures",),
    shows: Sequence[str] = (),
    written_off: Floats | None = None,
) -> list[str]:
    """All that a user should hear of the options: those that can have no effect, or not the one to be expected.

    The analysis ``adds`` to the scenario, and ``shows`` these figures that rest on total assets. ``written_off`` are
    the losses that its answer rests on, if they are not the scenario's.
    """
    possible = Possibilities(system, scenario, actors, adds)
    idle = idle_parts(possible)
    kept = [note for name, note in kept_own_notes(possible).items() if not {(name, None), (name, EVERY)} & idle.keys()]
    notes = [*idle_notes(idle, scenario), *kept, *no_channel_note(possible), *_volatility_note(possible)]
    notes += [*_path_note(scenario), *(weightless_note(possible) if adds else [])]
    return [*notes, *size_note(system, [*sized_options(possible), *shows]), *debt_note(possible, written_off)]


def _path_note(scenario: Scenario) -> list[str]:
    priced = {asset for period in scenario.periods or () for asset in period.get("price_shock", {})}
    replaced = priced.intersection(scenario.price_shock)
    instead = f" of {listed(sorted(replaced))} holds in every period, in place of the path's own prices."
    return ["The " + named("price_shock") + instead] * bool(replaced)


def _volatility_note(possible: Possibilities) -> list[str]:
    if not possible.scenario._by_volatility:
        return []
    wild = given_volatilities(possible.system, possible.scenario, "asset_volatility") >= 1
    whose = "" if wild.all() else f" of {listed(possible.system.names[wild])}"
    return ["The " + named("asset_volatility") + f"{whose} is 100% or more. If you mean 3%, write 0.03."] * bool(
        wild.any()
    )


def no_channel_note(possible: Possibilities) -> list[str]:
    """The note, if it is due, that keeps a cascade that could not spread from being read as an all-clear."""
    if not possible.closed:
        return []
    when = f" on {possible.system.date}" if possible.system.date else ""
    return [OfOneCase(f"{NO_CHANNEL}{when}: ", possible.closed, ". So this says nothing about contagion.")]


def sized_options(possible: Possibilities) -> list[str]:
    """The options in force that need the whole of a balance sheet, if only capital is known."""
    scenario = possible.scenario
    if possible.system._sized:
        return []
    ratios = () if scenario.match_rwa else ("min_ratio", "target_ratio", "fail_ratio")
    names = [name for name in ("uniform_loss", "random_loss", "wipe_out") if getattr(scenario, name)]
    names += [name for name in (*ratios, "withdrawal") if np.any(possible.term(name))]
    names += ["haircut"] * bool(possible.due and scenario.haircut)
    names += ["fail_illiquid"] * (possible.due and scenario.fail_illiquid is not False)
    names += [f"the {scenario.rule} rule"] * (scenario._valuation.by_assets and possible.loans)
    if scenario.rule == "clearing" and possible.loans:
        names += ["deposits_first"] * scenario.deposits_first
        names += ["external_recovery"] * (scenario.external_recovery < 1)
    return names


def size_note(system: BankingSystem, names: Sequence[str]) -> list[str]:
    """The note, if it is due, that these options or figures rest on sizes that nobody gave."""
    if system._sized or not names:
        return []
    needing = joined(", ", (named(name) if name in DECLARED else name for name in dict.fromkeys(names)))
    return [
        "Total assets are needed for " + needing + f", but {system.source} gives capital alone, so "
        "each bank is taken to be as small as its capital and interbank positions allow. "
        "Add a total_assets column, or " + give("column", {"total_assets": "HEADER"}) + "."
    ]


def debt_note(possible: Possibilities, written_off: Floats | None = None) -> list[str]:
    """The note, if it is due, that a loss has become a debt where that can change the result."""
    system, scenario = possible.system, possible.scenario
    if "write_off" in scenario.model_fields_set:
        return []
    excess = (possible.written_off if written_off is None else written_off) - system.other_assets > system._slack
    if not excess.any():
        return []
    pays = (system.debts > 0) & scenario._valuation.by_assets & possible.loans
    moves = possible.impact | (by_asset(system, scenario.price_shock, 0.0, "price_shock") > 0)
    dumps = system.holdings @ moves.astype(float) > 0
    if (kept := excess & possible.saleable & (pays | dumps | possible.ratios | possible.due)).any():
        return [
            f"The loss exceeds the other_assets of {listed(system.names[kept])}. The rest becomes a debt, so they keep "
            "their liquid and marketable assets, to sell or to pay creditors with. To take it off those assets "
            "instead, " + give("write_off", "pro-rata") + "; to keep this, " + give("write_off", "other-assets") + "."
        ]
    if (spent := excess & pays & (system.claims > 0) & (not scenario.deposits_first)).any():
        return [
            f"The loss exceeds all the non-interbank assets of {listed(system.names[spent])}. Under either "
            + named("write_off")
            + " the rest becomes a debt, so their creditors still share in their claims on other banks."
        ]
    return []


def weightless_note(possible: Possibilities, sellers: Flags | None = None) -> list[str]:
    """The note, if it is due, that banks sell what cannot raise their ratio.

    One run knows its ``sellers``. For many, it is due wherever such a sale would move a price.
    """
    system, scenario, actors = possible.system, possible.scenario, possible.actors
    if 0 not in scenario.risk_weight.values() or actors.overrides("share_to_sell"):
        return []
    banks = np.broadcast_to(possible.term("min_ratio") > 0, len(system)) & (True if sellers is None else sellers)
    for scoped in actors.behaviours:
        if name_of(scoped.behaviour) == "deleverage" or not is_bundled(scoped.behaviour):  # it may choose the sales
            banks = banks & (False if (scope := scoped.within(system)) is None else ~scope)
    dumped = (risk_weights(system, scenario).assets == 0) & (banks.astype(float) @ system.holdings > 0)
    if not (dumped := dumped & (possible.impact | (sellers is not None))).any():
        return []
    return [
        f"A bank that falls below its ratio sells {listed(np.array(system.assets)[dumped])} although the risk weight "
        "is 0, so the sale cannot raise its ratio, and any fall in price lowers it. For banks that keep what weighs "
        "nothing, " + give("behaviours", "deleverage") + "."
    ]


def check_dynamics(opening: Opening, actors: Actors) -> None:
    """Refuse a decision that the equilibrium would never ask for."""
    if not opening.funding and (callers := actors.overrides("share_to_call")):
        raise option_error(
            "bank_class",
            f"{callers[0].__name__}.share_to_call() needs the ledger, since no loan is repaid in the equilibrium. "
            + give("dynamics", "ledger")
            + ".",
        )


def standing_note(system: BankingSystem, failed: Flags, equity: Floats, actors: Actors = STANDARD) -> list[str]:
    """What to tell the reader of a run that has ended with insolvent banks standing."""
    standing, notes = insolvent_standing(system, failed, equity), []
    by_class = "their class spared them. If a later round would not, call model.keep_running() until then"
    by_terms = "a behaviour's add_back counts in their test of capital"
    sparing = [by_terms] * bool(actors.behaviours) + [by_class] * bool(actors.own_agents or not actors.behaviours)
    reasons = {
        "can_fail is false": ~system.can_fail & (system.capital > 0),  # a node with no capital only stands for others
        ", or ".join(sparing): system.can_fail,
    }
    for reason, banks in reasons.items():
        if (spared := standing & banks).any():
            notes.append(
                f"Insolvent at the end, but standing and not counted as defaults: {listed(system.names[spared])}. "
                f"That is because {reason}."
            )
    return notes


def baseline_note(scenario: Scenario, failed: Flags) -> list[str]:
    """What to tell the reader of a ranking, if the scenario's own shocks have brought banks down already."""
    if not (failed.any() and scenario._strikes()):
        return []
    return [
        f"The scenario's own shocks bring down {failed.sum():,} of {counted(len(failed), 'bank')}, "
        "and a trigger's figures count "
        "only what it adds to that. For the harm that each does alone, leave the shocks out"
        + if_typed(" (rank with " + setting("shocks", False) + ")")
        + "."
    ]
