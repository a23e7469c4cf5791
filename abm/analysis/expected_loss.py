"""What contagion is expected to cost, given each bank's chance of default. Souza, Tabak and Guerra (2013)."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from abm.analysis.probabilities import default_probabilities, has_probabilities
from abm.errors import listed, option_error, warn
from abm.io.side_tables import read_covariance
from abm.options.analyses import Indicators
from abm.system import BankingSystem


def expected_losses(system: BankingSystem, table: pd.DataFrame, chosen: Indicators) -> dict[str, float]:
    """The sum of pd times loss. Only the banks that cause a loss need a pd."""
    if not has_probabilities(system, chosen) and chosen.pd_covariance is None:
        return {}
    contagious = table["total_contagion"].to_numpy() > 0
    pds = default_probabilities(system, chosen, contagious)
    if (left_out := np.isnan(pds) & contagious).any():
        warn(
            [
                f"The expected loss leaves out {listed(system.names[left_out])}: "
                "a node with can_fail false counts only with a pd of its own."
            ]
        )
    pds = np.nan_to_num(pds)
    covariance = chosen.pd_covariance
    if covariance is not None and not sparse.issparse(covariance):
        covariance = read_covariance(covariance, system)
    found = {}
    for kind in ("total", "external"):
        losses = table[f"{kind}_contagion"].to_numpy()
        found[f"expected_{kind}"] = float(pds @ losses)
        if covariance is not None:
            variance = losses @ covariance @ losses
            if variance < -1e-9 * (losses @ abs(covariance) @ losses):
                raise option_error(
                    "pd_covariance", "this is no covariance matrix: it gives the loss a negative variance."
                )
            found[f"expected_{kind}_se"] = float(np.sqrt(max(variance, 0)))
    return found
