"""The objective Σ ρ'Wρ without the rows, and its minimum given A.

The wage and every demand are fitted on the same basis. So any weighted sum of squares is a
constant plus |target - root·coefficients|². Given A, the coefficients that obey ∇w = Ay + b and
make w convex solve a small quadratic programme, and only A is left to search over.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bikit.transport._restriction import Restriction
from bikit.transport._sieve import Sieve


class Solution(NamedTuple):
    """The best coefficients for one A."""

    a: np.ndarray
    restriction: Restriction
    coefficients: np.ndarray
    gap: np.ndarray  # target - root·coefficients
    allowed: np.ndarray  # orthonormal directions in which the restriction lets the gap move
    binding: int  # constraints of convexity

    @property
    def distance(self) -> float:
        return self.gap @ self.gap

    @property
    def by_equation(self) -> np.ndarray:
        """The coefficients, with a column for the wage and one for each demand."""
        return self.coefficients.reshape(-1, self.restriction.sieve.size).T

    def derivatives(self, changes: np.ndarray) -> np.ndarray:
        """A column for each change in A, with the change in the coefficients that goes with it."""
        return np.hstack(
            [self.restriction.derivative(change, self.coefficients) for change in changes]
        )


class Objective(NamedTuple):
    """``free`` marks the entries of A that may vary."""

    sieve: Sieve
    root: np.ndarray
    target: np.ndarray
    free: np.ndarray
    diagonal: bool
    convex: bool

    def given(self, a: np.ndarray) -> Solution:
        """Solve  min |target - root·span·γ|²  subject to  bends·γ ≥ 0,  which is (C.1).

        With root·span = QR and point = Rγ, that is the point nearest to Q'target for which
        point·walls ≥ 0. So project on what the restriction allows, and then on that cone.
        """
        restriction = Restriction(self.sieve, a)
        span = restriction.span()
        allowed, upper = linalg.qr(self.root @ span, mode="economic", check_finite=False)
        point = allowed.T @ self.target
        bends = self.sieve.convexity @ span[: self.sieve.size]
        walls = linalg.solve_triangular(upper, bends.T, trans="T", check_finite=False)
        binding = 0
        if self.convex and (point @ walls).min() < 0:
            walls /= np.linalg.norm(walls, axis=0).clip(1e-300)
            push = _push(walls, point)
            point += walls @ push
            binding = int(np.count_nonzero(push))
        coefficients = span @ linalg.solve_triangular(upper, point, check_finite=False)
        gap = self.target - allowed @ point
        return Solution(a, restriction, coefficients, gap, allowed, binding)


def _push(walls: np.ndarray, point: np.ndarray) -> np.ndarray:
    """How far each wall pushes a point to project it on their cone: non-negative least squares.

    The quick solver can go wrong where walls repeat, as they do at knots. So its answer is checked:
    the point must end inside every wall, and on each that pushes.
    """
    with suppress(RuntimeError):
        push = optimize.nnls(walls, -point)[0]
        inside = (point + walls @ push) @ walls
        if abs(np.minimum(push, inside)).max() < 1e-10 * np.linalg.norm(point):
            return push
    return optimize.lsq_linear(walls, -point, (0, np.inf), "bvls", tol=1e-14).x


def unit_changes(entries: np.ndarray) -> np.ndarray:
    """For each marked entry of A, the matrix that has a one there."""
    return np.eye(entries.size)[entries.ravel()].reshape(-1, *entries.shape)
