"""The conditional logit, equation (17), in time proportional to the rows.

Given the number of ones, the outcomes' law does not depend on the group's effect. So take the
effect at which that number is the expected one. Its probability is then an average of the count's
characteristic function over a circle, and the moments are averages of that function's derivatives.
For T rows, T + 1 points are exact. The count has a standard deviation σ, so 24 + 8.5σ points miss
less than rounding does (Bernstein's inequality), and at all but the first 32 and their mirror
images the function is zero to rounding.
"""

import numpy as np
from scipy.special import expit, log_expit, logit

from bikit._base import ranges
from bikit.differencing._likelihood import Derivatives
from bikit.errors import DataError

MAX_LENGTH = 200_000
_POINTS = 32
_ROWS_AT_ONCE = 5_000


class Groups:
    """Each group's outcomes given their sum. ``ids`` are the groups that say something about θ."""

    def __init__(self, group: np.ndarray, y: np.ndarray, x: np.ndarray) -> None:
        size = np.bincount(group)
        ones = np.bincount(group, y)
        order = np.argsort(group, kind="stable")
        starts = np.cumsum(size) - size
        x = x - x[order[starts]][group]  # exact zeros where a covariate is constant
        varies = np.bincount(group, abs(x).sum(axis=1)) > 0
        ids = np.flatnonzero((ones > 0) & (ones < size) & varies)
        if size[ids].max(initial=0) > MAX_LENGTH:
            raise DataError(
                f"A group has {size[ids].max():,} rows, and the limit is {MAX_LENGTH:,}. With "
                "groups so long, fixed_effects_logit has almost no bias."
            )
        self.ids = ids[np.argsort(size[ids], kind="stable")]  # a batch of short ones is quick
        batch = np.cumsum(size[self.ids]) // _ROWS_AT_ONCE
        self.batches = []
        for part in np.split(self.ids, np.flatnonzero(np.diff(batch)) + 1):
            rows = order[ranges(starts[part], size[part])]
            self.batches.append((size[part], y[rows], x[rows]))

    def derivatives(self, theta: np.ndarray) -> Derivatives:
        by_batch = [_terms(*batch, theta) for batch in self.batches]
        values, scores, curvatures = zip(*by_batch, strict=True)
        return sum(values), np.vstack(scores).sum(axis=0), np.sum(curvatures, axis=0)

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """In the order of ``ids``."""
        return np.vstack([_terms(*batch, theta)[1] for batch in self.batches])


def _terms(size: np.ndarray, y: np.ndarray, x: np.ndarray, theta: np.ndarray) -> Derivatives:
    """The log-likelihood, each group's score, and the curvature. Groups are runs of rows."""
    starts = np.cumsum(size) - size
    group = np.repeat(np.arange(len(size)), size)

    def by_group(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts)

    count = by_group(y.astype(float))
    index = x @ theta
    index += _effects(index, starts, group, count)[group]
    p = expit(index)[:, None]

    half = np.minimum(np.ceil(12 + 4.3 * np.sqrt(by_group(p * (1 - p)))), (size[:, None] + 1) // 2)
    points = 2 * half + 1
    m = np.arange(min(half.max(initial=0) + 1, _POINTS))
    angle = 2 * np.pi * m / points
    as_one = p * np.exp(1j * angle)[group]
    factor = 1 - p + as_one
    weight = np.multiply.reduceat(factor, starts) * np.exp(-1j * angle * count[:, None])
    weight *= np.where(m == 0, 1, 2) * (m <= half) / points  # mirror images count too
    chance = weight.real.sum(axis=1)
    weight /= chance[:, None]

    # At each point the rows are as if independent, with complex probabilities q.
    q = as_one / factor
    shifts = np.stack([by_group((q - p) * column[:, None]) for column in x.T], axis=2)
    weighted = weight[:, :, None] * shifts
    shift = weighted.real.sum(axis=1)
    inside = (weight[group] * q * (1 - q)).real.sum(axis=1)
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
        if abs(excess).max(initial=0) < 0.1:
            break
        low = np.where(excess < 0, effect, low)
        high = np.where(excess < 0, high, effect)
    return effect
