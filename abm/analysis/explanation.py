"""Why did a bank fail?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, Unpack

import numpy as np
import pandas as pd

from abm.actors import actors_from
from abm.analysis.channels import by_channel
from abm.analysis.positions import (
    balance_sheet,
    behaviours_write_offs,
    conversions,
    lines_set,
    loans,
    taken,
    withdrawals,
)
from abm.analysis.single_run import run_within, set_against_no_shock
from abm.engines.choice import cascades_of
from abm.errors import warn
from abm.io.side_tables import read_side_tables
from abm.options.typed import AnalysisOptions
from abm.results import Result, Tables
from abm.scenario import Scenario, scenario_from
from abm.shocks import Opening, apply_shocks
from abm.system import BankingSystem, Flags, Floats

_HURTS_BY = {"call": "call_loan", "price": "sell", "converted": "convert_loan"}
"""The action that can lie behind each kind of link."""


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Tables):
    """See docs/questions.md. ``result`` is the run that is explained; ``caveat`` says what ``channels`` leaves on."""

    losses: pd.DataFrame
    chain: pd.DataFrame
    channels: pd.DataFrame
    bank: str
    result: Result
    caveat: str = ""


def explain(
    system: BankingSystem,
    scenario: Scenario | None = None,
    *,
    bank: str | None = None,
    **options: Unpack[AnalysisOptions],
) -> Explanation:
    """Trace a bank's loss to its sources and its failure to the trigger, and split the system's loss by channel.

    Without ``bank``, it is the last bank to fail, or else the one that loses most.
    """
    actors, others = actors_from(options, scenario)
    scenario = read_side_tables(system, scenario_from(scenario, others))
    if bank is not None:
        system._positions([str(bank)], "bank")
    result = set_against_no_shock(run_within(system, scenario, actors, history=True), system, actors)
    if bank is None:
        banks = result.banks.assign(loss=result.banks[result._losses].sum(axis=1))
        bank = banks.sort_values(["default_round", "loss"], ascending=False, kind="stable")["bank"].iloc[0]
    channels, caveat = by_channel(system, scenario, actors, result._losses)
    warn([caveat] * bool(caveat))
    if (calm := result.without_shock) and scenario._strikes() and not result._calm_note:
        warn(
            [
                f"Under the {scenario.rule} rule claims start below face value. These figures include the "
                f"{calm['loss']:,.4g} that banks lose, and the {calm['defaults']} that fail, with no shock at all."
            ]
        )
    name = str(bank)
    return Explanation(loss_sources(result, name), failure_chain(result, name), channels, name, result, caveat)


def loss_sources(result: Result, bank: str, number: int | None = None) -> pd.DataFrame:
    """The bank's loss as marked in a round, by default the last: source, name and loss.

    A source is shock, debtor, price or funding. With agents or behaviours it may be converted, a loan that became its
    borrower's equity; action, a behaviour's write-off; set, a line of the balance sheet that an agent set; support or
    bail-in, which are negative losses; or own: what agents' own bookkeeping adds to the standard valuation.
    The result needs its history. The shock's rows are named for the assets whose prices it cut, and "write-off".
    """
    position = int(result.system._positions([bank], "bank")[0])
    number = len(result.rounds) - 1 if number is None else number
    return _sources(result, apply_shocks(result.system, result.scenario), position, number)


def _sources(result: Result, opening: Opening, position: int, number: int) -> pd.DataFrame:
    system, slack = opening.system, opening.slack[position]
    claims, marked = loans(result, opening, number)[[position]].tocoo(), result.at_round(number).iloc[position]
    recovery = result.at_round(number - 1)["recovery"].to_numpy() if number > 0 else np.ones(len(system))
    books = balance_sheet(result, opening, position, number)
    price_shock, on_prices = books.price_shocks, books.losses
    ordered, converted = _written_off(result, position, number), conversions(result, 0, number)[[position]].tocoo()
    lines = _lines_set(result, position, number)
    written_off = marked["loss_shock"] - price_shock.sum() - ordered - lines.sum()
    on_debtors = claims.data * (1 - recovery[claims.col])
    on_loans = on_debtors.sum() + converted.data.sum()
    own = np.array([marked["loss_credit"] - on_loans, marked["loss_market"] - on_prices.sum()])
    own *= np.abs(own) > 1e-10 * system.total_assets[position]
    parts: list[tuple[str, Any, Any]] = [
        ("shock", ["write-off"], [written_off * (abs(written_off) > slack)]),
        ("shock", system.assets, price_shock),
        ("debtor", system.names[claims.col], on_debtors),
        ("converted", system.names[converted.col], converted.data),
        ("action", ["write-off"], [ordered]),
        ("set", lines.index, lines),
        ("price", system.assets, on_prices),
        ("funding", ["other assets"], [marked.get("loss_funding", 0.0)]),
        ("own", ["valuation of claims", "valuation of holdings"], own),
        ("support", ["new capital"], [-marked.get("support", 0.0)]),
        ("bail-in", ["debts converted"], [-marked.get("bailed_in", 0.0)]),
    ]
    rows = [
        (source, name, loss)
        for source, names, losses in parts
        for name, loss in zip(names, losses, strict=True)
        if loss
    ]
    table = pd.DataFrame(rows, columns=["source", "name", "loss"]).astype({"loss": float})
    return table.sort_values("loss", ascending=False, kind="stable", ignore_index=True)


def _written_off(result: Result, position: int, number: int) -> float:
    orders = behaviours_write_offs(result, 0, number)
    return float(orders["amount"][orders["bank"] == result.system.names[position]].sum())


def _lines_set(result: Result, position: int, number: int) -> pd.Series:
    rows = lines_set(result, 0, number)
    return rows[rows["bank"] == result.system.names[position]].groupby("name")["amount"].sum()


class _Step(NamedTuple):
    """A link of the chain, and the bank and round that it leads back to. A run leads to no bank."""

    link: dict[str, Any]
    bank: int | None
    number: int


def failure_chain(result: Result, bank: str) -> pd.DataFrame:
    """From the trigger to the bank, each link being the largest loss that contagion had caused the next by then.

    Where it was cash that a bank lacked, the link is the largest demand on it, and ``due`` says how large. What
    agents and behaviours go by is not known, so the chain begins at a withdrawal, call, sale or write-off of theirs.
    """
    opening, names = apply_shocks(result.system, result.scenario), result.system.names
    position, number = int(result.system._positions([bank], "bank")[0]), len(result.rounds) - 1
    failed_in = result.banks["default_round"].fillna(-1).to_numpy()
    seen, links = np.zeros(len(names), dtype=bool), list[dict[str, Any]]()
    while True:
        seen[position] = True
        failed = 0 <= failed_in[position] <= number
        number = failed_in[position] if failed else number
        link = {"bank": names[position], "default_round": number if failed else None}
        passed = links[-1]["cause"] if links else ""
        step = None if opening.trigger[position] else _step_back(result, opening, position, number, seen, passed)
        acts = result.actions is not None or bool(result._lines_set)
        later = acts or bool(opening.periods)
        shock = result.at_round(number)["loss_shock"].iloc[position] if later else opening.loss_shock[position]
        shock -= _written_off(result, position, number) + _lines_set(result, position, number).sum()
        shock *= not acts or abs(shock) > opening.slack[position]
        begins = step is None or (not failed and shock > step.link["loss"] and "due" not in step.link)
        if action := _action_behind(result, opening, position, number, links[-1] if links else None, begins):
            step = _Step({"cause": "action", "through": action, "loss": shock}, None, 0)
        elif step is None or begins:
            start = "shock" if shock else "none"
            if failed and not shock:
                start = "own rule" if _by_own_rule(result, position, number) else "weak from the start"
            start = "trigger" if opening.trigger[position] else start
            step = _Step({"cause": start, "through": "", "loss": shock}, None, 0)
        links.append(link | step.link)
        if step.bank is None:
            chain = pd.DataFrame(links[::-1]).astype({"default_round": "Int64"})
            return chain.assign(due=[each.get("due", 0.0) for each in links[::-1]]) if opening.funding else chain
        position, number = step.bank, step.number


def _action_behind(
    result: Result, opening: Opening, position: int, number: int, after: dict[str, Any] | None, begins: bool
) -> str:
    """The action with which the bank hurt the next in the chain, or "terms" if a behaviour's may have decided.

    A conversion and terms count only if the chain ``begins`` here. Otherwise it goes on to the bank's own losses.
    """
    if not result._acting:
        return ""
    row, passed = result.at_round(number).iloc[position], after["cause"] if after else ""
    if after and (action := _HURTS_BY.get(passed)):
        orders = taken(result, action, number if passed == "call" else 0, number)
        ordered = (orders["bank"] == row["bank"]) & (
            orders["name"] == after["through" if passed == "price" else "bank"]
        )
        if (
            ordered.any()
            and not opening.trigger[position]
            and (begins or not (row["defaulted"] or passed == "converted"))
        ):
            return action
    decided = row.get("cause") == "ratio" or (passed == "price" and not row["defaulted"])
    return "terms" if begins and decided and "terms" in result._acting else ""


def _by_own_rule(result: Result, position: int, number: int) -> bool:
    """Whether a bank that no shock touched failed in this round by a rule of its class."""
    if "behaviours" in result._acting:
        return bool(result.banks["cause"].iloc[position] == "decision")
    if number:
        return result.actions is not None
    scenario = result.scenario.model_copy(update={"max_rounds": None})
    rounds = cascades_of(result.system, scenario).result().banks["default_round"]
    return bool(rounds.fillna(-1).iloc[position] != 0)


def _step_back(result: Result, opening: Opening, position: int, number: int, seen: Flags, passed: str) -> _Step | None:
    """What brought the bank to where it was in this round. ``passed`` is how it then hurt the next in the chain."""
    demand = None
    if opening.funding:
        row = result.at_round(number).iloc[position]
        demand = _largest_demand(result, opening, position, number, row)
        raised_cash = passed == "call" or (passed == "price" and row["paid"] > opening.liquid[position])
        if demand and (row["cause"] == "illiquid" or (raised_cash and not row["defaulted"])):
            return demand
    for source, name, loss in _sources(result, opening, position, number).itertuples(index=False):
        if source == "funding" and demand:
            return demand
        if source == "action":
            return _Step({"cause": source, "through": "write_off", "loss": loss}, None, 0)
        if source == "set" and loss > 0:
            return _Step({"cause": source, "through": name, "loss": loss}, None, 0)
        if source in ("debtor", "converted"):
            culprit = int(result.system._positions([name], "bank")[0])
        elif source == "price" and (sold := _sold(result, opening, name, number - 1) * ~seen).max() > 0:
            culprit = int(sold.argmax())
        elif source == "price" and demand and row["paid"] > opening.liquid[position]:
            return demand  # its own sales, to raise cash, moved the price
        else:
            continue
        if not seen[culprit]:
            return _Step({"cause": source, "through": name, "loss": loss}, culprit, number - (source != "converted"))
    return None


def _largest_demand(result: Result, opening: Opening, position: int, number: int, row: Any) -> _Step | None:
    """The largest call or withdrawal that an illiquid bank could not meet; or else the largest that it has met."""
    if result.calls is None:
        return None
    illiquid, calls = row["cause"] == "illiquid", result.calls
    last = number - int(row["defaulted"] and not illiquid)  # what falls due as a bank fails otherwise plays no part
    calls = calls[(calls["borrower"] == row["bank"]) & (calls["round"] < last) & (calls["called"] > 0)]
    run = float(withdrawals(opening)[position]) * (last >= 0)
    orders = taken(result, "withdraw", 0, last - 1)
    orders = orders[orders["bank"] == row["bank"]]
    unmet = [each[each["round"] == number - 1] for each in (calls, orders)]
    if illiquid and any(map(len, unmet)):
        (calls, orders), run = unmet, 0.0
    ordered = float(orders["amount"].to_numpy().max(initial=0))
    through, run = "withdraw" if ordered > run else "", max(run, ordered)
    link = {"cause": "run", "through": through, "loss": row["loss_funding"], "due": run}
    if len(calls) and calls["called"].max() > run:
        call = calls.iloc[int(calls["called"].argmax())]
        lender = int(result.system._positions([call["lender"]], "bank")[0])
        return _Step(link | {"cause": "call", "through": call["lender"], "due": call["called"]}, lender, call["round"])
    return _Step(link, None, 0) if run else None


def _sold(result: Result, opening: Opening, asset: str, number: int) -> Floats:
    if (trades := result.trades) is not None:
        trades = trades[(trades["asset"] == asset) & (trades["round"] <= number)]
        return trades.groupby("bank")["units"].sum().reindex(result.system.names, fill_value=0.0).to_numpy()
    units = opening.holdings.sum(axis=1)
    share = np.divide(result.at_round(number)["sold"].to_numpy(), units, out=np.zeros(len(units)), where=units > 0)
    return np.asarray(share * opening.holdings[:, [opening.system.assets.index(asset)]].toarray()[:, 0])
