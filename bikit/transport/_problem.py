"""Weighted least squares on the sieve, without the rows.

The wage and every demand are fitted on the same basis. So any weighted sum of squares is a
constant plus the distance from their unrestricted coefficients. Given A, the restricted ones are a
small quadratic programme, and only A is left to search over.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bikit.errors import ConvergenceError
from bikit.transport._sieve import Sieve


class Solution(NamedTuple):
    a: np.ndarray
    weights: np.ndarray  # on the columns of the span
    coefficients: np.ndarray
    gap: np.ndarray  # whitened
    open: np.ndarray  # orthonormal directions of the gap that the constraints leave free

    @property
    def distance(self) -> float:
        return float(self.gap @ self.gap)


@dataclass(frozen=True)
class Problem:
    """Minimise |target - root·coefficients|². ``free`` marks the entries of A that may vary."""

    sieve: Sieve
    root: np.ndarray
    target: np.ndarray
    free: np.ndarray
    diagonal: bool
    convex: bool

    def given(self, a: np.ndarray) -> Solution:
        """The convexity constraints are handled by non-negative least squares on the dual."""
        span = self.sieve.span(a)
        design = self.root @ span
        scale = np.linalg.norm(design, axis=0)
        q, r = linalg.qr(design / scale, mode="economic", check_finite=False)
        point, open_ = q.T @ self.target, q
        if self.convex:
            bends = self.sieve.convexity @ span[: self.sieve.size] / scale
            walls = linalg.solve_triangular(r, bends.T, trans="T", check_finite=False)
            if (point @ walls).min() < 0:
                walls /= np.linalg.norm(walls, axis=0).clip(1e-300)
                try:
                    push = optimize.nnls(walls, -point, maxiter=50 * walls.shape[1])[0]
                except RuntimeError:
                    raise ConvergenceError(
                        "The convexity constraints did not settle. Lower the degree."
                    ) from None
                point = point + walls @ push
                open_ = (
                    q @ linalg.qr(walls[:, push > 0], check_finite=False)[0][:, (push > 0).sum() :]
                )
        weights = linalg.solve_triangular(r, point, check_finite=False) / scale
        return Solution(a, weights, span @ weights, self.target - q @ point, open_)

    def slopes(self, at: Solution, directions: np.ndarray) -> np.ndarray:
        """The coefficients' derivative as A moves in each direction, by a complex step."""
        found = [self.sieve.span(at.a + 1e-30j * way).imag @ at.weights for way in directions]
        return np.transpose(found) * 1e30

    def tangent(self, at: Solution) -> np.ndarray:
        """The ways in which the coefficients can move: with each free entry of A, then given A."""
        entries = np.eye(at.a.size)[self.free.ravel()].reshape(-1, *at.a.shape)
        return np.hstack([self.slopes(at, entries), self.sieve.span(at.a)])

    def response(self, at: Solution) -> np.ndarray:
        """How the free entries of A, and then b, move with the target when no constraint binds.

        This is the residual on the sieve's other directions, as in the paper's (5.1).
        """
        sieve, directions = self.sieve, self.tangent(at)
        design = self.root @ directions
        scale = np.linalg.norm(design, axis=0)
        q, r = linalg.qr(design / scale, mode="economic")
        moves = linalg.solve_triangular(r, q.T) / scale[:, None]
        of_a = moves[: self.free.sum()]
        of_b = np.transpose([sieve.linear(at.a, column) for column in directions.T]) @ moves
        skill, demand = np.nonzero(self.free)
        np.subtract.at(of_b, skill, of_a * at.coefficients[sieve.size * (1 + demand), None])
        return np.vstack([of_a, of_b])

    def curved(self, at: Solution, response: np.ndarray, noise: float) -> np.ndarray:
        """The response, with the objective's own Hessian in place of its expectation.

        The two agree in the limit. But the plug-in expectation counts noise in the fitted wage
        function as information about A, and so makes standard errors too small. ``noise`` is the
        variance of a weighted residual.
        """
        k = int(self.free.sum())
        across = response @ response[:k].T
        size = np.sqrt(noise) / 2
        spread = np.sqrt(across.diagonal())
        if np.linalg.eigvalsh(across[:k] / np.outer(spread, spread))[0] < 1e-10:
            return response  # some combination of entries is all but free
        root = size * np.linalg.cholesky(across[:k])  # steps of half a standard error
        if self.diagonal and (np.abs(root).sum(axis=1) > abs(at.a[self.free]) / 2).any():
            return response  # too near the boundary for the objective to be quadratic

        def bend(step: np.ndarray) -> float:
            move = np.zeros_like(at.a)
            move[self.free] = step
            return (
                self.given(at.a + move).distance + self.given(at.a - move).distance
            ) / 2 - at.distance

        hessian = np.diag([bend(step) for step in root.T])
        for i, j in zip(*np.triu_indices(k, 1), strict=True):
            both = bend(root[:, i] + root[:, j])
            hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
        values, vectors = np.linalg.eigh(hessian / size**2)
        gain = vectors * (1 / values.clip(0.5, 1) - 1) @ vectors.T
        inverse = np.linalg.inv(root / size)
        return response + across @ inverse.T @ gain @ inverse @ response[:k]
