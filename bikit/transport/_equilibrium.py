"""Who gets which job, and at what wage, when a match produces x'Ay + x'b (section 2)."""

from typing import Any, NamedTuple

import numpy as np

from bikit.errors import ConvergenceError, DataError

MAX_MARKET = 10_000  # the solver holds about 40 bytes for every pair
_ROUNDING = 1e-13  # a pair's gain below this share of what its members get is no gain
_ROUNDS = 12


class GaussianEquilibrium(NamedTuple):
    """For traits with mean zero: wages are x'Mx/2 + x'b + c, and worker x gets the job Tx."""

    curvature: np.ndarray  # M
    transport: np.ndarray  # T


class Assignment(NamedTuple):
    """Each worker's job, as a row of y, with the wages and profits that support the match."""

    job: np.ndarray
    wages: np.ndarray
    profits: np.ndarray


def _finite(name: str, values: Any) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold numbers only.") from None
    if not array.size or not np.isfinite(array).all():
        raise DataError(f"{name} is empty, or has missing or infinite values.")
    return array


def as_rows(name: str, values: Any) -> np.ndarray:
    """A row for each agent, even with a single trait."""
    array = _finite(name, values)
    return array.reshape(len(array), -1)


def as_matrix(complementarity: Any, n_skills: int, n_demands: int) -> np.ndarray:
    """A, from itself or from its diagonal."""
    a = _finite("complementarity", complementarity)
    a = np.diag(np.atleast_1d(a)) if a.ndim < 2 else a
    if a.shape != (n_skills, n_demands):
        raise DataError(
            f"complementarity must be {n_skills} skills by {n_demands} demands, not {a.shape}."
        )
    return a


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0)[..., None, :] ** exponent @ vectors.swapaxes(-1, -2)


def curvature(a: np.ndarray, cov_x: np.ndarray, cov_y: np.ndarray) -> np.ndarray:
    """M of the closed form. A and the demands' covariance may be stacks of matrices."""
    root = _power(cov_x, 0.5)
    inverse = _power(cov_x, -0.5)
    return inverse @ _power(root @ a @ cov_y @ a.swapaxes(-1, -2) @ root, 0.5) @ inverse


def gaussian_equilibrium(
    complementarity: Any, cov_skills: Any, cov_demands: Any
) -> GaussianEquilibrium:
    """The closed form for normal skills and demands with mean zero.

    Parameters
    ----------
    complementarity : array
        A, which must be invertible, or its diagonal.
    cov_skills, cov_demands : array

    Examples
    --------
    >>> gaussian_equilibrium([0.5, 0.2], np.eye(2), np.eye(2)).curvature.round(6).tolist()
    [[0.5, 0.0], [0.0, 0.2]]
    """
    covariances = [np.atleast_2d(_finite("A covariance", c)) for c in (cov_skills, cov_demands)]
    for c in covariances:
        if c.shape != c.T.shape or not np.allclose(c, c.T) or np.linalg.eigvalsh(c)[0] <= 0:
            raise DataError(
                f"A covariance must be symmetric and positive definite, not {c.tolist()}."
            )
    a = as_matrix(complementarity, *map(len, covariances))
    if np.linalg.matrix_rank(a) < max(a.shape):
        raise DataError("The closed form needs an invertible complementarity. `assign` does not.")
    m = curvature(a, *covariances)
    return GaussianEquilibrium(m, np.linalg.solve(a, m))


def assign(skills: Any, demands: Any, complementarity: Any, linear: Any = None) -> Assignment:
    """The exact equilibrium of any sample, by the network simplex.

    Everyone is matched, even at a negative surplus. Wages are determined only up to a constant,
    which is set so that the least profit is zero. In a finite market they are not unique even
    then, and these are one set that supports the match. They are checked against every pair,
    which proves the match optimal.

    Parameters
    ----------
    skills, demands : array or DataFrame
        One row for each worker, and as many for the jobs: at most 10,000.
    complementarity : array
        A, or its diagonal.
    linear : array, optional
        b.

    Examples
    --------
    >>> assign([[1], [3], [2]], [[5], [4], [6]], [1.0]).job.tolist()
    [1, 2, 0]
    """
    x = as_rows("skills", skills)
    y = as_rows("demands", demands)
    if len(x) != len(y):
        raise DataError(f"There are {len(x):,} workers and {len(y):,} jobs. Give as many of each.")
    if len(x) > MAX_MARKET:
        raise DataError(
            f"An exact assignment of {len(x):,} workers would need about "
            f"{40 * len(x) ** 2 / 1e9:,.0f} GB of memory, and the limit is {MAX_MARKET:,} "
            f"workers. Use a random sample."
        )
    z = y @ as_matrix(complementarity, x.shape[1], y.shape[1]).T
    b = np.zeros(x.shape[1]) if linear is None else _finite("linear", linear).ravel()
    if len(b) != x.shape[1]:
        raise DataError(f"linear needs one number for each of {x.shape[1]} skills, not {len(b)}.")
    if not float(abs(x).max()) * float(abs(z).max() + abs(b).max()) < 1e290:
        raise DataError("The surplus is too large to compute. Use larger units for the traits.")

    cost = (x.mean(axis=0) - x) @ (z - z.mean(axis=0)).T
    job, profits = _verified(x, z, *_simplex(cost, x.mean(axis=0) @ z.T))
    profits -= profits.min()
    return Assignment(job, (x * (z[job] + b)).sum(axis=1) - profits[job], profits)


def _simplex(cost: np.ndarray, profits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest match, and these profits with its duals added. It overwrites ``cost``."""
    import ot

    cost -= cost.min(axis=1, keepdims=True)  # shifting a row changes only its wage
    unit = cost.max() or 1.0
    cost /= unit
    plan, log = ot.emd(np.ones(len(cost)), np.ones(len(cost)), cost, numItermax=10**9, log=True)
    if log["warning"]:
        raise ConvergenceError(f"The network simplex stopped early: {log['warning']}")
    return plan.argmax(axis=1), profits - unit * (log["v"] - np.median(log["v"]))


def _verified(
    x: np.ndarray, z: np.ndarray, job: np.ndarray, profits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A match is optimal if no pair could produce more than its two members get.

    The simplex sees differences only relative to the largest surplus, so it can miss such pairs.
    Then it runs again on the shortfalls, with the large ones capped, which magnifies the rest.
    """
    typical_x = np.median(x, axis=0)  # no outlier moves a median
    x = x - typical_x
    z = z - np.median(z, axis=0)
    level = z @ typical_x
    profits = profits - level
    workers = np.arange(len(x))
    for _ in range(_ROUNDS):
        profits -= np.median(profits)
        slack = -x @ z.T
        wages = -slack[workers, job] - profits[job]
        rounding = _ROUNDING * (abs(wages) + abs(profits[job]) + np.median(abs(wages)))
        slack += (wages + rounding)[:, None]
        slack += profits + _ROUNDING * abs(profits)
        if (slack.min(axis=1) >= -rounding).all():
            return job, profits + level
        slack[workers, job] = 0
        cap = -2 * len(x) * slack.min()  # no better match has a pair that falls this far short
        job, profits = _simplex(np.minimum(slack, cap, out=slack), profits)
    raise ConvergenceError(
        "The match could not be shown to be optimal, since the traits span too many orders of "
        "magnitude. Look for outliers and for codes that stand for missing values."
    )
