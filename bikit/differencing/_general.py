"""Functional differencing for any model with finitely many outcomes (Propositions 1 and 2).

With P the matrix of outcome probabilities over many values of the effects, a restriction is a
vector φ with Pφ = 0, and the function for an average effect m is a solution of Pψ = m.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import Note, checks, seeds
from bikit._linear import pivots
from bikit.errors import DataError
from bikit.results import Result

MAX_OUTCOMES = 512
_ZERO = 1e-12  # singular values below this, relative to the largest, are rounding error
_CLEAR = 1e-8
INEXACT = Note(
    "The singular values fade without a clear gap, so floating point cannot tell an exact answer "
    "from one that holds only within the grid. Try a smaller model, or see whether a wider grid of "
    "effects changes the result.",
    "inexact_restrictions",
)

Model = Callable[..., float]


class InvalidProbabilities(DataError):
    """At this θ, which a search can step back from."""


class Restrictions(Result):
    """The answer of `find_restrictions`.

    Attributes
    ----------
    functions : DataFrame
        A basis of all restrictions at this θ: one column each, with a row for each outcome.
    informative : bool
        Whether any of them fails at nearby values of θ, and so says something about it.
    singular_values : Series
        Of the scaled probabilities. Those that are zero to rounding error are the restrictions.
    """

    functions: pd.DataFrame
    informative: bool
    singular_values: pd.Series
    _title = "Functions with mean zero whatever the effects"
    _when_empty = "None exists."

    def tidy(self) -> pd.DataFrame:
        """The table ``functions``."""
        return self.functions


class EffectFunction(Result):
    """The answer of `find_effect_function`.

    Attributes
    ----------
    exists : bool
    function : Series or None
        One function of the outcome whose mean is the effect. Adding a restriction gives another.
    curves : DataFrame
        At each value of the effects that was tried, the ``target`` and the ``closest`` that the
        mean of any function comes to it.
    """

    exists: bool
    function: pd.Series | None
    curves: pd.DataFrame
    _title = "A function whose mean is the average effect"
    _when_empty = "None exists."

    def tidy(self) -> pd.DataFrame:
        """The function as a column, or no rows if none exists."""
        return pd.DataFrame({"function": [] if self.function is None else self.function})


def effect_grid(
    effects: int | np.ndarray, outcomes: Sequence[Hashable], seed: seeds.Seed
) -> np.ndarray:
    if not 2 <= len(outcomes) <= MAX_OUTCOMES or len(set(outcomes)) < len(outcomes):
        raise DataError(
            f"outcomes must list from 2 to {MAX_OUTCOMES} different values, and has "
            f"{len(outcomes):,}."
        )
    if np.ndim(effects) == 0:
        size = 2 * len(outcomes) + 100, checks.whole("effects", effects)
        grid = seeds.generator(seed, "effects").uniform(-4, 4, size)
        return grid[:, 0] if size[1] == 1 else grid
    grid = np.asarray(effects, dtype=float)
    if len(grid) <= len(outcomes):
        raise DataError(
            f"{len(grid)} values of the effects would give spurious restrictions. Give more than "
            f"the {len(outcomes)} outcomes."
        )
    return grid


def probabilities(
    model: Model, outcomes: Sequence[Hashable], grid: np.ndarray, theta: Any, *x: Any
) -> np.ndarray:
    return checked(
        np.array([[model(y, a, theta, *x) for y in outcomes] for a in grid], float), theta
    )


def checked(table: np.ndarray, theta: Any) -> np.ndarray:
    """Probabilities, with the outcomes on the last axis."""
    invalid = table[~((table >= 0).all(axis=-1) & (abs(table.sum(axis=-1) - 1) < 1e-9))]
    if len(invalid):
        raise InvalidProbabilities(
            f"At θ = {np.round(theta, 4)} and some effects, the probabilities add up to "
            f"{invalid[0].sum():.6g}, and the least is {invalid[0].min():.3g}. Check the model, "
            "and that no outcome is missing."
        )
    return table


def _column_sizes(table: np.ndarray) -> np.ndarray:
    """To divide by, so that a rare outcome is not taken for an impossible one."""
    return np.where(table.any(axis=0), np.linalg.norm(table, axis=0), 1.0)


def _index(outcomes: Sequence[Hashable]) -> pd.Index:
    return pd.Index(list(outcomes), name="outcome", tupleize_cols=False)


def _reduced(basis: np.ndarray) -> np.ndarray:
    """The same space in reduced echelon form, whose columns involve few outcomes."""
    leading = pivots(basis @ basis.T, np.full(len(basis), 0.01)) > 0
    reduced = basis @ np.linalg.pinv(basis[leading])
    return np.where(abs(reduced) > 1e-9, reduced, 0.0)


def _doubt(values: np.ndarray) -> tuple[Note, ...]:
    return (INEXACT,) if ((values > _ZERO) & (values < _CLEAR)).any() else ()


def find_restrictions(
    model: Model,
    outcomes: Sequence[Hashable],
    theta: Any,
    effects: int | np.ndarray = 1,
    *,
    seed: seeds.Seed = 0,
) -> Restrictions:
    """Find every function of the outcome whose mean is zero at θ, whatever the effects.

    Parameters
    ----------
    model : callable
        ``model(y, a, theta)`` is the probability of the outcome y, given the effects a. Fix any
        covariates inside it.
    outcomes : sequence
        All possible outcomes, at most 512.
    theta : float or array
    effects : int or array
        The number of effects, which are then drawn from [-4, 4], or a grid with one row a value.
    seed : int or Generator

    Examples
    --------
    >>> def two_coins(y, a, theta):  # the second coin's odds are theta times the first's
    ...     odds = np.exp(a) * np.array([1, theta])
    ...     return np.prod(odds**y / (1 + odds))
    >>> restrictions = find_restrictions(two_coins, [(0, 0), (0, 1), (1, 0), (1, 1)], theta=3.0)
    >>> restrictions.functions[1].round(6).tolist()
    [0.0, 1.0, -3.0, 0.0]
    """
    outcomes = list(outcomes)
    grid = effect_grid(effects, outcomes, seed)
    table = probabilities(model, outcomes, grid, theta)
    scale = _column_sizes(table)
    _, values, vectors = np.linalg.svd(table / scale, full_matrices=False)
    values /= values[0]
    null = vectors[values <= _ZERO].T
    functions = _reduced(null) / scale[:, None]
    functions /= functions[(functions != 0).argmax(axis=0), np.arange(null.shape[1])]

    steps = np.diag(1e-3 * np.maximum(abs(np.ravel(theta)), 1)).reshape(-1, *np.shape(theta))
    nearby = np.vstack([probabilities(model, outcomes, grid, theta - step) for step in steps])
    informative = bool(abs(nearby / scale @ null).max(initial=0) > _CLEAR)
    facts = {"restrictions": f"{null.shape[1]}, {'' if informative else 'not '}informative about θ"}
    facts["smallest singular value that is not zero"] = f"{values[values > _ZERO].min():.1e}"
    return Restrictions(
        functions=pd.DataFrame(functions + 0.0, _index(outcomes), range(1, null.shape[1] + 1)),
        informative=informative,
        singular_values=pd.Series(values, range(1, len(values) + 1)),
        diagnostics=facts,
        notes=_doubt(values),
    )


def find_effect_function(
    model: Model,
    outcomes: Sequence[Hashable],
    theta: Any,
    effect: Callable[[Any, Any], float],
    effects: int | np.ndarray = 1,
    *,
    seed: seeds.Seed = 0,
) -> EffectFunction:
    """Find a function of the outcome whose mean is ``effect(a, theta)``, or show there is none.

    The other parameters are those of `find_restrictions`.
    """
    outcomes = list(outcomes)
    grid = effect_grid(effects, outcomes, seed)
    table = probabilities(model, outcomes, grid, theta)
    target = np.array([effect(a, theta) for a in grid], dtype=float)
    if not np.isfinite(target).all():
        raise DataError("The effect is not finite everywhere on the grid. Give a narrower one.")
    scale = _column_sizes(table)
    solution, _, _, values = np.linalg.lstsq(table / scale, target, rcond=_ZERO)
    closest = table @ (solution / scale)
    gap = abs(closest - target).max()
    exists = bool(gap <= 1e-10 * abs(target).max())
    points = pd.DataFrame(grid.reshape(len(grid), -1)).rename(columns=lambda k: f"a{k + 1}")
    function = pd.Series((solution / scale).round(12) + 0.0, _index(outcomes))
    return EffectFunction(
        exists=exists,
        function=function if exists else None,
        curves=points.assign(target=target, closest=closest).sort_values("a1", ignore_index=True),
        diagnostics={} if exists else {"the closest function misses by up to": f"{gap:.2g}"},
        notes=_doubt(values / values[0]),
    )
