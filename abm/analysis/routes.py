"""Along which claims would contagion travel? Souza, Tabak and Guerra (2013), Figures 6 and 7."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from abm.system import BankingSystem


def route_map(system: BankingSystem) -> pd.DataFrame:
    """A spanning tree of the largest net exposures (``in_tree``), and every claim above its lender's capital
    (``critical``). Amounts are the system's own claims.
    """
    n, claims, net = len(system), system.exposures.tocoo(), system.netted.exposures
    cost = net.copy()
    cost.data = net.data.max(initial=0) / net.data
    tree = csgraph.minimum_spanning_tree(cost).tocoo()
    forward = np.asarray(net[tree.row, tree.col]) > 0 if tree.nnz else np.empty(0, dtype=bool)
    lenders, borrowers = np.where(forward, tree.row, tree.col), np.where(forward, tree.col, tree.row)
    in_tree = np.isin(claims.row.astype(np.int64) * n + claims.col, lenders.astype(np.int64) * n + borrowers)
    critical = claims.data > system.capital[claims.row]
    shown = np.flatnonzero(in_tree | critical)
    shown = shown[np.argsort(-claims.data[shown], kind="stable")]
    names = {"lender": system.names[claims.row[shown]], "borrower": system.names[claims.col[shown]]}
    return pd.DataFrame({**names, "amount": claims.data[shown], "critical": critical[shown], "in_tree": in_tree[shown]})
