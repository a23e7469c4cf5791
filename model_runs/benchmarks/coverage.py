"""How often an ensemble's 90% intervals hold the truth, on synthetic systems whose true network is then forgotten."""

from __future__ import annotations

import numpy as np
import pandas as pd

import abm

_SYSTEMS, _BANKS = 30, 60


def _covered(table: pd.DataFrame, name: str, truth: pd.Series[float]) -> pd.Series[bool]:
    margin = 1e-9 * truth.abs().max()
    return (table[f"{name}_low"] - margin <= truth) & (truth <= table[f"{name}_high"] + margin)


def measure() -> pd.DataFrame:
    """A row for each kind of true network. The largest borrower fails, with a loss rate of 0.6."""
    rows = []
    for network in ("scale-free", "erdos-renyi", "core-periphery"):
        hits = []
        for seed in range(_SYSTEMS):
            system = abm.generate(network, size=_BANKS, seed=seed)
            shock = abm.Scenario(fail=(system.names[int(system.debts.argmax())],), lgd=0.6, seed=seed)
            true, sampled = abm.run(system, shock), abm.ensemble(system, shock)
            loss = true.banks.set_index("bank")["loss_credit"]
            banks, overall = sampled.ensemble.set_index("bank").loc[loss.index], sampled.overall.set_index("figure")
            impact = abm.rank(system, lgd=0.6).set_index("trigger")["default_impact"]
            ranks = abm.ensemble(system, lgd=0.6, seed=seed).ensemble.set_index("trigger").loc[impact.index]
            hits.append(
                {
                    "bank's loss": _covered(banks, "loss", loss)[system.claims > 0].mean(),
                    "system's loss": overall["low"]["loss"] * (1 - 1e-9)
                    <= loss.sum()
                    <= overall["high"]["loss"] * (1 + 1e-9),
                    "failures": overall["low"]["defaults"] <= true.defaults <= overall["high"]["defaults"],
                    "bank's rank": _covered(
                        ranks, "rank", impact.astype(np.float32).rank(method="min", ascending=False)
                    ).mean(),
                }
            )
        rows.append(
            {"true network": network, **{name: f"{share:.0%}" for name, share in pd.DataFrame(hits).mean().items()}}
        )
    return pd.DataFrame(rows)
