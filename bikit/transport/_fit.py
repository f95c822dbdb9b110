"""The result of a sieve estimator."""

from typing import Any

import numpy as np
import pandas as pd

from bikit._base import checks
from bikit._linear import Standardised
from bikit.errors import DataError, NotIdentifiedError
from bikit.results import Estimate, critical_value
from bikit.transport._data import Data, points
from bikit.transport._problem import FLOOR, Problem, Solution
from bikit.transport._variance import Variance


def labels(data: Data, free: np.ndarray) -> list[str]:
    of_a = [f"{data.skills[j]} × {data.demands[k]}" for j, k in np.argwhere(free)]
    return of_a + [str(name) for name in data.skills]


class TransportFit(Estimate):
    """The technology. ``params`` lists the free entries of A, as "skill × demand", and then b.

    Attributes
    ----------
    complementarity : DataFrame
        A, skills by demands.
    linear : Series
        b.
    """

    complementarity: pd.DataFrame
    linear: pd.Series
    _data: Data

    def _predict(self, x: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def wage(self, skills: Any) -> np.ndarray:
        """The fitted wage, for a table with the skills' columns or an array of rows.

        Outside the range of the sample this extrapolates a polynomial.
        """
        return self._predict(points(skills, self._data.skills))[:, 0]

    def assignment(self, skills: Any) -> pd.DataFrame:
        """The fitted demands of the job that such workers get."""
        jobs = self._predict(points(skills, self._data.skills))[:, 1:]
        return pd.DataFrame(
            jobs, skills.index if isinstance(skills, pd.DataFrame) else None, self._data.demands
        )


def data_of(fit: TransportFit) -> Data:
    if not isinstance(fit, TransportFit):
        raise DataError("before and after must be fits with the same skills and demands.")
    return fit._data  # noqa: SLF001


class SieveFit(TransportFit):
    """A sieve estimate, with the sandwich standard errors of Theorem 2.

    Attributes
    ----------
    efficient_std_errors : Series or None
        For GLS, those of Theorem 3, which take the estimate of Σ(x) to be right.
    at_boundary : tuple of str
        The diagonal complementarities that are estimated at zero.
    degree : int
    criteria : DataFrame
        ``aic`` and ``bic`` at each degree that was tried.
    """

    efficient_std_errors: pd.Series | None
    at_boundary: tuple[str, ...]
    degree: int
    criteria: pd.DataFrame
    _x: Standardised
    _y: Standardised  # the wage and then the demands
    _problem: Problem
    _solution: Solution
    _variance: Variance
    _inflation: np.ndarray  # each sandwich variance, over what the objective's curvature implies

    _title = "Multidimensional matching by sieves"

    def _predict(self, x: np.ndarray) -> np.ndarray:
        sieve = self._problem.sieve
        rows = self._solution.coefficients.reshape(-1, sieve.size)
        return self._y.mean + self._y.scale * (sieve.basis(self._x.like(x)) @ rows.T)

    def error_covariance(self, skills: Any) -> np.ndarray:
        """Σ(x) for the wage and the demands, one positive definite matrix for each row.

        It varies with skills only for GLS, and only with enough rows.
        """
        x = self._x.like(points(skills, self._data.skills))
        return self._variance(x) * np.outer(self._y.scale, self._y.scale)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals, and `profile_interval` for a complementarity at the boundary."""
        table = super().conf_int(level)
        for name in self.at_boundary:
            table.loc[name] = self.profile_interval(name, level)
        return table

    def profile_interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """The values of one complementarity at which the objective, minimised over all else, is
        within a χ²(1) quantile of its minimum, after scaling to the sandwich variance."""
        from scipy.optimize import brentq

        problem, best, places = self._problem, self._solution, np.argwhere(self._problem.free)
        checks.choice("name", name, self.params.index[: len(places)])
        k = self.params.index.get_loc(name)
        entry, held = tuple(places[k]), np.zeros_like(problem.free)
        held[entry] = True
        allowed = best.distance + critical_value(level) ** 2 * self._inflation[k]

        def excess(value: float) -> float:
            return problem.solve(np.where(held, value, best.a), held).distance - allowed

        def end(direction: float) -> float:
            inner = centre = best.a[entry]
            for step in 0.02 * 2.0 ** np.arange(20):
                outer = centre + direction * step
                floored = problem.diagonal and outer * np.sign(centre) <= FLOOR
                if floored and excess(outer := np.copysign(FLOOR, centre)) <= 0:
                    return 0.0
                if excess(outer) > 0:
                    return brentq(excess, inner, outer, xtol=1e-7)
                inner = outer
            return direction * np.inf

        if not np.isfinite(allowed):
            raise NotIdentifiedError(f"The objective is flat in {name!r}, so it has no interval.")
        unit = self._y.scale[0] / (self._x.scale[entry[0]] * self._y.scale[1 + entry[1]])
        return float(unit * end(-1.0)), float(unit * end(1.0))
