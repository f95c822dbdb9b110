"""Standard errors, and the checks of whether they can be trusted."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bikit.errors import BikitError
from bikit.transport._data import Data
from bikit.transport._search import ROUGH
from bikit.transport._system import Step, System, obstacle, times


class Sandwich(NamedTuple):
    """The free entries of A and then b, in the user's units, with what their errors come from."""

    params: np.ndarray
    response: np.ndarray  # how they move with the problem's target
    influence: np.ndarray  # each row's part in the estimate's error, as in Theorem 2
    efficient: np.ndarray  # the standard errors of Theorem 3
    nominal: np.ndarray  # the variances that the objective's curvature implies

    @classmethod
    def of(cls, step: Step, curved: bool = True) -> "Sandwich":
        model, problem, solution = step.system.model, step.problem, step.solution
        weighted = times(step.weight, step.residuals)
        response = expected = problem.response(solution)
        if curved:
            response = problem.curved(solution, expected, np.mean(weighted * step.residuals))

        free, to_a, to_b = model.free, model.units, model.y.scale[0] / model.x.scale
        to_user = np.diag(np.r_[to_a[free], to_b])
        skill, demand = np.nonzero(free)  # b moves with A when demands do not have mean zero
        to_user[len(skill) + skill, np.arange(len(skill))] = -to_a[free] * model.y.mean[1 + demand]
        response, expected = to_user @ response, to_user @ expected

        on_sums = np.split(linalg.solve_triangular(step.factor, response.T), weighted.shape[1])
        influence = sum(weighted[:, [k]] * (step.system.basis @ s) for k, s in enumerate(on_sums))
        b = problem.sieve.linear(solution.a, solution.coefficients)
        return cls(
            to_user @ np.r_[solution.a[free], b],
            response,
            np.asarray(influence),
            np.linalg.norm(expected, axis=1),
            (response * expected).sum(axis=1),
        )


def std_errors(step: Step, sandwich: Sandwich) -> np.ndarray:
    """With clusters, a jackknife: how far one Gauss-Newton step moves when a cluster is left out.

    That is its rows' influence, enlarged by its leverage, which matters only if it is large.
    """
    if (clusters := step.system.model.data.clusters) is None:
        return np.linalg.norm(sandwich.influence, axis=0)
    n, m = step.residuals.shape
    tangent = linalg.qr(step.problem.root @ step.problem.tangent(step.solution), mode="economic")[0]
    on_basis = np.array(np.split(linalg.solve_triangular(step.factor, tangent), m))
    weight, response = np.broadcast_to(step.weight, (n, m, m)), sandwich.response @ tangent

    def left_out(rows: np.ndarray) -> np.ndarray:
        design = (step.system.basis[rows] @ on_basis).transpose(1, 0, 2)
        weighted = (weight[rows] @ design).reshape(-1, tangent.shape[1]).T
        others = np.eye(len(weighted)) - weighted @ design.reshape(weighted.T.shape)
        score = weighted @ step.residuals[rows].ravel()
        return response @ np.linalg.pinv(others, 1e-8, hermitian=True) @ score

    def covariance(code: np.ndarray) -> np.ndarray:
        sums = np.transpose([np.bincount(code, column) for column in sandwich.influence.T])
        sizes, order = np.bincount(code), np.argsort(code, kind="stable")
        starts = np.cumsum(sizes) - sizes
        for k in np.flatnonzero(sizes >= n / 500):
            sums[k] = left_out(order[starts[k] : starts[k] + sizes[k]])
        return sums.T @ sums

    return np.sqrt(clusters.combine(covariance).diagonal())


def spread(influence: np.ndarray, data: Data) -> np.ndarray:
    """The standard error of each column's sum, with no correction for leverage."""
    if data.clusters is None:
        return np.linalg.norm(influence, axis=0)
    return np.sqrt(data.clusters.covariance(influence).diagonal())


def on_a_richer_sieve(step: Step) -> Step | None:
    """The same objective with more knots or, where skills allow none, with one degree more."""
    model, sieve = step.system.model, step.system.sieve
    for degree, knots in (max(sieve.degree, 3), 2 * sieve.knots + 3), (sieve.degree + 1, 0):
        if obstacle(model.data, degree, knots, rows_a_term=4):
            continue
        with suppress(BikitError, np.linalg.LinAlgError):
            if (system := System(model, degree, knots)).sieve.size > sieve.size:
                return system.fit(step.weight, step.solution.a, thorough=False, tolerance=ROUGH)
    return None
