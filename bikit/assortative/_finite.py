"""What equation (13), a limit, leaves out of a finite market.

In the limit a firm hires at a single quantile, and no worker stands out. A large firm spans many
quantiles, and the best worker of a skewed market is far ahead of her colleagues. In a small market
there are few to choose from. Markets simulated with the observed traits measure the gap that this
makes, and give Σ of Theorem 4.
"""

from dataclasses import dataclass, replace

import numpy as np

from bikit.assortative._moments import Moments

_SMALL_GAP = 0.4  # in standard deviations of a moment
_TILT_DRAWS = 30


@dataclass(frozen=True)
class Correction:
    """What to add to equation (13): ``gap`` where that equals ``at``, with the slope ``tilt``.

    A line in the limit's moments, unlike one in θ, levels off where they do.
    """

    at: np.ndarray
    gap: np.ndarray
    tilt: np.ndarray

    def __call__(self, limit: np.ndarray) -> np.ndarray:
        return self.gap + self.tilt @ (limit - self.at)


def measure(
    moments: Moments, theta: np.ndarray, draws: int, seed: int
) -> tuple[Correction, np.ndarray]:
    """The correction near θ, and Σ.

    Both are inversely proportional to the size of a market in which no one stands out. So a large
    market is scaled down, unless its part shows that someone does.
    """
    limit = np.zeros(len(moments.names)) if moments.custom else moments.quadrature(theta)
    flat = np.diag(0 * limit)
    if part := _part(moments, np.random.default_rng([seed, 1])):
        gap, sigma = _gap_and_covariance(part, theta, draws, seed)
        if _is_small(gap, sigma):
            share = len(part.x.values) / len(moments.x.values)
            return Correction(limit, gap * share, flat), sigma * share
    gap, sigma = _gap_and_covariance(moments, theta, draws, seed)
    if moments.custom or (_is_small(gap, sigma) and not moments.market.any()):
        return Correction(limit, gap, flat), sigma
    return Correction(limit, gap, _tilt(moments, theta, seed)), sigma


def _gap_and_covariance(
    moments: Moments, theta: np.ndarray, draws: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    simulated = moments.simulated(theta, draws, seed)
    mean = simulated.mean(axis=0)
    limit = mean if moments.custom else moments.quadrature(theta)
    return mean - limit, np.cov(simulated.T)


def _is_small(gap: np.ndarray, sigma: np.ndarray) -> bool:
    return all(gap**2 <= _SMALL_GAP**2 * sigma.diagonal())


def _tilt(moments: Moments, theta: np.ndarray, seed: int) -> np.ndarray:
    """How the gap moves with the limit's moments, by wide differences in θ on common draws.

    In one market its change with β is left at zero: few firms change places, so that would be
    mostly noise.
    """
    steps = np.diag(0.1 * (moments.error_scale + abs(theta)))
    of_limit = [moments.quadrature(theta + h) - moments.quadrature(theta - h) for h in steps]
    of_gap = np.zeros_like(of_limit)
    for k, h in enumerate(steps if moments.market.any() else steps[: len(moments.x.names)]):
        above = moments.simulated(theta + h, _TILT_DRAWS, seed)
        below = moments.simulated(theta - h, _TILT_DRAWS, seed)
        of_gap[k] = np.mean(above - below, axis=0) - of_limit[k]
    return np.linalg.lstsq(of_limit, of_gap, rcond=1e-6)[0].T


def _part(whole: Moments, rng: np.random.Generator) -> Moments | None:
    """A random part of a large market, if its sizes and traits have the tails of the whole."""
    n = len(whole.x.values)
    n_firms = len(whole.capacity)
    share = max(3_000 / n, 500 / n_firms)
    if share >= 0.5 or whole.custom or whole.market.any():
        return None
    # Spread over the sizes, and so representative of them.
    order = np.lexsort((rng.random(n_firms), whole.capacity))
    firms = order[((np.arange(int(share * n_firms)) + 0.5) / share).astype(int)]
    capacity = whole.capacity[firms]
    rows = rng.choice(n, capacity.sum(), replace=False)
    sizes = np.mean(capacity**2) / np.mean(whole.capacity**2)
    fourth = np.square(whole.f.values**2)
    tails = fourth[rows].mean(axis=0) / fourth.mean(axis=0)
    if not (0.8 < sizes < 1.25 and tails.min() > 0.5 and tails.max() < 2):
        return None
    return replace(
        whole,
        x=whole.x.taking(rows),
        f=whole.f.taking(rows),
        z=whole.z.taking(firms),
        g=whole.g.taking(firms),
        capacity=capacity,
        market=whole.market[firms],
    )
