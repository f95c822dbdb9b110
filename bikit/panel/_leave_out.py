"""Samples whose firms stay connected when any one worker is left out (Kline 2024, 4.2.1).

Each rule takes the network and every match's number of rows, and says which matches to keep.
"""

import numpy as np

from bikit._base import Note, distinct
from bikit.errors import NotIdentifiedError
from bikit.panel._graph import Graph


def choose(graph: Graph, rows: np.ndarray, rule: str) -> tuple[np.ndarray, list[Note]]:
    """The matches to keep, and notes on any sample that would be much larger."""
    piece = _pieces(graph, rows)[graph.firm]
    component = graph.component[graph.worker] if rule == "all" else 0 * piece
    best = np.full(component.max() + 1, piece.max())
    np.minimum.at(best, component, piece)
    maximal = _seen_twice(graph, piece == best[component], rows)
    if not _has_mover(graph, maximal):
        raise NotIdentifiedError(
            "No two firms stay connected when any one worker is left out: that takes a cycle of "
            "movers. Effects can still be fitted on panel.largest_connected(), without a leave-out "
            "correction. A longer period may bring more movers."
        )
    if rule == "all":
        return maximal, []
    keep = maximal if rule == "maximal" else pruned(graph, rows)
    if not _has_mover(graph, keep):
        raise NotIdentifiedError(
            "Dropping the workers who are cut vertices leaves no mover. Use "
            f'sample="maximal", which keeps {rows @ maximal:,} rows, or fit the effects on '
            "panel.largest_connected() without a correction."
        )
    notes, size = [], np.bincount(piece, rows)
    if rows @ maximal > 1.01 * (rows @ keep):
        text = (
            f'The usual pruning keeps {rows @ keep:,} rows. With sample="maximal" the leave-out '
            f"set has {rows @ maximal:,}, and is as valid."
        )
        notes.append(Note(text, "larger_sample"))
    other = (size * (np.bincount(piece, ~graph.is_bridge()) > 0)).max() if size.argmax() else 0
    if other > size[0]:
        text = (
            f"The sample is the part with the most firms, but another leave-out part has "
            f"{other:,.0f} rows. To study that one, remove these firms with panel.subset."
        )
        notes.append(Note(text, "larger_part"))
    return keep, notes


def _of_cut_workers(graph: Graph) -> np.ndarray:
    (matches, movers), cut = graph.of_movers, np.zeros(graph.n_matches, dtype=bool)
    if len(matches):
        cut[matches] = movers.is_cut_vertex()[movers.worker]
    return cut


def _seen_twice(graph: Graph, keep: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return keep & (np.bincount(graph.worker, keep * rows)[graph.worker] > 1)


def _has_mover(graph: Graph, keep: np.ndarray) -> bool:
    return bool(np.bincount(graph.worker[keep]).max(initial=0) > 1)


def pruned(graph: Graph, rows: np.ndarray) -> np.ndarray:
    """Which matches remain when no worker may be a cut vertex or be seen only once.

    As in other packages, only the largest component is followed. If nothing is left of it,
    all are pruned, and the largest is taken at the end.
    """
    for only_largest in (True, False):
        keep = graph.in_largest_component(rows) | (not only_largest)
        cut = _of_cut_workers(graph)[keep]
        while cut.any():
            keep[keep] = ~cut
            if only_largest:
                keep[keep] = graph.keeping(keep).in_largest_component(rows[keep])
            cut = _of_cut_workers(graph.keeping(keep))
        if _has_mover(graph, keep):
            break
    if not only_largest:
        keep[keep] = graph.keeping(keep).in_largest_component(rows[keep])
    return _seen_twice(graph, keep, rows)


def _pieces(graph: Graph, rows: np.ndarray) -> np.ndarray:
    """Number each firm's piece, from the largest: firms stay linked within one, whoever leaves.

    A block that holds a cycle has no cut vertex, and blocks that share a firm are one piece.
    """
    (matches, movers), n = graph.of_movers, graph.n_firms
    if not len(matches):
        return np.arange(n)
    on_cycle = ~movers.is_bridge()
    # Blocks stand in for workers. Every firm also gets one of its own, which carries its rows.
    blocks = np.r_[np.arange(n), n + distinct(movers.block[on_cycle])[1]]
    glued = Graph(blocks, np.r_[np.arange(n), movers.firm[on_cycle]], int(blocks.max()) + 1, n)
    size = np.r_[np.bincount(graph.firm, rows, n), np.zeros(on_cycle.sum())]
    return glued.ranked_components(size)[glued.n_workers :]
