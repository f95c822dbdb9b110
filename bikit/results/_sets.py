"""Confidence sets that invert a test."""

from collections.abc import Callable, Iterable
from functools import cache
from itertools import pairwise

import numpy as np

Pieces = list[tuple[float, float]]


def not_rejected(excess: Callable[[float], float], points: Iterable[float]) -> Pieces:
    """The intervals in which a statistic's ``excess`` over its critical value is at most zero.

    An end is looked for between each two neighbouring points. If the first or the last point is
    not rejected, the set is taken to go on for ever.
    """
    from scipy.optimize import brentq

    excess = cache(excess)
    points = sorted(points)
    ends = [-np.inf] if excess(points[0]) <= 0 else []
    for left, right in pairwise(points):
        if (excess(left) <= 0) != (excess(right) <= 0):
            ends.append(brentq(excess, left, right, xtol=1e-4 * (right - left)))
    ends.append(np.inf)  # which is left over unless the last piece is open
    return list(zip(ends[::2], ends[1::2], strict=False))
