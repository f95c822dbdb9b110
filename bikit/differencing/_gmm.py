"""Section 8's estimator: θ sets the sum of a restriction over small configurations to zero."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import Names, Note, checks, listed, progress, seeds
from bikit._linear import complete_rows, overlapping, overlaps
from bikit.differencing._general import INEXACT, effect_grid
from bikit.differencing._likelihood import in_own_units
from bikit.differencing._overlap import pooled_ids, rests_on_few
from bikit.differencing._projection import InvalidProbabilities, Model, Projected, Tables, project
from bikit.errors import ConvergenceError, DataError, NotIdentifiedError
from bikit.results import Estimate
from bikit.tables import as_numbers

MAX_MEMBERS = 6
_NOTHING = 1e-5  # a restriction's value below this is the error of a numerical derivative
_UNLIKELY = 1e-9
_NO_ROOT = (
    "The search found no θ at which the moments are zero. Try another start, centre the covariates "
    "so that the grid spans the effects, or write a bounded parameter as exp or expit of another."
)

Moments = Callable[[np.ndarray], np.ndarray]  # from θ to a row for each configuration


class GMMFit(Estimate):
    """The answer of `gmm`.

    Attributes
    ----------
    moments : DataFrame
        Each configuration's restriction at the estimate, one column a parameter. They add up to
        zero. A row of zeros says nothing about θ.
    """

    moments: pd.DataFrame
    _title = "Functional differencing, by the method of moments"


def gmm(
    frame: pd.DataFrame,
    model: Model,
    outcomes: Sequence[Hashable],
    start: float | Sequence[float] | Mapping[Hashable, float],
    effects: int | np.ndarray = 1,
    *,
    observed: Names,
    covariates: Names = (),
    members: Names = (),
    seed: seeds.Seed = 0,
) -> GMMFit:
    """Estimate θ in your own model with finitely many outcomes, whatever the effects.

    At each θ it finds the restrictions, as `find_restrictions` does, and combines them into one for
    each parameter. The estimate sets their sums to zero. In a logit this is the conditional
    likelihood's estimate. In other models the equations can have several roots: try other starts.

    Parameters
    ----------
    frame : DataFrame
        One row for each configuration, such as a person over all periods, or a pair of movers.
    model : callable
        ``model(y, a, theta, x)`` is the probability of the outcome y, given the effects a and the
        row's covariates x. It is far faster if each ``a[j]`` and ``x[j]`` may be an array, as they
        may in plain NumPy arithmetic.
    outcomes : sequence
        All possible outcomes, at most 512: tuples, if ``observed`` names several columns.
    start : float, sequence, or mapping from names to floats
        Where the search for θ begins. The model gets a float, or an array in this order.
    effects : int or array
        As in `find_restrictions`. The grid should roughly span the real effects.
    observed : column name or list of them
        The outcome that occurred.
    covariates : list of column names
        Numbers, in the order of x. They may include an initial condition.
    members : list of column names
        Ids of one kind, such as the two workers of a pair. Standard errors allow for dependence
        between rows that have an id in common. By default rows are independent.
    seed : int or Generator

    Raises
    ------
    NotIdentifiedError
        If no restriction says anything about a parameter, or the estimate runs off to infinity.

    Examples
    --------
    >>> def two_coins(y, a, theta, x):  # the second coin's odds are theta times the first's
    ...     one, two = np.exp(a), np.exp(a) * theta
    ...     return one ** y[0] * two ** y[1] / (1 + one) / (1 + two)
    >>> outcomes = [(0, 0), (0, 1), (1, 0), (1, 1)]
    >>> tosses = pd.DataFrame(np.repeat(outcomes, [50, 60, 20, 70], axis=0), columns=["p", "q"])
    >>> gmm(tosses, two_coins, outcomes, start=1.0, observed=["p", "q"]).params.round(4).item()
    3.0
    """
    observed = listed(observed)
    covariates = listed(covariates)
    members = listed(members)
    outcomes = list(outcomes)
    names, first = _parameters(start)
    table = complete_rows(frame, {"outcome": observed, "covariate": covariates, "group": members})
    rows = table.frame
    grid = effect_grid(effects, outcomes, seed)
    y = _positions(rows, observed, outcomes)
    x, cell = _distinct_rows(rows, covariates)
    agents, n_agents = _agents(rows, members)
    tables = Tables(model, outcomes, grid, x, first)
    units = tables.units(first.ravel(), names)
    nudged = first.ravel() / units + 0.02  # a round θ may be a special case, as 0 is in a probit
    usual = project(tables, nudged * units, units).n_restrictions

    def moments(scaled: np.ndarray, target: np.ndarray | None = None) -> np.ndarray:
        return project(tables, scaled * units, units, usual, target).functions[cell, y]

    scaled = _solve(moments, nudged, names)
    projected = project(tables, scaled * units, units, usual)
    values = projected.functions[cell, y]
    # How the best restriction changes with θ has mean zero, and would only add noise to the slope.
    slope = _slope(partial(moments, target=projected.functions), scaled, values)
    influence = np.linalg.solve(slope, values.T).T
    covariance = overlapping(influence, overlaps(agents))
    few = rests_on_few(values, names, "members" if members else "rows", agents)

    informative = int((abs(values).max(axis=1) > _NOTHING).sum())
    dependent = f"rows that share one of {n_agents:,} members" if members else "independent rows"
    facts = {"informative": checks.counted(informative, "row"), "errors allow for": dependent}
    notes = [*table.notes, *few, *_doubts(projected, cell, y)]
    return GMMFit(
        **in_own_units(pd.Series(scaled, names), covariance, units, notes),
        moments=pd.DataFrame(values / units, rows.index, names),
        diagnostics=table.facts() | facts,
    )


def _parameters(start: Any) -> tuple[list[Hashable], np.ndarray]:
    if isinstance(start, Mapping | pd.Series):
        names = list(start.keys())
        values = [value for _, value in start.items()]
    elif np.ndim(start):
        names = [f"theta[{k}]" for k in range(len(start))]
        values = start
    else:
        return ["theta"], np.array(checks.between("start", start))
    if not names:
        raise DataError("start is empty. Give a starting value for each parameter.")
    return names, np.array([checks.between("each start", value) for value in values])


def _positions(rows: pd.DataFrame, observed: list, outcomes: list[Hashable]) -> np.ndarray:
    """Each row's place among the outcomes."""
    if not observed:
        raise DataError("observed is empty. Name the columns that hold the outcome.")
    place = {y if isinstance(y, tuple) else (y,): k for k, y in enumerate(outcomes)}
    seen = list(zip(*(rows[name].tolist() for name in observed), strict=True))
    if unknown := [y for y in dict.fromkeys(seen) if y not in place]:
        raise DataError(
            f"The columns {observed} hold {checks.examples(unknown)}, and the outcomes are "
            f"{checks.examples(outcomes)}. List every outcome, with an entry for each column."
        )
    return np.array([place[y] for y in seen])


def _distinct_rows(rows: pd.DataFrame, covariates: list) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values of x, which share their restrictions, and each row's place among them."""
    if absent := [name for name in covariates if name not in rows]:
        raise DataError(f"The model takes columns of numbers, and {absent[0]!r} is not one.")
    columns = [np.zeros(len(rows)), *(as_numbers(rows[name], "covariate") for name in covariates)]
    x, cell = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return x[:, 1:], cell.ravel()


def _agents(rows: pd.DataFrame, members: list) -> tuple[np.ndarray, int]:
    if not members:
        return np.arange(len(rows))[:, None], len(rows)
    if len(members) > MAX_MEMBERS:
        raise DataError(f"members names {len(members)} columns, and the limit is {MAX_MEMBERS}.")
    agents, n = pooled_ids(rows, members)
    if (twice := (np.diff(np.sort(agents)) == 0).any(axis=1)).any():
        raise DataError(
            f"Rows {checks.examples(rows.index[twice])} have one id in two of {members}. A row's "
            "members must differ: drop these rows, or give each kind of agent its own ids."
        )
    return agents, n


def _slope(moments: Moments, theta: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Minus the derivative of the moments' sums, which have these ``values`` at θ."""
    changes = [(values - moments(theta + step)).sum(axis=0) for step in 1e-4 * np.eye(len(theta))]
    return np.column_stack(changes) / 1e-4


def _solve(moments: Moments, theta: np.ndarray, names: list[Hashable]) -> np.ndarray:
    """Newton's method for a root of the moments' sums."""
    values = moments(theta)
    _require_information(values, names)
    first = np.linalg.inv(np.linalg.cholesky(values.T @ values))
    for _ in progress.steps(range(60), "step"):
        total = values.sum(axis=0)
        spread = values.T @ values
        if np.linalg.eigvalsh(first @ spread @ first.T)[0] < 1e-8:
            raise NotIdentifiedError(
                "The estimate runs away: the moments fade and do not cross zero. A covariate may "
                "predict the outcome perfectly. Use more data, or try another start."
            )
        slope = _slope(moments, theta, values)
        # Near the truth the moments fall as θ rises. Where they do not, follow them as a score.
        falls = np.linalg.eigvals(np.linalg.solve(spread, slope)).real.min() > 1e-3
        step = np.linalg.solve(slope if falls else spread, total)
        if falls and total @ np.linalg.solve(spread, total) < 1e-8:  # to 1e-4 of a standard error
            return theta + step
        theta, values = _advance(moments, theta, step / max(1, abs(step).max()), values, falls)
    raise ConvergenceError(_NO_ROOT)


def _advance(
    moments: Moments, theta: np.ndarray, step: np.ndarray, old: np.ndarray, must_shrink: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Halve the step until the model is valid there and, if asked, the moments are nearer zero."""
    weight = np.linalg.inv(old.T @ old)

    def size(values: np.ndarray) -> float:
        return values.sum(axis=0) @ weight @ values.sum(axis=0)

    for share in 0.5 ** np.arange(12):
        try:
            new = moments(theta + share * step)
        except InvalidProbabilities:
            continue
        if not must_shrink or size(new) < size(old):
            return theta + share * step, new
    raise ConvergenceError(_NO_ROOT)


def _require_information(values: np.ndarray, names: list[Hashable]) -> None:
    """Name the first parameter whose moment is zero, or repeats those before it."""
    for k, name in enumerate(names):
        own = values[:, k] - values[:, :k] @ np.linalg.lstsq(values[:, :k], values[:, k], None)[0]
        if abs(own).max() < _NOTHING * max(1, abs(values[:, k]).max()):
            raise NotIdentifiedError(
                f"No restriction says anything about {name!r} in these rows"
                f"{', apart from the parameters before it' * (k > 0)}. Either the model has none, "
                "as find_restrictions will show, or the effects absorb the parameter, or the "
                "outcomes that matter do not occur. Try larger configurations, or more of them."
            )


def _doubts(projected: Projected, cell: np.ndarray, y: np.ndarray) -> list[Note]:
    notes = []
    if unlikely := int((projected.chance[cell, y] < _UNLIKELY).sum()):
        text = (
            f"In {checks.counted(unlikely, 'row')} the outcome is all but impossible at every "
            "value of the effects that was tried, so the restrictions may be wrong there. Check "
            "the model, centre the covariates, or give a wider grid as effects=."
        )
        notes.append(Note(text, "outside_grid"))
    if projected.inexact[cell].mean() > 0.5:
        notes.append(INEXACT)
    return notes
