"""The sieve estimators of section 4.

In go the skills x, and the wage and demands y. Both are fitted on one basis in x (`_sieve`), tied
together by the equilibrium condition ∇w = Ay + b (`_restriction`). The three estimators differ only
in how they weight the residuals (`_system`). Given A the minimum is a projection (`_objective`), so
the search is over A alone (`_search`). Out come A and b, with Theorem 2's errors (`_inference`).
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bikit._base import Names, checks, threads
from bikit.errors import ConvergenceError, DataError
from bikit.transport._criteria import best_sieve, criteria
from bikit.transport._fit import SieveFit
from bikit.transport._model import read, solvable
from bikit.transport._report import METHODS, report
from bikit.transport._search import first_guess
from bikit.transport._sieve import describe
from bikit.transport._system import Fitted, System
from bikit.transport._variance import Variance, pooled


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
    knots: int | None = None,
    weights: Hashable | None = None,
    cluster: Names | None = None,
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
        6, together with the number of knots. A note says when a richer sieve moves the estimate.
    diagonal : bool
        Pair each skill with the demand in the same place only. Unequal numbers of skills and
        demands need False.
    convex : bool
        Impose convexity along each skill, constraints (C.1).
    knots : int, optional
        Make the wage a spline, with this many knots at quantiles of each skill. Skewed skills need
        them. By default there are none, unless a criterion picks the degree.
    weights : column name, optional
        Sampling weights. Only their ratios matter.
    cluster : column name, or a list of two, optional
        Let errors be dependent within these groups, as when demands are measured by occupation.

    Notes
    -----
    The model is equation (3.1), with the wage w(x) taken to include x'b. A worker's residuals are

        ρ = (wage - w(x), demands - y(x)),

    where w and y lie in the sieve (4.1). The estimate is the minimum, over A, b, w and y, of

        Σ ρ'Wρ  subject to  ∇w(x) = A y(x) + b at every x,  and w convex along each skill (C.1).

    For least squares W is the identity in the columns' own units, whose ratios are capped at 100.
    For maximum likelihood it is the inverse of Σ ρρ'/n at the minimum itself, which maximises
    equation (4.2). For GLS it is Σ(x)⁻¹ (Table I), from the residuals of least squares on
    standardised columns. That Σ(x) is a polynomial in the skills' ranks, with a floor on its
    eigenvalues. It is constant if rows are few: under 800, with two skills.

    References
    ----------
    Kim and Lee (2026), sections 3 to 5 and Appendix C.

    Examples
    --------
    >>> from bikit.transport import simulate
    >>> fit = estimate(simulate.market(50_000).data, "w", ["xc", "xm"], ["yc", "ym"])
    >>> fit.complementarity.round(1)
         yc   ym
    xc  0.5  0.0
    xm  0.0  0.2
    """
    checks.choice("method", method, METHODS)
    knots = None if knots is None else checks.whole("knots", knots, 0)
    model = read(frame, wage, skills, demands, weights, cluster)
    model = model._replace(diagonal=bool(diagonal), convex=convex)
    if diagonal and len(model.x.names) != len(model.demands):
        raise DataError(
            f"{len(model.x.names)} skills and {len(model.demands)} demands cannot be paired. Use "
            f"diagonal=False."
        )
    with threads.single(), solvable():
        if isinstance(degree, str):
            checks.choice("degree", degree, ["aic", "bic"])
            return best_sieve(_fit_by, model, method, degree, knots)
        system = System(model, checks.whole("degree", degree, 2), knots or 0)
        fitted, variance = _fit_by(system, method)
        facts = {"degree": describe(degree, system.sieve.knots)}
        return report(fitted, variance, method, [criteria(fitted)], facts)


def _fit_by(system: System, method: str) -> tuple[Fitted, Variance]:
    """The three steps of Table I, of which only GLS takes the last.

    Each ``minimise`` is of Σ ρ'Wρ for its weight W, subject to ∇w = Ay + b.
    """
    x = system.model.x
    y = system.model.y  # the wage, and then the demands
    start = first_guess(x.values, y.values, system.model.diagonal)

    # 1. Least squares, in the user's units. Ratios of units past 100 to 1 would hardly move the
    # minimum, and would hide it in rounding. GLS starts in standard units, to be free of them.
    units = np.ones_like(y.scale) if method == "sgls" else y.scale.clip(y.scale.max() / 100)
    fitted = system.minimise(np.diag(units**2 / np.mean(units**2)), start, thorough=method == "sls")
    if method == "sml":
        fitted = _maximum_likelihood(fitted)

    # 2. Σ(x), from the residuals.
    variance = Variance(fitted, constant=method != "sgls")

    # 3. GLS.
    if method == "sgls":
        fitted = system.minimise(np.linalg.inv(variance(x.values)), fitted.solution.a)
    return fitted, variance


def _maximum_likelihood(fitted: Fitted) -> Fitted:
    """Equation (4.2). Iterating GLS climbs the likelihood, and other starts then test the top."""
    at_the_top = False
    for _ in range(200):
        weight = np.linalg.inv(pooled(fitted.residuals))
        trial = fitted.system.minimise(weight, fitted.solution.a, thorough=at_the_top)
        moved = trial.objective.root @ (trial.solution.coefficients - fitted.solution.coefficients)
        settled = moved @ moved < 1e-6
        if settled and at_the_top:
            return fitted
        at_the_top = settled
        fitted = trial
    raise ConvergenceError("The likelihood did not settle. Try method='sgls'.")
