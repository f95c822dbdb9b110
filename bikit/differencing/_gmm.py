"""Section 8's estimator: θ sets the sum of a restriction over small configurations to zero."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import Names, Note, checks, listed, seeds
from bikit._linear import complete_rows, overlapping, pivots
from bikit.differencing._general import INEXACT, effect_grid
from bikit.differencing._likelihood import in_own_units
from bikit.differencing._overlap import pooled_ids, rests_on_few
from bikit.differencing._projection import Model, Projected, Tables
from bikit.differencing._roots import EXACT, Equations, Root, all_roots, first_root
from bikit.errors import DataError, NotIdentifiedError
from bikit.results import Estimate, Pieces, critical_value
from bikit.tables import as_numbers

MAX_MEMBERS = 6
_NOTHING = 1e-5  # a restriction's value below this is the error of a numerical derivative
_UNLIKELY = 1e-9
_CLOSE = 10  # standard errors, within which another root bends the equations at the first


class GMMFit(Estimate):
    """The answer of `gmm`.

    Attributes
    ----------
    moments : DataFrame
        Each configuration's restriction at the estimate, one column a parameter. They add up to
        zero. A row of zeros says nothing about θ.
    roots : DataFrame
        A row for each root that was found, the estimate first. There may be others.
    """

    moments: pd.DataFrame
    roots: pd.DataFrame
    _equations: Equations
    _roots: list[Root]
    _title = "Functional differencing, by the method of moments"

    def robust_set(self, name: Hashable, level: float = 0.95) -> Pieces:
        """A confidence set for one parameter that holds where roots are close, or have merged.

        It has the values at which m'V⁻¹m, minimised over the other parameters, is below a χ²(1)
        quantile or, without a root, within one of its least value. That takes a few times as long
        as the fit.

        Returns
        -------
        list of (low, high)
            The pieces around the `roots`. An end may be infinite.
        """
        equations = self._equations
        checks.choice("name", name, equations.names)
        k = equations.names.index(name)
        unit = float(equations.units[k])
        pieces = equations.confidence_set(k, self._roots, critical_value(level))
        return [(low * unit, high * unit) for low, high in pieces]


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
    likelihood's estimate. In other models the equations can have several roots. The estimate is the
    one that the start leads to, and the result shows any other that a short search finds.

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
    ConvergenceError
        If the data reject every θ that the search reaches.

    Notes
    -----
    θ̂ solves m(θ) = Σₖ φ(yₖ, xₖ; θ) = 0, where φ is the score's projection on the restrictions. Its
    variance is G⁻¹VG⁻¹', with G the slope of m and V the variance of m. Two close roots may merge
    and vanish in a sample. θ̂ then minimises m'V⁻¹m, and has no standard error.

    References
    ----------
    Bonhomme and Dano (2023), section 8. Bonhomme (2012) for the projection, and Stock and Wright
    (2000) for `GMMFit.robust_set`.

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
    equations = Equations(tables, cell, y, agents, first.ravel(), names)
    units = equations.units
    _require_information(equations.at_start, names)

    root = first_root(equations)
    restrictions = equations.restrictions(root.theta)
    values = restrictions.functions[cell, y]
    # How the best restriction changes with θ has mean zero, and would only add noise to the slope.
    slope = equations.slope(root.theta, values, target=restrictions.functions)
    covariance = overlapping(np.linalg.solve(slope, values.T).T, equations.overlaps)
    if root.statistic > EXACT:  # the slope is singular there
        covariance *= np.nan
    roots = all_roots(equations, root, covariance)

    informative = int((abs(values).max(axis=1) > _NOTHING).sum())
    dependent = f"rows that share one of {n_agents:,} members" if members else "independent rows"
    facts = {"informative": checks.counted(informative, "row"), "errors allow for": dependent}
    notes = [
        *table.notes,
        *_root_notes(roots, covariance, units),
        *rests_on_few(values, names, "members" if members else "rows", agents),
        *_doubts(restrictions, cell, y),
    ]
    return GMMFit(
        **in_own_units(pd.Series(root.theta, names), covariance, units, notes),
        moments=pd.DataFrame(values / units, rows.index, names),
        roots=pd.DataFrame([theta * units for theta, _ in roots], columns=names),
        diagnostics=table.facts() | facts,
        _equations=equations,
        _roots=roots,
    )


def _parameters(start: Any) -> tuple[list[Hashable], np.ndarray]:
    if not isinstance(start, Mapping | pd.Series):
        if not np.ndim(start):
            return ["theta"], np.array(checks.between("start", start))
        start = {f"theta[{k}]": value for k, value in enumerate(start)}
    if not len(start):
        raise DataError("start is empty. Give a starting value for each parameter.")
    return list(start.keys()), np.array([checks.between("each start", v) for _, v in start.items()])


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


def _require_information(values: np.ndarray, names: list[Hashable]) -> None:
    """Name the first parameter whose moment is zero, or repeats those before it."""
    gram = values.T @ values
    for k in np.flatnonzero(pivots(gram, np.maximum(gram.diagonal(), len(values))) == 0):
        raise NotIdentifiedError(
            f"No restriction says anything about {names[k]!r} in these rows"
            f"{', apart from the parameters before it' * int(k > 0)}. Either the model has none, "
            "as find_restrictions will show, or the effects absorb the parameter, or the "
            "outcomes that matter do not occur. Try larger configurations, or more of them."
        )


def _root_notes(roots: list[Root], covariance: np.ndarray, units: np.ndarray) -> list[Note]:
    first, *others = (root.theta for root in roots)
    places = " and ".join(f"({', '.join(f'{t:z.3g}' for t in theta * units)})" for theta in others)
    if roots[0].statistic > EXACT:
        trouble = "The moments come near zero and turn back, as when two roots have merged"
    elif any(((theta - first) ** 2 < _CLOSE**2 * covariance.diagonal()).all() for theta in others):
        trouble = f"The moments are also zero close by, at {places}"
    else:
        text = (
            f"The moments are also zero far away, at {places}. The intervals hold only if the "
            "estimate is the right root. Choose on other grounds, or report robust_set(name)."
        )
        return [Note(text, "several_roots")] if others else []
    text = (
        f"{trouble}, so identification is weak. Do not trust the estimate or a Wald interval. "
        "Report robust_set(name) instead."
    )
    return [Note(text, "weak_identification")]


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
