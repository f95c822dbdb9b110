"""The minimum distance estimator of section 4.

In go the traits and who works with whom. θ = (α, β) is chosen so that the moments which the model
predicts come closest to those of the data, equation (14). Out come θ, Theorem 4's standard errors,
and a test that all the moments fit.
"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bikit._base import Names, checks, seeds, threads
from bikit._linear import require_rank
from bikit.assortative import _checks, _errors, _finite, _market, _moments
from bikit.assortative._fit import AssortativeFit
from bikit.assortative._solver import Solver, start
from bikit.errors import DataError, NotIdentifiedError
from bikit.results import inference

MAX_MOMENTS = 200
_ROUNDS = 6
_SETTLED = 0.5  # in standard errors


def estimate(
    frame: pd.DataFrame,
    firm: Hashable,
    worker_traits: Names,
    firm_traits: Names,
    *,
    market: Hashable | None = None,
    positive: Hashable | None = None,
    moments: _moments.Choice = "all",
    method: str = "quadrature",
    weighting: str = "efficient",
    errors: Any = "normal",
    simulations: int = 100,
    seed: seeds.Seed = 0,
) -> AssortativeFit:
    """Estimate the indices v = x'α + ε and u = z'β + η from who works with whom.

    The errors' known scale is the unit of the coefficients. (α, β) and (-α, -β) give the same
    matches, so one coefficient is taken as positive.

    Parameters
    ----------
    frame : DataFrame
        One row a worker. A firm's capacity is its number of rows.
    firm : column name
    worker_traits, firm_traits : list of column names
    market : column name, optional
        Workers compete only for the firms of their own market, such as a town or a school. All
        markets share α and β, and may be as small as two firms. Who is in which market is taken as
        given, so traits count only as they differ within markets.
    positive : name of a coefficient, optional
        The trait, of either side, whose coefficient is taken as positive; by default the first
        worker trait. It sets every other sign, so the result warns if it is near zero.
    moments : {"all", "paper"}, list of pairs of columns, or callable
        "paper" is every worker trait times every firm trait, and each worker trait's variance
        within firms: equations (8) and (10). "all" adds the covariances within firms. A pair
        (worker column, firm column) is a sorting moment, and a pair of worker columns a
        within-firm one; the columns must be functions of the traits. A callable gets the arrays
        ``(x, z, firm)``, each with a row for every worker, and returns an array. It needs
        ``method="simulated"``.
    method : {"quadrature", "simulated"}
        Equation (13) corrected for the finite market, or the simulated moments of section 5.
    weighting : {"efficient", "identity"}
        "identity" weights the moments equally, in the columns' own units.
    errors : {"normal", "logistic", "gumbel"}, a SciPy distribution, or a pair for the two sides
    simulations : int
        The paper's S.
    seed : int or Generator
        For simulated moments, and for the markets that give the correction and the moments'
        covariance.

    Raises
    ------
    NotIdentifiedError
        If every firm has one worker, or the moments cannot tell the coefficients apart.

    Notes
    -----
    The best firm takes the best workers, and so on down. The moments ψ of that match are how traits
    sort, mean(x z), and how much they vary within firms, mean((x - its firm's mean)²). Equation
    (14) is

        θ = argmin (ψ - ψ(θ))' W (ψ - ψ(θ)),

    where ψ(θ) is their mean over the errors, given the observed traits and capacities. With G its
    derivative and Σ the moments' covariance, Theorem 4 gives θ the covariance

        (G'WG)⁻¹ G'W Σ WG (G'WG)⁻¹.

    References
    ----------
    Diamond and Agarwal (2017), sections 4 and 5.

    Examples
    --------
    >>> from bikit.assortative import simulate
    >>> fit = estimate(simulate.market(2_000).data, "firm", ["x1"], ["z1"])
    >>> fit.params.round().to_dict()
    {'x1': 1.0, 'z1': 1.0}
    """
    checks.choice("method", method, ["quadrature", "simulated"])
    checks.choice("weighting", weighting, ["efficient", "identity"])
    if callable(moments) and method != "simulated":
        raise DataError("A function as moments needs method='simulated'. Pairs of columns do not.")
    others = _moments.columns_of(moments)
    match = _market.read(frame, firm, worker_traits, firm_traits, others, market)
    if len(match.firms) == len(match.frame):
        raise NotIdentifiedError(
            "Every firm has one worker. Sorting alone cannot tell the workers' unobserved trait "
            "from the firms', so the size of the coefficients is not identified (Diamond and "
            "Agarwal 2017, Example 2). Their ratios are: see bk.assortative.ratios."
        )
    chosen = _moments.chosen(match, moments, _errors.both_sides(errors))
    names = match.x.names + match.z.names
    _require_enough(chosen, len(names))
    if positive is not None:
        checks.choice("positive", positive, names)
    lead = 0 if positive is None else names.index(positive)

    seed_of_moments, seed_of_markets = seeds.generator(seed, "markets").integers(2**63, size=2)
    runs = checks.whole("simulations", simulations) if method == "simulated" else None
    # Where θ and -θ are one model, the search is the same whichever of them is reported.
    solver = Solver(chosen, runs, seed_of_moments, 0 if chosen.is_symmetric else lead)
    with threads.single():
        best = _minimise(solver, weighting, seed_of_markets)
    solver = replace(best.solver, positive=lead)
    theta = solver.oriented(best.theta)
    params = pd.Series(theta / chosen.scale, names)
    t = pd.Series(abs(theta) / np.sqrt(best.covariance.diagonal()), names)
    p_random = _checks.p_of_random_matching(chosen, best.sigma, _draws(chosen), seed_of_markets)

    observed = chosen.observed()
    predicted = solver.predicted(best.theta)
    test = _checks.overidentification(observed - predicted, best.sigma, best.slope, _draws(chosen))
    facts = {"moments": f"{len(observed)}, by {method}, with {weighting} weights"}
    if test["df"]:
        text = "χ²({df:.0f}) = {statistic:.1f}, p = {p_value:.3f}"
        facts["overidentification"] = text.format(**test)
    table = {"observed": observed, "predicted": predicted, "std_error": np.diag(best.sigma) ** 0.5}
    return AssortativeFit(
        **inference(params, best.covariance / np.outer(chosen.scale, chosen.scale)),
        moments=pd.DataFrame(table, chosen.names).mul(chosen.units, axis=0),
        overidentification=test,
        diagnostics=match.facts | facts,
        notes=(*match.notes, *_checks.notes(solver, theta, t, p_random, best.settled)),
        _solver=solver,
        _theta=theta,
        _root=best.root,
        _firms=match.firms,
    )


class _Minimum(NamedTuple):
    solver: Solver
    theta: np.ndarray
    covariance: np.ndarray
    sigma: np.ndarray
    root: np.ndarray  # of W
    slope: np.ndarray  # G
    settled: bool


def _draws(chosen: _moments.Moments) -> int:
    """How many markets are simulated to measure Σ."""
    return max(300, 20 * len(chosen.names))


def _minimise(solver: Solver, weighting: str, seed: int) -> _Minimum:
    """Simulate markets at θ, correct equation (13) by their mean, and solve for θ again.

    The correction is a smooth function of θ. It holds only near the θ at which it was
    measured, so it is measured again until that no longer matters.
    """
    chosen = solver.moments
    observed = chosen.observed()
    theta = solver.oriented(start(chosen))
    if not chosen.custom:  # a consistent first step
        theta = replace(solver, simulations=None).solve(observed, np.eye(len(observed)), theta)
    for _ in range(_ROUNDS):
        correction, sigma = _finite.measure(chosen, theta, _draws(chosen), seed)
        sigma *= 1 + 1 / (solver.simulations or _draws(chosen))  # ψ(θ) is a mean of so many draws
        root = (
            _whitening(sigma, chosen.names) if weighting == "efficient" else np.diag(chosen.units)
        )
        change = correction.gap - (solver.correction(correction.at) if solver.correction else 0)
        solver = replace(solver, correction=correction)
        theta = solver.solve(observed, root, theta)  # equation (14)
        slope = solver.jacobian(theta)
        response = _response(slope, root)
        covariance = response @ sigma @ response.T  # Theorem 4
        if settled := all(abs(response @ change) <= _SETTLED * np.diag(covariance) ** 0.5):
            break
    return _Minimum(solver, theta, covariance, sigma, root, slope, settled)


def _response(slope: np.ndarray, root: np.ndarray) -> np.ndarray:
    """(G'WG)⁻¹G'W: how the estimate moves with the observed moments."""
    weighted = root @ slope
    if np.linalg.norm(weighted / np.linalg.norm(weighted, axis=0).clip(1e-300), -2) < 1e-6:
        raise NotIdentifiedError(
            "These moments cannot tell the coefficients apart. That happens when colleagues are no "
            "more alike than strangers, or when a trait enters no moment."
        )
    return np.linalg.pinv(weighted) @ root


def _require_enough(chosen: _moments.Moments, n_coefficients: int) -> None:
    m = len(chosen.names)
    if m > MAX_MOMENTS:
        raise DataError(f"{m:,} moments are past the limit of {MAX_MOMENTS}. Use fewer traits.")
    kinds = {name.split(":")[0] for name in chosen.names}
    if kinds == {"sorting"}:
        raise NotIdentifiedError(
            "Sorting moments alone leave a trough of equally good α and β. Add a within-firm "
            "moment."
        )
    if kinds == {"within"}:
        raise NotIdentifiedError("Within-firm moments say nothing about β. Add a sorting moment.")
    if m < n_coefficients:
        raise NotIdentifiedError(f"{m} moments cannot identify {n_coefficients} coefficients.")


def _whitening(sigma: np.ndarray, names: list) -> np.ndarray:
    """The root of W = Σ⁻¹."""
    require_rank(sigma, sigma.diagonal() + 1e-20, names, "a constant")
    return np.linalg.inv(np.linalg.cholesky(sigma))
