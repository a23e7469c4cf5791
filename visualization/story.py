"""A cascade told in words, round by round, from its own numbers."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import counted
from abm.results import LOSSES, Result
from abm.scenario import Scenario
from abm.system import BankingSystem
from visualization.words import amount, names, percent, printable

_MOST_ROUNDS_TOLD = 20
_CRUMB = 1e-4


def assumptions(system: BankingSystem, scenario: Scenario) -> list[str]:
    """The rules in force, a sentence each."""
    lgd = (
        "a share, which differs by bank,"
        if isinstance(scenario.lgd, dict) or "lgd" in system.details
        else percent(scenario.lgd)
    )
    said = [
        {
            "fixed": f"Lenders lose {lgd} of a claim on a failed bank.",
            "clearing": (
                "An insolvent bank shares what it has among all its creditors, in proportion to what it owes them."
            ),
            "debtrank": "A claim loses value in step with the borrower's equity, even before the borrower fails.",
        }[scenario.rule]
    ]
    if scenario.rule == "clearing" and min(scenario.external_recovery, scenario.interbank_recovery) < 1:
        costs = percent(1 - scenario.external_recovery), percent(1 - scenario.interbank_recovery)
        said.append(f"Bankruptcy destroys {costs[0]} of its outside assets and {costs[1]} of its claims.")
    if scenario.rule != "fixed" and (scenario.fail or scenario.random_fail):
        said.append(f"Lenders to a bank that is made to fail lose {lgd} of their claims.")
    if scenario.min_ratio:
        said.append(
            f"A bank must keep equity of {percent(scenario.min_ratio)} of its assets; it sells to do so, or fails."
        )
    else:
        said.append(f"A bank fails when its equity {'reaches' if scenario.default_at_zero else 'falls below'} zero.")
    if isinstance(scenario.price_floor, dict):
        said.append("Selling lowers prices, each asset at its own rate.")
    elif scenario.price_floor < 1:
        said.append(
            f"Selling lowers prices: if everything were sold, they would fall by {percent(1 - scenario.price_floor)}."
        )
    if scenario.net:
        said.append("Each pair of banks has offset its mutual claims.")
    return said


def outcome(result: Result) -> str:
    """How it ended."""
    summary = result.summary()
    failed = f"{summary['defaults']:,} of {counted(summary['banks'], 'bank')} failed"
    if summary["defaults"]:
        failed += f", {summary['contagion_defaults']:,} of them by contagion"
    total = sum(summary[column] for column in LOSSES)
    if not total:
        return f"{failed}. No bank lost anything."
    shock, credit, market = (amount(summary[column]) for column in LOSSES)
    return (
        f"{failed}. Banks lost {amount(total)}: {shock} to the shock, "
        f"{credit} on loans to each other and {market} to fire sales."
    )


def story(result: Result) -> list[tuple[str, str]]:
    """A heading and a paragraph for each round. Runs of rounds in which little happens are told as one."""
    rounds = result.rounds
    lost = rounds[list(LOSSES)].sum(axis=1).to_numpy()
    eventful = (rounds["new_defaults"].to_numpy() > 0) | (np.diff(lost, prepend=0) > 0.01 * lost[-1])
    eventful[:2] = True
    eventful[np.flatnonzero(eventful)[_MOST_ROUNDS_TOLD:]] = False
    told = []
    for alone, group in groupby(range(len(rounds)), key=lambda number: eventful[number]):
        numbers = list(group)
        if alone or len(numbers) == 1:
            told += [(f"Round {number}", tell_round(result, number, number == len(rounds) - 1)) for number in numbers]
        else:
            told.append((f"Rounds {numbers[0]} to {numbers[-1]}", _in_brief(result, numbers[0], numbers[-1])))
    return told


def tell_round(result: Result, number: int, last: bool) -> str:
    """Who wrote off what, who failed and why, who had to sell, and where prices went."""
    if result.history is None:
        return _in_brief(result, number, number)
    now = result.at_round(number)
    before = result.at_round(number - 1) if number else _at_rest(now)
    change = now.select_dtypes(float) - before.select_dtypes(float)
    if not (now["defaulted"] & ~before["defaulted"]).any():  # a spiral ends in crumbs that are not worth telling
        for column in (*LOSSES, "sold", "liquid_sold"):
            if change[column].abs().sum() < _CRUMB * now[column].abs().sum():
                change[column] = 0.0
    sentences = [
        *(_losses(result, number, change, before) if number else _shock(result, now)),
        *_failures(result, number, now),
        *_sales(result, now, before, change),
        *_prices(result, number),
        *_recoveries(now, change),
    ]
    if last and number:
        sentences.append("Nothing more moves: the cascade has settled.")
    return " ".join(sentences) or ("Losses barely grow." if number else "There is no shock, and no bank fails.")


def _at_rest(banks: pd.DataFrame) -> pd.DataFrame:
    return banks.assign(defaulted=False, recovery=1.0, sold=0.0, liquid_sold=0.0, **dict.fromkeys(LOSSES, 0.0))


def _who(result: Result, sizes: pd.Series[float], verbs: str = "") -> str:
    """The banks with a size above zero, largest first, and the form of "sells/sell" that goes with them."""
    banks = result.system.names[sizes[sizes > 0].sort_values(ascending=False, kind="stable").index]
    subject = f"all {len(banks):,} banks" if len(banks) == len(sizes) > 4 else names(banks)
    return f"{subject} {verbs.split('/')[len(banks) > 1]}" if verbs else subject


def _in_all(sizes: pd.Series[float]) -> str:
    return amount(sizes.sum()) + " in all" * int((sizes > 0).sum() > 1)


def _start(sentence: str) -> str:
    return "A" + sentence[1:] if sentence.startswith("all ") else sentence


def _shock(result: Result, now: pd.DataFrame) -> Iterator[str]:
    for asset, fall in list(result.scenario.price_shock.items())[:4]:
        yield f"The price of {printable(asset) if asset != '*' else 'every asset'} drops by {percent(fall)}."
    if now["loss_shock"].any():
        yield f"The shock costs {_who(result, now['loss_shock'])} {_in_all(now['loss_shock'])}."


def _losses(result: Result, number: int, change: pd.DataFrame, before: pd.DataFrame) -> Iterator[str]:
    if (change["loss_credit"] > 0).any():
        fall = (result.at_round(number - 2)["recovery"] if number > 1 else 1.0) - before["recovery"]
        borrowers = _who(result, fall * (result.system.netted if result.scenario.net else result.system).debts)
        lenders = _who(result, change["loss_credit"], "writes/write")
        borrowers = "each other" if lenders.startswith(borrowers) else borrowers
        yield _start(f"{lenders} off {_in_all(change['loss_credit'])} on loans to {borrowers}.")
    if (change["loss_market"] > 0).any():
        yield f"Lower prices cost {_who(result, change['loss_market'])} {_in_all(change['loss_market'])}."


def _failures(result: Result, number: int, now: pd.DataFrame) -> Iterator[str]:
    new, scenario = (now["default_round"] == number).fillna(False).astype(bool), result.scenario
    insolvent = new & (now["equity"] < -1e-9 * now["capital"].abs())
    named = new & now["bank"].isin(scenario.fail)
    if number == 0:
        named |= new & ~insolvent & (now["bank"].isin(list(scenario.wipe_out)) | bool(scenario.random_fail))
    insolvent &= ~named
    short = new & ~named & ~insolvent
    if named.any():
        yield _start(f"{_who(result, named * 1.0, 'is/are')} made to fail.")
    if insolvent.any():
        deficit = -now["equity"].where(insolvent, 0)
        yield _start(f"{_who(result, deficit, 'fails: it owes/fail: they owe')} {amount(deficit.sum())} more than ") + (
            "it has." if insolvent.sum() == 1 else "they have."
        )
    if short.any() and scenario.min_ratio:
        left = amount(now["equity"][short].sum())
        yield _start(
            f"{_who(result, short * 1.0, 'fails/fail')}: "
            f"with equity of {left}{' between them' * int(short.sum() > 1)}, "
            f"even selling everything cannot restore the {percent(scenario.min_ratio)} ratio."
        )
    elif short.any():
        yield _start(f"{_who(result, short * 1.0, 'fails/fail')}, with too little equity left.")


def _sales(result: Result, now: pd.DataFrame, before: pd.DataFrame, change: pd.DataFrame) -> Iterator[str]:
    dumped = change["sold"].where(now["defaulted"] & ~before["defaulted"], 0)
    if dumped.any():
        yield f"Liquidation puts {amount(dumped.sum())} of marketable assets up for sale."
    liquid, sold = (change[column].where(~now["defaulted"], 0) for column in ("liquid_sold", "sold"))
    if liquid.any() or sold.any():
        what = [
            f"{amount(part.sum())} of {kind} assets"
            for part, kind in ((liquid, "liquid"), (sold, "marketable"))
            if part.any()
        ]
        yield f"To meet the capital ratio, {_who(result, liquid + sold, 'sells/sell')} {' and '.join(what)}."


def _prices(result: Result, number: int) -> Iterator[str]:
    prices, shock = result.prices, result.scenario.price_shock
    now = prices[prices["round"] == number]
    if number:
        earlier = prices.loc[prices["round"] == number - 1, "price"].to_numpy()
    else:
        earlier = np.array([1 - shock.get(asset, shock.get("*", 0)) for asset in now["asset"]])
    fall = earlier - now["price"].to_numpy()
    for k in np.argsort(-fall, kind="stable")[:3]:
        if fall[k] >= 0.0005:
            asset = "The price" if len(now) == 1 else f"The price of {printable(now['asset'].iloc[k])}"
            yield f"{asset} falls from {earlier[k]:.3f} to {now['price'].iloc[k]:.3f}."


def _recoveries(now: pd.DataFrame, change: pd.DataFrame) -> Iterator[str]:
    fallen = now[change["recovery"] < -0.0005]
    if len(fallen):
        low, high = (percent(round(rate, 3)) for rate in (fallen["recovery"].min(), fallen["recovery"].max()))
        worth = (
            "nothing" if high == "0%" else f"{low} of face value" if low == high else f"{low} to {high} of face value"
        )
        yield f"Claims on {names(fallen['bank'])} are now worth {worth}."


def _in_brief(result: Result, first: int, last: int) -> str:
    totals = result.rounds.set_index("round")[["defaults", "sold", *LOSSES]]
    change: Any = totals.loc[last] - (totals.loc[first - 1] if first else 0)
    failed = int(change["defaults"])
    said = [f"{counted(failed, 'bank')} fail{'s' * (failed == 1)}." if failed else "No bank fails."]
    if lost := change[list(LOSSES)].sum():
        said.append(f"Banks lose {amount(lost)}{' more' * bool(first)}.")
    if change["sold"]:
        said.append(
            f"They sell {amount(change['sold'])}, and prices end at {result.rounds['price'].iloc[last]:.3f} on average."
        )
    if last == len(totals) - 1:
        said.append("The cascade settles.")
    return " ".join(said)


def narrate(result: Result) -> str:
    """The cascade in words. Banks are named if it was run with ``history=True``."""
    return "\n\n".join(f"{heading}. {text}" for heading, text in [*story(result), ("Outcome", outcome(result))])
