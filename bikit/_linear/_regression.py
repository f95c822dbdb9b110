"""A sample's outcome regressed on dummies and controls: Kline's (2024) equation (1).

By Frisch, Waugh and Lovell, β comes from the controls' residuals on the dummies. The effects are
then the dummies' fit of y - Xβ, which needs only each match's mean.
"""

from collections.abc import Hashable
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from bikit._base import Names, Note, checks, distinct, is_constant, listed, mean_by, summing
from bikit._linear._columns import Columns
from bikit._linear._controls import Controls
from bikit._linear._covariance import Clusters, cluster_factor
from bikit._linear._design import collinear, pivots
from bikit._linear._dummies import Dummies
from bikit.panel import Careers, Matches


class RowFit(NamedTuple):
    """What a task needs of a fit to rebuild single rows, together with `Regression.by_match`."""

    columns: Columns | None
    gamma: np.ndarray  # the coefficients on the columns
    basis: np.ndarray
    on_firms: np.ndarray

    def of(self, careers: Careers, fitted: np.ndarray, firms: Any) -> tuple[np.ndarray, ...]:
        """Each row's controls x, their residuals u on the dummies, and the residual e."""
        x = self._controls(careers)
        less_firms = x @ self.basis - (firms @ self.on_firms)[careers.match]
        u = careers.less_mean(less_firms, careers.worker)
        return x, u, careers.y - x @ self.gamma - fitted[careers.match]

    def residuals(self, careers: Careers, fitted: np.ndarray) -> np.ndarray:
        return careers.y - self._controls(careers) @ self.gamma - fitted[careers.match]

    def _controls(self, careers: Careers) -> np.ndarray:
        return self.columns.of_careers(careers) if self.columns else np.zeros((len(careers.y), 0))


class Regression:
    """Weighted least squares on a sample whose controls are complete.

    Columns that others make redundant are left out. An entry of ``controls`` with none left is an
    error, unless ``strict`` is off.

    Attributes
    ----------
    controls : None if there are none
    names, beta : the controls' columns in the order given, and their coefficients
    means : each match's mean outcome less the controls, all but the constant ``offset``
    effects : the dummies' fit of those means
    inside : the part of U'WU that lies within matches, and the same for U'Wy
    """

    def __init__(
        self,
        sample: Matches,
        controls: Names = None,
        dummies: Dummies | None = None,
        strict: bool = True,
    ) -> None:
        self.sample, self.graph = sample, sample.graph
        self.dummies = dummies or Dummies.two_way(sample.graph, sample.match_weights)
        self.controls: Controls | None = None
        self.fitted_controls: Controls | None = None  # the same, even if β is taken as known
        self.names: list[Hashable] = []
        self.means = sample.match_means
        self.beta, self.offset = np.zeros(0), 0.0
        self._redundant: list[Hashable] = []
        self.row_fit = RowFit(None, np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))
        if listed(controls):
            self._fit_controls(Columns.of(sample, listed(controls)), strict)
        self.effects = self.dummies.fit(self.means)

    def _fit_controls(self, columns: Columns, strict: bool) -> None:
        while columns.places:
            k, weight = len(columns.places), self.dummies.weight
            pieces = self.sample.each(partial(_means_and_gram, columns), k + 1)
            controls = Controls.fitted(self.dummies, pieces.by_match("means"))
            inside = pieces.total("gram")
            gram = controls.gram() + inside[:k, :k]
            spread = _spread(controls.means, weight) + inside.diagonal()[:k]
            spread += 1e-8 * weight.sum() * columns.numeric  # above what rounding leaves
            left = pivots(gram, spread)
            if left.all():
                break
            if strict:
                _require_each_entry(columns, left > 0, gram, spread)
            self._redundant += [columns.names[j] for j in np.flatnonzero(left == 0)[::-1]]
            columns = replace(columns, places=[columns.places[j] for j in np.flatnonzero(left)])
        else:
            return

        basis = linalg.solve_triangular(linalg.cholesky(gram), np.eye(k))
        self.controls = self.fitted_controls = controls = controls.in_basis(basis)
        self.inside = basis.T @ inside[:k, :k] @ basis, basis.T @ inside[:k, k]
        residuals = self.means - self.dummies.fitted(self.dummies.fit(self.means))
        self.c = controls.transposed((weight * residuals)[:, None])[:, 0] + self.inside[1]
        self.row_fit = RowFit(columns, basis @ self.c, basis, controls.on_firms)
        self.means = self.means - controls.means @ self.row_fit.gamma

        as_given = sorted(range(k), key=columns.places.__getitem__)
        to_columns = linalg.solve_triangular(columns.triangle, basis)
        self.names = [columns.names[j] for j in as_given]
        self.to_user = to_columns[as_given]  # which takes c to β
        self.beta = self.to_user @ self.c
        self.origin = columns.origin @ to_columns  # X at the point where it was set to zero
        self.offset = self.origin @ self.c
        self._unexplained = (left / spread)[as_given]

    def with_beta_known(self) -> "Regression":
        """The same fit, in which the controls only adjust the outcome and have no noise."""
        known = copy(self)
        known.controls = None
        basis = self.row_fit.basis[:, :0]
        known.row_fit = self.row_fit._replace(basis=basis, on_firms=np.zeros((0, 0)))
        return known

    def component_means(self, values: np.ndarray) -> np.ndarray:
        """For each match, the mean of some values by match over its component."""
        component = self.graph.component[self.graph.worker]
        return mean_by(component, values, self.dummies.weight)

    @property
    def by_match(self) -> dict[str, Any]:
        """The arguments of `RowFit.of`."""
        none = sparse.csr_matrix((self.graph.n_matches, 0))
        firms = self.controls.firms if self.controls else none
        return {"fitted": self.dummies.fitted(self.effects), "firms": firms}

    @cached_property
    def residuals(self) -> np.ndarray:
        """By row, for rows in memory."""
        rows = self.sample.single()
        if not self.names:
            return self.sample.y - self.dummies.fitted(self.effects)[rows.match]
        fitted = {"fitted": self.dummies.fitted(self.effects)}
        return rows.by_row(self.row_fit.residuals, len(self.names), fitted)

    @property
    def y(self) -> np.ndarray:
        """Each row's outcome less Xβ."""
        if not self.names:
            return self.sample.y
        return self.dummies.fitted(self.effects)[self.sample.match] + self.residuals - self.offset

    @property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """α and ψ, such that they and Xβ add up to the fitted values."""
        n = self.graph.n_workers
        return self.effects[:n] - self.offset, self.effects[n:]

    @property
    def match_residuals(self) -> np.ndarray:
        return self.means - self.dummies.fitted(self.effects)

    @cached_property
    def squared_residuals(self) -> float:
        within = self.sample.within.squares.sum()
        if self.names:
            gram, with_outcome = self.inside
            within = max(within - 2 * self.c @ with_outcome + self.c @ gram @ self.c, 0)
        return float(self.dummies.weight @ self.match_residuals**2 + within)

    @property
    def degrees_of_freedom(self) -> int:
        rank = self.dummies.n_nodes - 1 - len(self.dummies.ties[0])
        return self.sample.n_obs - rank - len(self.names)

    @property
    def sigma2(self) -> float:
        """The errors' variance at a weight of one, if it is the same for all."""
        free = self.degrees_of_freedom
        return self.squared_residuals / free if free > 0 else np.nan

    @property
    def noise_of_matches(self) -> float:
        """The same from the matches' means alone, which holds what lasts within a match."""
        free = self.degrees_of_freedom + len(self.names) - self.sample.n_obs + self.graph.n_matches
        return self.dummies.weight @ self.match_residuals**2 / max(free, 1)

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
        sample, k = self.sample, len(self.names)
        if not k or self.degrees_of_freedom <= 0:
            return np.full((k, k), np.nan)

        def one_way(code: np.ndarray) -> np.ndarray:
            if np.array_equal(code, sample.worker):
                pieces = sample.each(partial(_scores_by_worker, self.row_fit), k, **self.by_match)
                squares = pieces.total("squares")
                count = float(sample.n_obs - sample.n_workers)
            else:
                nested = sum(is_constant(side, code).sum() for side in (sample.worker, sample.firm))
                count = max(sample.n_obs - nested, self.degrees_of_freedom) * cluster_factor(code)
                squares = self._squared_scores(code)
            return squares * count / self.degrees_of_freedom

        return clusters.combine(one_way)

    def _squared_scores(self, cluster: np.ndarray) -> np.ndarray:
        scores = np.zeros((cluster.max() + 1, len(self.names)))

        def add(careers: Careers, **by_match: Any) -> dict[str, Any]:
            _, u, e = self.row_fit.of(careers, **by_match)
            present, code = distinct(cluster[careers.position])
            scores[present] += summing(code, careers.w * e) @ u
            return {}

        self.sample.each(add, len(self.names), **self.by_match)
        return scores.T @ scores

    def of_beta(self, covariance: np.ndarray) -> np.ndarray:
        """β's covariance, from that of the coefficients on U."""
        return self.to_user @ covariance @ self.to_user.T if self.names else covariance

    @property
    def notes(self) -> list[str]:
        """On the sample and the controls, for any result that rests on this fit."""
        notes = [*self.sample.notes, *_on_redundant(self._redundant)]
        if not self.names:
            return notes
        weight, left = self.dummies.weight, self._unexplained
        outcome = self.sample.match_means
        squares = weight @ (outcome - np.average(outcome, weights=weight)) ** 2
        squares += self.sample.within.squares.sum()
        noisy = self.sigma2 / left > 0.02 * squares  # what a coefficient's noise adds to them
        if len(near := np.flatnonzero((left < 1e-6) | ((left < 0.01) & noisy))):
            text = (
                f"{checks.examples(self.names[k] for k in near)} is nearly collinear with the "
                f"effects and the other controls, which leave {left[near].min():.1e} of its "
                "variance. Its coefficient is mostly noise, and that noise passes into the "
                "effects. Leave it out if only rounding sets it apart, as with age and year."
            )
            notes.append(Note(text, "nearly_collinear"))
        return notes


def _means_and_gram(columns: Columns, careers: Careers) -> dict[str, Any]:
    """The columns' means by match, and the cross-products of what they and y leave within."""
    values = np.column_stack([columns.of_careers(careers), careers.y])
    means = careers.mean(values, careers.match)
    deviations = np.sqrt(careers.w)[:, None] * (values - means[careers.match])
    return {"means": sparse.csr_matrix(means[:, :-1]), "gram": deviations.T @ deviations}


def _scores_by_worker(row_fit: RowFit, careers: Careers, **by_match: Any) -> dict[str, Any]:
    _, u, e = row_fit.of(careers, **by_match)
    scores = summing(careers.worker, careers.w * e) @ u
    return {"squares": scores.T @ scores}


def _spread(means: sparse.csr_matrix, weight: np.ndarray) -> np.ndarray:
    return means.power(2).T @ weight - (means.T @ weight) ** 2 / weight.sum()


def _require_each_entry(
    columns: Columns, kept: np.ndarray, gram: np.ndarray, spread: np.ndarray
) -> None:
    gram = columns.triangle.T @ gram @ columns.triangle  # of the columns as they were given
    spread = spread @ columns.triangle**2
    alive = {columns.blocks[columns.places[j][0]].entry for j in np.flatnonzero(kept)}
    for b, block in enumerate(columns.blocks):
        if (b, 0) in columns.places and block.entry not in alive:
            k = columns.places.index((b, 0))
            part = np.r_[np.flatnonzero(kept[:k]), k]
            names = [columns.names[j] for j in part]
            absorbed = "the worker and firm effects"
            raise collinear(gram[np.ix_(part, part)], spread[k], names, absorbed)


def _on_redundant(names: list[Hashable]) -> list[Note]:
    if not names:
        return []
    text = (
        f"Left out as collinear with the effects and the other controls: "
        f"{checks.examples(names, 6)}{f' ({len(names)} in all)' if len(names) > 6 else ''}. The "
        "effects absorb what they measure, so another choice of level would move the effects."
    )
    return [Note(text, "redundant_levels")]
