"""A cascade told in words, round by round, from its own numbers."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.positions import (
    behaviours_write_offs,
    conversions,
    lines_set,
    loans,
    periods_by_round,
    prices_as_marked,
    taken,
)
from abm.errors import counted
from abm.recording import ACTION_COLUMNS
from abm.results import Result
from abm.shocks import Opening, apply_shocks
from abm.system import Floats
from visualization.text import ledger_story
from visualization.text.assumptions import span
from visualization.text.fates import causes
from visualization.text.subjects import Columns, by_bank, costs, in_all, in_rounds, tell, who
from visualization.text.words import amount, bank_name, names, percent, period_name, printable, start

_MOST_ROUNDS_TOLD = 20
_FLOWS = ("sold", "liquid_sold", "other_sold", "paid")
_LOST_TO = {
    "loss_shock": "to the shock",
    "written_off": "to write-offs that were ordered",
    "set": "to agents' changes to balance sheets",
    "loss_credit": "on loans to each other",
    "loss_market": "to fire sales",
    "loss_funding": "on assets sold at a discount to raise cash",
}


def outcome(result: Result) -> str:
    """How it ended."""
    summary, banks = result.summary(), result.banks
    said = f"{summary['defaults']:,} of {counted(summary['banks'], 'bank')} failed"
    if summary["defaults"]:
        # A run, or a later shock, can bring a bank down after round 0 with no other bank involved.
        struck = result.scenario.withdrawal or result.rounds["loss_shock"].nunique() > 1
        struck = struck or "behaviours" in result._acting or len(taken(result, "withdraw"))
        said += f", {summary['contagion_defaults']:,} of them {'after round 0' if struck else 'by contagion'}"
    if "cause" in banks and (illiquid := int((banks["cause"] == "illiquid").sum())):
        said += f"; {illiquid:,} ran out of cash"
    said += f". {_lost(result, summary)}"
    totals = ledger_story.action_totals(result, 0, len(result.rounds), past=True)
    said += "".join(f" {sentence}" for sentence in (*ledger_story.payments(result), *totals))
    if summary.get("lender_loss"):
        said += f" The outside lender lost {amount(summary['lender_loss'])} on banks that failed."
    if (banks["default_round"] < max(result._reopened, default=0)).any():
        said += " Later periods' losses and profits still reach a bank that has failed."
    said += "".join(f" {printable(note, 1000)}" for note in result._stand_ins)
    if result.scenario._by_volatility and not result.scenario._strikes() and summary["loss_credit"] > 0:
        said += " There was no shock: under this rule claims start below face value."
    elif result._calm_note:
        said += f" {result._calm_note}"
    elif (calm := result.without_shock) and calm["loss"]:
        said += " Under this rule claims start below face value: with no shock at all, banks lose "
        said += f"{amount(calm['loss'])}, and {calm['defaults'] or 'none'} would fail."
    return f"{said} {result.no_channel}" if result.no_channel else said


def _lost(result: Result, summary: dict[str, Any]) -> str:
    """The total, and each channel that carried any of it."""
    noise = result.system._slack.min()
    ordered = float(behaviours_write_offs(result)["amount"].sum())
    changed = float(lines_set(result)["amount"].sum())
    parted = summary | {"loss_shock": summary["loss_shock"] - ordered - changed, "written_off": ordered, "set": changed}
    lost = {column: parted[column] for column in _LOST_TO if abs(parted.get(column, 0)) > noise}
    if not lost:
        return "No bank lost anything."
    *first, last = (f"{amount(loss)} {_LOST_TO[column]}" for column, loss in lost.items())
    parts = f": {', '.join(first)} and {last}" if first else f", all {_LOST_TO[next(iter(lost))]}"
    gain = " A negative loss is a gain." * (min(lost.values()) < 0)
    return f"Banks lost {amount(sum(summary[column] for column in result._losses))}{parts}.{gain}"


def bank_table(result: Result) -> pd.DataFrame:
    """The banks in order of failure, with few enough columns to read."""
    banks = result.banks.sort_values(["default_round", "equity"], kind="stable")
    banks = banks.drop(columns=["defaulted", "liquid_sold", "called", "paid", "other_sold"], errors="ignore")
    if "cause" in banks:
        banks.insert(2, "cause", banks.pop("cause"))
    if {"cause", "support"} & set(banks):
        return banks.drop(
            columns=[c for c in (*_LOST_TO, "sold", "support", *ACTION_COLUMNS) if c in banks and not banks[c].any()]
        )
    return banks


def period_table(result: Result) -> dict[str, pd.DataFrame]:
    """All banks together at each period's end, under its heading; nothing if there are no periods."""
    if result.periods is None:
        return {}

    def ratio(capital: Any, weighted: Any) -> str:
        return f"{capital.sum() / weighted.sum():.2%}" if weighted.sum() > 0 else ""

    opening, rows = apply_shocks(result.system, result.scenario), []
    for period, (name, banks) in zip(opening.periods, result.periods.groupby("period", sort=False), strict=True):
        weighted = banks["weighted_assets"]
        ratios = (
            ratio((banks["ratio"] * weighted).fillna(banks["equity"]), weighted),
            ratio(period.equity, period.weighted),
        )
        rows.append((str(name), banks["defaulted"].sum(), banks["equity"].sum(), *ratios))
    columns = ["period", "defaults", "equity", "ratio", "first_round_ratio"]
    return {"All banks, at each period's end": pd.DataFrame(rows, columns=columns)}


def story(result: Result) -> list[tuple[str, str]]:
    """A heading and a paragraph for each round. Runs of rounds in which little happens are told as one."""
    rounds = result.rounds
    lost = rounds[result._losses].sum(axis=1).to_numpy()
    eventful = (rounds["new_defaults"].to_numpy() > 0) | (np.diff(lost, prepend=0) > 0.01 * np.abs(lost).max())
    if "paid" in rounds:
        eventful |= np.diff(rounds["paid"], prepend=0) > 0.01 * rounds["paid"].iloc[-1]
    eventful[ledger_story.rounds_of_note(result)] = True
    if result.calls is not None:
        eventful[result.calls["round"][result.calls["called"] > 0]] = True
    eventful[lines_set(result, 0, len(rounds) - 1)["round"]] = True
    eventful[:2] = True
    eventful[np.flatnonzero(eventful)[_MOST_ROUNDS_TOLD:]] = False
    eventful[list(result._reopened)] = True
    told = []
    for alone, group in groupby(range(len(rounds)), key=lambda number: eventful[number]):
        numbers = list(group)
        if alone or len(numbers) == 1:
            told += [
                (_heading(result, number), tell_round(result, number, number == len(rounds) - 1)) for number in numbers
            ]
        else:
            told.append((f"Rounds {numbers[0]} to {numbers[-1]}", _in_brief(result, numbers[0], numbers[-1])))
    return told


def _heading(result: Result, number: int) -> str:
    opens = "period" in result.rounds and (not number or number in result._reopened)
    return f"Round {number}" + (f", {period_name(result.rounds['period'].iloc[number])}" if opens else "")


def tell_round(result: Result, number: int, last: bool) -> str:
    """Who wrote off what, who failed and why, who had to sell, and where prices went."""
    if result.history is None:
        return _in_brief(result, number, number)
    opening = apply_shocks(result.system, result.scenario)
    now, before, earlier = in_rounds(result, number, number - 1, number - 2)
    totals = [column for column in (*result._losses, *_FLOWS) if column in now]
    at_rest: Columns = {column: np.zeros_like(now[column]) for column in (*totals, "defaulted")}
    at_rest["recovery"] = np.ones(len(result.system))
    before, earlier = before if number else at_rest, earlier if number > 1 else at_rest
    change = {column: now[column] - before[column] for column in (*totals, "recovery")}
    if result.actions is not None:  # these losses are told with the actions
        change["loss_shock"] -= by_bank(result, behaviours_write_offs(result, number, number), "bank", "amount")
        change["loss_credit"] -= conversions(result, number, number) @ before["recovery"]
    if result._lines_set:
        change["loss_shock"] -= by_bank(result, lines_set(result, number, number), "bank", "amount")
    quiet = not (now["defaulted"] & ~before["defaulted"]).any()
    for column in totals:
        change[column][np.abs(change[column]) <= opening.slack] = 0.0
        if quiet and np.abs(change[column]).sum() < ledger_story.CRUMB * np.abs(now[column]).sum():
            change[column][:] = 0.0  # a spiral ends in crumbs that are not worth telling
    marked_down = earlier["recovery"] - before["recovery"]
    sentences = [
        *(_later_shock(result, opening, number, change) if number in result._reopened else ()),
        *(_losses(result, opening, number, change, marked_down) if number else _shock(result, opening, now)),
        *_lines(result, number),
        *ledger_story.actions(result, number),
        *_failures(result, opening, number, now),
        *_sales(result, opening, now, before, change),
        *ledger_story.dealings(result, opening, number, now, change),
        *_prices(result, opening, number),
        *_recoveries(opening, now, change),
    ]
    if sentences and not number and result.scenario._by_volatility and not result.scenario._strikes():
        sentences.insert(0, "There is no shock, but lenders allow for the chance of default.")
    if number + 1 in result._reopened:
        sentences.append("The period has settled.")
    if last and number:
        sentences.append("Nothing more moves: the cascade has settled.")
    if opening.funding or result.actions is not None:
        return " ".join(sentences) or "Nothing of note happens."
    calm = "The shock costs nothing" if result.scenario._strikes() else "There is no shock"
    return " ".join(sentences) or ("Losses barely grow." if number else f"{calm}, and no bank fails.")


def _shock(result: Result, opening: Opening, now: Columns) -> Iterator[str]:
    shocks = {**(result.scenario.periods or [{}])[0].get("price_shock", {}), **result.scenario.price_shock}
    others = set(result.system.assets) - set(shocks)
    falls = [(asset, fall) for asset, fall in shocks.items() if fall and (asset != "*" or others)]
    every = "every asset" if len(shocks) == 1 else "every other asset"
    for asset, fall in falls[:4]:
        yield f"The price of {printable(asset) if asset != '*' else every} {_moves(fall)}."
    if len(falls) > 4:
        yield "Other prices move too."
    lost = now["loss_shock"]
    for ordered in filter(len, (behaviours_write_offs(result, 0, 0), lines_set(result, 0, 0))):
        lost = lost - by_bank(result, ordered, "bank", "amount")
        lost[np.abs(lost) <= opening.slack] = 0.0
    if (lost > 0).any():
        yield f"The shock costs {costs(result, lost)}."
    yield from tell(result, -lost, "gains/gain", " in the period" if result.scenario.periods else " from outside")
    yield from ledger_story.runs(result, opening)


def _lines(result: Result, number: int) -> Iterator[str]:
    for line, rows in lines_set(result, number, number).groupby("name"):
        lost = by_bank(result, rows, "bank", "amount")
        yield from tell(result, lost, "loses/lose", f" as an agent changes {line}")
        yield from tell(result, -lost, "gains/gain", f" as an agent changes {line}")


def _moves(fall: float) -> str:
    return f"{'drops' if fall > 0 else 'rises'} by {percent(abs(fall))}"


def _later_shock(result: Result, opening: Opening, number: int, change: Columns) -> Iterator[str]:
    """A period's own shocks, which are then no part of the round's other losses."""
    before, now = (period.start_price for period in periods_by_round(result, opening, number)[-2:])
    falls = np.divide(before - now, before, out=np.zeros(len(now)), where=before > 0)
    for k in np.argsort(-np.abs(falls), kind="stable")[: min(np.count_nonzero(falls), 4)]:
        yield f"The price of {printable(result.system.assets[k])} {_moves(falls[k])}."
    lost, change["loss_shock"] = change["loss_shock"], np.zeros(len(result.system))
    if (lost > 0).any():
        yield f"The period's shock costs {costs(result, lost)}."
    yield from tell(result, -lost, "gains/gain", " in the period")


def _losses(result: Result, opening: Opening, number: int, change: Columns, marked_down: Floats) -> Iterator[str]:
    if (change["loss_credit"] > 0).any():
        lent = loans(result, opening, number) + conversions(result, number, number)
        borrowers = who(result, marked_down * lent.sum(axis=0))
        lenders = who(result, change["loss_credit"], "writes/write")
        borrowers = "each other" if lenders.startswith(f"{borrowers} write") else borrowers
        yield start(f"{lenders} off {in_all(change['loss_credit'])} on loans to {borrowers}.")
    for column, cause in (
        ("loss_market", "Lower prices cost"),
        ("loss_funding", "The discount on other assets costs"),
        ("loss_shock", "A further shock costs"),
    ):
        if column in change and (change[column] > 0).any():
            yield f"{cause} {costs(result, change[column])}."
    yield from tell(result, -change["loss_credit"], "writes back/write back", " of earlier losses on loans")
    yield from tell(result, -change["loss_market"], "gains/gain", " on marketable assets")
    yield from tell(result, -change["loss_shock"], "gains/gain", " from outside")


def _failures(result: Result, opening: Opening, number: int, now: Columns) -> Iterator[str]:
    new = now["default_round"] == number
    if not new.any():
        return
    cause = np.where(new, causes(result, opening), "")
    if (named := cause == "trigger").any():
        yield start(f"{who(result, named * 1.0, 'is/are')} made to fail.")
    if (insolvent := cause == "insolvent").any():
        deficit = np.where(insolvent, -now["equity"], 0)
        yield start(f"{who(result, deficit, 'fails: it owes/fail: they owe')} {amount(deficit.sum())} more than ") + (
            "it has." if insolvent.sum() == 1 else "they have."
        )
    least = np.broadcast_to(opening.min_ratio, len(new))
    closure = np.broadcast_to(opening.funding.fail_ratio if opening.funding else -1.0, len(new))
    for banks, ratios, verbs, why in (
        (cause == "closed", closure, "is closed/are closed", "there is too little for the closure ratio of {}"),
        (cause == "ratio", least, "fails/fail", "even selling everything cannot restore the {} ratio"),
        (cause == "terms", least, "fails/fail", "there is too little under the terms in force"),
    ):
        if banks.any():
            left = f"{amount(now['equity'][banks].sum())}{' between them' * int(banks.sum() > 1)}"
            yield start(f"{who(result, banks * 1.0, verbs)}: with equity of {left}, {why.format(span(ratios[banks]))}.")
    if (thin := cause == "thin").any():
        yield start(f"{who(result, thin * 1.0, 'fails/fail')}, with too little equity left.")
    if (chosen := cause == "decision").any():
        yield start(f"{who(result, chosen * 1.0, 'fails by a rule of its own/fail by rules of their own')}.")
    yield from ledger_story.illiquid(result, opening, number, cause == "illiquid")
    yield from ledger_story.overdrawn(result, new)


def _sales(result: Result, opening: Opening, now: Columns, before: Columns, change: Columns) -> Iterator[str]:
    dumped = change["sold"] * (now["defaulted"] & ~before["defaulted"])
    if dumped.any():
        yield f"Liquidation puts {amount(dumped.sum())} of marketable assets up for sale."
    liquid, sold = (change[column] * ~now["defaulted"] for column in ("liquid_sold", "sold"))
    if not opening.funding and (liquid.any() or sold.any()):
        what = [
            f"{amount(part.sum())} of {kind} assets"
            for part, kind in ((liquid, "liquid"), (sold, "marketable"))
            if part.any()
        ]
        purpose = "To meet the capital ratio, " * bool(np.any(opening.min_ratio))
        yield start(f"{purpose}{who(result, liquid + sold, 'sells/sell')} {' and '.join(what)}.")


def _prices(result: Result, opening: Opening, number: int) -> Iterator[str]:
    assets, prices = result.system.assets, result.prices["price"].to_numpy().reshape(len(result.rounds), -1)
    now, earlier = prices[number], prices_as_marked(result, opening)[number]
    fall = earlier - now
    for k in np.argsort(-np.abs(fall), kind="stable")[:3]:
        if abs(fall[k]) >= 0.0005:
            asset = "The price" if len(now) == 1 else f"The price of {printable(assets[k])}"
            ends = earlier[k], now[k]
            digits = 3 + (f"{ends[0]:.3f}" == f"{ends[1]:.3f}")
            yield f"{asset} {'falls' if fall[k] > 0 else 'rises'} from {ends[0]:.{digits}f} to {ends[1]:.{digits}f}."


def _recoveries(opening: Opening, now: Columns, change: Columns) -> Iterator[str]:
    moved = (np.abs(change["recovery"]) > 0.0005) & (opening.system.debts > 0)
    if len(rates := now["recovery"][moved]):
        low, high = (percent(round(rate, 3)) for rate in (rates.min(), rates.max()))
        worth = (
            "nothing" if high == "0%" else f"{low} of face value" if low == high else f"{low} to {high} of face value"
        )
        yield f"Claims on {names(map(bank_name, opening.system.names[moved].tolist()))} are now worth {worth}."


def _in_brief(result: Result, first: int, last: int) -> str:
    totals = result.rounds.set_index("round").drop(columns="period", errors="ignore")
    change: Any = totals.loc[last] - (totals.loc[first - 1] if first else 0)
    failed = int(change["defaults"])
    said = [f"{counted(failed, 'bank')} fail{'s' * (failed == 1)}." if failed else "No bank fails."]
    if lost := change[result._losses].sum():
        said.append(
            f"Banks lose {amount(lost)}{' more' * bool(first)}." if lost > 0 else f"Banks gain {amount(-lost)}."
        )
    if sold := change["sold"]:
        price = result.rounds["price"].iloc[last]
        prices = f", and prices end at {price:.3f} on average" * bool(price != 1)
        said.append(f"They {'sell' if sold > 0 else 'buy'} {amount(abs(sold))} of marketable assets{prices}.")
    if asked := taken(result, "withdraw", first, last)["amount"].sum():
        said.append(f"Depositors ask for {amount(asked)}.")
    parts = ledger_story.paid_out(result, first, last) if "paid" in totals else (0, 0)
    if parts is None and change["paid"]:
        said.append(f"Banks pay {amount(change['paid'])}, to depositors and on any called loans.")
    withdrawn, repaid = parts or (0, 0)
    if withdrawn:
        said.append(f"Depositors are paid {amount(withdrawn)}.")
    if repaid:
        said.append(f"Banks repay {amount(repaid)} of called loans.")
    said += ledger_story.action_totals(result, first, last)
    if last == len(totals) - 1:
        said.append("The cascade settles.")
    return " ".join(said)


def narrate(result: Result) -> str:
    """The cascade in words. Banks are named if it was run with ``history=True``."""
    return "\n\n".join(f"{heading}. {text}" for heading, text in [*story(result), ("Outcome", outcome(result))])
