"""A synthetic Brazilian network of June 2007, from Cont, Moussa and Santos's Tables 3 to 6. Billions of reais."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

import abm
from abm.networks.statistics import Description
from abm.randomness import stream
from abm.system import BankingSystem, Floats
from model_runs.studies.calibration import Target

ASSUMPTIONS = (
    "the pds are like those of ratings A, BBB, BB and B (0.06%, 0.2%, 0.8% and 3%), and tend to be lower for larger "
    "banks; the common factor has the weight rho, 0.3 unless given."
)

_BANKS = 125
_RATINGS = {0.0006: 0.15, 0.002: 0.35, 0.008: 0.35, 0.03: 0.15}  # each pd, and the share of banks that have it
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


def synthetic_tables(seed: int) -> dict[str, pd.DataFrame]:
    """``banks`` and ``exposures``: the scale-free generator's network, with capital fitted to Tables 3 and 5."""
    rng = stream(seed, "cont")
    network = abm.generate("scale-free", size=_BANKS, links=_STATISTICS["borrowers"]["mean"], seed=seed)
    exposures = network.exposures_table()
    exposures["amount"] *= _STATISTICS["exposure"]["mean"] / exposures["amount"].mean()
    capital = _capital(network, exposures["amount"].to_numpy(), rng.standard_normal(_BANKS))
    standing = np.argsort(np.argsort(-capital * rng.lognormal(0, 1, _BANKS))) / _BANKS
    pds = np.array(list(_RATINGS))[np.searchsorted(np.cumsum(list(_RATINGS.values())), standing)]
    return {"banks": pd.DataFrame({"bank": network.names, "capital": capital, "pd": pds}), "exposures": exposures}


def _capital(network: BankingSystem, amounts: Floats, luck: Floats) -> Floats:
    """In proportion to size, times a lognormal factor with one spread below its median and another above.

    The level gives the 95% point of claims over capital. The spreads best give its mean and Table 5's R squared.
    """
    wanted, lenders = _STATISTICS["exposure_over_capital"], network.exposures.tocoo().row
    below, above = (spread.reshape(-1, 1) for spread in np.meshgrid(np.linspace(0, 4, 81), np.linspace(0, 2, 21)))
    candidates = network.total_assets * np.exp(np.where(luck < 0, below, above) * luck)
    candidates *= np.quantile(amounts / candidates[:, lenders], 0.95, axis=1, keepdims=True) / wanted["q95"]
    means = (amounts / candidates[:, lenders]).mean(axis=1)
    fits = np.corrcoef(network.claims, candidates)[0, 1:] ** 2
    return np.asarray(candidates[np.hypot(means / wanted["mean"] - 1, fits / _CLAIMS_ON_CAPITAL - 1).argmin()])


def targets(description: Description) -> Iterator[Target]:
    """The paper's statistics beside the synthetic network's."""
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
