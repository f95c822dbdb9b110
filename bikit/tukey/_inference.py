"""From the cycles' statistics to an estimate, its variance and a robust confidence set.

With u(b) = Δ₁ + bΔ₂, the sum Σu(b) has mean zero at the true b. Setting it to zero gives the
estimate, and the b at which it is within z standard deviations of zero are the robust set.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bikit._base import distinct

Covariance = Callable[[np.ndarray, np.ndarray], Any]


def deltas(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Δ₁ and Δ₂ from outcomes whose last axis is (i, j), (i, j'), (i', j), (i', j')."""
    a, b, c, d = np.moveaxis(y, -1, 0)
    return (a - b) - (c - d), (a - b) * d - (c - d) * b  # the second is ad - bc


def independent(u: np.ndarray, v: np.ndarray) -> Any:
    """The covariance of Σu and Σv over cycles that share no match (Proposition 2)."""
    return np.einsum("...l,...l->...", u, v)


def overlapping(cycles: np.ndarray) -> Covariance:
    """The covariance of Σu and Σv, summed over all pairs of cycles that share a match.

    Two cycles share one match or two adjacent ones. Summing by match counts a pair once for each
    match it shares, and subtracting the sum by two-match path leaves it counted once. A cycle has
    four of each with itself, so its own term is added back.
    """
    n = int(cycles.max()) + 1
    paths = [
        distinct((cycles[:, first].astype(np.int64) * n + cycles[:, second]).ravel())[1].astype(
            np.int32
        )
        for first, second in (([0, 2], [1, 3]), ([0, 1], [2, 3]))  # through a worker, a firm
    ]

    def within(group: np.ndarray, u: np.ndarray, v: np.ndarray) -> Any:
        each = len(group) // len(u)
        return np.bincount(group, np.repeat(u, each)) @ np.bincount(group, np.repeat(v, each))

    def covariance(u: np.ndarray, v: np.ndarray) -> float:
        return within(cycles.ravel(), u, v) - sum(within(path, u, v) for path in paths) + u @ v

    return covariance


@dataclass(frozen=True)
class Moments:
    """All that inference needs. With u(b) = Δ₁ + bΔ₂, the variances are taken at b = β̂.

    The fields are numbers, or arrays that hold many samples at once.
    """

    beta: Any
    denominator: Any  # ΣΔ₂
    var_u: Any
    cov: Any
    var_denominator: Any

    @classmethod
    def of(cls, delta_1: np.ndarray, delta_2: np.ndarray, covariance: Covariance) -> "Moments":
        denominator = delta_2.sum(axis=-1)
        beta = -delta_1.sum(axis=-1) / denominator
        u = delta_1 + beta[..., None] * delta_2
        spread = covariance(u, u), covariance(u, delta_2), covariance(delta_2, delta_2)
        return cls(beta, denominator, *spread)

    @property
    def std_error(self) -> Any:
        return np.sqrt(self.var_u) / abs(self.denominator)  # Theorem 6

    @property
    def strength(self) -> Any:
        return abs(self.denominator) / np.sqrt(self.var_denominator)

    def robust_statistic(self, b: Any) -> Any:
        """Σu(b)/√V(u(b)), signed like β̂ - b. Standard normal at the true b, for any labels."""
        gap = b - self.beta
        variance = self.var_u + 2 * gap * self.cov + gap**2 * self.var_denominator
        return -gap * abs(self.denominator) / np.sqrt(np.maximum(variance, np.finfo(float).tiny))

    def robust_set(self, z: float) -> list[tuple[float, float]]:
        """The b whose robust statistic is at most z in size: a quadratic inequality in b - β̂."""
        square = self.denominator**2 / z**2 - self.var_denominator
        discriminant = self.cov**2 + square * self.var_u
        if square <= 0 and discriminant <= 0:
            return [(-np.inf, np.inf)]
        far = self.cov + np.copysign(np.sqrt(discriminant), self.cov)  # avoids cancellation
        gaps = (
            far / square if square else np.copysign(np.inf, far),
            -self.var_u / far if far else 0.0,
        )
        low, high = sorted(float(self.beta + gap) for gap in gaps)
        return [(low, high)] if square >= 0 else [(-np.inf, low), (high, np.inf)]

    def describe(self, z: float) -> str:
        return " and ".join(f"({low:z.4g}, {high:z.4g})" for low, high in self.robust_set(z))
