"""Where to draw each bank."""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import networkx as nx
import numpy as np


def radial_tree(edges: Iterable[tuple[Hashable, Hashable]]) -> dict[Hashable, tuple[float, float]]:
    """Positions within the unit circle: the best-linked bank in the middle, and each branch in a wedge of its own."""
    graph: nx.Graph[Hashable] = nx.Graph(list(edges))
    roots = [max(sorted(part, key=str), key=graph.degree) for part in nx.connected_components(graph)]
    centre: Hashable = roots[0] if len(roots) == 1 else object()
    graph.add_node(centre)
    graph.add_edges_from((centre, root) for root in roots if root != centre)
    tree, depth = nx.bfs_tree(graph, centre), nx.single_source_shortest_path_length(graph, centre)
    leaves = sum(not tree.out_degree(node) for node in tree)
    turn: dict[Hashable, float] = {}
    placed = 0
    for node in nx.dfs_postorder_nodes(tree, centre):
        children = [turn[child] for child in tree.successors(node)]
        turn[node] = (min(children) + max(children)) / 2 if children else placed / leaves
        placed += not children
    deepest = max(*depth.values(), 1)
    # Leaves sit further out than their depth alone would put them, where there is room for their names.
    radius = {
        node: (depth[node] / deepest) ** (0.7 if tree.out_degree(node) else 0.25)
        * (0.8 if tree.out_degree(node) else 1)
        for node in tree
    }
    return {
        node: (radius[node] * np.cos(2 * np.pi * turn[node]), radius[node] * np.sin(2 * np.pi * turn[node]))
        for node in tree
        if node != centre or len(roots) == 1
    }
