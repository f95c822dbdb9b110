"""Minimising the distance between observed and predicted moments, equation (14).

In go the observed moments, the root of a weighting matrix and a start. Out comes θ, for
standardised traits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bikit._base import newton
from bikit.assortative._finite import Correction
from bikit.assortative._moments import Moments
from bikit.errors import ConvergenceError

BOUND = 10.0  # on a coefficient times its trait's standard deviation, over that of the error


def start(moments: Moments) -> np.ndarray:
    """The estimate that would be right if the traits were normal (Example 2)."""
    x, n, capacity = moments.x.values, len(moments.x.values), moments.capacity
    sums, total = np.add.reduceat(x, np.cumsum(capacity) - capacity), x.T @ x / n
    within = (n * total - sums.T / capacity @ sums) / (n - len(capacity))
    values, vectors = linalg.eigh(total - within, total)
    a, explained = vectors[:, -1] * (np.sign(vectors[0, -1]) or 1), np.clip(values[-1], 0.02, 0.95)
    z = moments.z.values - capacity @ moments.z.values / n
    across = z.T @ sums @ a / n
    b = np.linalg.solve(z.T * capacity @ z / n, across) / np.sqrt(explained)
    other = min(b @ across / np.sqrt(explained), 0.95)
    sizes = np.sqrt(explained / (1 - explained)), 1 / np.sqrt(1 - other)
    return np.r_[a * sizes[0] * moments.errors[0].sd, b * sizes[1] * moments.errors[1].sd]


class _Point(NamedTuple):
    theta: np.ndarray
    miss: np.ndarray  # observed less predicted moments, weighted


@dataclass(frozen=True)
class Solver:
    """``simulations`` is None for quadrature, to which the ``correction`` is added.
    Simulations reuse one seed at every θ. ``positive`` is the place in θ that sets the sign."""

    moments: Moments
    simulations: int | None
    seed: int
    positive: int = 0
    correction: Correction | None = None

    @property
    def unit(self) -> np.ndarray:
        return self.moments.error_scale

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        low = -BOUND * self.unit
        if not self.moments.is_symmetric:  # then the sign is a restriction
            low[self.positive] = 0
        return low, BOUND * self.unit

    def oriented(self, theta: np.ndarray) -> np.ndarray:
        return theta if theta[self.positive] >= 0 else -theta

    def smooth(self, theta: np.ndarray) -> np.ndarray:
        limit = self.moments.quadrature(theta)
        return limit if self.correction is None else limit + self.correction(limit)

    def predicted(self, theta: np.ndarray) -> np.ndarray:
        if self.simulations is None:
            return self.smooth(theta)
        return self.moments.simulated(theta, self.simulations, self.seed).mean(axis=0)

    def jacobian(self, theta: np.ndarray) -> np.ndarray:
        """Simulated moments are step functions, so their slope is taken from the quadrature, or
        for a user's function from wide differences."""
        smooth = self.moments.custom is None
        predict = self.smooth if smooth else self.predicted
        steps = np.diag((0.01 if smooth else 0.05) * (self.unit + abs(theta)))
        return np.transpose(
            [(predict(theta + h) - predict(theta - h)) / (2 * h.sum()) for h in steps]
        )

    def solve(self, observed: np.ndarray, root: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Gauss-Newton within the bounds, with weights root'root. It stops when no step gains."""
        low, high = self.bounds
        start = np.clip(theta, low, high)
        tolerance = (1e-5 if self.simulations is None else 1e-3) * (self.unit + abs(start))

        def point_at(theta: np.ndarray) -> _Point:
            return _Point(theta, root @ (observed - self.predicted(theta)))

        def step_from(here: _Point) -> newton.Step[_Point]:
            least = np.maximum(low - here.theta, -self.unit)
            most = np.minimum(high - here.theta, self.unit)
            slope = root @ self.jacobian(here.theta)
            change = optimize.lsq_linear(slope, here.miss, (least, most), "bvls").x

            def take(share: float) -> _Point | None:
                there = point_at(here.theta + share * change)
                return there if there.miss @ there.miss < here.miss @ here.miss else None

            return newton.Step(abs(change / tolerance).max(), take)

        best, settled = newton.damped_newton(point_at(start), step_from)
        if not settled:
            raise ConvergenceError(
                "The minimum distance did not settle in 100 steps. The moments may say too little "
                "about some coefficient: try fewer traits."
            )
        return self.oriented(best.theta)
