"""What if a seller of currency takes payment and fails before it delivers? Tannuri-Pianto (2006)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from abm.actors import Actors, actors_from, varied
from abm.engines.choice import cascades_of
from abm.engines.interface import Cascades
from abm.errors import listed, option_error, warn
from abm.io.inputs import Reading
from abm.io.trades import TradingDays, read_trading_days
from abm.options import split
from abm.options.analyses import Settlement
from abm.options.typed import SettlementOptions
from abm.randomness import stream
from abm.results import Tables
from abm.scenario import Scenario
from abm.system import BankingSystem, Flags, Floats, from_capital, tidy
from abm.threads import Progress


@dataclass(frozen=True, eq=False, repr=False)
class SettlementTables(Tables):
    """See docs/settlement.md."""

    days: pd.DataFrame
    frequency: pd.DataFrame
    clearing_house: pd.DataFrame


def settlement(
    trades: Any,
    liquidity: Any,
    *,
    threads: int | None = None,
    progress: Progress = None,
    **options: Unpack[SettlementOptions],
) -> SettlementTables:
    """Cascades in currency settlement: fail every bank in turn on every day.

    ``trades`` has date, buyer, seller, amount and perhaps pvp; ``liquidity`` has date, bank and liquid.
    ``options`` are clearing_house, seed, those for reading files, and classes as for ``run``.
    """
    actors, others = actors_from(options, None)
    chosen, reading = split({"trades": trades, "liquidity": liquidity, **others}, Settlement, Reading)
    if chosen.trades is None:
        raise option_error("trades", "a table of trades is needed: date, buyer, seller, amount.")
    if chosen.liquidity is None:
        raise option_error("liquidity", "a table of each bank's bonds is needed: date, bank, liquid.")
    market = read_trading_days(chosen.trades, chosen.liquidity, reading)
    warn(market.notes)

    # Each trade draws one number, so that a larger share moves the same trades and more.
    lottery = stream(chosen.seed, "clearing house").random(len(market.amount))
    shares = sorted({0.0, *chosen.clearing_house})
    by_share = {}
    for share in shares:
        by_share[share] = _days(market, lottery >= share, actors, threads)
        if progress:
            progress(len(by_share), len(shares))
    counterfactual = [
        {
            "share_moved": share,
            "days_with_contagion": int((days["max_defaults"] > 0).sum()),
            "max_defaults": days["max_defaults"].max(),
            "mean_of_max_defaults": days["max_defaults"].mean(),
            "max_unsettled": days["max_unsettled"].max(),
            "mean_of_max_unsettled": days["max_unsettled"].mean(),
            "max_unsettled_contagious": days["max_unsettled_contagious"].max(),
            "mean_of_max_unsettled_contagious": days["max_unsettled_contagious"].mean(),
        }
        for share, days in by_share.items()
    ]
    counts = np.bincount(by_share[0.0]["max_defaults"])
    frequency = pd.DataFrame({"max_defaults": np.arange(len(counts)), "days": counts})
    return SettlementTables(by_share[0.0], frequency, pd.DataFrame(counterfactual))


def _days(market: TradingDays, at_risk: Flags, actors: Actors, threads: int | None) -> pd.DataFrame:
    """All days as one system with a node for each bank on each day. The buyer is the lender, and bonds the capital."""
    nodes, count = len(market.day), len(market.dates)
    claims = sparse.coo_array(
        (market.amount[at_risk], (market.buyer[at_risk], market.seller[at_risk])), shape=(nodes, nodes)
    )
    system = from_capital(market.bank, market.liquid, tidy(claims))
    if actors.own or actors.asked == "agents":
        defaults, unsettled = _day_by_day(system, market.day, actors, threads)
    else:
        defaults, unsettled = _each_failing(cascades_of(system, Scenario(), threads=threads))

    cases = pd.DataFrame({"day": market.day, "defaults": defaults, "unsettled": unsettled, "sold": system.debts})
    every, contagious = cases.groupby("day"), cases[cases["defaults"] > 0].groupby("day")
    worst = every["unsettled"].idxmax()
    columns = {
        "max_defaults": every["defaults"].max(),
        "mean_defaults": contagious["defaults"].mean(),
        "max_unsettled": every["unsettled"].max(),
        "mean_unsettled": contagious["unsettled"].mean(),
        "volume": every["sold"].sum(),
    }
    days = pd.DataFrame(
        {"date": market.dates, **{name: c.reindex(range(count), fill_value=0) for name, c in columns.items()}}
    )
    days["costliest_trigger"] = pd.Series(market.bank[worst.to_numpy()], worst.index).reindex(
        range(count), fill_value=""
    )
    days["max_unsettled_contagious"] = contagious["unsettled"].max().reindex(range(count), fill_value=0)
    return days.reset_index(drop=True)


def _each_failing(cascades: Cascades) -> tuple[NDArray[Any], Floats]:
    """By trigger: the banks that follow it, and the currency that they and it have sold."""
    triggers, sold = cascades.triggers, cascades.system.debts
    outcomes = triggers.outcomes()
    failures = triggers.failures(outcomes)
    return outcomes["defaults"], sold + np.bincount(failures["case"], sold[failures["bank"]], len(sold))


def _day_by_day(
    days: BankingSystem, day_of: NDArray[Any], actors: Actors, threads: int | None
) -> tuple[NDArray[Any], Floats]:
    """``_each_failing`` with a system for each day, since agents know banks by name and may look at all of them."""
    defaults, unsettled, classes = np.zeros(len(days), int), np.zeros(len(days)), actors.bank_class
    if isinstance(classes, Mapping) and (unknown := [name for name in classes if name not in days.names]):
        raise option_error("bank_class", f"the trades have no bank {listed(map(str, unknown))}.")
    if unknown := [name for each in actors.behaviours for name in each.banks or () if name not in days.names]:
        raise option_error("behaviours", f"the trades have no bank {listed(unknown)}.")
    for day in np.unique(day_of):
        nodes = np.flatnonzero(day_of == day)
        system = from_capital(days.names[nodes], days.capital[nodes], tidy(days.exposures[nodes][:, nodes]))
        if isinstance(classes, Mapping):
            present = {name: cls for name, cls in classes.items() if name in system.names}
            actors = varied(actors, bank_class=present)
        scopes = [
            each._replace(banks=each.banks and tuple(filter(system.names.__contains__, each.banks)))
            for each in actors.behaviours
        ]
        that_day = varied(actors, behaviours=tuple(scopes))
        defaults[nodes], unsettled[nodes] = _each_failing(cascades_of(system, Scenario(), that_day, threads))
    return defaults, unsettled
