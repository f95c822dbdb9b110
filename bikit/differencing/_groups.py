"""The conditional logit's terms for long groups, in time proportional to their rows.

Given the number of ones, the outcomes' law does not depend on the group's effect. So take the
effect at which that number is the expected one. Its probability is then an average of the count's
characteristic function over a circle, and the moments are averages of that function's derivatives.
The count has a standard deviation σ, so 24 + 8.5σ points miss less than rounding does (Bernstein's
inequality), and at all but the first 32 and their mirror images the function is zero to rounding.
"""

import numpy as np
from scipy.special import expit, log_expit, logit

POINTS = 32


def terms(
    size: np.ndarray, y: np.ndarray, x: np.ndarray, theta: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, each group's score, and the curvature. Groups are runs of rows."""
    starts, group = np.cumsum(size) - size, np.repeat(np.arange(len(size)), size)

    def by_group(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts)

    count, index = by_group(y.astype(float)), x @ theta
    index += _effects(index, starts, group, count)[group]
    p = expit(index)[:, None]

    points, m = 2 * np.ceil(12 + 4.3 * np.sqrt(by_group(p * (1 - p)))) + 1, np.arange(POINTS)
    angle = 2 * np.pi * m / points
    as_one = p * np.exp(1j * angle)[group]
    factor = 1 - p + as_one
    weight = np.multiply.reduceat(factor, starts) * np.exp(-1j * angle * count[:, None])
    weight *= np.where(m == 0, 1, 2) * (2 * m < points) / points  # mirror images count too
    chance = weight.real.sum(axis=1)
    weight /= chance[:, None]

    # At each point the rows are as if independent, with complex probabilities q.
    q = as_one / factor
    shifts = np.stack([by_group((q - p) * column[:, None]) for column in x.T], axis=2)
    weighted = weight[:, :, None] * shifts
    shift, inside = weighted.real.sum(axis=1), (weight[group] * q * (1 - q)).real.sum(axis=1)
    between = np.tensordot(weighted, shifts, ([0, 1], [0, 1])).real - shift.T @ shift
    value = log_expit(np.where(y, index, -index)).sum() - np.log(chance).sum()
    return value, by_group((y[:, None] - p) * x) - shift, x.T * inside @ x + between


def _effects(
    index: np.ndarray, starts: np.ndarray, group: np.ndarray, count: np.ndarray
) -> np.ndarray:
    """By bisection, effects at which each group's count is within 0.1 of its expectation."""
    level = logit(count / np.bincount(group))
    low = level - np.maximum.reduceat(index, starts)
    high = level - np.minimum.reduceat(index, starts)
    for _ in range(100):
        effect = (low + high) / 2
        excess = np.add.reduceat(expit(index + effect[group]), starts) - count
        if abs(excess).max() < 0.1:
            break
        low, high = np.where(excess < 0, effect, low), np.where(excess < 0, high, effect)
    return effect
