"""Components given the groups' effects, with or without dispersion inside the groups.

Write a match's mean wage less its group's effect as z = α + υ + ε, where υ is the firm's own
deviation. For a mover's match, d is its z less the mean z of the worker's other matches, and so is
free of α. Products between different workers at one firm are free of ε.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from bikit._base import at_once, blocks, indicators, summing
from bikit.akm import _components
from bikit.errors import NotIdentifiedError
from bikit.panel import Matches


class Residuals:
    def __init__(self, sample: Matches, group: np.ndarray, psi: np.ndarray) -> None:
        graph = sample.graph
        self.sample, self.firm_group, self.n_groups = sample, group, len(psi)
        self.weight, self.group = sample.match_weights, group[graph.firm]
        self.psi, self.means = psi[self.group], sample.match_means
        self.z = self.means - self.psi
        self.moves = graph.worker_degree[graph.worker] > 1
        worker, self.firm = graph.worker[self.moves], graph.firm[self.moves]
        self.worker, self.others = worker, graph.worker_degree[worker] - 1.0
        z = self.z[self.moves]
        self.d = z - (np.bincount(worker, z)[worker] - z) / self.others

    @cached_property
    def dispersion(self) -> np.ndarray:
        """Each group's variance of υ, from the products of d over every two movers at a firm."""
        n = self.sample.n_firms
        count = np.bincount(self.firm, minlength=n)
        if count.max() < 2:
            raise NotIdentifiedError(
                "No firm has two movers, so dispersion inside groups cannot be told from noise. "
                "Use model='fixed'."
            )
        products = np.bincount(self.firm, self.d, n) ** 2 - np.bincount(self.firm, self.d**2, n)
        # d = Dυ + noise. Two movers may also share the firms at the other ends of their moves.
        pooling = summing(self.firm_group, 1 / np.maximum(count - 1, 1))
        system = pooling @ self._expected_products()
        target = pooling @ products
        pooled = target.sum() / system.sum()  # stands in for groups that have no such firm
        return (
            pooled + np.linalg.lstsq(system, target - pooled * system.sum(axis=1), rcond=1e-10)[0]
        )

    def _expected_products(self) -> np.ndarray:
        """For each firm and group, Σ DD' over pairs of its movers and over that group's firms.

        A mover's row of D is one at this firm, and -1/others at each of her other firms.
        """
        n, groups = self.sample.n_firms, indicators(self.firm_group, self.n_groups)
        careers = self.sample.graph.biadjacency
        shares = sparse.csr_matrix((1 / self.others, (self.firm, self.worker)), careers.shape[::-1])
        own = sparse.diags(np.bincount(self.firm, 1 + 1 / self.others, n), format="csr")
        size = at_once(int((shares.astype(bool) @ careers.getnnz(axis=1)).mean()) + 1)
        of_sums = [
            (own[some] - shares[some] @ careers).power(2) @ groups for some in blocks(n, size)
        ]
        alone = sparse.diags(np.bincount(self.firm, 1 - self.others**-2, n)) @ groups
        return (sparse.vstack(of_sums) - alone - shares.power(2) @ (careers @ groups)).toarray()

    def _sorting_inside(self) -> float:
        """cov(α, υ) + var(υ): a mover's d against the level of the others at that firm."""
        share = np.bincount(self.group, self.weight)
        level = self.weight * (
            self.z - (np.bincount(self.group, self.weight * self.z) / share)[self.group]
        )
        firm = self.sample.graph.firm
        shared = self.sample.graph.firm_degree[self.firm] > 1
        around = [
            (np.bincount(firm, x)[firm] - x)[self.moves][shared] for x in (level, self.weight)
        ]
        products, group = self.d[shared] * around[0] / around[1], self.group[self.moves][shared]
        count = np.bincount(group, minlength=self.n_groups)
        means = np.bincount(group, products, self.n_groups) / np.maximum(count, 1)
        return float(np.average(np.where(count > 0, means, products.mean()), weights=share))

    def _noise(self, dispersion: np.ndarray) -> float:
        """As in `decompose`: by match for movers, by row for stayers. Single rows get the mean."""
        rows, inside = self.sample.match_rows, self.sample.within.squares
        of_mean = inside / np.maximum(rows - 1, 1)
        level = self.z[self.moves] - np.average(self.z[self.moves], weights=self.weight[self.moves])
        of_mean[self.moves] = self.weight[self.moves] * (
            self.d * level - dispersion[self.group[self.moves]]
        )
        known = self.moves | (rows > 1)
        return (inside + of_mean)[known].sum() / self.weight[known].sum()

    def moments(self, dispersed: bool) -> np.ndarray:
        """var_firm, var_worker and cov."""
        firm = _components.variance(self.psi, self.weight)
        cov = _components.covariance(self.psi, self.z, self.weight)
        dispersion = self.dispersion if dispersed else np.zeros(self.n_groups)
        if dispersed:
            inside = np.average(dispersion[self.group], weights=self.weight)
            firm, cov = firm + inside, cov + self._sorting_inside() - inside
        signal = _components.variance(self.sample.y, self.sample.weights) - self._noise(dispersion)
        return np.array([firm, signal - firm - 2 * cov, cov])
