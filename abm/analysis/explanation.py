"""Why did a bank fail?"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.single_run import run
from abm.engines.door import Cascades
from abm.engines.shocks import Opening, apply_shocks
from abm.io.side_tables import read_side_tables
from abm.results import LOSSES, Result, Tables
from abm.scenario import Scenario, scenario_from
from abm.system import BankingSystem, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Explanation(Tables):
    """See docs/questions.md. ``result`` is the run that is explained."""

    losses: pd.DataFrame
    chain: pd.DataFrame
    channels: pd.DataFrame
    bank: str
    result: Result


def explain(
    system: BankingSystem, scenario: Scenario | None = None, *, bank: str | None = None, **options: Any
) -> Explanation:
    """Trace a bank's loss to its sources and its failure to the trigger, and split the system's loss by channel.

    Without ``bank``, it is the last bank to fail, or else the one that loses most.
    """
    scenario = read_side_tables(system, scenario_from(scenario, options))
    if bank is not None:
        system._positions([str(bank)], "bank")
    result = run(system, scenario, history=True)
    if bank is None:
        banks = result.banks.assign(loss=result.banks[list(LOSSES)].sum(axis=1))
        bank = banks.sort_values(["default_round", "loss"], ascending=False, kind="stable")["bank"].iloc[0]
    return Explanation(
        loss_sources(result, str(bank)),
        failure_chain(result, str(bank)),
        _channels(system, scenario),
        str(bank),
        result,
    )


def loss_sources(result: Result, bank: str, number: int | None = None) -> pd.DataFrame:
    """The bank's loss as marked in a round, by default the last: source (shock, debtor or price), name and loss.

    The result needs its history. The shock's rows are named for the assets whose prices it cut, and "write-off".
    """
    position = int(result.system._positions([bank], "bank")[0])
    number = len(result.rounds) - 1 if number is None else number
    return _sources(result, apply_shocks(result.system, result.scenario), position, number)


def _sources(result: Result, opening: Opening, position: int, number: int) -> pd.DataFrame:
    system, held = opening.system, opening.holdings[[position]].toarray()[0]
    claims = system.exposures[[position]].tocoo()
    recovery, prices = np.ones(len(system)), opening.start_price
    if number > 0:
        recovery = result.at_round(number - 1)["recovery"].to_numpy()
        prices = result.prices["price"].to_numpy()[result.prices["round"] == number - 1]
    price_shock = held * (1 - opening.start_price)
    written_off = opening.loss_shock[position] - price_shock.sum()
    parts: list[tuple[str, Any, Any]] = [
        ("shock", ["write-off"], [written_off * (written_off > opening.slack[position])]),
        ("shock", system.assets, price_shock),
        ("debtor", system.names[claims.col], claims.data * (1 - recovery[claims.col])),
        ("price", system.assets, held * (opening.start_price - prices)),
    ]
    rows = [
        (source, name, loss)
        for source, names, losses in parts
        for name, loss in zip(names, losses, strict=True)
        if loss > 0
    ]
    table = pd.DataFrame(rows, columns=["source", "name", "loss"]).astype({"loss": float})
    return table.sort_values("loss", ascending=False, kind="stable", ignore_index=True)


def failure_chain(result: Result, bank: str) -> pd.DataFrame:
    """From the trigger to the bank, each link being the largest loss that contagion had caused the next by then."""
    opening, names = apply_shocks(result.system, result.scenario), result.system.names
    position, number = int(result.system._positions([bank], "bank")[0]), len(result.rounds) - 1
    failed_in = result.banks["default_round"].fillna(-1).to_numpy()
    seen, links = np.zeros(len(names), dtype=bool), []
    while True:
        seen[position] = True
        failed = 0 <= failed_in[position] <= number
        number = failed_in[position] if failed else number
        link = {"bank": names[position], "default_round": number if failed else None}
        sources = _sources(result, opening, position, number)
        cause = _largest_cause(result, opening, sources[sources["source"] != "shock"], number, seen)
        shock = opening.loss_shock[position]
        if cause is None or (not failed and shock > cause[0]["loss"]):
            start = (
                "trigger"
                if opening.trigger[position]
                else "shock"
                if shock
                else "weak from the start"
                if failed
                else "none"
            )
            links.append(link | {"cause": start, "through": "", "loss": shock})
            return pd.DataFrame(links[::-1]).astype({"default_round": "Int64"})
        links.append(link | cause[0])
        position, number = cause[1], number - 1


def _largest_cause(
    result: Result, opening: Opening, sources: pd.DataFrame, number: int, seen: Any
) -> tuple[dict[str, Any], int] | None:
    """The largest source of loss that leads to a bank not yet in the chain: a debtor, or an asset's largest seller."""
    for source, name, loss in sources.itertuples(index=False):
        if source == "debtor":
            culprit = int(result.system._positions([name], "bank")[0])
        else:
            sold = _sold(result, opening, name, number - 1) * ~seen
            culprit = int(sold.argmax()) if sold.any() else int(seen.argmax())
        if not seen[culprit]:
            return {"cause": source, "through": name, "loss": loss}, culprit
    return None


def _sold(result: Result, opening: Opening, asset: str, number: int) -> Floats:
    units = opening.holdings.sum(axis=1)
    share = np.divide(result.at_round(number)["sold"].to_numpy(), units, out=np.zeros(len(units)), where=units > 0)
    return np.asarray(share * opening.holdings[:, [opening.system.assets.index(asset)]].toarray()[:, 0])


def _channels(system: BankingSystem, scenario: Scenario) -> pd.DataFrame:
    """Credit contagion is switched off by paying every claim in full, and fire sales by holding prices."""
    safe = replace(system, details={name: column for name, column in system.details.items() if name != "lgd"})
    paid = scenario.replace(rule="fixed", lgd=0.0)
    runs = {
        "shock alone": (safe, paid.replace(price_floor=1.0)),
        "credit contagion alone": (system, scenario.replace(price_floor=1.0)),
        "fire sales alone": (safe, paid),
        "both": (system, scenario),
    }
    table = pd.DataFrame(np.concatenate([Cascades(*case).headline() for case in runs.values()]))[["defaults", *LOSSES]]
    table["loss"] = table[list(LOSSES)].sum(axis=1)
    interaction = (np.array([[1, -1, -1, 1]]) @ table).astype(table.dtypes)
    table = pd.concat([table, interaction.mask(interaction.abs() < 1e-12 * table.abs().max(), 0)], ignore_index=True)
    table.insert(0, "channels", [*runs, "interaction"])
    return table
