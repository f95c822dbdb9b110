"""Whether the data bear out what a fit assumes. Each check gives a list of notes."""

from contextlib import suppress

import numpy as np
import pandas as pd

from bikit._base import Note
from bikit.errors import BikitError, NotIdentifiedError
from bikit.results import Estimate, inference
from bikit.transport._inference import Linearised
from bikit.transport._model import Model
from bikit.transport._search import ROUGH
from bikit.transport._sieve import describe
from bikit.transport._system import Fitted, System, obstacle
from bikit.transport._variance import Variance

_MOVE = 0.75  # a bias of this many standard errors takes a 95% interval's coverage below 90%
_CHANCE = 3.0  # and a move must be this many of its own standard errors
_PILE = 0.2  # times the root of n: so many capped rows can move A by half a standard error
_REJECTED = 0.01  # the p-value of a diagonal A
_LOPSIDED = 25  # a ratio of error variances at which least squares all but ignores an equation


def of_the_wage(model: Model) -> list[Note]:
    """A cap or a floor leaves a pile of equal wages, where a tail would thin out.

    Each such row's error has the same sign, and the standard errors fall with the root of n.
    """
    wages = model.y.values[:, 0]
    counts = np.unique(wages, return_counts=True)[1]
    notes = []
    for end, (pile, beside) in {"highest": counts[:-3:-1], "lowest": counts[:2]}.items():
        if pile - beside > max(_CHANCE * np.sqrt(pile + beside), _PILE * np.sqrt(len(wages))):
            text = (
                f"{pile:,} rows ({pile / len(wages):.1%}) have exactly the {end} wage. If wages "
                "were cut off there, A and b are biased. Keep only the workers whose fitted wage, "
                "from `wage`, is three residual standard deviations clear of it. Do not drop rows "
                "by their own wage, which biases the fit too."
            )
            notes.append(Note(text, "capped_wages"))
    return notes


def of_the_diagonal(fitted: Fitted) -> list[Note]:
    """A score test: where one Gauss-Newton step takes the entries that were held at zero."""
    model = fitted.system.model
    if model.free.all():
        return []
    full = Linearised(fitted, np.ones_like(model.free))
    response = full.gradient[np.flatnonzero(~model.free)]
    step = pd.Series(response @ full.score).add_prefix("entry ")
    estimate = Estimate(**inference(step, full.covariance(response), model.freedom))
    with suppress(NotIdentifiedError):  # as with fewer clusters than entries
        if (p := estimate.wald_test(step.index)["p_value"]) < _REJECTED:
            text = (
                f"The data reject a diagonal A (p = {p:.1g}): some skill seems to complement "
                "another skill's demand. Leaving that out biases the other entries. Use "
                "diagonal=False, or first cluster= if workers share errors, as in an occupation."
            )
            return [Note(text, "off_diagonal")]
    return []


def of_the_method(fitted: Fitted, method: str, variance: Variance) -> list[Note]:
    model = fitted.system.model
    notes = []
    noise = fitted.residuals.var(axis=0) * model.y.scale**2
    if method == "sls" and noise.max() > _LOPSIDED * noise.min():
        text = (
            "Least squares adds squares in the columns' own units, and in these it all but ignores "
            f"{model.y.names[noise.argmin()]!r}. That can bias A. Use method='sgls', which does "
            "not depend on units."
        )
        notes.append(Note(text, "ignored_equation"))
    if variance.degree and model.clusters and model.clusters.notes():
        text = (
            "With few clusters, GLS fits Σ(x) to their errors and overstates its precision. Use "
            "method='sml'."
        )
        notes.append(Note(text, "few_clusters_for_gls"))
    return notes


def of_the_sieve(own: Linearised, errors: np.ndarray) -> tuple[str, list[Note]]:
    """How far a richer sieve moves the estimates, and a note if that is not small or by chance."""
    if np.isnan(errors).all():
        return "not tried, for want of standard errors", []
    if (richer := _on_a_richer_sieve(own.fitted)) is None:
        return "none can be fitted, so the degree is unchecked", []
    model = richer.system.model
    other = Linearised(richer, model.free)
    before = model.to_user @ own.params
    after = model.to_user @ other.params
    moves = np.nan_to_num(abs(after - before) / errors)
    fact = f"moves estimates by at most {moves.max():.1f} standard errors"

    noise = (other.influence(other.gradient) - own.influence(own.gradient)) @ model.to_user.T
    covariance = model.clusters.covariance(noise) if model.clusters else noise.T @ noise
    real = abs(after - before) > _CHANCE * np.sqrt(covariance.diagonal())
    real &= ~np.isclose(after, before, rtol=1e-4, atol=0)  # as in data with no noise
    worst = (moves * real).argmax()
    if (moves * real)[worst] <= _MOVE:
        return fact, []
    sieve = describe(richer.system.sieve.degree, richer.system.sieve.knots)
    text = (
        f"The sieve is too stiff: at degree {sieve}, {model.labels[worst]!r} moves from "
        f"{before[worst]:.3g} to {after[worst]:.3g}, which is {moves[worst]:.1f} standard errors. "
        "The intervals leave out that bias. Use degree='bic', which also tries splines, or raise "
        "`degree` or `knots` until the estimates settle."
    )
    return fact, [Note(text, "stiff_sieve")]


def _on_a_richer_sieve(fitted: Fitted) -> Fitted | None:
    """The same objective with more knots or, where skills allow none, with one degree more."""
    model = fitted.system.model
    sieve = fitted.system.sieve
    for degree, knots in (max(sieve.degree, 3), 2 * sieve.knots + 3), (sieve.degree + 1, 0):
        if obstacle(model, degree, knots, rows_a_term=4):
            continue
        with suppress(BikitError, np.linalg.LinAlgError):
            if (system := System(model, degree, knots)).sieve.size > sieve.size:
                return system.minimise(fitted.weight, fitted.solution.a, False, ROUGH)
    return None
