"""The sieve estimators of section 4.

In go the skills x, and the wage and demands y. Both are fitted on one polynomial basis in x, tied
together by the equilibrium condition ∇w = Ay + b. The three estimators differ only in how they
weight the equations' residuals. Out come A and b, with the sandwich errors of Theorem 2.
"""

from collections.abc import Hashable
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from bikit._base import Names, checks, threads
from bikit._linear import Standardised
from bikit.errors import ConvergenceError, DataError, NotIdentifiedError
from bikit.transport import _data
from bikit.transport._fit import SieveFit, labels
from bikit.transport._problem import FLOOR, Problem, Solution
from bikit.transport._sieve import Sieve
from bikit.transport._variance import Variance, pooled

MAX_TERMS = 625
_MAX_CELLS = 400_000_000
_METHODS = {"sml": "sieve maximum likelihood", "sls": "sieve least squares", "sgls": "sieve GLS"}


def estimate(
    frame: pd.DataFrame,
    wage: Hashable,
    skills: Names,
    demands: Names,
    method: str = "sgls",
    degree: int | str = 3,
    diagonal: bool = True,
    *,
    convex: bool = True,
) -> SieveFit:
    """Estimate A and b in the surplus x'Ay + x'b, from wages and from who has which job.

    In equilibrium the wage is a convex function of skills whose gradient is Ay + b. Wages and
    demands may be measured with errors that have mean zero given skills. Nothing else is assumed
    about any distribution.

    Parameters
    ----------
    frame : DataFrame
        One row a worker.
    wage : column name
    skills, demands : list of column names
    method : {"sgls", "sml", "sls"}
        Three-step GLS, which weights by an estimate of Σ(x); maximum likelihood with a free
        constant Σ, equation (4.2); or least squares, which adds squares in the columns' own units.
    degree : int, "aic" or "bic"
        The polynomial's degree in each skill, at least 2, or the criterion that picks it from 2 to
        6.
    diagonal : bool
        Pair each skill with the demand in the same place only. Unequal numbers of skills and
        demands need False.
    convex : bool
        Impose convexity along each skill, constraints (C.1).

    Examples
    --------
    >>> from bikit.transport import simulate
    >>> fit = estimate(simulate.market(50_000).data, "w", ["xc", "xm"], ["yc", "ym"])
    >>> fit.complementarity.round(1)
         yc   ym
    xc  0.5  0.0
    xm  0.0  0.2
    """
    checks.choice("method", method, _METHODS)
    data = _data.read(frame, wage, skills, demands)
    if diagonal and len(data.skills) != len(data.demands):
        raise DataError(
            f"{len(data.skills)} skills and {len(data.demands)} demands cannot be paired. Use "
            f"diagonal=False."
        )
    with threads.single(len(data.x) < 500_000):
        if not isinstance(degree, str):
            return _at_degree(data, method, checks.whole("degree", degree, 2), diagonal, convex)
        checks.choice("degree", degree, ["aic", "bic"])
        degrees = [2, *(k for k in range(3, 7) if _obstacle(data, k, rows_a_term=10) is None)]
        fits = [_at_degree(data, method, k, diagonal, convex) for k in degrees]
    table = pd.concat(fit.criteria for fit in fits)
    best = fits[table[degree].argmin()]
    chosen = {"degree": f"{best.degree}, by {degree.upper()} from 2 to {degrees[-1]}"}
    return replace(best, criteria=table, diagnostics=dict(best.diagnostics) | chosen)


def _obstacle(data: _data.Data, degree: int, rows_a_term: int) -> str | None:
    (n, d), advice = data.x.shape, "Lower the degree, or use fewer skills."
    terms = (degree + 1) ** d
    if terms > MAX_TERMS or n * terms > _MAX_CELLS:
        return (
            f"Degree {degree} in {d} skills has {terms:,} terms. The limits are {MAX_TERMS} terms, "
            f"and {_MAX_CELLS:,} terms times rows. {advice}"
        )
    if n < rows_a_term * terms:
        needed = rows_a_term * terms
        return f"{n:,} rows are too few for degree {degree}, which needs {needed}. {advice}"
    for name, column in zip(data.skills, data.x.T, strict=True):
        if len(set(column[:50].tolist())) <= degree and len(np.unique(column)) <= degree:
            return f"The skill {name!r} takes too few values for degree {degree}. {advice}"
    return None


class _Step(NamedTuple):
    """One weighted fit. ``weight`` is one matrix over the equations, or one for each row."""

    weight: np.ndarray
    problem: Problem
    solution: Solution
    residuals: np.ndarray


class _System:
    """The equations for the wage and the demands on one sieve, in standard units."""

    def __init__(self, data: _data.Data, degree: int, diagonal: bool, convex: bool) -> None:
        self.x = Standardised.of(data.x, data.skills)
        self.y = Standardised.of(data.outcomes, [data.wage, *data.demands])
        self.sieve, self.diagonal, self.convex = Sieve(self.x.values, degree), diagonal, convex
        self.basis = self.sieve.basis(self.x.values)
        self.upper = _triangle(self.basis)
        self.projected = linalg.solve_triangular(
            self.upper, self.basis.T @ self.y.values, trans="T"
        )
        shape = len(data.skills), len(data.demands)
        self.free = np.eye(*shape, dtype=bool) if diagonal else np.ones(shape, dtype=bool)

    def fit(self, weight: np.ndarray, start: np.ndarray) -> _Step:
        if weight.ndim == 2:
            factor = np.linalg.cholesky(weight).T
            root, target = np.kron(factor, self.upper), (factor @ self.projected.T).ravel()
        else:
            root = np.linalg.cholesky(_weighted_gram(self.basis, weight)).T
            sums = self.basis.T @ np.einsum("nab,nb->na", weight, self.y.values)
            target = linalg.solve_triangular(root, sums.T.ravel(), trans="T")
        problem = Problem(self.sieve, root, target, self.free, self.diagonal, self.convex)
        solution = problem.solve(start)
        fitted = self.basis @ solution.coefficients.reshape(-1, self.sieve.size).T
        return _Step(weight, problem, solution, self.y.values - fitted)


def _at_degree(
    data: _data.Data, method: str, degree: int, diagonal: bool, convex: bool
) -> SieveFit:
    if obstacle := _obstacle(data, degree, rows_a_term=2):
        raise DataError(obstacle)
    system = _System(data, degree, diagonal, convex)
    x, y = system.x, system.y
    own_units = np.diag(y.scale**2 / np.mean(y.scale**2))
    step = system.fit(own_units, _start(x.values, y.values, diagonal, data))  # least squares
    if method == "sml":
        step = _maximum_likelihood(system, step)
    variance = Variance(x.values, step.residuals, constant=method != "sgls")
    if method == "sgls":
        step = system.fit(np.linalg.inv(variance(x.values)), step.solution.a)
    return _result(data, system, step, variance, method)


def _maximum_likelihood(system: _System, step: _Step) -> _Step:
    """Equation (4.2). Iterating GLS climbs the concentrated likelihood."""
    for _ in range(200):
        before = step.solution
        step = system.fit(np.linalg.inv(pooled(step.residuals)), before.a)
        moved = step.problem.root @ (step.solution.coefficients - before.coefficients)
        if moved @ moved < 1e-6:
            return step
    raise ConvergenceError("The likelihood did not settle. Try method='sgls'.")


def _sandwich(system: _System, step: _Step) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Roots of the covariances of Theorems 2 and 3, and each variance over the nominal one."""
    weighted = np.einsum("...ab,...b->...a", step.weight, step.residuals)
    expected = step.problem.response(step.solution)
    response = step.problem.curved(step.solution, expected, np.mean(weighted * step.residuals))
    on_sums = np.split(linalg.solve_triangular(step.problem.root, response.T), weighted.shape[1])
    influence = np.sum([weighted[:, [k]] * (system.basis @ s) for k, s in enumerate(on_sums)], 0)
    return influence.T, expected, (influence**2).sum(axis=0) / (response * expected).sum(axis=1)


def _result(
    data: _data.Data, system: _System, step: _Step, variance: Variance, method: str
) -> SieveFit:
    """Back in the user's units."""
    x, y, free, solution = system.x, system.y, system.free, step.solution
    to_a, to_b = y.scale[0] / np.outer(x.scale, y.scale[1:]), y.scale[0] / x.scale
    # The demands fix the ratios of entries, so one at the floor can hold another just above it.
    boundary = free & system.diagonal & (abs(solution.a) <= 10 * FLOOR)
    a, names = np.where(boundary, 0.0, solution.a * to_a), labels(data, free)
    b = system.sieve.linear(solution.a, solution.coefficients) * to_b - a @ y.mean[1:]

    to_user = np.diag(np.r_[to_a[free], to_b])
    skill, demand = np.nonzero(free)  # b moves with A when demands do not have mean zero
    to_user[len(skill) + skill, np.arange(len(skill))] = -to_a[free] * y.mean[1 + demand]
    *roots, inflation = _sandwich(system, step)
    errors, efficient = (pd.Series(np.linalg.norm(to_user @ r, axis=1), names) for r in roots)
    flagged = [names[k] for k in np.flatnonzero(boundary[free])]
    errors[flagged] = efficient[flagged] = np.nan

    n, count, degree = len(data.x), len(solution.weights) + free.sum(), system.sieve.degree
    deviance = n * np.linalg.slogdet(pooled(step.residuals) * np.outer(y.scale, y.scale))[1]
    criteria = {"aic": deviance + 2 * count, "bic": deviance + np.log(n) * count}
    binding = len(solution.weights) - solution.open.shape[1]
    facts = {"method": _METHODS[method], "degree": str(degree)}
    facts["binding constraints"] = str(binding) if system.convex else "none imposed"
    note = (
        f"{checks.examples(flagged)} is at the boundary: wages show no curvature in that skill. "
        "It has no standard error, and its interval comes from the profile of the objective."
    )
    return SieveFit(
        params=pd.Series(np.r_[a[free], b], names),
        std_errors=errors,
        efficient_std_errors=efficient if method == "sgls" else None,
        complementarity=pd.DataFrame(a, data.skills, data.demands),
        linear=pd.Series(b, data.skills),
        at_boundary=tuple(flagged),
        degree=degree,
        criteria=pd.DataFrame(criteria, pd.Index([degree], name="degree")),
        diagnostics=data.facts | facts,
        notes=data.notes + (note,) * bool(flagged),
        _data=data,
        _x=x,
        _y=y,
        _problem=step.problem,
        _solution=solution,
        _variance=variance,
        _inflation=inflation,
    )


def _triangle(basis: np.ndarray) -> np.ndarray:
    """R with R'R the basis's Gram matrix. The quick route is taken where it is accurate."""
    gram = basis.T @ basis
    size = np.sqrt(gram.diagonal())
    if np.linalg.eigvalsh(gram / np.outer(size, size))[0] > 1e-7:
        return np.linalg.cholesky(gram).T
    upper = linalg.qr(basis, mode="raw")[1]
    if np.linalg.cond(upper / size) > 1e9:
        raise DataError(
            "The sieve's terms are collinear in these data, as when one skill is close to a "
            "function of another, or has a far outlier. Lower the degree, or transform the skills."
        )
    return upper


def _weighted_gram(basis: np.ndarray, weight: np.ndarray) -> np.ndarray:
    m, p = weight.shape[1], basis.shape[1]
    gram = np.empty((m, p, m, p))
    for j, k in combinations_with_replacement(range(m), 2):
        gram[j, :, k] = gram[k, :, j] = basis.T @ (basis * weight[:, [j], k])
    return gram.reshape(m * p, m * p)


def _start(x: np.ndarray, outcomes: np.ndarray, diagonal: bool, data: _data.Data) -> np.ndarray:
    """A from a quadratic wage and a linear assignment: curvature = A × slope."""
    (n, d), (one, other) = x.shape, np.triu_indices(x.shape[1])
    terms = np.column_stack([np.ones(n), x, x[:, one] * x[:, other]])
    found = np.linalg.lstsq(terms.T @ terms, terms.T @ outcomes, rcond=None)[0]
    slope, half = found[1 : 1 + d, 1:].T, np.zeros((d, d))
    half[one, other] = found[1 + d :, 0]
    if np.linalg.svd(slope, compute_uv=False)[-1] < 1e-8:
        raise NotIdentifiedError(
            f"The demands {checks.examples(data.demands)} do not vary with the skills."
        )
    if diagonal:
        return np.diag(
            np.maximum(2 * half.diagonal(), 0.02)
            / np.copysign(abs(slope.diagonal()).clip(0.02), slope.diagonal())
        )
    values, vectors = np.linalg.eigh(half + half.T)
    return vectors * np.maximum(values, 0.02) @ vectors.T @ np.linalg.pinv(slope)
