"""Estimates of ω, the variance of each match's weighted sum of errors (Kline 2024, section 4.2).

A residual from the fit without a unit is its ordinary residual divided by 1 - P, where P is its
leverage. Its product with the unit's own outcome is unbiased for the error's variance.
"""

from typing import Any, NamedTuple

import numpy as np

from bikit._linear import Regression
from bikit.errors import ConvergenceError


class Leverage(NamedTuple):
    """Each match's leverage. A sketched one comes with the variance and bias of 1 - value."""

    value: np.ndarray
    variance: np.ndarray | None = None
    bias: np.ndarray | None = None

    def inflation(self, match: Any, share: Any = 1.0) -> np.ndarray:
        """1/(1 - P) for a part of each given match that carries this share of its weight."""
        left = 1 - share * self.value[match]
        if self.variance is None or self.bias is None:
            return 1 / left
        return (
            1 - self.variance[match] * (share / left) ** 2 + self.bias[match] * share / left
        ) / left


def sketch_sums(q: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Over draws in rows, the sums of a = (Pq)², b = (q - Pq)², a², b² and ab."""
    a, b = np.square(fitted, order="C"), np.square(q - fitted, order="C")
    return np.array([part.sum(axis=0) for part in (a, b, a * a, b * b, a * b)])


def sketched(sums: np.ndarray, draws: int) -> Leverage:
    """Leverages from random signs q, with what is needed to remove the bias of 1/(1 - P)."""
    a, b, aa, bb, ab = sums / draws
    p, m = a / (a + b), b / (a + b)
    if m.min() < 1e-7:
        raise ConvergenceError(
            "Some leverage is too close to one for the sketch to tell the difference, as on a very "
            "long cycle. Use method='exact'."
        )
    variance = (m**2 * aa + p**2 * bb - 2 * m * p * ab) / draws
    return Leverage(p, variance, (m * aa - p * bb + (m - p) * ab) / draws)


def of_movers(model: Regression) -> np.ndarray:
    return model.graph.worker_degree[model.graph.worker] > 1


def by_match(
    model: Regression, leverage: Leverage, matches: np.ndarray, convention: str | None = None
) -> np.ndarray:
    """Outcome times cross-fit residual, for matches on a cycle. Allows serial correlation."""
    matches = np.flatnonzero(matches)
    weight = model.twoway.weight[matches]
    if convention is None:
        centred = model.means[matches] - model.level
    else:
        centred = (
            model.means[matches] - np.mean(model.twoway.weight**0.5 * model.means) / weight**0.5
        )
    return weight**2 * centred * model.match_residuals[matches] * leverage.inflation(matches)


def by_row(model: Regression, leverage: Leverage, matches: np.ndarray) -> np.ndarray:
    """The same from single rows, whose errors must then be independent."""
    rows = matches[model.sample.match]
    match, w = model.sample.match[rows], model.sample.w[rows]
    inflation = leverage.inflation(match, w / model.twoway.weight[match])
    terms = w**2 * (model.y[rows] - model.level) * model.residuals[rows] * inflation
    return np.bincount(match, terms, len(matches))[matches]


def of_stayers(model: Regression, matches: np.ndarray) -> np.ndarray:
    """`by_row` for matches whose mean is fitted exactly. Their sums are enough for it."""
    within = model.net.within
    return (within.second + (model.means - model.level) * within.first)[matches]


def of_moves(
    model: Regression, leverage: Leverage, moves: np.ndarray, leave_out: str, convention: str | None
) -> np.ndarray:
    if leave_out == "match":
        return by_match(model, leverage, moves, convention)
    return by_row(model, leverage, moves)


def cross_fit(
    model: Regression, leverage: Leverage, leave_out: str, convention: str | None = None
) -> np.ndarray:
    """On a leave-out set. A stayer's only match cannot be left out, so stayers go by row."""
    moves = of_movers(model)
    omega = np.empty(len(moves))
    omega[moves] = of_moves(model, leverage, moves, leave_out, convention)
    omega[~moves] = of_stayers(model, ~moves)
    return omega


def squared(model: Regression, matches: np.ndarray) -> np.ndarray:
    """HC2, clustered by match: never negative, and unbiased under equal variances."""
    weight, left = model.twoway.weight[matches], 1 - model.twoway.leverage[matches]
    return (weight * model.match_residuals[matches]) ** 2 / left
