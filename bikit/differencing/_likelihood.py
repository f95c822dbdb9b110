"""Conditional likelihoods that are free of the effects, and their maximisation.

Each kind of term gives its log-likelihood, gradient and curvature in θ. All are concave, so
Newton's method on their sum finds the maximum, or shows that there is none.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit

from bikit._base import Names, Note, blocks, checks, progress, ranges
from bikit._linear import Standardised, build_design, require_rank
from bikit.differencing import _long_groups
from bikit.errors import DataError, NotIdentifiedError
from bikit.results import Estimate, inference
from bikit.tables import as_numbers

_CELLS_AT_ONCE = 1_000_000
_MAX_CELLS = 400_000_000
MAX_LENGTH = 200_000
_SHORT = 40  # rows of a group, up to which the recursion over its rows is the quicker way

Derivatives = tuple[float, np.ndarray, np.ndarray]  # value, gradient, minus the Hessian


class LogitFit(Estimate):
    """Coefficients of a logit model with fixed effects.

    Attributes
    ----------
    counts : Series
        How many configurations of each kind were informative.
    """

    counts: pd.Series
    _title: str = "Logit"


class Terms(Protocol):
    def derivatives(self, theta: np.ndarray) -> Derivatives: ...


def binary(values: pd.Series | np.ndarray, name: Hashable) -> np.ndarray:
    numbers = as_numbers(pd.Series(values, name=name), "outcome")
    if len(other := pd.unique(numbers[(numbers != 0) & (numbers != 1)])):
        raise DataError(
            f"The column {name!r} is not binary: it holds {checks.examples(other)}. "
            "Code it as 0 and 1, or False and True."
        )
    return numbers == 1


def regressors(frame: pd.DataFrame, covariates: Names) -> Standardised:
    matrix, names, _ = build_design(frame, covariates, "covariate")
    if not names:
        raise DataError("There is no coefficient to estimate. Name a covariate that varies.")
    if len(frame) * len(names) > _MAX_CELLS:
        raise DataError(
            f"Rows times covariates may be at most {_MAX_CELLS:,}. Use fewer covariates."
        )
    return Standardised.of(matrix.toarray(), names)


class Comparisons:
    """Configurations with two possible outcomes. The one that occurred had odds exp(d'θ)."""

    def __init__(self, d: np.ndarray, weight: np.ndarray) -> None:
        self.d, self.weight = d, weight

    def derivatives(self, theta: np.ndarray) -> Derivatives:
        value, gradient, curvature = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for rows in blocks(len(self.d), 50_000):
            d, weight = self.d[rows], self.weight[rows]
            index = d @ theta
            miss = expit(-index)
            value += weight @ log_expit(index)
            gradient += (weight * miss) @ d
            curvature += (d.T * (weight * miss * (1 - miss))) @ d
        return value, gradient, curvature

    def scores(self, theta: np.ndarray) -> np.ndarray:
        return self.d * (self.weight * expit(-(self.d @ theta)))[:, None]


class Groups:
    """Each group's outcomes given their sum: the conditional logit, equation (17)."""

    def __init__(self, group: np.ndarray, y: np.ndarray, x: np.ndarray) -> None:
        size, ones = np.bincount(group), np.bincount(group, y)
        order = np.argsort(group, kind="stable")
        starts = np.cumsum(size) - size
        x = x - x[order[starts]][group]  # exact zeros where a covariate is constant
        useful = (ones > 0) & (ones < size) & (np.bincount(group, abs(x).sum(axis=1)) > 0)
        if size[useful].max(initial=0) > MAX_LENGTH:
            raise DataError(
                f"A group has {size[useful].max():,} rows, and the limit is {MAX_LENGTH:,}. With "
                "groups so long, fixed_effects_logit has almost no bias."
            )
        flip = (ones > size / 2)[group]  # count the rarer outcome
        self.y, self.x = (y ^ flip)[order], np.where(flip[:, None], -x, x)[order]
        self.ids = np.flatnonzero(useful)
        self.ids = self.ids[np.argsort(size[self.ids], kind="stable")]
        self.size, self.starts = size[self.ids], starts[self.ids]

    def _blocks(self, theta: np.ndarray) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        yield from self._short_blocks(theta)
        long = np.flatnonzero(self.size > _SHORT)
        batch = np.cumsum(self.size[long]) * _long_groups.POINTS * 10 // _CELLS_AT_ONCE
        for part in np.split(long, np.flatnonzero(np.diff(batch)) + 1) if len(long) else ():
            rows = ranges(self.starts[part], self.size[part])
            yield _long_groups.terms(self.size[part], self.y[rows], self.x[rows], theta)

    def _short_blocks(self, theta: np.ndarray) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
        k = len(theta)
        for length in np.unique(self.size[self.size <= _SHORT]):
            starts = self.starts[self.size == length]
            for part in np.array_split(
                starts, min(len(starts), len(starts) * length * k * k // _CELLS_AT_ONCE + 1)
            ):
                rows = part[:, None] + np.arange(length)
                x, y, each = self.x[rows], self.y[rows], np.arange(len(part))
                count, seen = y.sum(axis=1), np.einsum("gt,gtk->gk", y, x)
                log_total, mean, covariance = _given_the_count(x, theta, count.max())
                value = (seen @ theta - log_total[each, count]).sum()
                yield value, seen - mean[each, count], covariance[each, count].sum(axis=0)

    def derivatives(self, theta: np.ndarray) -> Derivatives:
        value, gradient, curvature = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for part, scores, covariance in self._blocks(theta):
            value += part
            gradient += scores.sum(axis=0)
            curvature += covariance
        return value, gradient, curvature

    def scores(self, theta: np.ndarray) -> np.ndarray:
        """In the order of ``ids``."""
        return np.vstack([np.empty((0, len(theta))), *(block[1] for block in self._blocks(theta))])


def _given_the_count(x: np.ndarray, theta: np.ndarray, most: int) -> tuple[np.ndarray, ...]:
    """For each number of ones: the log of the summed odds, and the mean and variance of Σyx.

    Each period is either a one or a zero, so the new law is a mixture of two old ones.
    """
    n, length, k = x.shape
    log_total = np.full((n, most + 1), -np.inf)
    log_total[:, 0] = 0
    mean, covariance = np.zeros((n, most + 1, k)), np.zeros((n, most + 1, k, k))
    for t in range(length):
        new, old = slice(1, min(t + 1, most) + 1), slice(min(t + 1, most))
        as_one = log_total[:, old] + (x[:, t] @ theta)[:, None]
        log_total[:, new] = np.logaddexp(log_total[:, new], as_one)
        p = np.exp(as_one - log_total[:, new])[..., None]
        gap = mean[:, old] + x[:, t, None] - mean[:, new]
        between = ((1 - p) * gap)[..., None] * gap[..., None, :]
        covariance[:, new] += p[..., None] * (covariance[:, old] - covariance[:, new] + between)
        mean[:, new] += p * gap
    return log_total, mean, covariance


def separation(names: Sequence[Hashable], direction: np.ndarray) -> NotIdentifiedError:
    involved = [
        names[j] for j in np.flatnonzero(abs(direction) > 0.05 * abs(direction).max()).tolist()
    ]
    return NotIdentifiedError(
        f"Separation: {checks.examples(involved)} predicts the outcome perfectly wherever it "
        "matters, so the likelihood rises without end and no finite estimate exists. Use more "
        "data, or leave the covariate out."
    )


def maximise(terms: Sequence[Terms], names: list[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method on a concave sum. Returns θ and the inverse of minus the Hessian."""

    def total(theta: np.ndarray) -> list:
        return [
            sum(parts) for parts in zip(*(term.derivatives(theta) for term in terms), strict=True)
        ]

    theta = np.zeros(len(names))
    value, gradient, first = total(theta)
    scale = np.maximum(first.diagonal(), 1e-8 * -value)
    require_rank(first, scale, names, "the effects, in the informative configurations")
    curvature, root = first, np.linalg.inv(np.linalg.cholesky(first))
    for _ in progress.steps(range(100), "step"):
        step = np.linalg.solve(curvature, gradient)
        if abs(step).max() < 1e-9 * (1 + abs(theta).max()):
            return theta + step, np.linalg.inv(curvature)
        while (new := total(theta + step))[0] < value - 1e-10 * abs(value):
            step /= 2
        theta, (value, gradient, curvature) = theta + step, new
        if np.linalg.eigvalsh(root @ curvature @ root.T)[0] < 1e-11:
            break
    raise separation(names, step)


def in_own_units(
    params: pd.Series, covariance: np.ndarray, units: np.ndarray, notes: Sequence[str]
) -> dict[str, Any]:
    """The fields of a fit, from parameters of about unit size. A variance may not exist."""
    missing = ~(covariance.diagonal() > 1e-14)
    if missing.any():
        text = "Too few configurations are free of overlap to estimate a variance."
        notes = [*notes, Note(text, "no_variance")]
    covariance = np.where(missing, np.nan, covariance) * np.outer(units, units)
    return inference(params * units, covariance) | {"notes": tuple(notes)}


def result(
    title: str,
    x: Standardised,
    theta: np.ndarray,
    covariance: np.ndarray,
    counts: dict[str, int],
    facts: dict[str, str],
    notes: list[str],
) -> LogitFit:
    """Back in the covariates' own units."""
    informative = ", ".join(f"{n:,} {kind}" for kind, n in counts.items())
    return LogitFit(
        **in_own_units(pd.Series(theta, x.names), covariance, 1 / x.scale, notes),
        counts=pd.Series(counts, name="informative"),
        diagnostics=facts | {"informative": informative},
        _title=title,
    )
