"""The shock, the rules and the user's classes, in words. Only what is in use is mentioned."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import cast

import numpy as np

from abm.actors import STANDARD, Actors, is_bundled, name_of, parameters
from abm.errors import counted
from abm.options import EVERY
from abm.scenario import DECLARED, Scenario
from abm.system import BankingSystem, Floats
from abm.terms import Funding, asset_volatilities, by_bank, funding_terms
from visualization.text.edges import Varied
from visualization.text.words import amount, bank_name, names, percent, printable

_MOST_NAMED = 3
_SHOCKS_WITH_OWN_WORDS = ("fail", "wipe_out", "random_fail", "price_shock", "losses", "withdrawal", "periods")


def assumptions(system: BankingSystem, scenario: Scenario, actors: Actors = STANDARD) -> list[str]:
    """The rules in force, and then the user's classes and behaviours, a sentence each."""
    scenario = actors.under(scenario)
    least = by_bank(system, scenario.min_ratio, 0.0, "min_ratio")
    funding = funding_terms(system, scenario, least)
    said = [
        *(_claims(system, scenario) if system.exposures.nnz else ()),
        *_capital(scenario, least, funding),
        *(_market(scenario) if system.assets else ()),
        *(_funding(system, funding, bool(actors.behaviours)) if funding else ()),
    ]
    if scenario.write_off == "pro-rata":
        said.append("A write-off shrinks all of a bank's assets in proportion, except its loans to banks.")
    if scenario.net:
        said.append("Each pair of banks has offset its mutual claims.")
    for kind, classes in (
        ("classes of your own", actors.own_agents),
        ("behaviours", [scoped.behaviour for scoped in actors.behaviours]),
    ):
        said += [f"These {kind} may depart from the rules above: {described(actors, classes)}."] * bool(classes)
    ready = [scoped.behaviour for scoped in actors.behaviours if is_bundled(scoped.behaviour)]
    said += [f"Under {name_of(cls)}, {gist(cls)[0].lower()}{gist(cls)[1:]}" for cls in ready]
    if any(parameters(cls).keys() - actors.settings(cls).keys() for cls in ready):
        said.append("Their default parameters are illustrations, not calibrations.")
    return said


def own_code(actors: Actors) -> list[str]:
    """The caveat, if it is due, that a user's classes had a hand in an answer."""
    kind = "classes" if actors.own_agents else "behaviours"
    said = f"This rests on {kind} of your own, which may depart from the stated rules"
    return [f"{said}: {described(actors, actors.code)}."] if actors.code else []


def gist(cls: type) -> str:
    """What a bundled behaviour does, in a sentence."""
    return str(cls.__doc__).partition("\n")[0]


def described(actors: Actors, classes: Iterable[type]) -> str:
    """Some of the actors' classes, each with its parameters and, if it is confined to some banks, with those."""
    scopes: dict[type, tuple[str, ...] | None] = dict(actors.behaviours)
    parts = []
    for cls in classes:
        values = valued(parameters(cls) | actors.settings(cls))
        scope = [
            f"the group {name.removeprefix('group:')}" if name.startswith("group:") else bank_name(name)
            for name in scopes.get(cls) or ()
        ]
        parts.append(name_of(cls) + f" ({values})" * bool(values) + f" for {names(scope, 12)}" * bool(scope))
    return "; ".join(parts)


def valued(params: Mapping[str, float]) -> str:
    """Parameters and their values. A limit that is infinite is none."""
    return ", ".join(f"{name} = {'none' if value == np.inf else value}" for name, value in params.items())


def shock(system: BankingSystem, scenario: Scenario) -> str:
    """What the scenario does to the banks, in a sentence. Its tables have been read."""
    named = dict.fromkeys([*scenario.fail, *scenario.wipe_out])
    parts = [f"the failure of {names(map(bank_name, named))}"] * bool(named)
    parts += [f"the failure of {counted(scenario.random_fail, 'bank')} drawn at random"] * bool(scenario.random_fail)
    falls = {asset: max(fall, 0.0) for asset, fall in scenario.price_shock.items()}
    parts += _by_name("price_shock", falls, "falls in the prices of marketable assets")
    if risen := [
        "other assets" if k == EVERY else printable(k) for k, fall in scenario.price_shock.items() if fall < 0
    ]:
        parts.append(f"a rise of up to {percent(-min(scenario.price_shock.values()))} in the price of {names(risen)}")
    for option in scenario._shocks():
        parts += [] if option in _SHOCKS_WITH_OWN_WORDS else _as_declared(option, getattr(scenario, option))
    if isinstance(scenario.losses, dict) and any(scenario.losses.values()):
        losses = np.broadcast_to(by_bank(system, scenario.losses, 0.0, "losses"), len(system))
        sums = {"write-offs": losses[losses > 0].sum(), "profits": -losses[losses < 0].sum()}
        parts += [f"{kind} of {amount(total)} in all" for kind, total in sums.items() if total]
    if scenario.periods:
        first, last = (printable(scenario.periods[end]["period"]) for end in (0, -1))
        parts.append(f"a path of {counted(len(scenario.periods), 'period')}, from {first} to {last}")
    runs = scenario.withdrawal if isinstance(scenario.withdrawal, dict) else {EVERY: scenario.withdrawal or 0.0}
    parts += _by_name("withdrawal", runs, "runs on banks' deposits")
    return f"The shock is {', together with '.join(parts)}." if parts else "The scenario has no shock."


def _as_declared(option: str, value: object) -> list[str]:
    """A shock in the phrase of its severity, or else by its label."""
    label = (DECLARED[option].label or option.replace("_", " ")).lower()
    if not DECLARED[option].severity:
        return [f"the {label} given"]
    return _by_name(option, value if isinstance(value, dict) else {EVERY: cast(float, value)}, label)


def _by_name(option: str, shares: dict[str, float], several: str) -> list[str]:
    given = {name: share for name, share in shares.items() if share}
    if given and (len(given) > _MOST_NAMED or (EVERY in shares and len(shares) > 1)):
        return [f"{several} of up to {percent(max(given.values()))}"]
    return [Varied.of(f"{option}.{name}").phrase(percent(share)) for name, share in given.items()]


def span(ratios: float | Floats) -> str:
    """As in "4%", or "3% to 5%"."""
    return " to ".join(dict.fromkeys(percent(float(end)) for end in (np.min(ratios), np.max(ratios))))


def _claims(system: BankingSystem, scenario: Scenario) -> Iterator[str]:
    differs = isinstance(scenario.lgd, dict) or "lgd" in system.details
    lgd = (
        percent(scenario.lgd) if isinstance(scenario.lgd, float) and not differs else "a share, which differs by bank,"
    )
    chance = "A claim is marked down by the chance that its borrower is insolvent"
    yield {
        "fixed": f"Lenders lose {lgd} of a claim on a failed bank.",
        "clearing": (
            "An insolvent bank pays its depositors first, and shares what is left among the banks that it owes."
            if scenario.deposits_first
            else "An insolvent bank shares what it has among all its creditors, in proportion to what it owes them."
        ),
        "debtrank": "A claim loses value in step with the borrower's equity, even before the borrower fails.",
        "merton": f"{chance} at the horizon, when lenders would lose {lgd} of it.",
        "black-cox": f"{chance} at any time before the horizon, when lenders would lose {lgd} of it.",
        "merton-clearing": f"{chance} at the horizon, when creditors would share its assets, less {lgd} of them.",
    }[scenario.rule]
    if scenario.single_hit and scenario.rule == "debtrank":
        yield "A bank passes on only its first loss."
    if scenario._by_volatility and len(known := (all_ := asset_volatilities(system, scenario))[all_ > 0]):
        yield f"Over that horizon, non-interbank assets have a volatility of {span(known)}."
    if scenario.rule == "clearing" and min(scenario.external_recovery, scenario.interbank_recovery) < 1:
        costs = percent(1 - scenario.external_recovery), percent(1 - scenario.interbank_recovery)
        yield f"Bankruptcy destroys {costs[0]} of its outside assets and {costs[1]} of its claims."
    if scenario.rule != "fixed" and (scenario.fail or scenario.random_fail):
        yield f"Lenders to a bank that is made to fail lose {lgd} of their claims."


def _capital(scenario: Scenario, least: float | Floats, funding: Funding | None) -> Iterator[str]:
    def share(ratios: float | Floats) -> str:
        assets = "risk-weighted assets" if scenario.risk_weight or scenario.match_rwa else "assets"
        return f"{span(ratios)} of its {assets}{', depending on the bank' * bool(np.ptp(ratios))}"

    closure = np.atleast_1d(funding.fail_ratio if funding else -1.0)
    closed, falls = closure >= 0, "reaches" if scenario.default_at_zero else "falls below"
    if np.any(least):
        yield f"A bank must keep equity of {share(least)}; it sells to do so{'' if closed.all() else ', or fails'}."
        if funding and np.any(funding.target_ratio > least):
            yield f"Once below that, it shrinks until it has {span(np.maximum(funding.target_ratio, least))}."
    elif not closed.all():
        yield f"A bank fails when its equity {falls} zero."
    if closed.any():
        which = "A bank" if closed.all() else "A bank that has a closure ratio"
        yield f"{which} is closed when its equity {falls} {share(closure[closed])}."


def _market(scenario: Scenario) -> Iterator[str]:
    floor, depth = scenario.price_floor, scenario.depth
    curve = "" if scenario.demand == "exponential" else f" along a {scenario.demand} curve"
    if isinstance(floor, dict) or (floor < 1 and isinstance(depth, dict)):
        if not isinstance(floor, dict) or min(floor.values(), default=1) < 1:
            yield f"Selling lowers prices{curve}, each asset at its own rate."
    elif floor < 1 and isinstance(depth, float):
        yield f"Selling lowers prices{curve}: sales of {amount(depth)} take {percent(1 - floor)} off an asset's price."
    elif floor < 1:
        yield f"Selling lowers prices{curve}: if everything were sold, they would fall by {percent(1 - floor)}."


def _funding(system: BankingSystem, funding: Funding, behaviours: bool) -> Iterator[str]:
    yield "Sales and payments really happen, round by round."
    calls = bool(funding.run_off and system.exposures.nnz)
    if calls:
        yield f"A failed bank calls in {percent(funding.run_off)} of its loans."
    if funding.hoarding and system.exposures.nnz:
        yield f"A bank that is short of cash hoards: it calls in {percent(funding.hoarding)} of its loans."
    if calls or behaviours or np.any(funding.withdrawal):
        price = f"a discount of {percent(funding.haircut)}" if funding.haircut else "face value"
        marketable = "then marketable assets, " * bool(system.assets)
        yield f"To pay what is due, a bank uses its cash, {marketable}then other assets at {price}."
        yield "A bank that cannot pay fails." if funding.fail_illiquid else "No bank fails for want of cash."
