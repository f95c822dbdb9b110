"""Controls in the cycle estimator: y = α + ψ + βαψ + x'γ + η.

The net outcome r = y - x'γ follows the Tukey model, so u = Δ₁(r) + βΔ₂(r) has mean zero in every
cycle. Weighting u by one, and by each control's Δ₁, gives as many equations as θ = (β, γ) has
entries. With c = (1, -γ), r is (y, x)c and each equation is Lc + βc'Qc = 0.
"""

from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from bikit._base import newton
from bikit._linear import require_rank
from bikit.errors import DataError, NotIdentifiedError
from bikit.results import Pieces, not_rejected
from bikit.tukey._cycles import Cycles
from bikit.tukey._inference import WEAK, Moments

MAX_CELLS = 30_000_000


class Controls:
    """The equations, their solution ``theta`` and its ``covariance``. ``columns`` are (y, x)."""

    def __init__(self, cycles: Cycles, columns: np.ndarray, names: list[Hashable]) -> None:
        corners = np.concatenate(cycles.splits).T
        if corners.shape[1] * len(names) > MAX_CELLS:
            raise DataError(
                f"Cycles times controls may be at most {MAX_CELLS:,}. Lower max_cycles, or use "
                "fewer controls."
            )
        self.cycles = cycles
        self.columns = columns
        mean = columns.mean(axis=0)
        a, b, c, d = (columns - mean)[corners]
        delta_1 = a - b - c + d
        self.weights = np.vstack([np.ones(len(a)), delta_1.T[1:]])
        self.linear = self.weights @ delta_1
        self.quadratic = np.array([(a.T * w) @ d - (b.T * w) @ c for w in self.weights])
        size = np.r_[len(a), (a[:, 1:] ** 2).sum(axis=0)]
        absorbed = "the worker and firm effects, in the cycles"
        require_rank(self.weights @ self.weights.T, size, ["the labels", *names], absorbed)

        # About the means, β = 0 is a good start. Another origin changes β and leaves γ alone.
        self.additive = self._solve(np.zeros(len(mean)), held=1)
        self.theta = self._solve(self.additive, held=0)
        if np.isnan(self.theta).any():
            raise NotIdentifiedError(
                "The search found no β and γ that solve the equations together. The labels are "
                "too weak, or a control repeats them or the outcome. "
                "Use better instruments, or fewer controls."
            )
        self.quadratic += self.linear[:, :, None] * mean
        self.net_outcome = columns @ _loadings(self.theta)
        self.theta[0] /= 1 - self.theta[0] * self.net_outcome.mean()

        deltas = cycles.deltas(self.net_outcome)
        slopes = self._equations(self.theta)[1]
        u = [1, self.theta[0]] @ deltas
        self.covariance = cycles.covariance(np.linalg.solve(slopes, self.weights * u))
        delta_1, delta_2 = deltas * self._label_weights(self.theta)
        self.moments = Moments.of(delta_1, delta_2, cycles.covariance)

    def _equations(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Their values, and their slopes in θ."""
        c = _loadings(theta)
        in_beta = self.quadratic @ c @ c
        in_c = self.linear + theta[0] * (self.quadratic @ c + c @ self.quadratic)
        return self.linear @ c + theta[0] * in_beta, np.column_stack([in_beta, -in_c[:, 1:]])

    def _solve(self, start: np.ndarray, held: int) -> np.ndarray:
        """Newton's method, with β ``held`` or not. NaN if it finds no root."""
        spread = self.columns.std(axis=0)

        def step_from(theta: np.ndarray) -> newton.Step[np.ndarray]:
            values, slopes = self._equations(theta)
            change = np.zeros(len(theta))
            change[held:] = -np.linalg.solve(slopes[held:, held:], values[held:])
            length = abs(change[0]) * spread[0] + abs(change[1:]) @ spread[1:] / spread[0]
            return newton.Step(length / 1e-9, lambda _: theta + change)

        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            theta, settled = newton.damped_newton(start, step_from, range(12 if held else 100))
            if settled:
                return theta
        return start * np.nan

    def _label_weights(self, theta: np.ndarray) -> np.ndarray:
        """The first equation's, less so much of the others' that an error in γ does not move it."""
        slopes = self._equations(theta)[1]
        return 1 - np.linalg.solve(slopes[1:, 1:].T, slopes[0, 1:]) @ self.weights[1:]

    def robust_statistic(self, b: float, kept: list | None = None) -> float:
        """Σu/√V(u) at the γ that belongs to b, signed like β̂ - b. With no such γ, b is rejected."""
        size = 1e3
        for start in (self.theta, self.additive):
            theta = self._solve(np.r_[b, start[1:]], held=1)
            if not np.isnan(theta).any():
                u = (
                    [1, b]
                    @ self.cycles.deltas(self.columns @ _loadings(theta))
                    * self._label_weights(theta)
                )
                variance = self.cycles.covariance(u[None], kept).item()
                size = min(size, abs(u.sum()) / max(variance, 1e-300) ** 0.5)
        return np.copysign(size, self.theta[0] - b)

    def robust_set(self, z: float) -> Pieces:
        """By a search, out to some 500 standard errors.

        Near the b at which 1 + br is zero on average, the controls' equations say nothing of γ, and
        a far piece may go unrejected. Where the labels are strong, such pieces are left out.
        """
        beta = self.theta[0]
        kept = list(map(list, self.cycles.overlaps()))
        points = beta + self.moments.std_error * np.sinh(np.arange(-7, 8))
        pieces = not_rejected(lambda b: abs(self.robust_statistic(b, kept)) - z, points)
        return [
            (low, high) for low, high in pieces if low < beta < high or self.moments.strength < WEAK
        ]


def _loadings(theta: np.ndarray) -> np.ndarray:
    return np.r_[1, -theta[1:]]
