"""From a minimum in standard units to the user's result, with its errors and its notes."""

import numpy as np
import pandas as pd

from bikit._base import Note, checks
from bikit.transport import _checks
from bikit.transport._fit import SieveFit, technology
from bikit.transport._inference import Linearised
from bikit.transport._profile import Minimum, Profile
from bikit.transport._search import FLOOR
from bikit.transport._system import Fitted
from bikit.transport._variance import Variance, pooled

METHODS = {"sml": "sieve maximum likelihood", "sls": "sieve least squares", "sgls": "sieve GLS"}

_NOT_NORMAL = {
    "at_boundary": (
        "{} is at the boundary: wages show no curvature in that skill. It has no standard error, "
        "and its interval comes from the profile of the objective."
    ),
    "weak_complementarity": (
        "The signal for {} is weak: wages curve little, or demands vary little with skills. "
        "Standard errors then mislead, so intervals come from the profile of the objective. A "
        "lower degree leaves less room for noise."
    ),
    "unbounded_complementarity": (
        "The data do not bound {}: the demand varies so little with skills that an infinite "
        "complementarity fits about as well. Do not quote the estimate. Neither it nor that "
        "skill's entry of b has a standard error. Its interval is open, and large values of the "
        "other sign fit too: `profile_set` gives both parts. Use a sharper measure of the demand, "
        "or fewer skills."
    ),
    "unbounded_technology": (
        "The data do not bound A: some combination of the demands varies so little with skills "
        "that infinite complementarities fit about as well. Do not quote the estimates, which have "
        "no standard errors. Use diagonal=True, or fewer skills and demands."
    ),
    "singular_technology": (
        "A is close to singular: wages show no curvature in some combination of the skills, so the "
        "standard errors are unreliable. Use `profile_interval`, diagonal=True, or fewer skills."
    ),
}


def report(
    fitted: Fitted, variance: Variance, method: str, criteria: list[dict], facts: dict[str, str]
) -> SieveFit:
    """Of the ``criteria`` for one degree, the first are shown."""
    model = fitted.system.model
    sieve = fitted.system.sieve
    linear = Linearised(fitted, model.free)
    entries = model.labels[: -sieve.n_skills]

    # Where the normal approximation fails: at zero, at infinity, and on the way there.
    minimum = _for_profiles(linear, method)
    zero = _at_zero(fitted)
    weak, infinite = _weak_and_infinite(minimum)
    unbounded = np.r_[infinite, infinite[: sieve.n_skills]]  # with those skills' entries of b
    at_zero = model.labels.isin(entries[zero])
    flattest = np.linalg.norm(fitted.solution.a, -2)  # the least singular value
    flags = {
        "at_boundary": zero,
        "weak_complementarity": weak & ~zero & ~infinite,
        "unbounded_complementarity" if model.diagonal else "unbounded_technology": infinite,
        "singular_technology": ~zero & (not model.diagonal and flattest <= 10 * FLOOR),
    }
    doubts = [
        Note(_NOT_NORMAL[kind].format(checks.examples(entries[flagged])), kind)
        for kind, flagged in flags.items()
        if flagged.any()
    ]

    # Theorem 2. Its Σ D'WD counts noise in the fitted wage as information about A, and the Hessian
    # does not. But only at a regular minimum does the Hessian mean anything.
    response = linear.gradient
    if not doubts:
        response = response @ np.linalg.inv(linear.hessian)
    params = np.where(at_zero, 0, linear.params)
    fields = technology(model, params, linear.covariance(response), at_zero | unbounded)
    errors = fields["std_errors"]
    theorem_3 = 0 * errors + np.linalg.norm(model.to_user @ linear.gradient, axis=1)
    efficient = method == "sgls" and not model.clusters and not np.ptp(model.weights)

    richer, stiffness = _checks.of_the_sieve(linear, errors.to_numpy())
    # A cap or a stiff sieve also fails the test of the diagonal, so these are mended first.
    misfit = _checks.of_the_wage(model) + stiffness or _checks.of_the_diagonal(fitted)
    binding = str(fitted.solution.binding) if model.convex else "none imposed"
    facts = {"method": METHODS[method], **facts, "binding constraints": binding}
    return SieveFit(
        **fields,
        efficient_std_errors=theorem_3 if efficient else None,
        at_boundary=tuple(entries[zero]),
        unbounded=tuple(model.labels[unbounded]),
        degree=sieve.degree,
        knots=sieve.knots,
        criteria=pd.DataFrame(criteria).groupby("degree").first(),
        diagnostics=model.facts | facts | {"richer sieve": richer},
        notes=(*model.notes, *misfit, *doubts, *_checks.of_the_method(fitted, method, variance)),
        _basis=sieve.basis,
        _coefficients=fitted.solution.by_equation,
        _variance=variance,
        _minimum=minimum,
        _profiled=tuple(entries[zero | weak]),
    )


def _for_profiles(linear: Linearised, method: str) -> Minimum:
    """A rise in the objective is χ² only if the equations are weighted by their precision."""
    fitted = linear.fitted
    model = fitted.system.model
    if method == "sls":
        fitted = fitted.system.minimise(np.linalg.inv(pooled(fitted.residuals)), fitted.solution.a)
        linear = Linearised(fitted, model.free)
    of_a = linear.gradient[: model.free.sum()]
    inflation = np.diag(linear.covariance(of_a)) / np.diag(of_a @ of_a.T)
    return Minimum(fitted.objective, fitted.solution, inflation, model.freedom)


def _weak_and_infinite(minimum: Minimum) -> np.ndarray:
    """Two rows of flags, at the 95% level. The entries of a full A stand or fall together."""
    count = len(minimum.inflation)
    places = range(count) if minimum.objective.diagonal else [int(minimum.inflation.argmax())]
    profiles = [Profile(minimum, place, 0.95) for place in places]
    flags = [(profile.is_weak(), profile.reaches_infinity()) for profile in profiles]
    return np.broadcast_to(flags, (count, 2)).T


def _at_zero(fitted: Fitted) -> np.ndarray:
    """The demands fix the ratios of entries, so one at the floor can hold others above it."""
    objective = fitted.objective
    a = fitted.solution.a
    zero = objective.diagonal & (abs(a[objective.free]) <= 10 * FLOOR)
    small = abs(a) <= 500 * FLOOR
    if zero.any() and objective.given(a / (1 + small)).distance <= fitted.solution.distance:
        return small[objective.free]
    return zero
