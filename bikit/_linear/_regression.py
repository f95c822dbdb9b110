"""A sample's outcome regressed on worker effects, firm effects and controls.

By Frisch, Waugh and Lovell, β comes from the controls' residuals on the two sets of dummies. The
effects are then the two-way fit of y - Xβ, which needs only each match's mean.
"""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from bikit._base import Names, checks, listed
from bikit._linear._controls import Controls, redundancy_notes
from bikit._linear._covariance import Clusters
from bikit._linear._design import blocks_of
from bikit._linear._twoway import TwoWay
from bikit.panel import Matches


class Regression:
    """Weighted least squares on a connected sample whose controls are complete.

    Attributes
    ----------
    controls : None if there are none
    names, beta : the controls' columns and coefficients
    net : the sample with Xβ taken off its outcome, all but the constant ``offset``
    effects : α and ψ for that outcome, up to a constant
    """

    def __init__(
        self,
        sample: Matches,
        controls: Names = None,
        twoway: TwoWay | None = None,
        strict: bool = True,
    ) -> None:
        self.sample = self.net = sample
        self.graph, self.twoway = sample.graph, twoway or TwoWay(sample.graph, sample.match_weights)
        self.controls: Controls | None = None
        self.names: list[Hashable] = []
        self.beta, self.offset, self._redundant = np.zeros(0), 0.0, []
        if listed(controls):
            x = Controls(sample, self.twoway, blocks_of(sample.frame, controls), strict)
            self._redundant = x.redundant
            if x.names:
                c = x.gather(self.without_effects(sample.y)[:, None])[:, 0]
                self.controls, self.names, self.beta = x, x.names, x.to_user @ c
                self.net, self.offset = (
                    sample.with_outcome(sample.y - x.values(c)),
                    x.centre @ self.beta,
                )
        self.means = self.net.match_means
        self.effects = self.twoway.fit(self.means)

    @property
    def y(self) -> np.ndarray:
        """Each row's outcome less Xβ."""
        return self.net.y - self.offset

    @property
    def potentials(self) -> np.ndarray:
        """α above -ψ, such that the effects and Xβ add up to the fitted values."""
        return np.r_[self.effects[0] - self.offset, -self.effects[1]]

    def without_effects(self, values: np.ndarray) -> np.ndarray:
        """The residuals of any row variable on the two sets of dummies."""
        fitted = self.twoway.fitted(self.twoway.fit(self.sample.average(values)))
        return values - fitted[self.sample.match]

    def net_of_controls(self, values: np.ndarray) -> np.ndarray:
        """Columns v over the rows, less UX'Wv.

        This turns a residual on the dummies into the full residual. It also turns the rows'
        influence on a two-way estimate into their influence on the same estimate with controls.
        """
        x = self.controls
        return values if x is None else values - x.residuals(x.gather(values))

    @property
    def match_residuals(self) -> np.ndarray:
        return self.means - self.twoway.fitted(self.effects)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.net.y - self.twoway.fitted(self.effects)[self.sample.match]

    @cached_property
    def level(self) -> float:
        """The mean outcome."""
        return float(np.average(self.means, weights=self.twoway.weight))

    @cached_property
    def squared_residuals(self) -> float:
        return float(self.twoway.weight @ self.match_residuals**2 + self.net.within.squares.sum())

    @property
    def degrees_of_freedom(self) -> int:
        return self.sample.n_obs - (self.graph.n_nodes - 1) - len(self.names)

    @property
    def sigma2(self) -> float:
        """The errors' variance at a weight of one, if it is the same for all."""
        free = self.degrees_of_freedom
        return self.squared_residuals / free if free > 0 else np.nan

    def clusters(self, cluster: Names) -> Clusters:
        """By these columns, or by default by worker."""
        if cluster is None:
            return Clusters([self.sample.columns["worker"]], [self.sample.worker])
        return Clusters.of(self.sample.frame, cluster)

    def freedom(self, clusters: Clusters) -> int | None:
        """For Student's t. Workers are taken to be many, and get normal intervals."""
        of_workers = all(np.array_equal(code, self.sample.worker) for code in clusters.codes)
        return None if of_workers else clusters.count - 1

    def covariance(self, clusters: Clusters) -> np.ndarray:
        """Of the coefficients on U, scaled up for what was fitted across clusters.

        An effect whose rows are all in one cluster costs no degree of freedom. Workers are taken
        to be many, so clustering by them has no factor G/(G - 1).
        """
        sample, x, k = self.sample, self.controls, len(self.names)
        if x is None or self.degrees_of_freedom <= 0:
            return np.full((k, k), np.nan)
        weighted = sample.w * self.residuals

        def one_way(code: np.ndarray) -> np.ndarray:
            if np.array_equal(code, sample.worker):
                count = sample.n_obs - sample.n_workers
            else:
                nested = _nested(sample.worker, code) + _nested(sample.firm, code)
                count = max(sample.n_obs - nested, self.degrees_of_freedom) * (1 + 1 / code.max())
            return x.products(code, weighted, weighted) * count / self.degrees_of_freedom

        return clusters.combine(one_way)

    def std_errors(self, covariance: np.ndarray) -> np.ndarray:
        """Of β, from a covariance of the coefficients on U."""
        if self.controls is None:
            return np.zeros(0)
        return np.sqrt(
            abs((self.controls.to_user @ covariance * self.controls.to_user).sum(axis=1))
        )

    @property
    def notes(self) -> list[str]:
        """On the sample and the controls, for any result that rests on this fit."""
        notes = [*self.sample.notes, *redundancy_notes(self._redundant)]
        if self.controls is None:
            return notes
        left = self.controls.unexplained  # noise in a coefficient adds σ²/left to a sum of squares
        noisy = self.sigma2 / left > 0.02 * self.sample.w @ (self.sample.y - self.level) ** 2
        if len(found := np.flatnonzero((left < 1e-6) | ((left < 0.01) & noisy))):
            notes.append(
                f"{checks.examples(self.names[k] for k in found)} is nearly collinear with the "
                f"effects and the other controls, which leave {left[found].min():.1e} of its "
                "variance. Its coefficient is mostly noise, and that noise passes into the "
                "effects. Leave it out if only rounding sets it apart, as with age and year."
            )
        return notes


def _nested(agent: np.ndarray, cluster: np.ndarray) -> int:
    """How many agents have all their rows in one cluster."""
    some = np.empty(agent.max() + 1, dtype=np.int64)
    some[agent] = cluster
    return int((np.bincount(agent, some[agent] != cluster) == 0).sum())
