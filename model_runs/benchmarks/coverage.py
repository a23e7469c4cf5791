"""How often an ensemble's 90% intervals hold the truth, on synthetic systems whose true network is then forgotten."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import abm
from model_runs.benchmarks.held_out import HELD_OUT, dense

_SYSTEMS, _BANKS, _LGD = 200, 60, 0.6
_SAMPLES = 40  # the 2nd and 39th of 40 enclose 37/41 of their law, as the 5th and 96th of 100 enclose 91/101
_KNOWN_SHARE = 0.1


def _generated(network: str, size: int, seed: int) -> abm.BankingSystem:
    return abm.generate(network, size=size, seed=seed)


KINDS = {name: partial(_generated, name) for name in ("scale-free", "erdos-renyi", "core-periphery")} | HELD_OUT
KINDS["dense"] = dense


def scores(system: abm.BankingSystem, seed: int, **sampling: Any) -> pd.DataFrame:
    """For each figure, the share of its intervals that hold the truth, and their mean width.

    The largest borrower fails, or the banks are ranked. Amounts are in percent of all capital, or of the bank's own.
    """
    shock = abm.Scenario(fail=(system.names[int(system.debts.argmax())],), lgd=_LGD, seed=seed)
    run, shocked = abm.run(system, shock), abm.ensemble(system, shock, **sampling)
    ranks, ranked = abm.rank(system, lgd=_LGD), abm.ensemble(system, lgd=_LGD, seed=seed, **sampling)
    true = ranks.set_index("trigger").loc[system.names]
    true["loss"] = run.banks.set_index("bank")["loss_credit"]
    true["rank"] = true["default_impact"].astype(np.float32).rank(method="min", ascending=False)
    banks = shocked.ensemble.set_index("bank").join(ranked.ensemble.set_index("trigger")).loc[system.names]
    overall = pd.concat([shocked.overall, ranked.overall]).set_index("figure")

    def score(low: Any, high: Any, truth: Any, unit: Any) -> dict[str, float]:
        margin = 1e-9 * np.max(truth)
        return {
            "held": np.mean((low - margin <= truth) & (truth <= high + margin)),
            "width": np.mean((high - low) / unit),
        }

    def by_bank(name: str, which: Any, unit: Any = 1) -> dict[str, float]:
        return score(banks[f"{name}_low"][which], banks[f"{name}_high"][which], true[name][which], unit)

    def whole(name: str, truth: float, unit: float = 1) -> dict[str, float]:
        return score(overall["low"][name], overall["high"][name], truth, unit)

    # A bank that lends nothing loses nothing, and one that borrows nothing harms no one: neither counts as a hit.
    lends, borrows, percent = system.claims > 0, system.debts > 0, system.capital.sum() / 100
    return pd.DataFrame(
        {
            "a bank's loss": by_bank("loss", lends, system.capital[lends] / 100),
            "the system's loss": whole("loss", true["loss"].sum(), percent),
            "failures": whole("defaults", run.defaults),
            "a bank's rank": by_bank("rank", borrows),
            "a trigger's impact": by_bank("default_impact", borrows, percent),
            "a trigger's failures": by_bank("defaults", borrows),
            "largest impact": whole("max_default_impact", true["default_impact"].max(), percent),
            "most failures": whole("max_defaults", true["defaults"].max()),
        }
    )


def large_exposures(system: abm.BankingSystem) -> dict[str, Any]:
    """What a supervisor is told, if the threshold is such that at most a tenth of the exposures are above it."""
    exposures = system.exposures_table()
    threshold = exposures["amount"].quantile(1 - _KNOWN_SHARE, "higher")
    return {"known": exposures[exposures["amount"] > threshold], "reporting_threshold": threshold}


def column(kind: str, sampler: str, known: bool = False, systems: int = _SYSTEMS) -> pd.DataFrame:
    """``scores``, averaged over systems of one kind."""
    found = []
    for seed in range(systems):
        system = KINDS[kind](_BANKS, seed)
        found.append(
            scores(system, seed, samples=_SAMPLES, sampler=sampler, **(large_exposures(system) if known else {}))
        )
    return pd.concat(found).groupby(level=0).mean()


def measure() -> pd.DataFrame:
    """A row for each kind of true network and way of sampling. A cell is the coverage, then the width in brackets."""
    ways = [(kind, "mixture", False) for kind in KINDS]
    ways += [("scale-free", "mixture", True), ("scale-free", "fitness", False), ("two-way", "fitness", False)]
    rows = []
    for kind, sampler, known in ways:
        cells = {
            name: f"{found['held']:.1%} ({found['width']:.1f})" for name, found in column(kind, sampler, known).items()
        }
        rows.append({"true network": kind, "sampler": sampler + ", large ones known" * known, **cells})
    return pd.DataFrame(rows)
