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
    x = moments.x.values
    n = len(x)
    capacity = moments.capacity
    sums = np.add.reduceat(x, np.cumsum(capacity) - capacity)
    total = x.T @ x / n
    within = (total - sums.T / capacity @ sums / n) / moments.within_share

    # α is the direction in which colleagues are most alike. Their correlation gives its size.
    correlations, directions = linalg.eigh(total - within, total)
    alpha = directions[:, -1] * np.copysign(1, directions[0, -1])
    of_workers = np.clip(correlations[-1], 0.02, 0.95)

    # β comes from the regression of the workers' index on their firms' traits.
    z = moments.z.values - capacity @ moments.z.values / n
    covariance = z.T @ sums @ alpha / n / np.sqrt(of_workers)
    beta = np.linalg.solve(z.T * capacity @ z / n, covariance)
    of_firms = min(beta @ covariance, 0.95)
    theta = np.r_[alpha * np.sqrt(of_workers / (1 - of_workers)), beta / np.sqrt(1 - of_firms)]
    return theta * moments.error_scale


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
        predict = self.predicted if self.moments.custom else self.smooth
        sizes = (0.05 if self.moments.custom else 0.01) * (self.moments.error_scale + abs(theta))
        changes = [predict(theta + h) - predict(theta - h) for h in np.diag(sizes)]
        return np.transpose(changes) / (2 * sizes)

    def solve(self, observed: np.ndarray, root: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Equation (14), with the weights W = root'root, by Gauss-Newton within the bounds."""
        unit = self.moments.error_scale
        high = BOUND * unit
        low = -high
        if not self.moments.is_symmetric:  # then the sign is a restriction
            low[self.positive] = 0
        start = np.clip(theta, low, high)
        tolerance = (1e-3 if self.simulations else 1e-5) * (unit + abs(start))

        def point_at(theta: np.ndarray) -> _Point:
            return _Point(theta, root @ (observed - self.predicted(theta)))

        def step_from(here: _Point) -> newton.Step[_Point]:
            room = np.clip([low, high] - here.theta, -unit, unit)
            slope = root @ self.jacobian(here.theta)
            change = optimize.lsq_linear(slope, here.miss, room, "bvls").x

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
