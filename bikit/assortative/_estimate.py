"""The minimum distance estimator of section 4.

In go the traits and who works with whom. θ = (α, β) is chosen so that the moments which the model
predicts come closest to those of the data, equation (14). Out come θ, Theorem 4's standard errors,
and a test that all the moments fit.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bikit._base import Names, checks, seeds, threads
from bikit._linear import require_rank
from bikit.assortative import _errors, _market, _moments
from bikit.assortative._fit import AssortativeFit
from bikit.assortative._solver import BOUND, Solver, start
from bikit.errors import DataError, NotIdentifiedError

MAX_MOMENTS = 200


def estimate(
    frame: pd.DataFrame,
    firm: Hashable,
    worker_traits: Names,
    firm_traits: Names,
    *,
    moments: _moments.Choice = "all",
    method: str = "quadrature",
    weighting: str = "efficient",
    errors: Any = "normal",
    simulations: int = 100,
    seed: seeds.Seed = 0,
) -> AssortativeFit:
    """Estimate the indices v = x'α + ε and u = z'β + η from who works with whom, in one market.

    The errors' known scale is the unit of the coefficients. (α, β) and (-α, -β) give the same
    matches, so the first worker trait's coefficient is taken as positive.

    Parameters
    ----------
    frame : DataFrame
        One row a worker. A firm's capacity is its number of rows.
    firm : column name
    worker_traits, firm_traits : list of column names
    moments : {"all", "paper"}, list of pairs of columns, or callable
        "paper" is every worker trait times every firm trait, and each worker trait's variance
        within firms: equations (8) and (10). "all" adds the covariances within firms. A pair
        (worker column, firm column) is a sorting moment, and a pair of worker columns a
        within-firm one; the columns must be functions of the traits. A callable gets the arrays
        ``(x, z, firm)``, each with a row for every worker, and returns an array. It needs
        ``method="simulated"``.
    method : {"quadrature", "simulated"}
        Equation (13), or the simulated moments of section 5.
    weighting : {"efficient", "identity"}
        "identity" weights the moments equally, in the columns' own units.
    errors : {"normal", "logistic", "gumbel"}, a SciPy distribution, or a pair for the two sides
    simulations : int
        The paper's S.
    seed : int or Generator
        For simulated moments, and for the markets simulated to find the moments' covariance.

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

    rng, draws = seeds.generator(seed, "markets"), max(300, 20 * len(chosen.names))
    runs = checks.whole("simulations", simulations) if method == "simulated" else None
    solver, observed = Solver(chosen, runs, int(rng.integers(2**63))), chosen.observed()
    with threads.single():
        theta = _first_step(chosen, observed)
        sigma = chosen.covariance(theta, draws, rng) * (1 + 1 / runs if runs else 1)
        root = (
            _whitening(sigma, chosen.names) if weighting == "efficient" else np.diag(chosen.units)
        )
        theta = solver.solve(observed, root, theta)  # equation (14)
        slope = solver.jacobian(theta)
    errors = _std_errors(slope, root, sigma)
    predicted = solver.predicted(theta)
    test = _overidentification(observed - predicted, sigma, slope, draws)

    facts = {"moments": f"{len(observed)}, by {method}, with {weighting} weights"}
    if test["df"]:
        facts["overidentification"] = "χ²({df:.0f}) = {statistic:.1f}, p = {p_value:.3f}".format(
            **test
        )
    table = {"observed": observed, "predicted": predicted, "std_error": sigma.diagonal() ** 0.5}
    return AssortativeFit(
        params=pd.Series(theta / chosen.scale, names),
        std_errors=pd.Series(errors / chosen.scale, names),
        moments=pd.DataFrame(table, chosen.names).mul(chosen.units, axis=0),
        overidentification=test,
        diagnostics=market.facts | facts,
        notes=(*market.notes, *_edge_notes(theta / solver.unit, names)),
        _solver=solver,
        _theta=theta,
        _root=root,
        _firms=market.firms,
    )


def _first_step(chosen: _moments.Moments, observed: np.ndarray) -> np.ndarray:
    """A consistent estimate, at which to find the moments' covariance."""
    if chosen.custom is not None:
        return start(chosen)
    return Solver(chosen, None, 0).solve(observed, np.eye(len(observed)), start(chosen))


def _std_errors(slope: np.ndarray, root: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Theorem 4, with weights root'root."""
    weighted = root @ slope
    if linalg.svdvals(weighted / np.linalg.norm(weighted, axis=0).clip(1e-300))[-1] < 1e-6:
        raise NotIdentifiedError(
            "These moments cannot tell the coefficients apart. That happens when colleagues are no "
            "more alike than strangers, or when a trait enters no moment."
        )
    response = np.linalg.pinv(weighted) @ root
    return np.diag(response @ sigma @ response.T) ** 0.5


def _edge_notes(theta: np.ndarray, names: list[Hashable]) -> list[str]:
    if not (extreme := abs(theta) > 0.999 * BOUND).any():
        return []
    return [
        f"{checks.examples(np.array(names, object)[extreme])} is at the edge of the parameter "
        "space: the data look as if that side had no unobserved trait. Only the ratios of its "
        "coefficients mean anything, and their standard errors are invalid."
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
