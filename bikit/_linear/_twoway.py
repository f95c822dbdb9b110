"""Least squares on worker and firm dummies. With ψ's sign flipped, X'WX is a Laplacian."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bikit._base import incidence
from bikit._linear._elimination import Entries
from bikit._linear._laplacian import Laplacian, across
from bikit.panel import Graph

Effects = tuple[np.ndarray, np.ndarray]


def moments(alpha: np.ndarray, psi: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weighted variance of ψ, the variance of α, and their covariance."""
    share = weight / weight.sum()
    alpha, psi = alpha - share @ alpha, psi - share @ psi
    return np.array([share @ psi**2, share @ alpha**2, share @ (alpha * psi)])


class TwoWay:
    """One weighted observation for each match of a connected network.

    A potential x stacks α and -ψ, so that a match's fitted value is a difference of potentials.
    """

    def __init__(self, graph: Graph, weight: np.ndarray) -> None:
        self.graph, self.weight = graph, weight

    @cached_property
    def laplacian(self) -> Laplacian:
        """Deleting it frees its memory. It is built again if it is needed."""
        graph = self.graph
        return Laplacian(graph.n_nodes, graph.worker, graph.firm_node, self.weight, simple=True)

    @cached_property
    def design(self) -> sparse.csr_matrix:
        """X, which takes potentials to matches."""
        return incidence(self.graph.worker, self.graph.firm_node, self.graph.n_nodes)

    def respond(
        self, sums: np.ndarray, tolerance: float = 1e-12, single: bool = False
    ) -> np.ndarray:
        """The potentials (X'WX)⁻¹X's, for one or several columns of sums by match."""
        if sums.ndim > 1:
            return self.laplacian.solve(self.design.T @ sums, tolerance, single)
        graph = self.graph  # for one column, X is not worth building
        totals = (
            np.bincount(graph.worker, sums, graph.n_workers),
            -np.bincount(graph.firm, sums, graph.n_firms),
        )
        return self.laplacian.solve(np.concatenate(totals), tolerance, single)

    def effects(self, potentials: np.ndarray) -> Effects:
        return potentials[: self.graph.n_workers], -potentials[self.graph.n_workers :]

    def fit(self, means: np.ndarray) -> Effects:
        """α and ψ, up to a constant, from each match's mean outcome."""
        level = self.weight @ means / self.weight.sum()
        alpha, psi = self.effects(self.respond(self.weight * (means - level)))
        return alpha + level, psi

    def fitted(self, effects: Effects) -> np.ndarray:
        return effects[0][self.graph.worker] + effects[1][self.graph.firm]

    @cached_property
    def inverse(self) -> Entries:
        return self.laplacian.inverse()

    @cached_property
    def leverage(self) -> np.ndarray:
        return self.weight * across(self.inverse, self.graph.worker, self.graph.firm_node)

    def share(self, weight: np.ndarray, side: str) -> np.ndarray:
        """Over the nodes, each "worker"'s or each "firm"'s share of a match weight."""
        end = self.graph.worker if side == "worker" else self.graph.firm_node
        found = np.bincount(end, weight, self.graph.n_nodes)
        return np.divide(found, weight.sum(), out=found)

    def shares(self, weight: np.ndarray) -> np.ndarray:
        """Two columns: the workers' and the firms'."""
        return np.column_stack([self.share(weight, side) for side in ("worker", "firm")])

    def moments(self, weight: np.ndarray, effects: Effects) -> np.ndarray:
        """`moments` across the matches."""
        return moments(effects[0][self.graph.worker], effects[1][self.graph.firm], weight)

    def products(self, weight: np.ndarray, one: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """Covariances across matches, summed over columns, of one set of potentials with others.

        In the table for each other set, rows are the ψ and α of the first, and columns its own.
        """
        graph, share = self.graph, weight / weight.sum()
        pairs = sparse.csr_matrix((share, (graph.worker, graph.firm)))
        of_workers, of_firms = np.bincount(graph.worker, share), np.bincount(graph.firm, share)
        alpha, psi = self.effects(one)
        alpha, psi = alpha - of_workers @ alpha, psi - of_firms @ psi
        on_firms = of_firms[:, None] * psi, pairs.T @ alpha
        on_workers = pairs @ psi, of_workers[:, None] * alpha
        loadings = list(zip(on_firms, on_workers, strict=True))
        tables = [
            [[np.vdot(on_firm, q), np.vdot(on_worker, b)] for on_firm, on_worker in loadings]
            for b, q in map(self.effects, others)
        ]
        return np.array(tables)

    def bias(self, weight: np.ndarray, omega: np.ndarray, covariance: Entries) -> np.ndarray:
        """What noise adds to `moments`: Kline's (2024) equation (5).

        ``omega`` is the variance of each match's weighted sum of errors, and ``covariance`` the
        potentials' sampling covariance that follows from it.
        """
        shares = self.shares(weight)
        reach = self.design @ self.laplacian.solve(shares)  # how each match moves the two means
        of_means = reach.T @ (omega[:, None] * reach)
        worker, firm = covariance.nodes @ shares - of_means.diagonal()
        return np.array([firm, worker, of_means[0, 1] - weight @ covariance.edges / weight.sum()])
