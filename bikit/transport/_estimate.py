"""The sieve estimators of section 4.

In go the skills x, and the wage and demands y. Both are fitted on one basis in x, tied together by
the equilibrium condition ∇w = Ay + b. The three estimators differ only in how they weight the
equations' residuals. Out come A and b, with the sandwich errors of Theorem 2.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit._base import Names, checks, threads
from bikit.errors import BikitError, ConvergenceError, DataError
from bikit.transport import _data
from bikit.transport._fit import SieveFit
from bikit.transport._report import TOO_STIFF, report
from bikit.transport._search import first_guess
from bikit.transport._sieve import describe
from bikit.transport._system import Model, Step, System, obstacle
from bikit.transport._variance import Variance, pooled

_METHODS = {"sml": "sieve maximum likelihood", "sls": "sieve least squares", "sgls": "sieve GLS"}
_KNOTS = {2: [0], 3: [0, 4, 8, 16], 4: [0, 4, 8], 5: [0], 6: [0]}  # what a criterion tries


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
    knots = None if knots is None else checks.whole("knots", knots, 0)
    data = _data.read(frame, wage, skills, demands, weights, cluster)
    if diagonal and len(data.skills) != len(data.demands):
        raise DataError(
            f"{len(data.skills)} skills and {len(data.demands)} demands cannot be paired. Use "
            f"diagonal=False."
        )
    model = Model.of(data, diagonal, convex)
    with threads.single(len(data.x) < 500_000), _data.solvable():
        if isinstance(degree, str):
            checks.choice("degree", degree, ["aic", "bic"])
            return _by_criterion(model, method, degree, knots)
        fit = _fit(System(model, checks.whole("degree", degree, 2), knots or 0), method)
        return _result(fit, method, [fit], {"degree": fit.sieve})


class _Fitted(NamedTuple):
    step: Step
    variance: Variance
    criteria: dict[str, float]

    @property
    def sieve(self) -> str:
        return describe(self.step.system.sieve.degree, self.step.system.sieve.knots)


def _fit(system: System, method: str) -> _Fitted:
    """The three steps of Table I. Least squares stops after the first."""
    data, x, y = system.model.data, system.model.x, system.model.y
    # GLS starts in standard units, so as not to depend on the user's. For the others, ratios past
    # 100 to 1 would hardly move the minimum, and would hide it in rounding.
    scale = np.ones(len(y.scale)) if method == "sgls" else y.scale.clip(y.scale.max() / 100)
    start = first_guess(x.values, y.values, system.model.diagonal)
    step = system.fit(np.diag(scale**2 / np.mean(scale**2)), start, thorough=method == "sls")
    if method == "sml":
        step = _maximum_likelihood(step)
    variance = Variance(x.values, step.residuals, data.weights, constant=method != "sgls")
    if method == "sgls":
        step = system.fit(np.linalg.inv(variance(x.values)), step.solution.a)
    return _Fitted(step, variance, _criteria(step))


def _maximum_likelihood(step: Step) -> Step:
    """Equation (4.2). Iterating GLS climbs the likelihood, and other starts then test the top."""
    settled = False
    for _ in range(200):
        before, thorough = step.solution, settled
        trial = step.system.fit(np.linalg.inv(pooled(step.residuals)), before.a, thorough)
        moved = trial.problem.root @ (trial.solution.coefficients - before.coefficients)
        if (settled := moved @ moved < 1e-6) and thorough:
            return step
        step = trial
    raise ConvergenceError("The likelihood did not settle. Try method='sgls'.")


def _criteria(step: Step) -> dict[str, float]:
    model, sieve = step.system.model, step.system.sieve
    n, count = _data.worth(model.data.weights), len(step.solution.weights) + model.free.sum()
    deviance = n * (np.linalg.slogdet(pooled(step.residuals))[1] + 2 * np.log(model.y.scale).sum())
    penalised = {"aic": deviance + 2 * count, "bic": deviance + np.log(n) * count}
    return {"degree": sieve.degree} | penalised | {"knots": sieve.knots}


def _result(fit: _Fitted, method: str, tried: list[_Fitted], facts: dict[str, str]) -> SieveFit:
    """Each degree's criteria are those of its first fit in ``tried``."""
    table = pd.DataFrame(other.criteria for other in tried).groupby("degree").first()
    return report(fit.step, fit.variance, method, table, {"method": _METHODS[method]} | facts)


def _by_criterion(model: Model, method: str, criterion: str, knots: int | None) -> SieveFit:
    """The best sieve among those that can be fitted, and that a richer one does not move."""
    fits, failures = _candidates(model, method, criterion, knots)
    degrees = [fit.criteria["degree"] for fit in fits]
    rule = f"by {criterion.upper()} from {min(degrees)} to {max(degrees)}"
    facts = {"could not be fitted": "; ".join(failures)} if failures else {}
    results = []
    for k, fit in enumerate(fits):
        stiff = {"too stiff": "; ".join(f"degree {f.sieve}" for f in fits[:k])} if k else {}
        chosen = {"degree": f"{fit.sieve}, {rule}"} | stiff | facts
        results.append(_result(fit, method, [fit, *fits], chosen))
        if not any(note.startswith(TOO_STIFF) for note in results[-1].notes):
            return results[-1]
    return results[0]


def _candidates(
    model: Model, method: str, criterion: str, knots: int | None
) -> tuple[list[_Fitted], list[str]]:
    """The fits, best first, and the sieves that failed. Knots are added while they pay."""
    fits, failures = [], {}
    for degree, ladder in _KNOTS.items():
        before = np.inf
        for count in ladder if knots is None else [knots]:
            if degree > 2 and obstacle(model.data, degree, count, rows_a_term=10):
                break
            try:
                with _data.solvable():
                    fits.append(_fit(System(model, degree, count), method))
            except BikitError as error:
                failures[f"degree {describe(degree, count)}"] = error
                continue
            if fits[-1].criteria[criterion] >= before:
                break
            before = fits[-1].criteria[criterion]
    if not fits:
        raise next(iter(failures.values()))
    return sorted(fits, key=lambda fit: fit.criteria[criterion]), list(failures)
