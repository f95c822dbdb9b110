"""The equations (3.1) for the wage and the demands on one sieve, in standard units."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bikit.errors import DataError
from bikit.transport._model import Model, worth
from bikit.transport._objective import Objective, Solution
from bikit.transport._search import FINE, minimum
from bikit.transport._sieve import Sieve, describe

MAX_TERMS = 625
_MAX_CELLS = 400_000_000
_ADVICE = "Lower the degree, or use fewer skills."


def obstacle(model: Model, degree: int, knots: int, rows_a_term: int) -> str | None:
    """Why this sieve cannot be fitted, if it cannot."""
    n, d = model.x.values.shape
    terms = (degree + 1) ** d + 2 * knots * d
    sieve = describe(degree, knots)
    if knots and d > len(model.demands):
        return "Knots need at least as many demands as skills. Raise the degree instead."
    if terms > MAX_TERMS or n * terms > _MAX_CELLS:
        return (
            f"Degree {sieve} in {d} skills has {terms:,} terms. The limits are {MAX_TERMS} terms, "
            f"and {_MAX_CELLS:,} terms times rows. {_ADVICE}"
        )
    if (rows := round(worth(model.weights))) < (needed := rows_a_term * terms):
        sample = f"{n:,} rows" if rows == n else f"{n:,} rows, whose weights leave {rows:,},"
        return f"{sample} are too few for degree {sieve}, which needs {needed}. {_ADVICE}"
    for name, column in zip(model.x.names, model.x.values.T, strict=True):
        if len(np.unique(column)) <= degree:
            return f"The skill {name!r} takes too few values for degree {degree}. {_ADVICE}"
    return None


class Fitted(NamedTuple):
    """The minimum under one ``weight``: a matrix W over the equations, or one for each row."""

    system: "System"
    weight: np.ndarray
    objective: Objective
    solution: Solution
    residuals: np.ndarray  # ρ of equation (3.3), a row for each worker


class System:
    """Every row is multiplied by the root of its sampling weight. The sieve's terms are then
    ``basis @ upper``, with an orthonormal basis."""

    def __init__(self, model: Model, degree: int, knots: int) -> None:
        if reason := obstacle(model, degree, knots, rows_a_term=2):
            raise DataError(reason)
        self.model = model
        self.sieve = Sieve(model.x.values, degree, knots)
        roots = np.sqrt(model.weights)[:, None]
        self.outcomes = roots * model.y.values
        terms = roots * self.sieve.basis(model.x.values)
        self.basis, self.upper = linalg.qr(terms, mode="economic")
        if np.linalg.cond(self.upper / np.linalg.norm(self.upper, axis=0).clip(1e-300)) > 1e9:
            raise DataError(
                "The sieve's terms are collinear in these data, as when one skill is close to a "
                "function of another, or has a far outlier. Lower the degree, or transform the "
                "skills."
            )

    def minimise(
        self, weight: np.ndarray, start: np.ndarray, thorough: bool = True, tolerance: float = FINE
    ) -> Fitted:
        """The least Σ ρ'Wρ over A and the coefficients, subject to ∇w = Ay + b."""
        objective = self._objective(weight)
        solution = minimum(objective, start, thorough, tolerance)
        predicted = self.basis @ (self.upper @ solution.by_equation)
        return Fitted(self, weight, objective, solution, self.outcomes - predicted)

    def _objective(self, weight: np.ndarray) -> Objective:
        """Complete the square: Σ ρ'Wρ = |target - root·coefficients|² + a constant."""
        basis = self.basis
        if weight.ndim == 2:
            gram = np.kron(weight, np.eye(self.sieve.size))
        else:
            gram = np.block([[basis.T * w @ basis for w in row] for row in weight.T.copy()])
        lower = np.linalg.cholesky(gram)
        sums = times(weight, self.outcomes).T @ basis
        target = linalg.solve_triangular(lower, sums.ravel(), lower=True)
        root = lower.T @ np.kron(np.eye(len(sums)), self.upper)
        model = self.model
        return Objective(self.sieve, root, target, model.free, model.diagonal, model.convex)


def times(weight: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Wρ for each row ρ."""
    return np.einsum("...ab,...b->...a", weight, rows)
