"""The middle of a sandwich covariance, from scores with one row an observation."""

from collections.abc import Sequence

import numpy as np

from bikit._base import distinct


def clustered(keys: Sequence[np.ndarray], scores: np.ndarray) -> np.ndarray:
    """Σ SS', where S adds up the scores that have a key. Each array gives every score one key."""
    n = max(int(key.max(initial=0)) for key in keys) + 1
    if n > 4 * len(scores):
        keys = np.split(distinct(np.concatenate(keys))[1], len(keys))
    n = max(int(key.max(initial=0)) for key in keys) + 1
    sums = np.array([sum(np.bincount(key, column, n) for key in keys) for column in scores.T])
    return sums @ sums.T
