"""How likely is each bank to default, judged by its shares? Merton (1974), as Souza, Tabak and Guerra (2013) use it."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr

from abm.errors import InputError, Problem, option_error, warn
from abm.io import layouts
from abm.io.files import Opener
from abm.io.inputs import Reading
from abm.io.mappings import refuse_unused
from abm.io.reading_log import file_error
from abm.io.side_tables import unreported
from abm.io.tables import Table, read_table
from abm.messages import give, setting
from abm.options import split
from abm.options.analyses import Merton
from abm.options.typed import MertonOptions
from abm.system import Floats

SMALLEST_PD = 1e-100


def merton(banks: Any, rate: float, **options: Unpack[MertonOptions]) -> pd.DataFrame:
    """Each bank's asset_value, asset_volatility, distance_to_default and pd.

    ``banks`` has equity_value, equity_volatility, and either debt or short_term_debt and long_term_debt. ``options``
    are horizon, long_term_share, drift and those for reading files. Without a drift, the pds are risk-neutral.
    """
    chosen, reading = split({"rate": rate, **options}, Merton, Reading)
    if chosen.rate is None:
        raise option_error("rate", "the risk-free rate is needed, as in " + setting("rate", 0.05) + ".")
    opener = Opener(reading)
    table = read_table(opener.grid(banks, layouts.MARKET_DATA), layouts.MARKET_DATA, reading)
    refuse_unused(opener, {layouts.MARKET_DATA.name: banks}, {})
    barrier = _barrier(table, chosen)
    if not len(table):
        opener.log.check()
        raise file_error(table.places.name, "there are no banks below the header.")
    for part in table.by_date().values() if "date" in table else [table]:
        part.refuse_repeats("bank")
    equity, volatility = table["equity_value"], table["equity_volatility"]

    def cannot(row: int) -> str:
        return f"the Merton model cannot be solved for {table.show('bank', row)}"

    table.places.refuse(
        unreported(table, ~((equity > 0) & (volatility > 0))),
        lambda row: f"{cannot(row)}: its equity_value and equity_volatility must be given, and be above 0.",
    )
    opener.log.check()

    debt, root = barrier * np.exp(-chosen.rate * chosen.horizon), np.sqrt(chosen.horizon)
    assets, spread, distance, solved = (
        equity.copy(),
        volatility * root,
        np.full(len(table), np.inf),
        np.ones(len(table), dtype=bool),
    )
    owing = debt > 0
    with np.errstate(all="ignore"):
        value, spread[owing], distance[owing], solved[owing] = _solve(equity[owing] / debt[owing], spread[owing])
    assets[owing] = value * debt[owing]
    table.places.refuse(~solved, lambda row: f"{cannot(row)} to eight digits. Check that its figures are in one unit.")
    opener.log.check()
    if (wild := volatility > 3).any():
        row = int(wild.argmax())
        opener.log.note(
            f"{table.places.of(row)}: an equity_volatility of {volatility[row]:g} is "
            f"{volatility[row]:.0%} a year; 35% is 0.35."
        )
    if chosen.horizon != 1:
        opener.log.note(
            f"asset_volatility is yearly. The merton and black-cox rules take it over the whole horizon, so for "
            f"{chosen.horizon:g} years multiply it by {root:.4g} before giving it to them."
        )
    if chosen.drift is not None:  # prices are set at the risk-free rate, but the assets grow at their own
        distance += (chosen.drift - chosen.rate) * chosen.horizon / spread
    warn(opener.log.notes)
    names = {field: table[field].to_pandas() for field in ("date", "bank") if field in table}
    pds = np.clip(ndtr(-distance), SMALLEST_PD, 1 - 1e-16)
    return pd.DataFrame(
        {**names, "asset_value": assets, "asset_volatility": spread / root, "distance_to_default": distance, "pd": pds}
    )


def _barrier(table: Table, chosen: Merton) -> Floats:
    """The debt at which a bank defaults: the short-term and a share of the long-term, or else the only debt given."""
    home, log = table.places.name, table.places.log
    given = [field for field in ("short_term_debt", "long_term_debt", "debt") if field in table]
    if given[:2] == ["short_term_debt", "long_term_debt"]:
        if "debt" in given:
            log.note(f"{home}: not used: debt, since short_term_debt and long_term_debt are given.")
        return np.asarray(table["short_term_debt"] + chosen.long_term_share * table["long_term_debt"])
    if len(given) != 1:
        found = f"it has {' and '.join(given)}" if given else "there is no debt column"
        advice = (
            "For another header "
            + give("column", {"debt": "HEADER"})
            + "; to leave one out, "
            + setting("column", {"debt": ""})
            + "."
        )
        cause = f"{found}. Give debt alone, or short_term_debt and long_term_debt. " + advice
        raise InputError(*log.problems, Problem(home, cause))
    if given == ["long_term_debt"]:
        log.note(
            f"{home}: there is no short_term_debt, so the barrier is {chosen.long_term_share:g} of long_term_debt."
        )
        return np.asarray(chosen.long_term_share * table["long_term_debt"])
    if given == ["short_term_debt"]:
        log.note(f"{home}: there is no long_term_debt, so the barrier is short_term_debt alone.")
    if "long_term_share" in chosen.given():
        log.note(f"long_term_share has no effect, since {home} has no long_term_debt.")
    return np.asarray(table[given[0]])


def _solve(equity: Floats, equity_spread: Floats) -> tuple[Floats, Floats, Floats, Any]:
    """Equations 7 and 10, with amounts in units of the discounted barrier and volatilities over the whole horizon.

    Given d2, the two equations give the assets' volatility and value outright, which leaves d2's own definition as one
    equation in one unknown. Bisection on it cannot diverge, whatever the leverage.
    """

    def implied(d2: Floats) -> tuple[Floats, Floats]:
        spread = equity_spread * equity / (equity + ndtr(d2))
        return np.log(equity + ndtr(d2)) - log_ndtr(d2 + spread), spread

    low, high = -40 - 2 * equity_spread, 40 + 2 * np.log1p(equity) * (1 + equity) / (equity * equity_spread)
    for _ in range(120):
        d2 = (low + high) / 2
        log_value, spread = implied(d2)
        too_low = log_value - spread**2 / 2 > spread * d2
        low, high = np.where(too_low, d2, low), np.where(too_low, high, d2)
    value, d1 = np.exp(log_value), log_value / spread + spread / 2
    priced = value * ndtr(d1) - ndtr(d1 - spread)
    solved = (np.abs(priced / equity - 1) < 1e-8) & (
        np.abs(value * spread * ndtr(d1) / (equity * equity_spread) - 1) < 1e-8
    )
    return value, spread, d2, solved
