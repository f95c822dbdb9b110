"""Firm effects as restricted edge effects (Kline 2024, sections 3.1 and 3.2)."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from bikit import style
from bikit._base import Names, checks, distinct, incidence, listed, seeds
from bikit._leave_out import leverages_of
from bikit._linear import Laplacian, Regression, complete
from bikit.akm import _edge_fit, _gaps, plots
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Graph, Panel, component_labels, matches_of
from bikit.results import Result
from bikit.tables import position_of, recode

if TYPE_CHECKING:
    import networkx as nx

_MAX_CELLS = 25_000_000
_DRAWS = 200

Tree = Sequence[tuple[Hashable, Hashable]] | None


class EdgeEffects(Result):
    """The mobility network: firms, joined by an edge for each direction in which someone moved.

    Attributes
    ----------
    edges : DataFrame
        By ``origin`` and ``destination``: the number of ``movers``; their mean wage change
        ``effect`` and its sampling ``variance``, which is missing for a single mover; the
        difference in firm effects ``predicted``; ``leverage``; and whether it is a ``bridge``.
    firm_effects : Series
        The least-squares fit to the edge effects, with the first firm at zero. In a panel of two
        periods these are the AKM firm effects.
    """

    edges: pd.DataFrame
    firm_effects: pd.Series
    _origin: np.ndarray
    _destination: np.ndarray
    _weight: np.ndarray

    _title = "Edge effects"

    def tidy(self) -> pd.DataFrame:
        """The table ``edges``."""
        return self.edges

    def to_networkx(self) -> "nx.DiGraph":
        """The directed graph, with the columns of ``edges`` as attributes."""
        import networkx as nx

        return nx.from_pandas_edgelist(
            self.edges.reset_index(), "origin", "destination", True, nx.DiGraph
        )

    def _incidence(self, n_columns: int) -> np.ndarray:
        """B as a dense array, if a matrix of the edges by n_columns is within the limit."""
        n, n_firms = len(self._weight), len(self.firm_effects)
        if n * max(n_columns, n_firms) > _MAX_CELLS:
            raise DataError(
                f"With {n:,} edges this matrix would have over {_MAX_CELLS:,} cells. It is meant "
                "for small networks; the table `edges` has each edge's leverage and prediction."
            )
        return incidence(self._destination, self._origin, n_firms).T.toarray()

    def incidence(self) -> pd.DataFrame:
        """B, firms by edges: -1 at an edge's origin and 1 at its destination."""
        return pd.DataFrame(
            self._incidence(0).astype(int), self.firm_effects.index, self.edges.index
        )

    def combination_weights(self, reference: Hashable | None = None) -> pd.DataFrame:
        """Equation (3): the weight of each edge effect in each firm's gap from the reference."""
        firms, weighted = self.firm_effects.index, self._incidence(0) * self._weight
        laplacian = Laplacian(len(firms), self._origin, self._destination, self._weight)
        weights = laplacian.solve(weighted)
        first = 0 if reference is None else position_of(firms, reference, "firm")
        return pd.DataFrame(weights - weights[first], firms, self.edges.index)

    def hat_matrix(self) -> pd.DataFrame:
        """H, which turns edge effects into their predictions."""
        hat = self._incidence(len(self._weight)).T @ self.combination_weights().to_numpy()
        return pd.DataFrame(hat, self.edges.index, self.edges.index)

    def _tree(self, tree: Tree) -> np.ndarray:
        n, index = len(self.firm_effects), self.edges.index
        if tree is None:  # Kruskal's tree on the edges' ranks by number of movers
            order = np.argsort(-self.edges["movers"].to_numpy(), kind="stable")
            ranks = sparse.csr_matrix(
                (np.argsort(order) + 1.0, (self._origin, self._destination)), (n, n)
            )
            chosen = order[csgraph.minimum_spanning_tree(ranks).data.astype(int) - 1]
        else:
            chosen = index.get_indexer(list(tree))
            labels = component_labels(n, self._origin[chosen], self._destination[chosen])
            if len(chosen) != n - 1 or (chosen < 0).any() or labels.max() > 0:
                raise DataError(
                    f"tree must list {n - 1:,} (origin, destination) edges of the network that "
                    f"connect all firms, not {checks.examples(tree)}."
                )
        return np.isin(np.arange(len(index)), chosen)

    def spanning_tree(self, tree: Tree = None) -> "EdgeEffects":
        """Prune to the given edges, or by default to the spanning tree with the most movers."""
        keep = self._tree(tree)
        facts = dict(self.diagnostics) | {"pruned": f"{(~keep).sum():,} edges outside the tree"}
        facts.pop("leverages", None)  # in a tree they are all one
        ends = self._origin[keep], self._destination[keep]
        return _fitted(
            self.edges[keep], self.firm_effects.index, *ends, self._weight[keep], facts, self.notes
        )

    def fundamental_cycles(self, tree: Tree = None) -> pd.DataFrame:
        """C: a column for each edge outside the tree, with ±1 along the cycle that it closes."""
        keep = self._tree(tree)
        incidence = self._incidence(int((~keep).sum()))[1:]
        cycles = np.zeros((len(keep), (~keep).sum()), dtype=int)
        cycles[~keep] = np.eye((~keep).sum(), dtype=int)
        cycles[keep] = np.rint(np.linalg.solve(incidence[:, keep], -incidence[:, ~keep]))
        return pd.DataFrame(cycles, self.edges.index, self.edges.index[~keep])

    def cycle_effects(self, tree: Tree = None) -> pd.Series:
        """η in the exact split Δ = B'ψ + W⁻¹Cη, where W holds the edges' weights.

        With ``weighted=False`` W is the identity, and this is the split of section 3.1.1.
        """
        residual = self._weight * (self.edges["effect"] - self.edges["predicted"])
        return residual[~self._tree(tree)].rename("cycle_effect")

    def goodness_of_fit(self) -> pd.DataFrame:
        """Kline's Table 1: the share of the true edge effects that firm effects explain.

        Returns
        -------
        DataFrame
            For each sample of edges: ``movers``, ``edges``, the root mean squares ``model_error``,
            ``edge_effect`` and ``noise``, and ``r_squared``. The last is above one where the
            estimate of the squared model error is negative; the root is then missing. So is any
            row whose noise cannot be estimated or imputed.
        """
        if not np.array_equal(self._weight, self.edges["movers"]):
            raise DataError("The goodness of fit is weighted by movers. Use weighted=True.")
        return _edge_fit.table(self.edges)

    def plot(self, bins: int = 20, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw edge effects against predictions, in bins, as in Kline's Figure 2."""
        return plots.draw_binned_edges(self.edges, checks.whole("bins", bins), ax)

    def draw(self, title: str = "", ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw a network of up to 12 firms, with each edge's effect."""
        return plots.draw_mobility(self.edges, self.firm_effects.index, title, ax)


def edge_effects(
    panel: Panel,
    controls: Names = (),
    *,
    weighted: bool = True,
    gaps: str = "keep",
    method: str = "auto",
    seed: seeds.Seed = 0,
) -> EdgeEffects:
    """Average the movers' wage changes by origin and destination, and fit firm effects to them.

    A move is a change of firm between a worker's consecutive rows, on the largest component. Each
    counts once, so a panel's weights matter only for the controls' coefficients.

    Parameters
    ----------
    panel : Panel
        With a time column.
    controls : list of column names or terms
        Partialled out with the AKM fit.
    weighted : bool
        Weight each edge by its movers, as AKM does, or count all edges equally.
    gaps : {"keep", "drop"}
        What to do with a move after which the worker is not seen in the very next period. Such
        moves are counted either way.
    method : {"auto", "exact", "sketch"}
        For the column ``leverage``, as in `decompose`. The other columns are always exact.
    seed : int or Generator
        For the sketch.
    """
    checks.choice("method", method, ["auto", "exact", "sketch"])
    checks.choice("gaps", gaps, _gaps.OPTIONS)
    controls = listed(controls)
    sample = complete(matches_of(panel), controls).largest_connected()
    time, y, notes = _gaps.clock(sample, "A mobility network")[1], sample.y, [*sample.notes]
    if controls:
        y, notes = (model := Regression(sample, controls)).y, model.notes
    order = np.lexsort((time, sample.worker))
    worker, firm, change = sample.worker[order], sample.firm[order], np.diff(y[order])
    moves = (worker[1:] == worker[:-1]) & (firm[1:] != firm[:-1])
    across, ends = moves & (np.diff(time[order]) > 1), np.array([firm[:-1], firm[1:]])
    moves &= ~across | (gaps == "keep")
    if not moves.any():
        when = " between adjacent periods" * bool(across.any())
        raise NotIdentifiedError(f"Nobody changes firm{when}, so there is no mobility network.")
    apart = _outside_largest(ends, moves, sample.n_firms)  # dropping moves can split the network
    moves &= ~apart
    count = f"{moves.sum():,}{_gaps.describe(across, gaps)}"
    count += f"; {apart.sum():,} more are then outside the largest component" * bool(apart.any())

    codes, firms = recode(ends[:, moves].ravel(), sample.firms)
    keys, edge = distinct(np.dot([len(firms), 1], codes.reshape(2, -1)))
    origin, destination = np.divmod(keys, len(firms))
    change, movers = change[moves], np.bincount(edge)
    effect = np.bincount(edge, change) / movers
    pairs = np.where(movers > 1, movers * (movers - 1), np.nan)
    index = pd.MultiIndex([firms] * 2, [origin, destination], names=["origin", "destination"])
    columns = {"movers": movers, "effect": effect}
    edges = pd.DataFrame(columns, index).assign(
        variance=np.bincount(edge, (change - effect[edge]) ** 2) / pairs
    )
    facts = sample.facts | {"moves": count}
    weight = movers.astype(float) if weighted else np.ones(len(movers))
    return _fitted(edges, firms, origin, destination, weight, facts, tuple(notes), method, seed)


def _outside_largest(ends: np.ndarray, moves: np.ndarray, n_firms: int) -> np.ndarray:
    part = component_labels(n_firms, *ends[:, moves])
    return moves & (part[ends[0]] != np.bincount(part).argmax())


def _fitted(
    edges: pd.DataFrame,
    firms: pd.Index,
    origin: np.ndarray,
    destination: np.ndarray,
    weight: np.ndarray,
    facts: dict[str, str],
    notes: tuple[str, ...],
    method: str = "auto",
    seed: seeds.Seed = 0,
) -> EdgeEffects:
    n, flow = len(firms), weight * edges["effect"].to_numpy()
    laplacian = Laplacian(n, origin, destination, weight)
    # An edge is a worker with two matches, each with twice its weight and half of its residual.
    as_workers = Graph(np.tile(np.arange(len(flow)), 2), np.r_[origin, destination], len(flow), n)
    bridge = as_workers.is_bridge()[: len(flow)]
    of_matches, error = leverages_of(as_workers, 2 * np.tile(weight, 2), method, _DRAWS, seed)
    leverage = np.where(bridge, 1.0, of_matches.reshape(2, -1).sum(axis=0) - 1)
    if error:
        facts = facts | {
            "leverages": f"sketched with {_DRAWS} draws, each to about ±{2 * error:.1g}"
        }
    psi = laplacian.solve(np.bincount(destination, flow, n) - np.bincount(origin, flow, n))
    summary = f"{len(flow):,} edges, {bridge.sum():,} bridges, {len(flow) - n + 1:,} restrictions"
    if single := int((edges["movers"] == 1).sum()):
        summary += f"; {single:,} with one mover, and so no variance"
    return EdgeEffects(
        edges=edges.assign(
            predicted=psi[destination] - psi[origin], leverage=leverage, bridge=bridge
        ),
        firm_effects=pd.Series(psi - psi[0], firms, name="firm_effect"),
        diagnostics=facts | {"network": summary},
        notes=notes,
        _origin=origin,
        _destination=destination,
        _weight=weight,
    )
