"""From the cycles' statistics to an estimate, its variance and a robust confidence set.

With u(b) = Δ₁ + bΔ₂, the sum Σu(b) has mean zero at the true b. Setting it to zero gives the
estimate, and the b at which it is within z standard deviations of zero are the robust set.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from bikit._base import distinct


def deltas(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Δ₁ and Δ₂ from outcomes whose last axis is (i, j), (i, j'), (i', j), (i', j')."""
    a, b, c, d = np.moveaxis(y, -1, 0)
    return (a - b) - (c - d), (a - b) * d - (c - d) * b  # the second is ad - bc


def independent(terms: np.ndarray) -> np.ndarray:
    """The covariances of each row's sum over cycles that share no match (Proposition 2)."""
    return np.einsum("a...l,b...l->ab...", terms, terms)


def overlapping(cycles: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The covariances of each row's sum, taken over all pairs of cycles that share a match.

    Two cycles share one match or two adjacent ones. Summing by match counts a pair once for each
    match it shares, and subtracting the sum by two-match path leaves it counted once. A cycle has
    four of each with itself, so its own term is added back.
    """

    def within(groups: np.ndarray) -> np.ndarray:
        """Each row of ``groups`` puts every cycle in one group."""
        sums = np.zeros((len(terms), int(groups.max()) + 1))
        for group, (k, term) in product(groups, enumerate(terms)):
            sums[k] += np.bincount(group, term, sums.shape[1])
        return independent(sums)

    matches, n = cycles.T, int(cycles.max()) + 1
    total = within(matches) + independent(terms)
    for first, second in (([0, 2], [1, 3]), ([0, 1], [2, 3])):  # through a worker, a firm
        paths = (matches[first].astype(np.int64) * n + matches[second]).ravel()
        total -= within(distinct(paths)[1].reshape(2, -1))
    return total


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
    def of(cls, delta_1: np.ndarray, delta_2: np.ndarray) -> "Moments":
        """For cycles that share no match."""
        denominator = delta_2.sum(axis=-1)
        beta = -delta_1.sum(axis=-1) / denominator
        spread = independent(np.array([delta_1 + beta[..., None] * delta_2, delta_2]))
        return cls(beta, denominator, spread[0, 0], spread[0, 1], spread[1, 1])

    def less(self, c: float) -> "Moments":
        """For outcomes less c. Then Δ₂ is Δ₂ - cΔ₁ = kΔ₂ - cu, and u is u/k, with k = 1 + cβ̂."""
        k = 1 + c * self.beta
        return Moments(
            self.beta / k,
            self.denominator * k,
            self.var_u / k**2,
            self.cov - c * self.var_u / k,
            k**2 * self.var_denominator - 2 * k * c * self.cov + c**2 * self.var_u,
        )

    def checked(self) -> "Moments":
        """Without its variances, if a sum over few overlapping cycles has made one negative."""
        return self if self.var_u >= 0 and self.var_denominator > 0 else self.without_variances()

    def without_variances(self) -> "Moments":
        return replace(self, var_u=np.nan, cov=np.nan, var_denominator=np.nan)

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
