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
from scipy import linalg

from bikit._base import Names, checks, seeds, threads
from bikit._linear import require_rank
from bikit.assortative import _errors, _finite, _market, _moments
from bikit.assortative._fit import AssortativeFit
from bikit.assortative._solver import BOUND, Solver, start
from bikit.errors import DataError, NotIdentifiedError

MAX_MOMENTS = 200
_ROUNDS = 6
_SETTLED = 0.5  # in standard errors, as is the next
_CLEAR_SIGN = 3.0
_OUTLIER = 0.4  # one worker's share of a variance
_UNSETTLED = (
    "The correction for a finite market did not settle, so the estimate may be biased. Compare it "
    "with that of method='simulated'."
)


def estimate(
    frame: pd.DataFrame,
    firm: Hashable,
    worker_traits: Names,
    firm_traits: Names,
    *,
    positive: Hashable | None = None,
    moments: _moments.Choice = "all",
    method: str = "quadrature",
    weighting: str = "efficient",
    errors: Any = "normal",
    simulations: int = 100,
    seed: seeds.Seed = 0,
) -> AssortativeFit:
    """Estimate the indices v = x'α + ε and u = z'β + η from who works with whom, in one market.

    The errors' known scale is the unit of the coefficients. (α, β) and (-α, -β) give the same
    matches, so one coefficient is taken as positive.

    Parameters
    ----------
    frame : DataFrame
        One row a worker. A firm's capacity is its number of rows.
    firm : column name
    worker_traits, firm_traits : list of column names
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
    market = _market.read(frame, firm, worker_traits, firm_traits, _moments.columns_of(moments))
    if market.capacity.max() == 1:
        raise NotIdentifiedError(
            "Every firm has one worker. Sorting alone cannot tell the workers' unobserved trait "
            "from the firms', so the size of the coefficients is not identified (Diamond and "
            "Agarwal 2017, Example 2). Their ratios are: see bk.assortative.ratios."
        )
    chosen = _moments.chosen(market, moments, _errors.both_sides(errors))
    names = market.x.names + market.z.names
    _require_enough(chosen, len(names))
    lead = _place_of(positive, names)

    rng, draws = seeds.generator(seed, "markets"), max(300, 20 * len(chosen.names))
    runs = checks.whole("simulations", simulations) if method == "simulated" else None
    # Where θ and -θ are one model, the search is the same whichever of them is reported.
    solver = Solver(chosen, runs, int(rng.integers(2**63)), 0 if chosen.is_symmetric else lead)
    with threads.single():
        found = _minimise(solver, weighting, draws, int(rng.integers(2**63)))
    observed, predicted = chosen.observed(), found.solver.predicted(found.theta)
    test = _overidentification(observed - predicted, found.sigma, found.slope, draws)
    solver = replace(found.solver, positive=lead)
    theta, errors, sigma = solver.oriented(found.theta), found.errors, found.sigma

    facts = {"moments": f"{len(observed)}, by {method}, with {weighting} weights"}
    if test["df"]:
        facts["overidentification"] = "χ²({df:.0f}) = {statistic:.1f}, p = {p_value:.3f}".format(
            **test
        )
    table = {"observed": observed, "predicted": predicted, "std_error": sigma.diagonal() ** 0.5}
    notes = _edge_notes(theta / solver.unit, names) + _sign_notes(theta / errors, names, lead)
    notes += _outlier_notes(chosen) + [_UNSETTLED] * (not found.settled)
    return AssortativeFit(
        params=pd.Series(theta / chosen.scale, names),
        std_errors=pd.Series(errors / chosen.scale, names),
        moments=pd.DataFrame(table, chosen.names).mul(chosen.units, axis=0),
        overidentification=test,
        diagnostics=market.facts | facts,
        notes=(*market.notes, *notes),
        _solver=solver,
        _theta=theta,
        _root=found.root,
        _firms=market.firms,
    )


class _Minimum(NamedTuple):
    solver: Solver
    theta: np.ndarray
    errors: np.ndarray
    sigma: np.ndarray
    root: np.ndarray
    slope: np.ndarray
    settled: bool


def _minimise(solver: Solver, weighting: str, draws: int, seed: int) -> _Minimum:
    """Simulate markets at θ, correct equation (13) by their mean, and solve for θ again.

    The correction is a smooth function of θ. It holds only near the θ at which it was
    measured, so it is measured again until that no longer matters.
    """
    chosen, observed = solver.moments, solver.moments.observed()
    theta = solver.oriented(start(chosen))
    if chosen.custom is None:  # a consistent first step
        theta = replace(solver, simulations=None).solve(observed, np.eye(len(observed)), theta)
    for _ in range(_ROUNDS):
        correction, sigma = _finite.measure(chosen, theta, draws, seed)
        sigma = sigma * (1 + 1 / (solver.simulations or draws))  # for the noise in their mean
        efficient = weighting == "efficient"
        root = _whitening(sigma, chosen.names) if efficient else np.diag(chosen.units)
        change = correction.gap - (solver.correction(correction.at) if solver.correction else 0)
        solver = replace(solver, correction=correction)
        theta = solver.solve(observed, root, theta)  # equation (14)
        slope = solver.jacobian(theta)
        response = _response(slope, root)
        errors = np.diag(response @ sigma @ response.T) ** 0.5  # Theorem 4
        if settled := bool((abs(response @ change) <= _SETTLED * errors).all()):
            break
    return _Minimum(solver, theta, errors, sigma, root, slope, settled)


def _place_of(positive: Hashable | None, names: list[Hashable]) -> int:
    if positive is None:
        return 0
    checks.choice("positive", positive, names)
    return names.index(positive)


def _response(slope: np.ndarray, root: np.ndarray) -> np.ndarray:
    """How the estimate moves with the observed moments, under the weights root'root."""
    weighted = root @ slope
    if linalg.svdvals(weighted / np.linalg.norm(weighted, axis=0).clip(1e-300))[-1] < 1e-6:
        raise NotIdentifiedError(
            "These moments cannot tell the coefficients apart. That happens when colleagues are no "
            "more alike than strangers, or when a trait enters no moment."
        )
    return np.linalg.pinv(weighted) @ root


def _edge_notes(theta: np.ndarray, names: list[Hashable]) -> list[str]:
    if not (extreme := abs(theta) > 0.999 * BOUND).any():
        return []
    return [
        f"{checks.examples(np.array(names, object)[extreme])} is at the edge of the parameter "
        "space: the data look as if that side had no unobserved trait. Only the ratios of its "
        "coefficients mean anything, and their standard errors are invalid."
    ]


def _sign_notes(t: np.ndarray, names: list[Hashable], lead: int) -> list[str]:
    if t[lead] >= _CLEAR_SIGN:
        return []
    best = int(abs(t).argmax())
    remedy = (
        f"Name a trait whose sign you know and that clearly matters, as in positive={names[best]!r}"
        if abs(t[best]) >= _CLEAR_SIGN
        else "No other trait is clear of zero either, so the data say little about any sign"
    )
    return [
        f"{names[lead]!r} is taken as positive, but is only {t[lead]:.1f} standard errors from "
        f"zero. If it is zero or negative, every other sign may be reversed. {remedy}."
    ]


def _outlier_notes(chosen: _moments.Moments) -> list[str]:
    shares = (chosen.f.values**2).max(axis=0) / len(chosen.f.values)
    if chosen.custom is not None or shares.max() < _OUTLIER:
        return []
    return [
        f"One worker makes {shares.max():.0%} of the variance of "
        f"{chosen.f.names[shares.argmax()]!r}, so the moments are far from normal and the "
        "intervals unreliable. Check that value. If it is right, keep the trait but take moments "
        "of its rank: add that as a column, and pass moments=[(rank, firm trait), (rank, rank)]."
    ]


def _require_enough(chosen: _moments.Moments, n_coefficients: int) -> None:
    kinds, m = {name.split(":")[0] for name in chosen.names}, len(chosen.names)
    if m > MAX_MOMENTS:
        raise DataError(f"{m:,} moments are past the limit of {MAX_MOMENTS}. Use fewer traits.")
    if kinds == {"sorting"}:
        raise NotIdentifiedError(
            "Sorting moments alone leave a trough of equally good α and β. Add a within-firm "
            "moment."
        )
    if kinds == {"within"}:
        raise NotIdentifiedError("Within-firm moments say nothing about β. Add a sorting moment.")
    if m < n_coefficients:
        raise NotIdentifiedError(f"{m} moments cannot identify {n_coefficients} coefficients.")


def _whitening(sigma: np.ndarray, names: list[str]) -> np.ndarray:
    require_rank(sigma, sigma.diagonal() + 1e-20, list(names), "a constant")
    return np.linalg.inv(np.linalg.cholesky(sigma))


def _overidentification(
    gap: np.ndarray, sigma: np.ndarray, slope: np.ndarray, draws: int
) -> pd.Series:
    """The part of the gap that no change in θ could close. It is valid under any weighting."""
    from scipy.special import fdtrc

    free = np.linalg.svd(slope)[0][:, slope.shape[1] :]
    df, statistic, p = free.shape[1], 0.0, np.nan
    if df:
        statistic = gap @ free @ np.linalg.solve(free.T @ sigma @ free, free.T @ gap)
        p = fdtrc(df, draws - df, statistic * (draws - df) / (df * (draws - 1)))  # Σ was simulated
    return pd.Series({"statistic": statistic, "df": df, "p_value": p})
