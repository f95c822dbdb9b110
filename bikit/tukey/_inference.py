"""From the cycles' statistics to an estimate, its variance and a robust confidence set.

With u(b) = Δ₁ + bΔ₂, the sum Σu(b) has mean zero at the true b. Setting it to zero gives the
estimate, and the b at which it is within z standard deviations of zero are the robust set.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

WEAK = 10**0.5  # the rule of thumb for instruments, a first-stage F below 10, as a t statistic


def deltas(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Δ₁ and Δ₂ from outcomes whose first axis is (i, j), (i, j'), (i', j), (i', j')."""
    y11, y12, y21, y22 = y
    first = y11 - y12
    second = y21 - y22
    # Δ₂ is y₁₁y₂₂ - y₁₂y₂₁. Written in differences, it loses fewer digits if outcomes are large.
    return first - second, first * y22 - second * y12


def independent(terms: np.ndarray) -> np.ndarray:
    """The covariances of each row's sum over cycles that share no match (Proposition 2).

    The paper's Monte Carlo uses it. `Cycles.covariance` is its extension to cycles that overlap.
    """
    return np.einsum("a...l,b...l->ab...", terms, terms)


class Moments(NamedTuple):
    """All that inference needs. With u(b) = Δ₁ + bΔ₂, the variances are taken at b = β̂.

    The fields are numbers, or arrays that hold many samples at once.
    """

    beta: Any
    denominator: Any  # ΣΔ₂
    var_u: Any
    cov: Any
    var_denominator: Any

    @classmethod
    def of(
        cls, delta_1: np.ndarray, delta_2: np.ndarray, covariance: Callable = independent
    ) -> "Moments":
        """From the labelled cycles' statistics, along the last axis."""
        denominator = delta_2.sum(axis=-1)
        beta = -delta_1.sum(axis=-1) / denominator  # the paper's estimator
        u = delta_1 + beta[..., None] * delta_2
        (var_u, cov), (_, var_denominator) = covariance(np.array([u, delta_2]))
        return cls(beta, denominator, var_u, cov, var_denominator)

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
