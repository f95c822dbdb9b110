"""Drawings of a matching network."""

from collections.abc import Collection, Hashable

import numpy as np

from bikit import style
from bikit._base import checks
from bikit.errors import DataError
from bikit.network import _layout
from bikit.panel import Matches, Panel, matches_of, pruned
from bikit.tables import position_of

__all__ = ["draw"]

_MAX_AGENTS = 2_000
_MARKS = {
    "cycles": "on a 4-cycle",
    "components": "in the largest component",
    "bridges": "bridge",
    "leave_out": "in the leave-out set",
}


def draw(
    panel: Panel,
    mark: str | Collection[tuple[Hashable, Hashable]] | None = None,
    *,
    title: str = "",
    layout: str = "auto",
    outcomes: bool = False,
    legend: bool = True,
    ax: "style.Axes | None" = None,
) -> "style.Figure":
    """Draw workers as blue circles, firms as orange squares and matches as lines.

    Parameters
    ----------
    panel : Panel
        Of at most 2,000 agents.
    mark : {"cycles", "components", "bridges", "leave_out"} or (worker, firm) pairs, optional
        The matches to draw in bold. "components" marks the largest, and sets the others apart.
    title : str
    layout : {"auto", "rows", "spring"}
        "rows" puts workers above firms and shows their ids; "auto" does so up to 20 agents.
    outcomes : bool
        Write each match's outcome on its line.
    legend : bool
    ax : matplotlib Axes, optional
    """
    from matplotlib.collections import LineCollection

    sample = matches_of(panel)
    graph = sample.graph
    checks.choice("layout", layout, ["auto", "rows", "spring"])
    if graph.n_nodes > _MAX_AGENTS:
        raise DataError(
            f"A drawing of {graph.n_nodes:,} agents would be unreadable; the limit is "
            f"{_MAX_AGENTS:,}. Draw a part of the network, chosen with panel.subset."
        )
    in_rows = layout == "rows" or (layout == "auto" and graph.n_nodes <= 20)
    places = _layout.two_rows(graph) if in_rows else _layout.islands(graph)
    lines = np.stack([places[graph.worker], places[graph.firm_node]], axis=1)
    bold = _marked(sample, mark)
    figure, ax = style.canvas(ax, height=2.8 if in_rows else 4.2)

    ax.add_collection(LineCollection(list(lines[~bold]), colors=style.MUTED, linewidths=1.1))
    if bold.any():
        meaning = _MARKS[mark] if isinstance(mark, str) else "marked"
        width = 2.2 if in_rows else 1.4
        ax.add_collection(
            LineCollection(list(lines[bold]), color=style.INK, lw=width, label=meaning)
        )
    size = 170 if in_rows else float(np.clip(3000 / graph.n_nodes, 4, 60))
    workers, firms = np.split(places, [graph.n_workers])
    for side, points, colour, marker in (
        ("worker", workers, style.WORKER, "o"),
        ("firm", firms, style.FIRM, "s"),
    ):
        name = style.literal(sample.columns[side])
        ax.scatter(
            points[:, 0], points[:, 1], s=size, c=colour, marker=marker, zorder=3, label=name
        )
    if in_rows:
        for points, ids, shift, align in (
            (workers, sample.workers, 0.12, "bottom"),
            (firms, sample.firms, -0.13, "top"),
        ):
            for (x, y), name in zip(points, ids, strict=True):
                ax.text(x, y + shift, style.literal(name), ha="center", va=align, fontsize=9)
        ax.set(xlim=(0, 1), ylim=(-0.33, 1.33))
    if outcomes:
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        for (top, bottom), value in zip(lines, sample.match_means, strict=True):
            x, y = 0.7 * top + 0.3 * bottom
            ax.text(x, y, f"{value:.4g}", ha="center", va="center", fontsize=9, bbox=box)
    ax.set_axis_off()
    ax.set_title(title)
    if legend:
        key = {"frameon": False, "fontsize": 9, "markerscale": (50 / size) ** 0.5}
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=3, **key)
    return figure


def _marked(
    sample: Matches, mark: str | Collection[tuple[Hashable, Hashable]] | None
) -> np.ndarray:
    graph = sample.graph
    if mark is None:
        return np.zeros(graph.n_matches, dtype=bool)
    if isinstance(mark, str):
        checks.choice("mark", mark, _MARKS)
        if mark == "cycles":  # a match is on a 4-cycle if a path of three others joins its ends
            links = graph.biadjacency.toarray()
            walks = (links @ links.T @ links)[graph.worker, graph.firm]
            return walks >= graph.worker_degree[graph.worker] + graph.firm_degree[graph.firm]
        if mark == "bridges":
            return graph.is_bridge()
        if mark == "components":
            return graph.in_largest_component(sample.match_rows)
        return pruned(graph, sample.match_rows)
    bold = np.zeros(graph.n_matches, dtype=bool)
    for worker, firm in mark:
        here = graph.worker == position_of(sample.workers, worker, "worker")
        here &= graph.firm == position_of(sample.firms, firm, "firm")
        if not here.any():
            raise DataError(f"Cannot mark {worker!r} at {firm!r}: the panel has no such match.")
        bold |= here
    return bold
