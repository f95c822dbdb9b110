"""A sample's outcome regressed on worker effects, firm effects and controls.

By Frisch, Waugh and Lovell, β comes from the controls' residuals on the two sets of dummies. The
effects are then the two-way fit of y - Xβ, which needs only each match's mean.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from bikit._base import Names, blocks, listed, summing
from bikit._linear._design import Design, build_design, require_rank, spread
from bikit._linear._twoway import TwoWay
from bikit.panel import Matches

_CELLS_AT_ONCE = 8_000_000


class Regression:
    """Weighted least squares on a connected panel whose controls are complete.

    Attributes
    ----------
    beta : the controls' coefficients
    explained : each row's Xβ
    net : the sample with the outcome less Xβ, which is ``y`` by row and ``means`` by match
    effects : α and ψ, up to a constant
    """

    def __init__(self, sample: Matches, controls: Names = None) -> None:
        self.sample = self.net = sample
        self.graph, self.twoway = sample.graph, TwoWay(sample.graph, sample.match_weights)
        self.names: list = []
        self.beta = np.zeros(0)
        if listed(controls):
            self._partial_out(build_design(sample.frame, controls))
        self.means = self.net.match_means
        self.effects = self.twoway.fit(self.means)

    @property
    def y(self) -> np.ndarray:
        return self.net.y

    def _partial_out(self, controls: Design) -> None:
        sample, twoway, w = self.sample, self.twoway, self.sample.w
        self.names, self.x = controls.names, controls.matrix
        if controls.numeric:  # taking out workers' means now spares the sums below a cancellation
            numeric = controls.matrix[:, controls.numeric].toarray()
            by_worker = summing(sample.worker, w)
            numeric -= (by_worker @ numeric / np.bincount(sample.worker, w)[:, None])[sample.worker]
            dummies = np.setdiff1d(np.arange(len(self.names)), controls.numeric)
            stacked = sparse.hstack([sparse.csc_matrix(numeric), self.x[:, dummies]], format="csc")
            self.x = stacked[:, np.argsort(np.r_[controls.numeric, dummies])]
        self.node_sums = (twoway.design.T @ (summing(sample.match, w) @ self.x)).tocsc()
        self.gram = (self.x.T @ sparse.diags(w) @ self.x).toarray()
        self.firm_part = np.empty((sample.n_firms, len(self.names)))  # each control's firm effects
        for block in blocks(len(self.names), _CELLS_AT_ONCE // self.graph.n_nodes):
            potentials = twoway.laplacian.solve(self.node_sums[:, block].toarray())
            self.gram[:, block] -= self.node_sums.T @ potentials
            self.firm_part[:, block] = twoway.effects(potentials)[1]
        scale = spread(controls.matrix, w)
        require_rank(self.gram, scale, self.names, "the worker and firm effects")
        self.beta = np.linalg.solve(self.gram, self.x.T @ (w * self.without_effects(self.y)))
        self.explained = controls.matrix @ self.beta
        self.net, self.raw_x = sample.with_outcome(sample.y - self.explained), controls.matrix

    def without_effects(self, values: np.ndarray) -> np.ndarray:
        """The residuals of any row variable on the two sets of dummies."""
        fitted = self.twoway.fitted(self.twoway.fit(self.sample.average(values)))
        return values - fitted[self.sample.match]

    @cached_property
    def match_residuals(self) -> np.ndarray:
        return self.means - self.twoway.fitted(self.effects)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.y - self.twoway.fitted(self.effects)[self.sample.match]

    @cached_property
    def level(self) -> float:
        return float(np.average(self.means, weights=self.twoway.weight))

    @cached_property
    def squared_residuals(self) -> float:
        return float(self.twoway.weight @ self.match_residuals**2 + self.net.within.squares.sum())

    @property
    def total_variance(self) -> float:
        """Of the outcome less Xβ."""
        weight, inside = self.twoway.weight, self.net.within.squares.sum()
        return float((weight @ (self.means - self.level) ** 2 + inside) / weight.sum())

    @property
    def degrees_of_freedom(self) -> int:
        return self.sample.n_obs - (self.graph.n_nodes - 1) - len(self.names)

    def beta_covariance(self) -> np.ndarray:
        """Clustered by worker, and scaled up for the firm effects and controls that were fitted."""
        sample, k = self.sample, len(self.names)
        if not k or self.degrees_of_freedom <= 0:
            return np.full((k, k), np.nan)
        weighted = sample.w * self.residuals
        own = (summing(sample.worker, weighted) @ self.x).tocsr()
        at_firms = sparse.csr_matrix((weighted, (sample.worker, sample.firm)))
        meat = np.zeros((k, k))
        for rows in blocks(sample.n_workers, _CELLS_AT_ONCE // k):
            scores = own[rows].toarray() - at_firms[rows] @ self.firm_part
            meat += scores.T @ scores
        bread = np.linalg.inv(self.gram)
        return bread @ meat @ bread * (sample.n_obs - sample.n_workers) / self.degrees_of_freedom
