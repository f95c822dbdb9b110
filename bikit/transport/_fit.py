"""The result of a sieve estimator."""

from typing import Any

import numpy as np
import pandas as pd

from bikit._base import checks
from bikit.errors import DataError
from bikit.results import Estimate, wald
from bikit.transport._data import Data, points
from bikit.transport._profile import Profile, Profiles
from bikit.transport._sieve import Sieve
from bikit.transport._system import Model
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
        For GLS, those of Theorem 3, which take the estimate of Σ(x) to be right. They
        do not hold with weights or clusters.
    at_boundary : tuple of str
        The diagonal complementarities that are estimated at zero.
    unbounded : tuple of str
        The complementarities whose 95% confidence set reaches infinity, and the entries of b that
        move with them.
    degree, knots : int
    criteria : DataFrame
        ``aic`` and ``bic`` at each degree that was tried, with its best number of ``knots``.
    """

    efficient_std_errors: pd.Series | None
    at_boundary: tuple[str, ...]
    unbounded: tuple[str, ...]
    degree: int
    knots: int
    criteria: pd.DataFrame
    _model: Model
    _sieve: Sieve
    _coefficients: np.ndarray
    _variance: Variance
    _profiles: Profiles
    _profiled: tuple[str, ...]  # the entries for which a Wald interval would mislead

    _title = "Multidimensional matching by sieves"

    def _predict(self, x: np.ndarray) -> np.ndarray:
        basis, y = self._sieve.basis(self._model.x.like(x)), self._model.y
        return y.mean + y.scale * (basis @ self._coefficients.reshape(-1, self._sieve.size).T)

    def error_covariance(self, skills: Any) -> np.ndarray:
        """Σ(x) for the wage and the demands, one positive definite matrix for each row.

        It varies with skills only for GLS, and only with enough rows.
        """
        x = self._model.x.like(points(skills, self._data.skills))
        return self._variance(x) * np.outer(self._model.y.scale, self._model.y.scale)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals, and `profile_interval` where a note says that those would mislead.

        They use Student's t if errors are clustered.
        """
        table = wald(self.params, self.std_errors, level, self._data.freedom)
        table.loc[list(self.unbounded)] = -np.inf, np.inf
        for name in self._profiled:
            ends = [*self.profile_interval(name, level)]
            if not self._model.diagonal:  # a full A's profile has local minima, and may stop short
                ends += [*table.loc[name].dropna()]
            table.loc[name] = min(ends), max(ends)
        return table

    def profile_set(self, name: str, level: float = 0.95) -> list[tuple[float, float]]:
        """The values of one complementarity that the data do not reject, as a list of intervals.

        There the objective, minimised over all else, is within a χ²(1) quantile of its minimum,
        after scaling to the sandwich variance; a weak signal raises that quantile.

        An unbounded complementarity has two rays, or the
        whole line: a demand that may not respond to skill at all may respond with either sign.
        """
        profile, unit = self._profile(name, level)
        return [(float(unit * low), float(unit * high)) for low, high in profile.pieces()]

    def profile_interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """The piece of `profile_set` around the estimate, left open if the set is unbounded."""
        profile, unit = self._profile(name, level)
        low, high = (float(unit * end) for end in profile.interval())
        estimate = float(self.params[name])  # that of least squares may lie outside the set
        return min(low, estimate), max(high, estimate)

    def _profile(self, name: str, level: float) -> tuple[Profile, float]:
        units = self._model.units[self._model.free]
        checks.choice("name", name, self.params.index[: len(units)])
        k = self.params.index.get_loc(name)
        return self._profiles.of(k, level), units[k]
