"""Synthetic currency trades, August 2000 to October 2002, from Tannuri-Pianto's description. Millions of US dollars."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from abm.randomness import stream
from model_runs.studies.calibration import Target, normal_scores

ASSUMPTIONS = (
    "banks' sizes are lognormal and they trade at random, 5 million at a time on average; the median bank's bonds are "
    "ten days of its purchases, with a wide spread, and keep their value in reais; volume and the exchange rate run "
    "smoothly between the ten days that the paper gives."
)

_BANKS, _DAYS, _MEAN_TRADE = 114, 559, 5.0
TABLE_2 = pd.DataFrame(
    [
        ("2000-09-05", 4780, 1210.69, 662.09),
        ("2001-03-28", 3440, 138.40, 65.40),
        ("2001-07-02", 1980, 197.78, 85.10),
        ("2001-07-12", 2210, 260.25, 102.40),
        ("2002-07-01", 1800, 949.09, 332.00),
        ("2002-08-13", 1080, 879.16, 274.00),
        ("2002-08-19", 610, 287.99, 92.50),
        ("2002-09-26", 940, 503.42, 134.22),
        ("2002-10-25", 1070, 315.46, 83.00),
        ("2002-10-28", 1300, 326.48, 87.30),
    ],
    columns=["date", "volume", "cost_in_reais", "cost"],
).set_index("date")
"""Gross volume and the largest cost. The costs are findings: only their ratio, the exchange rate, is calibrated to."""

_VOLUMES, _REAIS_PER_DOLLAR = TABLE_2["volume"], TABLE_2["cost_in_reais"] / TABLE_2["cost"]
# The clearing house's share from each date on. It opened on 22 April 2002, and had "more than half" in August.
_CLEARED = {"2002-04-22": 0.4, "2002-08-01": 0.55, "2002-10-01": 0.6}


def synthetic_tables(seed: int) -> dict[str, pd.DataFrame]:
    """``trades``, and each bank's ``liquidity`` on each day."""
    rng, dates = stream(seed, "tannuri"), _trading_days()
    known = np.searchsorted(dates, _VOLUMES.index)
    noise = rng.lognormal(0, 0.2, _DAYS)
    noise[known] = 1
    volume = np.exp(np.interp(np.arange(_DAYS), known, np.log(_VOLUMES))) * noise
    size = np.exp(-1.5 * normal_scores(_BANKS))
    size /= size.sum()
    names = np.array([f"FX{number:03}" for number in range(1, _BANKS + 1)])

    day = np.repeat(np.arange(_DAYS), (volume / _MEAN_TRADE).round().astype(int))
    buyer, seller = rng.choice(_BANKS, (2, len(day)), p=size)
    day, buyer, seller = (column[buyer != seller] for column in (day, buyer, seller))
    amount = rng.lognormal(0, 1, len(day))
    amount *= (volume / np.bincount(day, amount))[day]
    cleared = np.array([0, *_CLEARED.values()])[np.searchsorted(list(_CLEARED), dates, side="right")]
    trades = {"date": dates[day], "buyer": names[buyer], "seller": names[seller], "amount": amount}

    bonds = 10 * size * volume.mean() * rng.lognormal(0, 1.5, _BANKS) * rng.lognormal(0, 0.25, (_DAYS, _BANKS))
    dollars_per_real = 1 / np.interp(np.arange(_DAYS), known, _REAIS_PER_DOLLAR)
    bonds *= dollars_per_real[:, None] / dollars_per_real.mean()
    liquidity = {"date": np.repeat(dates, _BANKS), "bank": np.tile(names, _DAYS), "liquid": bonds.ravel()}
    return {
        "trades": pd.DataFrame(trades | {"pvp": rng.random(len(day)) < cleared[day]}),
        "liquidity": pd.DataFrame(liquidity),
    }


def _trading_days() -> np.ndarray:
    """The weekdays of the period, less evenly spaced holidays."""
    weekdays = pd.bdate_range("2000-08-01", "2002-10-31").strftime("%Y-%m-%d").to_numpy(str)
    ordinary = np.setdiff1d(weekdays, _VOLUMES.index)
    return np.setdiff1d(weekdays, ordinary[np.linspace(10, len(ordinary) - 30, len(weekdays) - _DAYS).astype(int)])


def targets(trades: pd.DataFrame) -> Iterator[Target]:
    """The paper's statistics beside those of the synthetic trades."""
    volume = trades.groupby("date")["amount"].sum()
    yield "Text", "banks", _BANKS, pd.concat([trades["buyer"], trades["seller"]]).nunique()
    yield "Text", "days", _DAYS, len(volume)
    for month, target in (("2002-03", 0), ("2002-07", 40), ("2002-10", 60)):
        cleared = trades["pvp"][trades["date"].str.startswith(month)].mean()
        yield "Text", f"% of trades in the clearing house, {month}", target, 100 * cleared
    for date, target in _VOLUMES.items():
        yield "Table 2", f"volume on {date}, US$ million", target, volume[str(date)]
