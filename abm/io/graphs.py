"""NetworkX graphs and GraphML files as tables. An edge runs from lender to borrower."""

from __future__ import annotations

import io
import re
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np
import pandas as pd

from abm.errors import quoted
from abm.io import layouts
from abm.io.findings import Findings, Places, file_error
from abm.io.grids import Grid, frame_grid
from abm.io.layouts import Layout

_HOLDING = "holding:"


def read_graphml(data: bytes, name: str) -> Any:
    """The graph in a GraphML file, with the defaults that it declares filled in."""
    try:
        # The XML parser knows no code page of several bytes a letter.
        if declared := re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)["'][^>]*>""", data):
            data = data[declared.end() :].decode(declared[1].decode()).encode()
        graph = nx.read_graphml(io.BytesIO(data), force_multigraph=True)
    except (ParseError, nx.NetworkXError, ValueError, KeyError, LookupError) as error:
        raise file_error(name, f"this is not valid GraphML: {error}.") from None
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        for *_, attributes in items:
            attributes |= graph.graph.get(f"{kind}_default", {}) | attributes
    return graph


def has_holdings(graph: Any) -> bool:
    """Whether any node has a ``holding:ASSET`` attribute."""
    return any(str(key).startswith(_HOLDING) for _, attributes in graph.nodes(data=True) for key in attributes)


def graph_grid(graph: Any, layout: Layout, name: str, findings: Findings) -> Grid:
    """The nodes as a table of banks or holdings, or the edges as a list of claims."""
    rows: list[dict[str, Any]]
    if "lender" in layout.fields:
        if not graph.is_directed():
            raise file_error(
                name, "the graph is undirected, so it does not say who lent to whom. Use a directed graph."
            )
        edges = list(graph.edges(data=True))
        rows = [{"lender": lender, "borrower": borrower, **attributes} for lender, borrower, attributes in edges]
        unit, labels = "edge", [f"{quoted(lender)} to {quoted(borrower)}" for lender, borrower, _ in edges]
    elif layout is layouts.HOLDINGS:
        rows = [
            {"bank": bank, "asset": key.removeprefix(_HOLDING), "amount": amount}
            for bank, attributes in graph.nodes(data=True)
            for key, amount in attributes.items()
            if str(key).startswith(_HOLDING)
        ]
        unit, labels = "node", [quoted(row["bank"]) for row in rows]
    else:
        rows = [
            {**{key: value for key, value in attributes.items() if not str(key).startswith(_HOLDING)}, "bank": bank}
            for bank, attributes in graph.nodes(data=True)
        ]
        unit, labels = "node", [quoted(bank) for bank in graph]
    frame = pd.DataFrame(rows, dtype=object) if rows else pd.DataFrame(columns=list(layout.required))
    return frame_grid(
        frame.drop(columns="id", errors="ignore"), Places(name, unit, np.array(labels, dtype=object), findings)
    )
