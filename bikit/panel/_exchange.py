"""Matches to and from networkx graphs."""

from typing import TYPE_CHECKING

import pandas as pd

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables import settled

if TYPE_CHECKING:
    import networkx as nx


def graph(matches: pd.DataFrame, workers: pd.Index, firms: pd.Index) -> "nx.Graph":
    import networkx as nx

    roles = {"outcome": "outcome", "weights": "weight"}
    made = nx.Graph(**{role: name for role, name in roles.items() if name in matches})
    made.add_nodes_from((("worker", i), {"bipartite": 0, "id": i}) for i in workers)
    made.add_nodes_from((("firm", j), {"bipartite": 1, "id": j}) for j in firms)
    for match in matches.to_dict("records"):
        made.add_edge(("worker", match.pop("worker")), ("firm", match.pop("firm")), **match)
    return made


def edge_table(graph: "nx.Graph") -> tuple[pd.DataFrame, int]:
    """One row an edge, and the number of nodes that have none."""
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise DataError(f"Expected a networkx graph, not a {type(graph).__name__}.")
    side = dict(graph.nodes(data="bipartite"))
    if unmarked := [node for node, mark in side.items() if mark not in (0, 1)]:
        raise DataError(
            f"Nodes {checks.examples(unmarked)} do not say which side they are on. Give every "
            "node the attribute bipartite: 0 for a worker and 1 for a firm."
        )
    ids = {node: data.get("id", node) for node, data in graph.nodes(data=True)}
    if len({(side[node], ids[node]) for node in graph}) < len(graph):
        raise DataError("Two nodes on one side have the same 'id' attribute. Make the ids differ.")
    ends, attributes = [], []
    for one, other, data in graph.edges(data=True):
        if side[one] == side[other]:
            raise DataError(f"The edge {one!r} - {other!r} joins two nodes of the same side.")
        if "worker" in data or "firm" in data:
            raise DataError("Edges have an attribute called 'worker' or 'firm'. Rename it.")
        ends.append((ids[other], ids[one]) if side[one] else (ids[one], ids[other]))
        attributes.append(data)
    table = pd.DataFrame(ends, columns=["worker", "firm"], dtype=object)
    for name in ("worker", "firm"):
        if len({type(value) for value in table[name]}) == 1:  # else integers could become floats
            table[name] = table[name].infer_objects()
    table = table.join(pd.DataFrame(attributes))
    if all("id" in data for _, data in graph.nodes(data=True)):  # so NA is meant as an id
        table = settled(table, ["worker", "firm"])
    return table, nx.number_of_isolates(graph)
