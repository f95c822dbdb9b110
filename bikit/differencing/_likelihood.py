"""Conditional likelihoods that are free of the effects, and their maximisation.

Each kind of term gives its log-likelihood, gradient and curvature in θ. All are concave, so
Newton's method on their sum finds the maximum, or shows that there is none.
"""

from collections.abc import Hashable, Sequence
from itertools import compress
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy.linalg import eigvalsh
from scipy.special import expit, log_expit

from bikit._base import Names, Note, checks, newton, progress
from bikit._linear import Standardised, build_design, require_rank
from bikit.errors import DataError, NotIdentifiedError
from bikit.results import Estimate, inference
from bikit.tables import as_numbers

_MAX_CELLS = 400_000_000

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
    other = pd.unique(numbers[(numbers != 0) & (numbers != 1)])
    if len(other):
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


class Comparisons(NamedTuple):
    """Configurations with two possible outcomes. The one that occurred had odds exp(d'θ)."""

    d: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, d: np.ndarray, weight: Any = 1.0) -> tuple["Comparisons", np.ndarray]:
        """Those whose odds depend on θ, and which they are."""
        informative = abs(d).max(axis=1) > 1e-10
        return cls(d[informative], np.broadcast_to(weight, len(d))[informative]), informative

    def derivatives(self, theta: np.ndarray) -> Derivatives:
        index = self.d @ theta
        miss = expit(-index)
        curvature = (self.d.T * (self.weight * miss * (1 - miss))) @ self.d
        return self.weight @ log_expit(index), (self.weight * miss) @ self.d, curvature

    def scores(self, theta: np.ndarray) -> np.ndarray:
        return self.d * (self.weight * expit(-(self.d @ theta)))[:, None]


def separation(names: Sequence[Hashable], direction: np.ndarray) -> NotIdentifiedError:
    involved = compress(names, abs(direction) > 0.05 * abs(direction).max())
    return NotIdentifiedError(
        f"Separation: {checks.examples(involved)} predicts the outcome perfectly wherever it "
        "matters, so the likelihood rises without end and no finite estimate exists. Use more "
        "data, or leave the covariate out."
    )


class _Point(NamedTuple):
    theta: np.ndarray
    value: float
    gradient: np.ndarray
    curvature: np.ndarray


def maximise(terms: Sequence[Terms], names: list[Hashable]) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method on a concave sum. Returns θ and the inverse of minus the Hessian."""

    def at(theta: np.ndarray) -> _Point:
        by_term = [term.derivatives(theta) for term in terms]
        return _Point(theta, *map(sum, zip(*by_term, strict=True)))  # type: ignore[arg-type]

    def step_from(point: _Point) -> newton.Step[_Point]:
        change = np.linalg.solve(point.curvature, point.gradient)

        def take(share: float) -> _Point | None:
            new = at(point.theta + share * change)
            if not new.value >= point.value * (1 + 1e-10):  # values are negative
                return None
            if eigvalsh(new.curvature, start.curvature)[0] < 1e-11:
                raise separation(names, change)
            return new

        return newton.Step(abs(change).max() / (1e-9 * (1 + abs(point.theta).max())), take)

    start = at(np.zeros(len(names)))
    scale = np.maximum(start.curvature.diagonal(), 1e-8 * -start.value)
    require_rank(start.curvature, scale, names, "the effects, in the informative configurations")
    best, settled = newton.damped_newton(start, step_from, progress.steps(range(100), "step"))
    if not settled:
        raise separation(names, best.theta)
    return best.theta, np.linalg.inv(best.curvature)


def in_own_units(
    params: pd.Series, covariance: np.ndarray, units: np.ndarray, notes: Sequence[str]
) -> dict[str, Any]:
    """The fields of a fit, from parameters of about unit size. A variance may not exist."""
    missing = covariance.diagonal() <= 1e-14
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
