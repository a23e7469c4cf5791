"""A synthetic Brazilian market, July 2011 to June 2012, from Souza, Tabak and Guerra's section 4 and Table 1."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import brentq

import abm
from abm.randomness import stream
from abm.system import BankingSystem, Floats
from model_runs.studies.calibration import Target, normal_scores

ASSUMPTIONS = (
    "sizes are lognormal; non-banks hold 2% of assets, only lend, and have about two borrowers each against a bank's "
    "nine; the claims above buffers in Table 1 are those of cooperatives, drawn at random, that keep three quarters of "
    "their assets with one bank; Table 1 describes the whole year; capital is about 16% of risk-weighted assets; the "
    "equity volatilities behind the Merton pds are 30% to 55%."
)
BIG, MEDIUM, NON_BANK = "big bank", "medium bank", "non-bank"

_BANKS, _NON_BANKS, _COOPERATIVES = 94 + 29 + 3, 142 + 33 + 12, 142
_MONTHS = pd.period_range("2011-07", "2012-06", freq="M").astype(str)
_MARKET = np.linspace(55, 71, len(_MONTHS))  # billions of reais
_OF_ASSETS, _OF_CAPITAL, _OWED_OUTSIDE, _MOST_OWED_OUTSIDE = 0.015, 0.14, 0.13, 0.148
# Table 1's balance sheets, as shares of the market. Its defaults and losses are findings, and are not used.
# The last excess is printed as 0.0000, so it is just under 0.00005.
_DEBTS = np.array([0.1035, 0.0133, 0.0743, 0.0019, 0.0461, 0.0266, 0.053, 0.117, 0.0078, 0.0368, 0.0066])
_LENDERS_EXCESS = np.array([0.0921, 0.002, 0.0305, 0.0008, 0.0062, 0.0018, 0.0001, 0.0002, 0.0001, 0.0001, 0.00004])
_BUFFERS = np.array([0.003, 0.7756, 0.0045, 0.0779, 0.6357, 0.0071, 0.1002, 0.2297, 0.7384, 0.0468, 0.0033])
_LISTED = len(_DEBTS)
_CLAIMS = {0: 0.0045, 1: 0.14, 8: 0.12, 10: 0.0035}
"""By row of Table 1: a buffer plus the bank's own bailout, or one of the two largest lenders in Figure 3."""

_DEPOSITED = 0.75
_VOLATILITY = {BIG: 0.3, MEDIUM: 0.45, "small bank": 0.55}
_RISK_FREE = 0.1


def synthetic_tables(seed: int) -> dict[str, pd.DataFrame]:
    """``banks`` and net ``exposures`` for each month, and the ``merton`` table that the banks' pds come from."""
    rng = stream(seed, "souza")
    sheets = _institutions(rng)
    assets = sheets["total_assets"].to_numpy()
    names, banks, exposures = sheets["bank"].to_numpy(), [], []
    for month, market, net in zip(_MONTHS, _MARKET, _monthly_claims(sheets, rng), strict=True):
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
    """Balance sheets as multiples of the market, with Table 1's banks first. Five are big and six medium."""
    n = _BANKS + _NON_BANKS
    ratio = 0.11 + rng.lognormal(np.log(0.05), 0.5, n)  # Brazil required 11%
    ratio[:_LISTED] = 0.16
    listed, gearing = _BUFFERS / (1 - 0.08 / ratio[:_LISTED]), rng.lognormal(0, 0.3, n)
    banks, others = (np.exp(-sd * normal_scores(count)) for sd, count in ((2, _BANKS - _LISTED), (1.5, _NON_BANKS)))
    left = 0.98 / _OF_CAPITAL - listed.sum()
    capital = np.concatenate([listed, left * banks / banks.sum(), 0.02 / _OF_CAPITAL * others / others.sum()])
    assets = capital * gearing / (capital @ gearing * _OF_ASSETS)
    buffer = capital * (1 - 0.08 / ratio)
    sizes = np.select([buffer >= 0.1, buffer >= 0.0029], [BIG, MEDIUM], "small bank")
    names = [f"B{k:03}" for k in range(1, _BANKS + 1)] + [f"N{k:03}" for k in range(1, _NON_BANKS + 1)]
    groups = [*sizes[:_BANKS].tolist(), *[NON_BANK] * _NON_BANKS]
    return pd.DataFrame(
        {"bank": names, "group": groups, "capital": capital, "rwa": capital / ratio, "total_assets": assets}
    )


def _monthly_claims(sheets: pd.DataFrame, rng: np.random.Generator) -> Floats:
    """Each month's net claims, as shares of the market. June's are Table 1's.

    Table 1 alone makes 13.4% of the market owed to the outside creditor, and the year's most is 14.8%. How unequally
    the others lend is fitted to put June half way, and the other months' claims above buffers to the year's mean.
    """
    assets, buffer = sheets["total_assets"].to_numpy(), (sheets["capital"] - 0.08 * sheets["rwa"]).to_numpy()
    excess = _claims_above_buffers(assets, buffer, rng)
    deposits = np.where(excess > 0, excess + buffer[:, None], 0)
    owed = _DEBTS - deposits.sum(axis=0)[:_LISTED]
    ties = _ties(assets, owed, rng) * rng.lognormal(0, 0.25, (len(_MONTHS), *excess.shape))
    keenness = rng.lognormal(0, np.repeat([0.75, 1.5], [_BANKS, _NON_BANKS]))

    def claims(month: int, inequality: float) -> Floats:
        wanted = assets * keenness**inequality * ~deposits.any(axis=1)
        return _fitted(ties[month], _lending(wanted, assets, buffer, 1 - deposits.sum()), owed, buffer) + deposits

    def owed_outside(net: Floats) -> float:
        return float(np.maximum(net.sum(axis=1) - net.sum(axis=0) - buffer, 0).sum())

    june = (_LENDERS_EXCESS.sum() + _MOST_OWED_OUTSIDE) / 2
    inequality = _nearest_root(lambda inequality: owed_outside(claims(-1, inequality)) - june, 0, 2)
    year = np.array([claims(month, inequality) for month in range(len(_MONTHS))])
    too_much = sum(owed_outside(net) - _OWED_OUTSIDE for net in year)
    year[:-1] -= excess * too_much / (excess.sum() * (1 - _OWED_OUTSIDE) * (len(_MONTHS) - 1))
    return np.asarray(year / year.sum(axis=(1, 2), keepdims=True))


def _nearest_root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where the function is zero, or the nearer end if a draw leaves that out of reach."""
    return low if rising(low) > 0 else high if rising(high) < 0 else float(brentq(rising, low, high, xtol=1e-3))


def _claims_above_buffers(assets: Floats, buffer: Floats, rng: np.random.Generator) -> Floats:
    """Cooperatives join each bank of Table 1 until its lenders' excess is reached, if its debts leave room for them."""
    excess = np.zeros((len(assets), len(assets)))
    free = (_BANKS + rng.permutation(_NON_BANKS)[:_COOPERATIVES]).tolist()
    for bank, (wanted, room) in enumerate(zip(_LENDERS_EXCESS, _DEBTS - _LENDERS_EXCESS, strict=True)):
        for lender in list(free):
            part = min(_DEPOSITED * assets[lender] - buffer[lender], wanted)
            if wanted > 0 and buffer[lender] <= room * part / wanted:
                excess[lender, bank], wanted, room = part, wanted - part, room - buffer[lender]
                free.remove(lender)
    return excess


def _lending(lent: Floats, assets: Floats, buffer: Floats, total: float) -> Floats:
    """Scale the ordinary lending to its total. Table 1's banks that need no bailout lend less than their buffer."""
    most = np.append(0.999 * buffer[:_LISTED], assets[_LISTED:]).clip(max=_CLAIMS[8])
    for _ in range(30):
        lent = np.minimum(lent * total / lent.sum(), most)
        lent[list(_CLAIMS)] = list(_CLAIMS.values())
    return np.asarray(lent)


def _ties(assets: Floats, owed: Floats, rng: np.random.Generator) -> Floats:
    """Who lends to whom all year, and roughly how much. Only banks borrow, and no two lend to each other."""
    n = len(assets)
    others = assets[_LISTED:_BANKS] ** 0.6 * rng.lognormal(0, 0.75, _BANKS - _LISTED)
    appeal, ties = np.append(owed, (1 - _DEBTS.sum()) * others / others.sum()), np.zeros((n, n))
    for lender in np.argsort(-assets):
        odds = appeal * (np.arange(_BANKS) != lender) * (ties[:_BANKS, lender] == 0)
        count = min(1 + rng.poisson(8 if lender < _BANKS else 1), int(np.count_nonzero(odds)))
        ties[lender, rng.choice(_BANKS, count, replace=False, p=odds / odds.sum())] = rng.dirichlet(np.ones(count))
    return ties


def _fitted(ties: Floats, lent: Floats, owed: Floats, buffer: Floats) -> Floats:
    """Scale the ties to what each lends and to Table 1's debts, adding nothing above a buffer to or from its banks."""
    lenders, borrowers = np.nonzero(ties * lent[:, None])
    amounts, listed = ties[lenders, borrowers], borrowers < _LISTED
    most = np.where(listed | (lenders < _LISTED), 0.999 * buffer[lenders], np.inf)
    for _ in range(100):
        amounts *= lent[lenders] / np.bincount(lenders, amounts)[lenders]
        amounts[listed] *= owed[borrowers[listed]] / np.bincount(borrowers, amounts)[borrowers[listed]]
        amounts = np.minimum(amounts, most)
    return np.asarray(sparse.coo_array((amounts, (lenders, borrowers)), ties.shape).toarray())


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
    for words, target, achieved in zip(("largest", "second largest"), (14, 12), lenders[::-1], strict=False):
        yield "Section 5", f"{words} lender, % of the market", target, 100 * achieved
    buffer = last.capital - 0.08 * last.details["rwa"]
    excess = np.maximum(last.exposures.toarray() - buffer[:, None], 0).sum(axis=0)
    columns = {
        "debts": (_DEBTS, last.debts),
        "buffer": (_BUFFERS, buffer),
        "lenders' claims above their buffers": (_LENDERS_EXCESS, excess),
    }
    for words, (published, ours) in columns.items():
        for name, target, achieved in zip(last.names, published, ours / market[-1], strict=False):
            yield f"Table 1, {words}", f"{name}, % of the market", 100 * target, 100 * achieved
