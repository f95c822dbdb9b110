"""The covariance of the estimates, by Theorems 2 and 3."""

import numpy as np
from scipy import linalg

from bikit.transport._objective import unit_changes
from bikit.transport._system import Fitted, times

# Leaving a cluster out enlarges its influence by about its share of the rows. Below this share
# that is 0.2% at most, and is not worth a solve for each cluster.
_SMALL_CLUSTER = 0.002


class Linearised:
    """The model near its estimate, where no constraint of convexity is taken to bind.

    Let D be the derivative of a row's predictions in all that is estimated. The coordinates are
    chosen so that Σ D'WD is the identity. Their error is then about Σ D'Wρ, and the parameters'
    error is ``gradient`` times that. All is in standard units.
    """

    def __init__(self, fitted: Fitted, free: np.ndarray) -> None:
        self.fitted = fitted
        solution = fitted.solution
        restriction = solution.restriction
        root = fitted.objective.root
        changes = unit_changes(free)

        # The coefficients can move with each free entry of A, and in any way that A allows.
        tangent = np.hstack([solution.derivatives(changes), restriction.span()])
        orthonormal, upper = linalg.qr(root @ tangent, mode="economic")
        rescaling = linalg.solve_triangular(upper, np.eye(len(upper)))
        tangent = tangent @ rescaling
        equations = tangent.reshape(-1, restriction.sieve.size, len(upper))
        self.design = fitted.system.upper @ equations  # a row's D is its basis times this

        of_a = rescaling[: len(changes)]
        constants = solution.by_equation[0, 1:]  # of the demands
        of_b = restriction.linear(tangent) - (changes @ constants).T @ of_a
        self.params = np.append(solution.a[free], restriction.linear(solution.coefficients))
        self.gradient = np.vstack([of_a, of_b])
        self.score = orthonormal.T @ solution.gap

        # The restriction has the product Ay, so the residuals add a term to the Hessian.
        pull = (solution.gap - orthonormal @ self.score) @ root
        cross = of_a.T @ [pull @ restriction.derivative(change, tangent) for change in changes]
        self.hessian = np.eye(len(upper)) - cross - cross.T

    def influence(self, response: np.ndarray) -> np.ndarray:
        """Each row's part in the error of some estimates, which is ``response`` times Σ D'Wρ."""
        weighted = times(self.fitted.weight, self.fitted.residuals)
        moves = self.fitted.system.basis @ (self.design @ response.T)
        return np.einsum("ne,enk->nk", weighted, moves)

    def covariance(self, response: np.ndarray) -> np.ndarray:
        """Theorem 2's sandwich for those estimates. With clusters it is a jackknife."""
        influence = self.influence(response)

        def jackknife(code: np.ndarray) -> np.ndarray:
            moves = np.transpose([np.bincount(code, column) for column in influence.T])
            for cluster in np.flatnonzero(np.bincount(code) >= _SMALL_CLUSTER * len(code)):
                moves[cluster] = response @ self._without(code == cluster)
            return moves.T @ moves

        clusters = self.fitted.system.model.clusters
        return clusters.combine(jackknife) if clusters else influence.T @ influence

    def _without(self, rows: np.ndarray) -> np.ndarray:
        """How far one Gauss-Newton step moves without these rows: (I - Σ D'WD)⁻¹ Σ D'Wρ on them."""
        weight = self.fitted.weight
        derivative = (self.fitted.system.basis[rows] @ self.design).swapaxes(0, 1)
        weighted = (weight if weight.ndim == 2 else weight[rows]) @ derivative
        others = np.eye(len(self.score)) - np.tensordot(weighted, derivative, ([0, 1], [0, 1]))
        score = np.tensordot(self.fitted.residuals[rows], weighted)
        return np.linalg.pinv(others, 1e-8, hermitian=True) @ score
