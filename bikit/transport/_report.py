"""From a fit in standard units to the user's result, with its notes."""

import numpy as np
import pandas as pd

from bikit._base import checks
from bikit.transport._fit import SieveFit, labels
from bikit.transport._inference import Sandwich, on_a_richer_sieve, spread, std_errors
from bikit.transport._profile import Profiles
from bikit.transport._search import FLOOR, Axes
from bikit.transport._sieve import describe
from bikit.transport._system import Step
from bikit.transport._variance import Variance, pooled

_MOVE = 0.75  # a bias of this many standard errors takes a 95% interval's coverage below 90%
_CHANCE = 3.0  # and a move must be this many of its own standard errors
_LOPSIDED = 25  # a ratio of error variances at which least squares all but ignores an equation

TOO_STIFF = "The sieve is too stiff"
_AT_BOUNDARY = (
    "{} is at the boundary: wages show no curvature in that skill. It has no standard error, and "
    "its interval comes from the profile of the objective."
)
_WEAK = (
    "The signal for {} is weak: wages curve little, or demands vary little with skills. Standard "
    "errors then mislead, so intervals come from the profile of the objective. A lower degree "
    "leaves less room for noise."
)
_UNBOUNDED = (
    "The data do not bound {}: the demand varies so little with skills that an infinite "
    "complementarity fits about as well. Do not quote the estimate. Neither it nor that skill's "
    "entry of b has a standard error. Its interval is open, and large values of the other sign fit "
    "too: `profile_set` gives both parts. Use a sharper measure of the demand, or fewer skills."
)
_ALL_UNBOUNDED = (
    "The data do not bound A: some combination of the demands varies so little with skills that "
    "infinite complementarities fit about as well. Do not quote the estimates, which have no "
    "standard errors. Use diagonal=True, or fewer skills and demands."
)
_SINGULAR = (
    "A is close to singular: wages show no curvature in some combination of the skills, so the "
    "standard errors are unreliable. Use `profile_interval`, diagonal=True, or fewer skills."
)
_IGNORED = (
    "Least squares adds squares in the columns' own units, and in these it all but ignores {!r}. "
    "That can bias A. Use method='sgls', which does not depend on units."
)
_FEW_CLUSTERS = (
    "With few clusters, GLS fits Σ(x) to their errors and overstates its precision. Use "
    "method='sml'."
)


def report(
    step: Step, variance: Variance, method: str, criteria: pd.DataFrame, facts: dict[str, str]
) -> SieveFit:
    model, sieve, solution = step.system.model, step.system.sieve, step.solution
    data, free, sandwich = model.data, model.free, Sandwich.of(step)
    names, errors = pd.Index(labels(data, free)), std_errors(step, sandwich)
    entries = names[: free.sum()]

    # Where the normal approximation fails: at zero, at infinity, and on the way there.
    profiles = _profiles(step, method, errors**2 / sandwich.nominal)
    zero, (weak, infinite) = _at_zero(step), profiles.weak_and_unbounded()
    of_skill = np.isin(range(len(free)), np.nonzero(free)[0][infinite])
    unbounded = names[np.r_[infinite, of_skill]]
    errors[names.isin([*entries[zero], *unbounded])] = np.nan

    a = np.zeros(free.shape)
    a[free] = np.where(zero, 0, sandwich.params[: len(entries)])
    b = sandwich.params[len(entries) :] + (solution.a * model.units - a) @ model.y.mean[1:]

    flags = {
        _AT_BOUNDARY: zero,
        _WEAK: weak & ~zero & ~infinite,
        _UNBOUNDED if model.diagonal else _ALL_UNBOUNDED: infinite,
    }
    notes = [note.format(checks.examples(entries[at])) for note, at in flags.items() if at.any()]
    richer, stiffness = _check_sieve(step, sandwich, errors, names)
    binding = len(solution.weights) - solution.open.shape[1]
    constraints = {"binding constraints": str(binding) if model.convex else "none imposed"}

    efficient = method == "sgls" and data.clusters is None and not np.ptp(data.weights)
    theorem_3 = pd.Series(np.where(np.isnan(errors), np.nan, sandwich.efficient), names)
    return SieveFit(
        params=pd.Series(np.r_[a[free], b], names),
        std_errors=pd.Series(errors, names),
        efficient_std_errors=theorem_3 if efficient else None,
        complementarity=pd.DataFrame(a, data.skills, data.demands),
        linear=pd.Series(b, data.skills),
        at_boundary=tuple(entries[zero]),
        unbounded=tuple(unbounded),
        degree=sieve.degree,
        knots=sieve.knots,
        criteria=criteria,
        diagnostics=data.facts | facts | constraints | {"richer sieve": richer},
        notes=(*data.notes, *notes, *stiffness, *_on_the_method(step, method, variance)),
        _data=data,
        _model=model,
        _sieve=sieve,
        _coefficients=solution.coefficients,
        _variance=variance,
        _profiles=profiles,
        _profiled=tuple(entries[zero | weak]),
    )


def _profiles(step: Step, method: str, inflation: np.ndarray) -> Profiles:
    """A rise in the objective is χ² only if the equations are weighted by their precision."""
    if method == "sls":
        step = step.system.fit(np.linalg.inv(pooled(step.residuals)), step.solution.a)
        sandwich = Sandwich.of(step)
        inflation = std_errors(step, sandwich) ** 2 / sandwich.nominal
    return Profiles(step.problem, step.solution, inflation, step.system.model.data.freedom)


def _at_zero(step: Step) -> np.ndarray:
    """The demands fix the ratios of entries, so one at the floor can hold others above it."""
    problem, a = step.problem, step.solution.a
    zero = problem.diagonal & (abs(a) <= 10 * FLOOR) & problem.free
    small = abs(a) <= 500 * FLOOR
    if zero.any() and problem.given(np.where(small, a / 2, a)).distance <= step.solution.distance:
        zero = small
    return zero[problem.free]


def _on_the_method(step: Step, method: str, variance: Variance) -> list[str]:
    model, notes = step.system.model, []
    if not model.diagonal and Axes.of(step.solution.a, False).sizes[-1] <= 10 * FLOOR:
        notes.append(_SINGULAR)
    noise = step.residuals.var(axis=0) * model.y.scale**2
    if method == "sls" and noise.max() > _LOPSIDED * noise.min():
        notes.append(_IGNORED.format(model.y.names[noise.argmin()]))
    if variance.degree and model.data.clusters and model.data.clusters.notes():
        notes.append(_FEW_CLUSTERS)
    return notes


def _check_sieve(
    step: Step, own: Sandwich, errors: np.ndarray, names: pd.Index
) -> tuple[str, list[str]]:
    """How far a richer sieve moves the estimates, and a note if that is not small or by chance."""
    if np.isnan(errors).all():
        return "not tried, for want of standard errors", []
    if (richer := on_a_richer_sieve(step)) is None:
        return "none can be fitted, so the degree is unchecked", []
    other = Sandwich.of(richer, curved=False)
    moves = np.nan_to_num(abs(other.params - own.params) / errors)
    chance = spread(other.influence - own.influence, step.system.model.data) / errors
    fact = f"moves estimates by at most {moves.max():.1f} standard errors"
    real = moves * (moves > _MOVE) * (moves > _CHANCE * chance)
    real *= ~np.isclose(other.params, own.params, rtol=1e-4, atol=0)  # as in data with no noise
    if not real.any():
        return fact, []
    k, sieve = real.argmax(), describe(richer.system.sieve.degree, richer.system.sieve.knots)
    return fact, [
        f"{TOO_STIFF}: at degree {sieve}, {names[k]!r} moves from {own.params[k]:.3g} to "
        f"{other.params[k]:.3g}, which is {moves[k]:.1f} standard errors. The intervals leave out "
        "that bias. Use degree='bic', which also tries splines, or raise `degree` or `knots` until "
        "the estimates settle."
    ]
