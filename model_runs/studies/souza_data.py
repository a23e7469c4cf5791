"""A synthetic Brazilian market, July 2011 to June 2012, from Souza, Tabak and Guerra's section 4. Billions of reais."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq

import abm
from abm.randomness import stream
from abm.system import BankingSystem, Flags, Floats
from model_runs.studies.calibration import Target, normal_scores

ASSUMPTIONS = (
    "sizes are lognormal; non-banks hold 2% of assets, only lend, and have about two borrowers each against a bank's "
    "nine; capital is about 16% of risk-weighted assets; the equity volatilities behind the Merton pds are 30% to 55%."
)
BIG, MEDIUM, NON_BANK = "big bank", "medium bank", "non-bank"

_BANKS, _NON_BANKS = 94 + 29 + 3, 142 + 33 + 12
_MONTHS = pd.period_range("2011-07", "2012-06", freq="M").astype(str)
_MARKET = np.linspace(55, 71, len(_MONTHS))
_OF_ASSETS, _OF_CAPITAL, _OWED_OUTSIDE = 0.015, 0.14, 0.13
_LARGEST_LENDERS = (0.14, 0.12)
_VOLATILITY = {BIG: 0.3, MEDIUM: 0.45, "small bank": 0.55}
_RISK_FREE = 0.1


def synthetic_tables(seed: int) -> dict[str, pd.DataFrame]:
    """``banks`` and net ``exposures`` for each month, and the ``merton`` table that the banks' pds come from."""
    rng = stream(seed, "souza")
    sheets = _institutions(rng)
    is_bank, assets = (sheets["group"] != NON_BANK).to_numpy(), sheets["total_assets"].to_numpy()
    usual = _usual_claims(assets, is_bank, rng)
    monthly = usual * rng.lognormal(0, 0.25, (len(_MONTHS), *usual.shape))
    buffer = (sheets["capital"] - 0.08 * sheets["rwa"]).to_numpy()

    names, banks, exposures = sheets["bank"].to_numpy(), [], []
    for month, market, net in zip(_MONTHS, _MARKET, _fitted(monthly, is_bank, buffer), strict=True):
        least_assets = 1.001 * np.maximum(net.sum(axis=1), net.sum(axis=0) + sheets["capital"])
        scaled = sheets.assign(total_assets=np.maximum(assets, least_assets), date=month)
        banks.append(scaled.assign(**{item: scaled[item] * market for item in ("capital", "rwa", "total_assets")}))
        lenders, borrowers = np.nonzero(net)
        links = {"lender": names[lenders], "borrower": names[borrowers], "amount": market * net[lenders, borrowers]}
        exposures.append(pd.DataFrame({"date": month, **links}))
    table = pd.concat(banks, ignore_index=True)
    merton = _merton(table[table["group"] != NON_BANK], rng)
    return {
        "banks": table.merge(merton[["date", "bank", "pd"]], how="left"),
        "exposures": pd.concat(exposures, ignore_index=True),
        "merton": merton,
    }


def _institutions(rng: np.random.Generator) -> pd.DataFrame:
    """Balance sheets as multiples of the market. Big banks hold the first 70% of banks' assets, medium ones to 95%."""
    banks, others = (np.exp(-spread * normal_scores(n)) for spread, n in ((2, _BANKS), (1.5, _NON_BANKS)))
    before = (np.cumsum(banks) - banks) / banks.sum()
    groups = [*np.array(list(_VOLATILITY))[np.searchsorted([0.7, 0.95], before)].tolist(), *[NON_BANK] * _NON_BANKS]
    assets = np.append(0.98 * banks / banks.sum(), 0.02 * others / others.sum()) / _OF_ASSETS
    capital = assets * rng.lognormal(0, 0.3, len(assets))
    capital /= capital.sum() * _OF_CAPITAL
    names = [f"B{k:03}" for k in range(1, _BANKS + 1)] + [f"N{k:03}" for k in range(1, _NON_BANKS + 1)]
    rwa = capital / (0.11 + rng.lognormal(np.log(0.05), 0.5, len(assets)))  # Brazil required 11%
    return pd.DataFrame({"bank": names, "group": groups, "capital": capital, "rwa": rwa, "total_assets": assets})


def _usual_claims(assets: Floats, is_bank: Flags, rng: np.random.Generator) -> Floats:
    """The ties that last all year. Banks' claims sum to 1, and so do non-banks'."""
    n = len(assets)
    lent = assets * rng.lognormal(0, np.where(is_bank, 0.75, 1.5))
    lent /= np.where(is_bank, lent @ is_bank, lent @ ~is_bank)
    appeal, claims = is_bank * assets**0.6 * rng.lognormal(0, 0.75, n), np.zeros((n, n))
    for lender in range(n):
        odds = appeal * (np.arange(n) != lender)
        borrowers = rng.choice(n, 1 + rng.poisson(8 if is_bank[lender] else 1), replace=False, p=odds / odds.sum())
        claims[lender, borrowers] = lent[lender] * rng.dirichlet(np.ones(len(borrowers)))
    return claims


def _fitted(monthly: Floats, is_bank: Flags, buffer: Floats) -> Floats:
    """Each month's net claims, as shares of the market.

    How unequally the banks lend is fitted to the two largest lenders' share, and how much the non-banks lend to what is
    owed to the outside creditor.
    """
    lent = monthly.sum(axis=2).mean(axis=0)

    def claims(inequality: float, non_banks: float) -> Floats:
        wanted = lent**inequality / (lent**inequality @ is_bank)
        gross = monthly * np.where(is_bank, wanted / lent, non_banks)[:, None]
        net = np.maximum(gross - gross.swapaxes(1, 2), 0)
        return np.asarray(net / net.sum(axis=(1, 2), keepdims=True))

    def top_two(inequality: float) -> float:
        return float(np.sort(claims(inequality, non_banks)[-1].sum(axis=1))[-2:].sum() - sum(_LARGEST_LENDERS))

    def owed_outside(non_banks: float) -> float:
        net = claims(inequality, non_banks)
        return float(np.maximum(net.sum(axis=2) - net.sum(axis=1) - buffer, 0).sum(axis=1).mean() - _OWED_OUTSIDE)

    inequality, non_banks = 1.0, 0.2
    for _ in range(2):
        inequality = _nearest_root(top_two, 0.3, 2)
        non_banks = _nearest_root(owed_outside, 0.01, 1)
    return claims(inequality, non_banks)


def _nearest_root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where the function is zero, or the nearer end if a draw leaves that out of reach."""
    return low if rising(low) > 0 else high if rising(high) < 0 else float(brentq(rising, low, high, xtol=1e-3))


def _merton(banks: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Shares trade at book value, and three fifths of debt is due within the year."""
    debt = banks["total_assets"] - banks["capital"]
    market = banks[["date", "bank"]].assign(
        equity_value=banks["capital"],
        equity_volatility=banks["group"].map(_VOLATILITY) * rng.lognormal(0, 0.1, len(banks)),
        short_term_debt=0.6 * debt,
        long_term_debt=0.4 * debt,
    )
    return abm.merton(market, _RISK_FREE)


def pd_covariance(banks: pd.DataFrame) -> sparse.csr_array:
    """The covariances of the pds over the months, with the banks in their usual order."""
    pds = banks.pivot(index="date", columns="bank", values="pd")[banks["bank"].unique()]
    return sparse.csr_array(np.cov(pds.fillna(0).to_numpy(), rowvar=False))


def targets(series: Mapping[str, BankingSystem]) -> Iterator[Target]:
    """The paper's statistics beside the synthetic market's."""
    systems = list(series.values())
    last, market = systems[-1], np.array([system.claims.sum() for system in systems])
    is_bank, lenders = last.details["group"] != NON_BANK, np.sort(last.claims) / market[-1]
    yield "Section 4", "months", 12, len(systems)
    yield "Section 4", "commercial, investment and development banks", 126, is_bank.sum()
    yield "Section 4", "cooperatives, brokers and portfolio managers", 187, (~is_bank).sum()
    yield "Section 4", "smallest market, R$ billion", 55, market.min()
    yield "Section 4", "largest market, R$ billion", 71, market.max()
    yield "Section 4", "market, % of total assets", 1.5, 100 * np.mean(market / [s.total_assets.sum() for s in systems])
    yield "Section 4", "market, % of capital", 14, 100 * np.mean(market / [s.capital.sum() for s in systems])
    owed = [np.maximum(s.claims - s.debts - s.capital + 0.08 * s.details["rwa"], 0).sum() for s in systems] / market
    for words, target, achieved in (("mean", 13, owed.mean()), ("least", 11.8, owed.min()), ("most", 14.8, owed.max())):
        yield "Section 5", f"owed to the outside creditor, % of the market: {words}", target, 100 * achieved
    for words, target, achieved in zip(("largest", "second largest"), _LARGEST_LENDERS, lenders[::-1], strict=False):
        yield "Section 5", f"{words} lender, % of the market", round(100 * target), 100 * achieved
