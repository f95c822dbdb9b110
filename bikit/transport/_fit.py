"""The result of a sieve estimator."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import Note, checks
from bikit.errors import DataError
from bikit.results import Estimate, inference
from bikit.tables import as_pandas
from bikit.transport._model import Model, columns
from bikit.transport._profile import Minimum, Profile
from bikit.transport._variance import Variance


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
    notes: tuple[Note, ...] = ()
    _model: Model
    _basis: Callable[[np.ndarray], np.ndarray]  # of standardised skills
    _coefficients: np.ndarray  # a column for the wage, and one for each demand

    def _standardised(self, skills: Any) -> np.ndarray:
        """Skills given as a table with their columns, or as an array."""
        names = self._model.x.names
        if hasattr(skills, "columns"):
            skills = columns(as_pandas(skills), names, "skill")
        x = np.asarray(skills, dtype=float)
        x = x.reshape(-1, 1) if len(names) == 1 else np.atleast_2d(x)
        if x.shape[1:] != (len(names),):
            raise DataError(
                f"Give one column for each of {checks.examples(names, 6)}, not shape {x.shape}."
            )
        return self._model.x.like(x)

    def _predict(self, skills: Any) -> np.ndarray:
        standard = self._basis(self._standardised(skills)) @ self._coefficients
        return self._model.y.mean + self._model.y.scale * standard

    def wage(self, skills: Any) -> np.ndarray:
        """The fitted wage, for a table with the skills' columns or an array of rows.

        Outside the range of the sample this extrapolates a polynomial.
        """
        return self._predict(skills)[:, 0]

    def assignment(self, skills: Any) -> pd.DataFrame:
        """The fitted demands of the job that such workers get."""
        index = skills.index if isinstance(skills, pd.DataFrame) else None
        return pd.DataFrame(self._predict(skills)[:, 1:], index, self._model.demands)


def technology(
    model: Model, params: np.ndarray, covariance: np.ndarray, no_error: np.ndarray
) -> dict[str, Any]:
    """The fields that every fit has, from estimates and their covariance in standard units."""
    params = model.to_user @ params
    covariance = model.to_user @ covariance @ model.to_user.T
    covariance[no_error] = np.nan
    a = np.zeros(model.free.shape)
    a[model.free] = params[: -len(a)]
    return inference(pd.Series(params, model.labels), covariance, model.freedom) | {
        "complementarity": pd.DataFrame(a, model.x.names, model.demands),
        "linear": pd.Series(params[-len(a) :], model.x.names),
        "_model": model,
    }


def model_of(fit: TransportFit) -> Model:
    if not isinstance(fit, TransportFit):
        raise DataError("before and after must be fits with the same skills and demands.")
    return fit._model  # noqa: SLF001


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
    _variance: Variance
    _minimum: Minimum
    _profiled: tuple[str, ...]  # the entries for which a Wald interval would mislead

    _title = "Multidimensional matching by sieves"

    def error_covariance(self, skills: Any) -> np.ndarray:
        """Σ(x) for the wage and the demands, one positive definite matrix for each row.

        It varies with skills only for GLS, and only with enough rows.
        """
        scale = self._model.y.scale
        return self._variance(self._standardised(skills)) * np.outer(scale, scale)

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        """Wald intervals, and `profile_interval` where a note says that those would mislead.

        They use Student's t if errors are clustered.
        """
        table = super().conf_int(level)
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

        An unbounded complementarity has two rays, or the whole line: a demand that may not respond
        to skill at all may respond with either sign.
        """
        profile, unit = self._profile(name, level)
        return [(float(unit * low), float(unit * high)) for low, high in profile.pieces()]

    def profile_interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """The piece of `profile_set` around the estimate, left open if the set is unbounded."""
        profile, unit = self._profile(name, level)
        # The estimate of least squares may lie outside the set.
        ends = np.append(np.multiply(unit, profile.interval()), self.params[name]).tolist()
        return min(ends), max(ends)

    def _profile(self, name: str, level: float) -> tuple[Profile, float]:
        """With what takes it back to the user's units."""
        checks.choice("name", name, self.params.index[: -len(self.linear)])
        place = self.params.index.get_loc(name)
        return Profile(self._minimum, place, level), self._model.to_user[place, place]
