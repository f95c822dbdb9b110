"""Choosing the sieve by an information criterion."""

from collections.abc import Callable

import numpy as np

from bikit.errors import BikitError
from bikit.transport._fit import SieveFit
from bikit.transport._model import Model, solvable, worth
from bikit.transport._report import report
from bikit.transport._sieve import describe
from bikit.transport._system import Fitted, System, obstacle
from bikit.transport._variance import Variance, pooled

_KNOTS = {2: [0], 3: [0, 4, 8, 16], 4: [0, 4, 8], 5: [0], 6: [0]}  # tried at each degree

Estimator = Callable[[System, str], tuple[Fitted, Variance]]


def criteria(fitted: Fitted) -> dict:
    model = fitted.system.model
    n = worth(model.weights)
    count = fitted.solution.allowed.shape[1] + model.free.sum()
    deviance = n * (
        np.linalg.slogdet(pooled(fitted.residuals))[1] + 2 * np.log(model.y.scale).sum()
    )
    return {
        "degree": fitted.system.sieve.degree,
        "aic": deviance + 2 * count,
        "bic": deviance + np.log(n) * count,
        "knots": fitted.system.sieve.knots,
    }


def best_sieve(
    estimator: Estimator, model: Model, method: str, criterion: str, knots: int | None
) -> SieveFit:
    """The best among those that can be fitted, and that a richer one does not move."""
    tried = []
    failures = {}
    for degree, ladder in _KNOTS.items():
        before = np.inf
        for count in ladder if knots is None else [knots]:  # knots are added while they pay
            if degree > 2 and obstacle(model, degree, count, rows_a_term=10):
                break
            try:
                with solvable():
                    fitted, variance = estimator(System(model, degree, count), method)
            except BikitError as error:
                failures[f"degree {describe(degree, count)}"] = error
                continue
            scores = criteria(fitted)
            tried.append((scores, fitted, variance))
            if scores[criterion] >= before:
                break
            before = scores[criterion]
    if not tried:
        raise next(iter(failures.values()))
    rule = f"by {criterion.upper()} from {tried[0][0]['degree']} to {scores['degree']}"
    tried.sort(key=lambda candidate: candidate[0][criterion])
    table = [scores for scores, _, _ in tried]

    stiff: dict[str, SieveFit] = {}
    for scores, fitted, variance in tried:
        sieve = describe(scores["degree"], scores["knots"])
        passed_over: dict = {"too stiff": stiff, "could not be fitted": failures}
        facts = {why: "; ".join(sieves) for why, sieves in passed_over.items() if sieves}
        facts = {"degree": f"{sieve}, {rule}"} | facts
        result = report(fitted, variance, method, [scores, *table], facts)
        if all(note.kind != "stiff_sieve" for note in result.notes):
            return result
        stiff.setdefault(f"degree {sieve}", result)
    return next(iter(stiff.values()))
