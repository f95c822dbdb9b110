"""A panel's outcome regressed on worker effects, firm effects and controls."""

from functools import cached_property

import numpy as np
from scipy import sparse

from bikit._base.arrays import summing
from bikit._base.checks import Names, listed
from bikit._linear._design import Design, build_design, require_rank, spread
from bikit._linear._twoway import TwoWay
from bikit.panel import Panel

_CELLS_AT_ONCE = 8_000_000


class Regression:
    """Weighted least squares on a connected panel whose controls are complete.

    Attributes
    ----------
    beta : the controls' coefficients
    explained : each row's Xβ
    y : each row's outcome less Xβ, and ``means`` its mean by match
    effects : α and ψ, up to a constant
    """

    def __init__(self, panel: Panel, controls: Names = None, or_means: bool = False) -> None:
        self.panel, self.graph = panel, panel._graph
        self.twoway = TwoWay(panel._graph, panel._match_weights)
        self.y, self.explained = panel._outcomes(or_means), np.zeros(len(panel._worker))
        self.names: list = []
        self.beta = np.zeros(0)
        if listed(controls):
            self._partial_out(build_design(panel._frame, controls))
        self.means = panel._match_means(self.y)
        self.effects = self.twoway.fit(self.means)

    def _partial_out(self, controls: Design) -> None:
        panel, twoway, w = self.panel, self.twoway, self.panel._row_weights()
        self.names, self.x = controls.names, controls.matrix
        if controls.numeric:  # taking out workers' means now spares the sums below a cancellation
            numeric = controls.matrix[:, controls.numeric].toarray()
            by_worker = summing(panel._worker, w)
            numeric -= (by_worker @ numeric / np.bincount(panel._worker, w)[:, None])[panel._worker]
            dummies = np.setdiff1d(np.arange(len(self.names)), controls.numeric)
            stacked = sparse.hstack([sparse.csc_matrix(numeric), self.x[:, dummies]], format="csc")
            self.x = stacked[:, np.argsort(np.r_[controls.numeric, dummies])]
        self.node_sums = (twoway.design.T @ (summing(panel._match, w) @ self.x)).tocsc()
        self.gram = (self.x.T @ sparse.diags(w) @ self.x).toarray()
        self.firm_part = np.empty((panel.n_firms, len(self.names)))  # each control's firm effects
        step = max(1, _CELLS_AT_ONCE // self.graph.n_nodes)
        for start in range(0, len(self.names), step):
            block = slice(start, start + step)
            potentials = twoway.laplacian.solve(self.node_sums[:, block].toarray())
            self.gram[:, block] -= self.node_sums.T @ potentials
            self.firm_part[:, block] = twoway.effects(potentials)[1]
        scale = spread(controls.matrix, w)
        require_rank(self.gram, scale, self.names, "the worker and firm effects")
        self.beta = np.linalg.solve(self.gram, self.x.T @ (w * self.without_effects(self.y)))
        self.explained = controls.matrix @ self.beta
        self.y, self.raw_x = self.y - self.explained, controls.matrix

    def without_effects(self, values: np.ndarray) -> np.ndarray:
        """The residuals of any row variable on the two sets of dummies."""
        fitted = self.twoway.fitted(self.twoway.fit(self.panel._match_means(values)))
        return values - fitted[self.panel._match]

    @cached_property
    def match_residuals(self) -> np.ndarray:
        return self.means - self.twoway.fitted(self.effects)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.y - self.twoway.fitted(self.effects)[self.panel._match]

    @cached_property
    def level(self) -> float:
        return float(np.average(self.means, weights=self.twoway.weight))

    @property
    def hidden_squares(self) -> float:
        """The sum of squares inside the matches of a collapsed panel."""
        return 0.0 if self.panel._within is None else float(self.panel._within.squares.sum())

    @cached_property
    def squared_residuals(self) -> float:
        return float(self.panel._row_weights() @ self.residuals**2) + self.hidden_squares

    @property
    def degrees_of_freedom(self) -> int:
        return self.panel.n_obs - (self.graph.n_nodes - 1) - len(self.names)

    def beta_covariance(self) -> np.ndarray:
        """Clustered by worker, and scaled up for the firm effects and controls that were fitted."""
        panel, k = self.panel, len(self.names)
        if not k or self.degrees_of_freedom <= 0:
            return np.full((k, k), np.nan)
        weighted = panel._row_weights() * self.residuals
        own = (summing(panel._worker, weighted) @ self.x).tocsr()
        at_firms = sparse.csr_matrix((weighted, (panel._worker, panel._firm)))
        meat, step = np.zeros((k, k)), max(1, _CELLS_AT_ONCE // k)
        for start in range(0, panel.n_workers, step):
            rows = slice(start, start + step)
            scores = own[rows].toarray() - at_firms[rows] @ self.firm_part
            meat += scores.T @ scores
        bread = np.linalg.inv(self.gram)
        return bread @ meat @ bread * (panel.n_obs - panel.n_workers) / self.degrees_of_freedom
