"""Synthetic Brazilian networks of June 2007, from Cont, Moussa and Santos's tables of inputs. Billions of reais."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.stats import zscore

import abm
from abm.networks.statistics import Description
from abm.randomness import stream
from abm.system import Floats
from model_runs.studies.calibration import Target

ASSUMPTIONS = (
    "the pds stand to each other like those of ratings A, BBB, BB and B, and tend to be lower for larger banks; "
    "capital is in proportion to interbank business, times a random factor."
)

_BANKS = 125
_RATINGS = {0.0006: 0.15, 0.002: 0.35, 0.008: 0.35, 0.03: 0.15}  # each pd, and the share of banks that have it
# Table 7: the share of scenarios with 0 to 5 fundamental defaults, and with more. It does not depend on the network.
FUNDAMENTAL_DEFAULTS = (0.4767, 0.3563, 0.1304, 0.0308, 0.0041, 0.0012, 0.0005)
_SUM_OF_PDS = 0.75  # with the study's rho, it gives those shares
# Table 3, June 2007.
_STATISTICS = {
    "borrowers": {"mean": 8.56, "sd": 10.84, "q95": 30.5, "max": 54},
    "lenders": {"sd": 8.71, "q95": 26, "max": 36},
    "exposure": {"mean": 0.07, "sd": 0.77, "q95": 0.2, "max": 23.22},
    "exposure_over_capital": {"mean": 0.23, "sd": 1.81, "q95": 0.7, "max": 49.16},
    "distance": {"mean": 2.42, "max": 5},
}
_TAILS = {"borrowers": 2.46, "lenders": 2.83, "degree": 2.54, "exposure": 2.27}  # Table 4, means over the dates
_CLAIMS_ON_CAPITAL = 0.36  # Table 5, R squared
_KENDALL = (0.28, 0.27, 0.24)  # Table 6, June 2007
# Tables 9 and 11: the largest exposure is owed by a bank with 8 lenders, and is 85% of its lender's capital.
_LENDERS_OF_LARGEST, _LARGEST_OVER_CAPITAL = 8, 0.85
_DEBTS = {0.5: 0.07, 0.9: 1.11}  # Table 9
_CANDIDATES = 2000


def synthetic_tables(seed: int) -> dict[str, pd.DataFrame]:
    """``banks`` and ``exposures``: the scale-free generator's links, with amounts, capital and pds fitted anew."""
    rng = stream(seed, "cont")
    network = abm.generate("scale-free", size=_BANKS, links=_STATISTICS["borrowers"]["mean"], seed=seed)
    exposures = network.exposures_table()
    lenders, borrowers = (network.names.get_indexer(pd.Index(exposures[side])) for side in ("lender", "borrower"))
    drawn = exposures["amount"].to_numpy(copy=True)
    drawn[np.lexsort((-drawn, abs(np.bincount(borrowers)[borrowers] - _LENDERS_OF_LARGEST)))[0]] = np.inf
    exposures["amount"] = amounts = _amounts(len(drawn))[np.argsort(np.argsort(-drawn))]
    capital = _capital(lenders, borrowers, amounts, rng)
    standing = np.argsort(np.argsort(-capital * rng.lognormal(0, 1, _BANKS))) / _BANKS
    pds = np.array(list(_RATINGS))[np.searchsorted(np.cumsum(list(_RATINGS.values())), standing)]
    banks = {"bank": network.names, "capital": capital, "pd": pds * _SUM_OF_PDS / pds.sum()}
    return {"banks": pd.DataFrame(banks), "exposures": exposures}


def _amounts(count: int) -> Floats:
    """Falling amounts with Table 3's statistics: its largest, a free second, then quantiles of a Weibull law."""
    wanted, above = _STATISTICS["exposure"], (np.arange(2, count) + 0.5) / count

    def sample(terms: Floats) -> Floats:
        second, scale, power = terms
        return np.concatenate([[wanted["max"], second], scale * (-np.log(above)) ** power])

    def misses(terms: Floats) -> list[Floats]:
        return [value / wanted[name] - 1 for name, value in _summary(sample(terms)).items()]

    return -np.sort(-sample(least_squares(misses, [9, 0.01, 2.5], bounds=(0, wanted["max"]), x_scale="jac").x))


def _summary(values: Floats) -> dict[str, Floats]:
    return {
        "mean": values.mean(axis=-1),
        "sd": values.std(axis=-1, ddof=1),
        "q95": np.quantile(values, 0.95, axis=-1),
        "max": values.max(axis=-1),
    }


def _capital(
    lenders: NDArray[np.intp], borrowers: NDArray[np.intp], amounts: Floats, rng: np.random.Generator
) -> Floats:
    """In proportion to size, times a lognormal factor with one spread below its median and another above.

    The level gives the 95% point of claims over capital. Of many draws, the one is taken that best gives their other
    statistics in Table 3, and Table 5's R squared.
    """
    wanted, largest = _STATISTICS["exposure_over_capital"], amounts.argmax()
    claims, debts = (np.bincount(side, amounts, _BANKS) for side in (lenders, borrowers))
    size = np.maximum(claims, debts)
    size[size == 0] = np.median(size)
    luck, (below, above) = rng.standard_normal((_CANDIDATES, _BANKS)), rng.uniform(0, 3, (2, _CANDIDATES, 1))
    candidates = size * np.exp(np.where(luck < 0, below, above) * luck)
    candidates *= np.quantile(amounts / candidates[:, lenders], 0.95, axis=1, keepdims=True) / wanted["q95"]
    candidates[:, lenders[largest]] = amounts[largest] / _LARGEST_OVER_CAPITAL
    misses = [value / wanted[name] - 1 for name, value in _summary(amounts / candidates[:, lenders]).items()]
    fits = (zscore(candidates, axis=1) @ zscore(claims) / _BANKS) ** 2
    return np.asarray(candidates[np.linalg.norm([*misses, fits / _CLAIMS_ON_CAPITAL - 1], axis=0).argmin()])


def targets(description: Description, defaults: pd.DataFrame) -> Iterator[Target]:
    """The paper's statistics beside the synthetic network's. ``defaults`` is the Contagion Index's table."""
    statistics, tails = description.statistics.set_index("of"), description.tails.set_index("tail_of")["exponent"]
    words = {"sd": "standard deviation", "q95": "95% point", "max": "largest"}
    yield "Table 3", "banks", _BANKS, len(description.by_bank)
    for of, row in _STATISTICS.items():
        for name, target in row.items():
            yield "Table 3", f"{of.replace('_', ' ')}: {words.get(name, name)}", target, statistics[name][of]
    for of, target in _TAILS.items():
        yield "Tables 4 to 6", f"tail exponent: {of}", target, tails[of]
    fit = description.by_bank["claims"].corr(description.by_bank["capital"]) ** 2
    yield "Tables 4 to 6", "R squared of claims on capital", _CLAIMS_ON_CAPITAL, fit
    for pair, target in zip(description.kendall.to_dict("records"), _KENDALL, strict=True):
        yield "Tables 4 to 6", f"Kendall's tau: {pair['between']}", target, pair["tau"]
    for seen, target in zip(defaults.query("scenarios == 'all'").to_dict("records"), FUNDAMENTAL_DEFAULTS, strict=True):
        found = seen["share_without_contagion"] + seen["share_with_contagion"]
        yield "Table 7", f"share of scenarios with fundamental defaults: {seen['fundamental_defaults']}", target, found
    for below, target in _DEBTS.items():
        yield "Table 9", f"debts: {below:.0%} point", target, float(description.by_bank["debts"].quantile(below))
