"""Sorting firms into groups by k-means on their wage distributions."""

import numpy as np

from bikit._base import summing
from bikit.errors import NotIdentifiedError
from bikit.panel import Matches

_POINTS = 20


def cluster(
    sample: Matches, y: np.ndarray, n_groups: int, n_starts: int, rng: np.random.Generator
) -> np.ndarray:
    """Each firm's group. Firms count by their weight, and are described by their share of rows
    below each of 20 quantiles of the outcome."""
    w = sample.w
    y = ((y - y.mean()) / (y.std() or 1.0)).round(10)  # rounding error must not break ties
    cuts = np.quantile(y, (np.arange(_POINTS) + 0.5) / _POINTS)
    cell = sample.firm * (_POINTS + 1) + np.searchsorted(cuts, y)
    below = (
        np.bincount(cell, w, sample.n_firms * (_POINTS + 1)).reshape(sample.n_firms, -1).cumsum(1)
    )
    # Merging equal firms also puts them in an order that owes nothing to their ids.
    points, place = np.unique(
        (below[:, :-1] / below[:, -1:]).round(10), axis=0, return_inverse=True
    )
    if len(points) < n_groups:
        raise NotIdentifiedError(
            f"The firms have only {len(points):,} different wage distributions, too few for "
            f"n_groups={n_groups}. Ask for fewer groups."
        )
    size = np.bincount(place.ravel(), below[:, -1])
    runs = (_lloyd(points, size, _spread_out(points, size, n_groups, rng)) for _ in range(n_starts))
    return min(runs, key=lambda run: run[0])[1][place.ravel()]


def _spread_out(
    points: np.ndarray, size: np.ndarray, n: int, rng: np.random.Generator
) -> np.ndarray:
    """The k-means++ start."""
    centres, distance = [], np.full(len(points), float(_POINTS))
    for _ in range(n):
        centres.append(points[rng.choice(len(points), p=size * distance / (size @ distance))])
        distance = np.minimum(distance, ((points - centres[-1]) ** 2).sum(axis=1))
    return np.array(centres)


def _lloyd(points: np.ndarray, size: np.ndarray, centres: np.ndarray) -> tuple[float, np.ndarray]:
    """Weighted k-means, which SciPy's does not offer. Returns the loss and the groups."""
    n, own, loss = len(points), (points**2).sum(axis=1), np.inf
    while True:
        distance = (centres**2).sum(axis=1) - points @ (2 * centres.T)
        group = distance.argmin(axis=1)
        cost = size * (own + distance[np.arange(n), group])
        for empty in np.setdiff1d(np.arange(len(centres)), group):
            worst = np.where(np.bincount(group)[group] > 1, cost, -1).argmax()
            group[worst], cost[worst] = empty, 0
        if loss - cost.sum() <= 1e-5 * abs(cost.sum()):
            return cost.sum(), group
        loss = cost.sum()
        centres = summing(group, size) @ points / np.bincount(group, size)[:, None]
