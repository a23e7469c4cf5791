"""NetworkX graphs as tables. An edge runs from lender to borrower."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from abm.errors import counted, listed, quoted
from abm.io import layouts
from abm.io.frames import flattened
from abm.io.grids import CellGrid, frame_grid, spell
from abm.io.headers import simplified
from abm.io.layouts import Layout
from abm.io.reading_log import Places, ReadingLog, file_error
from abm.messages import give

NAMED_BY = "knockon:named_by"
"""A graph attribute: the node attributes in which the graph's format keeps names, its ids being mere numbering."""

_HOLDING = "holding:"
_BOOKKEEPING = (NAMED_BY, "name", "mode", "node_default", "edge_default")


def is_graph(content: Any) -> bool:
    """Whether this is a NetworkX graph, told without importing NetworkX."""
    return hasattr(content, "is_directed")


def _nodes(graph: Any) -> dict[Any, dict[Any, Any]]:
    """Each node's attributes, with the defaults, and without those that only repeat its id."""
    defaults = graph.graph.get("node_default", {})
    return {
        node: {
            key: value
            for key, value in (defaults | own).items()
            if not (key in ("id", "label") and (value is None or spell(value) == spell(node)))
        }
        for node, own in graph.nodes(data=True)
    }


def _keys(nodes: Mapping[Any, dict[Any, Any]]) -> list[Any]:
    return list(dict.fromkeys(key for attributes in nodes.values() for key in attributes))


def has_holdings(graph: Any) -> bool:
    """Whether any node has a ``holding:ASSET`` attribute."""
    return any(str(key).startswith(_HOLDING) for key in _keys(_nodes(graph)))


def _naming(graph: Any, nodes: Mapping[Any, dict[Any, Any]], column: Mapping[str, str]) -> tuple[str, dict[Any, Any]]:
    """The attribute that names the banks, and each node's name. A node without it goes by its id."""
    chosen, keys = column.get("banks.bank", column.get("bank")), {simplified(str(key)): key for key in _keys(nodes)}
    keys = {"id": "id", "label": "label"} | keys if chosen else keys
    for wanted in (chosen or "bank", "bank", *graph.graph.get(NAMED_BY, ())):
        if (key := keys.get(simplified(wanted))) is not None:
            return key, {node: own[key] if spell(own.get(key)) else node for node, own in nodes.items()}
    return "bank", {node: node for node in nodes}


def graph_grid(graph: Any, layout: Layout, name: str, column: Mapping[str, str], log: ReadingLog) -> CellGrid:
    """The nodes as a table of banks or holdings, or the edges as a list of claims."""
    nodes = _nodes(graph)
    naming, names = _naming(graph, nodes, column)
    if any(spell(node) != spell(bank) for node, bank in names.items()):
        log.note(
            f"{name}: the banks are named by {quoted(naming)}. For the nodes' ids, "
            + give("column", {"bank": "id"})
            + "."
        )
    if extras := [key for key in graph.graph if key not in _BOOKKEEPING]:
        log.note(f"{name}: not used: the graph's own attributes {listed(extras)}.")

    rows: list[dict[str, Any]]
    if "lender" in layout.fields:
        rows = _claims(graph, names, name)
        unit, labels = "edge", [f"{quoted(row['lender'])} to {quoted(row['borrower'])}" for row in rows]
    elif layout is layouts.HOLDINGS:
        rows = [
            {"bank": names[node], "asset": key.removeprefix(_HOLDING), "amount": amount}
            for node, attributes in nodes.items()
            for key, amount in attributes.items()
            if str(key).startswith(_HOLDING)
        ]
        unit, labels = "node", [quoted(row["bank"]) for row in rows]
    else:
        heading = (
            naming if simplified(naming) == simplified(column.get("banks.bank", column.get("bank", ""))) else "bank"
        )
        rows = [
            {key: value for key, value in attributes.items() if key != naming and not str(key).startswith(_HOLDING)}
            | {heading: names[node]}
            for node, attributes in nodes.items()
        ]
        unit, labels = "node", [quoted(node) for node in nodes]
    frame = pd.DataFrame(rows, dtype=object) if rows else pd.DataFrame(columns=list(layout.required))
    return frame_grid(flattened(frame), Places(name, unit, np.array(labels, dtype=object), log))


def _claims(graph: Any, names: Mapping[Any, Any], name: str) -> list[dict[str, Any]]:
    if not graph.is_directed():
        raise file_error(name, "the graph is undirected, so it does not say who lent to whom. Use a directed graph.")
    rows, defaults = [], graph.graph.get("edge_default", {})
    for source, target, own in graph.edges(data=True):
        for side, node in (("lender", source), ("borrower", target)):
            if side in own and spell(own[side]) not in (spell(node), spell(names[node])):
                cause = f"its {side} attribute is {quoted(own[side])}, but an edge runs from lender to borrower."
                raise file_error(f"{name}, edge {quoted(source)} to {quoted(target)}", cause)
        rows.append(defaults | own | {"lender": names[source], "borrower": names[target]})
        rows[-1].pop("id", None)
    return rows


def unused_parts(graph: Any, tables: Collection[str], banks: Any, column: Mapping[str, str]) -> list[str]:
    """What is left of a graph from which only the named ``tables`` were read, and why."""
    nodes, parts = _nodes(graph), []
    naming, names = _naming(graph, nodes, column)
    keys = [str(key) for key in _keys(nodes) if key != naming]
    if graph.number_of_edges() and not set(tables) - {"banks", "holdings"}:
        parts.append(f"its {counted(graph.number_of_edges(), 'edge')}, since the exposures are not taken from it")
    if "holdings" not in tables and (held := [key for key in keys if key.startswith(_HOLDING)]):
        parts.append(f"{listed(held)}, since the holdings are not taken from it")
    if "banks" not in tables:
        if others := [key for key in keys if not key.startswith(_HOLDING)]:
            parts.append(f"the nodes' {listed(others)}, since the banks are not taken from it")
        known = set(banks.to_pylist())
        if lone := [bank for node, bank in names.items() if not graph.degree(node) and spell(bank) not in known]:
            parts.append(f"the nodes {listed(lone)}, which are not among the banks and have no edge")
    return parts
