"""Files that hold a graph. Each is read whole or refused.

NetworkX passes over nested graphs and some defaults, and lets a node or an edge overwrite another with the same id, so
a file is put in a plain form, or counted, before it is trusted to NetworkX.
"""

from __future__ import annotations

import io
import math
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import networkx as nx

from abm.errors import listed, quoted
from abm.io import layouts, text
from abm.io.graphs import NAMED_BY
from abm.io.reading_log import ReadingLog, file_error

_GRAPHML = "http://graphml.graphdrawing.org/xmlns"
_ONLY_FOR = {
    "node": layouts.BANKS.fields.keys() - {"date"},
    "edge": {"amount", *layouts.EXPOSURES.fields["amount"].aliases},
}


def read_graph(kind: str, data: bytes, name: str, encoding: str | None, log: ReadingLog) -> Any:
    """The graph in a GraphML, GEXF, GML or Pajek file."""
    if declared := re.match(rb"""<\?xml[^>]*encoding=["']([\w-]+)["']""", data):
        source = data.decode("utf-8" if declared[1].lower().startswith(b"utf") else declared[1].decode())
    else:
        source = text.decode(data, name, encoding, log)
    if kind == "GML":
        return _gml(source)
    if kind == "Pajek":
        return _pajek(source, name)
    root = ElementTree.fromstring(source.lstrip())
    _refuse_repeats((node.attrib["id"] for node in root.iterfind(".//{*}node")), name)
    if len(graphs := root.findall("{*}graph")) != 1:
        raise file_error(name, f"it holds {len(graphs)} graphs. Save the one that is meant in a file of its own.")
    return _graphml(root, graphs[0], name, log) if kind == "GraphML" else _gexf(root, name)


def _refuse_repeats(nodes: Iterable[Any], name: str) -> None:
    if repeated := [node for node, count in Counter(nodes).items() if count > 1]:
        raise file_error(name, f"more than one node is called {listed(repeated)}.")


def _graphml(root: Element, top: Element, name: str, log: ReadingLog) -> Any:
    for element in root.iter():
        element.tag = element.tag.removeprefix(f"{{{_GRAPHML}}}")
    for tag, what in (("hyperedge", "an edge among several nodes"), ("locator", "a link to another file")):
        if top.find(f".//{tag}") is not None:
            raise file_error(name, f"it has a {tag}, {what}, which cannot be read. Use plain nodes and edges.")
    if top.find(".//port") is not None:
        log.note(f"{name}: not used: the nodes' ports. An edge to a port is an edge to its node.")
    for graph in top.iter("graph"):
        for edge in graph.findall("edge"):
            if edge.get("directed", str(graph.get("edgedefault") == "directed")).lower() not in ("true", "1"):
                pair = f"{quoted(edge.get('source'))} and {quoted(edge.get('target'))}"
                raise file_error(name, f"the edge between {pair} is undirected, so it does not say who lent to whom.")

    nodes, edges = list(top.iter("node")), list(top.iter("edge"))
    linked = {edge.get(end) for edge in edges for end in ("source", "target")}
    keys = {key.get("id"): key for key in root.findall("key")}
    figures = {label for label, key in keys.items() if key.get("attr.type", "string") != "string"}
    if nests := [node for node in nodes if node.find("graph") is not None]:
        folders = {
            node.get("id"): node
            for node in nests
            if node.get("id") not in linked
            and not any(
                (item.text or "").strip()
                and (item.get("key") in figures or keys[item.get("key")].get("attr.name") in _ONLY_FOR["node"])
                for item in node.findall("data")
            )
        }
        nodes = [node for node in nodes if node.get("id") not in folders]
        left_out = f" Not used: {listed(folders)}, which only group other nodes." if folders else ""
        inside = listed(node.get("id") for node in nests)
        log.note(f"{name}: the nodes nested in {inside} are read as banks of their own.{left_out}")

    defaults: dict[str, dict[Any, str]] = {"node": {}, "edge": {}}
    simplified = Element("graphml", xmlns=_GRAPHML)
    for label, key in keys.items():
        title = key.get("attr.name") or label or ""
        ElementTree.SubElement(simplified, "key", {**key.attrib, "attr.name": title})
        for kind, other in (("node", "edge"), ("edge", "node")):
            applies = key.get("for") == kind or (key.get("for", "all") == "all" and title not in _ONLY_FOR[other])
            if applies and (value := key.findtext("default", "").strip()):
                defaults[kind][label] = value

    flat = ElementTree.SubElement(simplified, "graph", edgedefault="directed")
    flat.extend(item for holder in (root, *top.iter("graph")) for item in holder.findall("data") if not len(item))
    for number, item in enumerate((*nodes, *edges)):
        ends = {end: item.attrib[end] for end in (("id",) if item.tag == "node" else ("source", "target"))}
        copy = ElementTree.SubElement(flat, item.tag, {"id": f"e{number}", **ends})
        given = [data.get("key") for data in item.findall("data")]
        if len({keys[label].get("attr.name", label) for label in given}) < len(given):
            raise file_error(name, f"{item.tag} {' to '.join(map(quoted, ends.values()))} has an attribute twice.")
        for data in item.findall("data"):
            data.text = (data.text or "").strip() or None
            copy.append(data)
        for label, value in defaults[item.tag].items():
            if label not in given:
                ElementTree.SubElement(copy, "data", key=label).text = value
    graph = nx.parse_graphml(ElementTree.tostring(simplified), force_multigraph=True)
    if all(re.fullmatch(r"n\d+", node) for node in graph):  # igraph and yEd number the nodes like this
        graph.graph[NAMED_BY] = ("bank_name", "name")
    return graph


def _gexf(root: Element, name: str) -> Any:
    if any({"start", "end", "timestamp", "timestamps", "intervals"} & item.attrib.keys() for item in root.iter()):
        raise file_error(name, "the graph changes over time. Export one date, or give tables with a date column.")
    for number, edge in enumerate(root.iterfind(".//{*}edge")):
        if edge.get("type") == "mutual":
            raise file_error(name, "a mutual edge does not say who lent to whom. Give an edge for each direction.")
        edge.set("id", str(number))
    version = (
        "http://www.gexf.net/1.2draft"  # later ones add nothing to a static graph, and not every NetworkX has them
    )
    for element in root.iter():
        element.tag = f"{{{version}}}{element.tag.rpartition('}')[2]}"
    graph = nx.read_gexf(io.BytesIO(ElementTree.tostring(root)))
    for *_, attributes in graph.edges(data=True):
        attributes.pop("networkx_key", None)
    if graph.number_of_edges() != len(root.findall(".//{*}edge")):
        raise file_error(name, "some of its edges cannot be told apart. Export the graph as GraphML.")
    graph.graph[NAMED_BY] = ("label",)
    return graph


def _gml(source: str) -> Any:
    graph = nx.parse_gml(source, label=None)
    graph.graph[NAMED_BY] = ("bank_name", "name", "label")
    return graph


def _pajek(source: str, name: str) -> Any:
    sections = [section.lower() for section in re.findall(r"(?m)^\s*\*(\w+)", source) if section.lower() != "network"]
    if sections != ["vertices", "arcs"]:
        raise file_error(name, "a Pajek file must have one *Vertices and one *Arcs section. Export it as GraphML.")
    lines = [line.strip() for line in source.split("\n") if line.strip() and not line.startswith("%")]
    graph = nx.parse_pajek(lines)
    if len(graph) + graph.number_of_edges() != sum(not line.startswith("*") for line in lines):
        raise file_error(name, "not every line is a vertex or an arc of its own. Export it as GraphML.")
    for _, attributes in graph.nodes(data=True):
        del attributes["id"]
    return graph


def json_graph(content: Any, name: str) -> Any:
    """NetworkX's node-link or adjacency data, or NEVA's list of banks."""
    if isinstance(content, list):
        return _neva(content, name)
    nodes = {node["id"]: node for node in content["nodes"]}
    _refuse_repeats((node["id"] for node in content["nodes"]), name)
    graph = nx.MultiDiGraph() if content.get("directed", True) else nx.MultiGraph()
    graph.graph.update(content.get("graph", ()))
    graph.graph.update(
        (key, content[key])
        for key in content.keys() - {"nodes", "links", "edges", "adjacency", "directed", "multigraph", "graph"}
    )
    graph.add_nodes_from(nodes.items())
    edges = [*content.get("links", ()), *content.get("edges", ())]
    for node, links in zip(nodes, content["adjacency"], strict=True) if "adjacency" in content else ():
        edges += [{**link, "source": node, "target": link["id"]} for link in links]
    graph.add_edges_from(
        (edge["source"], edge["target"], {key: edge[key] for key in edge if key not in ("source", "target", "key")})
        for edge in edges
    )
    return graph


def _neva(banks: list[dict[str, Any]], name: str) -> Any:
    _refuse_repeats((str(bank["name"]) for bank in banks), name)
    fields = {"extasset": "other_assets", "extliab": "external_liabilities"}
    graph: Any = nx.DiGraph()
    graph.add_nodes_from(
        (str(bank["name"]), {fields.get(k, k): v for k, v in bank.items() if k not in ("name", "ibasset", "ibliabtot")})
        for bank in banks
    )
    for bank in banks:
        for borrower, amount in (bank.get("ibasset") or {}).items():
            if borrower not in graph:
                raise file_error(
                    name, f"{quoted(bank['name'])} lends to {quoted(borrower)}, which is not a bank in it."
                )
            graph.add_edge(str(bank["name"]), borrower, amount=amount)
    for bank in banks:
        owed = sum(float(amount) for *_, amount in graph.in_edges(str(bank["name"]), data="amount"))
        if (stated := bank.get("ibliabtot")) is not None and not math.isclose(float(stated), owed, rel_tol=1e-6):
            raise file_error(
                name,
                f"the ibliabtot of {quoted(bank['name'])} is {stated}, but the claims on it come to {owed:.10g}. "
                "Correct it, or add the missing lender as a bank.",
            )
    return graph
