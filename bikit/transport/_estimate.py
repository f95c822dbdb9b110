"""The sieve estimators of section 4."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import linalg

from bikit._base import Names, checks, threads
from bikit.errors import ConvergenceError, DataError, NotIdentifiedError
from bikit.transport import _data
from bikit.transport._fit import SieveFit, Units, labels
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


def _at_degree(
    data: _data.Data, method: str, degree: int, diagonal: bool, convex: bool
) -> SieveFit:
    if obstacle := _obstacle(data, degree, rows_a_term=2):
        raise DataError(obstacle)
    units = Units.of(data)
    x, outcomes = units.skills(data.x), (data.outcomes - units.mean) / units.scale
    (n, m), sieve = outcomes.shape, Sieve(x, degree)
    basis = sieve.basis(x)
    upper = _triangle(basis)
    projected = linalg.solve_triangular(upper, basis.T @ outcomes, trans="T")
    free = np.eye(m - 1, dtype=bool) if diagonal else np.ones((x.shape[1], m - 1), dtype=bool)

    def constant(weight: np.ndarray) -> Problem:
        root = np.linalg.cholesky(weight).T
        return Problem(
            sieve, np.kron(root, upper), (root @ projected.T).ravel(), free, diagonal, convex
        )

    def residuals_of(solution: Solution) -> np.ndarray:
        return outcomes - basis @ solution.coefficients.reshape(m, -1).T

    weight = np.diag(units.scale**2 / np.mean(units.scale**2))
    problem = constant(weight)
    solution = problem.solve(_start(x, outcomes, diagonal, data))
    residuals = residuals_of(solution)
    variance = Variance(x, residuals, constant=method != "sgls")
    if method == "sml":  # iterating GLS climbs the concentrated likelihood
        for _ in range(200):
            before, weight = solution, np.linalg.inv(pooled(residuals))
            problem = constant(weight)
            solution = problem.solve(solution.a)
            residuals = residuals_of(solution)
            if np.sum((problem.root @ (solution.coefficients - before.coefficients)) ** 2) < 1e-6:
                break
        else:
            raise ConvergenceError("The likelihood did not settle. Try method='sgls'.")
        variance = Variance(x, residuals, constant=True)
    elif method == "sgls":
        weight = np.linalg.inv(variance(x))
        root = np.linalg.cholesky(_weighted_gram(basis, weight)).T
        sums = (basis.T @ np.einsum("nab,nb->na", weight, outcomes)).T.ravel()
        problem = Problem(
            sieve, root, linalg.solve_triangular(root, sums, trans="T"), free, diagonal, convex
        )
        solution = problem.solve(solution.a)
        residuals = residuals_of(solution)

    # Theorem 2's sandwich, from each row's influence.
    weighted = np.einsum("...ab,...b->...a", weight, residuals)
    expected = problem.response(solution)
    response = problem.curved(solution, expected, float(np.mean(weighted * residuals)))
    on_sums = linalg.solve_triangular(problem.root, response.T).reshape(m, sieve.size, -1)
    influence = np.sum([weighted[:, [k]] * (basis @ on_sums[k]) for k in range(m)], axis=0)
    sandwich = np.einsum("nk,nk->k", influence, influence)
    nominal = np.einsum("kc,kc->k", response, expected)

    to_a = units.scale[0] / np.outer(units.skill_scale, units.scale[1:])
    a, names = solution.a * to_a, labels(data, free)
    # The demands fix the ratios of entries, so one at the floor can hold another just above it.
    boundary = free & diagonal & (abs(solution.a) <= 10 * FLOOR)
    a[boundary] = 0
    b = (
        sieve.linear(solution.a, solution.coefficients) * units.scale[0] / units.skill_scale
        - a @ units.mean[1:]
    )
    # b moves with A when demands do not have mean zero.
    to_user = np.diag(np.r_[to_a[free], units.scale[0] / units.skill_scale])
    skill, demand = np.nonzero(free)
    to_user[len(skill) + skill, np.arange(len(skill))] = -to_a[free] * units.mean[1 + demand]
    errors, efficient = (np.linalg.norm(to_user @ rows, axis=1) for rows in (influence.T, expected))
    errors[: len(skill)][boundary[free]] = efficient[: len(skill)][boundary[free]] = np.nan
    flagged = tuple(names[k] for k in np.flatnonzero(boundary[free]))

    deviance = n * np.linalg.slogdet(pooled(residuals) * np.outer(units.scale, units.scale))[1]
    count = len(solution.weights) + free.sum()
    criteria = {"aic": deviance + 2 * count, "bic": deviance + np.log(n) * count}
    facts = {"method": _METHODS[method], "degree": str(degree)}
    facts["binding constraints"] = (
        str(len(solution.weights) - solution.open.shape[1]) if convex else "none imposed"
    )
    note = (
        f"{checks.examples(flagged)} is at the boundary: wages show no curvature in that skill. "
        "It has no standard error, and its interval comes from the profile of the objective."
    )
    return SieveFit(
        params=pd.Series(np.r_[a[free], b], names),
        std_errors=pd.Series(errors, names),
        efficient_std_errors=pd.Series(efficient, names) if method == "sgls" else None,
        complementarity=pd.DataFrame(a, data.skills, data.demands),
        linear=pd.Series(b, data.skills),
        at_boundary=flagged,
        degree=degree,
        criteria=pd.DataFrame(criteria, pd.Index([degree], name="degree")),
        diagnostics=data.facts | facts,
        notes=data.notes + (note,) * bool(flagged),
        _data=data,
        _units=units,
        _problem=problem,
        _solution=solution,
        _variance=variance,
        _inflation=sandwich / nominal,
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
