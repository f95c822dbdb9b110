"""The Gaussian benchmarks ML and ML*, and a test of what they assume (sections 6 and 7)."""

from collections.abc import Hashable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import Names, checks, listed
from bikit._linear import Standardised
from bikit.errors import ConvergenceError, DataError
from bikit.results import two_sided_p
from bikit.tables import as_pandas, resolve
from bikit.transport import _data
from bikit.transport._equilibrium import _finite, curvature
from bikit.transport._fit import TransportFit, labels

_LEAST = 1e-4


class GaussianFit(TransportFit):
    """A Gaussian estimate. Its standard errors take the sample's covariances as known."""

    _x: Standardised
    _coefficients: np.ndarray
    _title = "Multidimensional matching by Gaussian maximum likelihood"

    def _predict(self, x: np.ndarray) -> np.ndarray:
        return _terms(self._x.like(x)) @ self._coefficients + self._data.outcomes.mean(axis=0)


def _terms(x: np.ndarray) -> np.ndarray:
    return np.column_stack(
        [np.ones(len(x)), x, (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)]
    )


class _Likelihood:
    """Twice the negative mean log likelihood, for a stack of parameter vectors at once.

    A vector holds A's diagonal, b, the means of the wage and demands, and what sets the true
    demands' covariance: its Cholesky factor, or each demand's share of signal.
    """

    def __init__(self, x: np.ndarray, outcomes: np.ndarray, variant: str) -> None:
        (n, self.d), self.variant = x.shape, variant
        self.rows, self.cov_x = np.hstack([_terms(x), outcomes]), x.T @ x / n
        self.gram = self.rows.T @ self.rows / n
        self.cov_y = np.atleast_2d(np.cov(outcomes[:, 1:].T, ddof=0))
        slopes = np.linalg.solve(self.cov_x, x.T @ outcomes[:, 0] / n)
        if variant == "general":
            rest = np.linalg.cholesky(self.cov_y / 2)[np.tril_indices(self.d)]
            limits = [(-np.inf, np.inf)] * len(rest)
        else:
            rest = np.full(self.d, 0.5)
            limits = [(0.01 if variant == "corrected" else -50.0, 0.999)] * self.d
        self.start = np.r_[np.full(self.d, 0.2), slopes, outcomes.mean(axis=0), rest]
        self.limits = [(_LEAST, np.inf)] * self.d + [(-np.inf, np.inf)] * (2 * self.d + 1) + limits

    def model(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that takes a row to its errors, and their covariance."""
        d, one = self.d, np.eye(self.d)
        alpha, b, means, rest = np.split(p, [d, 2 * d, 3 * d + 1], axis=1)
        if self.variant == "general":
            root = np.zeros((len(p), d, d))
            root[:, *np.tril_indices(d)] = rest
            true = root @ root.transpose(0, 2, 1)
        else:
            signal = np.sqrt(self.cov_y.diagonal() * rest ** (self.variant == "corrected"))
            true = self.cov_y / (signal[:, None] * signal[:, :, None])
            true = np.where(one, 1, np.clip(true, -0.999, 0.999))
        m = curvature(alpha[:, None] * one, self.cov_x, true)
        to_errors = np.zeros((len(p), len(self.gram), d + 1))
        to_errors[:, 0], to_errors[:, -d - 1 :] = -means, np.eye(d + 1)
        to_errors[:, 1 : -d - 1, 0] = -np.hstack(
            [b + alpha * means[:, 1:], m.reshape(len(p), -1) / 2]
        )
        to_errors[:, 1 : d + 1, 1:] = -m / alpha[:, None]
        sigma = to_errors.transpose(0, 2, 1) @ self.gram @ to_errors
        if self.variant != "general":
            variances = np.column_stack([sigma[:, 0, 0], self.cov_y.diagonal() * (1 - rest)])
            sigma = variances[:, None] * np.eye(d + 1)
        return to_errors, sigma

    def __call__(self, p: np.ndarray, by_row: bool = False) -> np.ndarray:
        to_errors, sigma = self.model(p)
        form = to_errors @ np.linalg.solve(sigma, to_errors.transpose(0, 2, 1))
        size = np.linalg.slogdet(sigma)[1]
        if by_row:
            return size[:, None] + np.einsum("knc,nc->kn", self.rows @ form, self.rows)
        return size + (form * self.gram).sum(axis=(1, 2))

    def with_slope(self, p: np.ndarray) -> tuple[float, np.ndarray]:
        steps = 1e-6 * np.eye(len(p))
        values = self(np.vstack([p + steps, p - steps, p]))
        return values[-1], (values[: len(p)] - values[len(p) : -1]) / 2e-6

    def minimum(self) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and which of them are inside their limits."""
        from scipy.optimize import minimize

        options = {"ftol": 1e-14, "gtol": 1e-6}
        best = minimize(
            self.with_slope,
            self.start,
            method="L-BFGS-B",
            jac=True,
            bounds=self.limits,
            options=options,
        )
        p, (low, high) = best.x, np.transpose(self.limits)
        inside = (low + 1e-9 < p) & (p < high - 1e-9)
        if np.linalg.eigvalsh(self.model(p[None])[1][0])[0] < 1e-9:
            raise DataError(
                "The wage or a demand is fitted without error, so the likelihood has no maximum. "
                "Use `estimate`."
            )
        if not np.isfinite(best.fun) or (not best.success and abs(best.jac[inside]).max() > 1e-3):
            raise ConvergenceError(
                f"The Gaussian likelihood did not converge ({best.message}). Try `estimate`."
            )
        return p, inside

    def influence(self, p: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """The sandwich's root, by differences. It is zero for parameters that are at a bound."""
        steps, root = 5e-5 * np.eye(len(p))[inside], np.zeros((len(p), len(self.rows)))
        scores = (self(p + steps, by_row=True) - self(p - steps, by_row=True)) / 1e-4
        bend = sum(
            i * j * self((p + i * steps[:, None] + j * steps).reshape(-1, len(p)))
            for i, j in product((1, -1), repeat=2)
        )
        bread = np.linalg.pinv(np.reshape(bend, (len(steps), -1)) / 1e-8)
        root[inside] = bread @ scores / len(self.rows)
        return root


def gaussian_ml(
    frame: pd.DataFrame,
    wage: Hashable,
    skills: Names,
    demands: Names,
    variant: str = "corrected",
) -> GaussianFit:
    """Estimate a positive diagonal A, and b, from the closed form for normal skills and demands.

    Parameters
    ----------
    frame, wage, skills, demands
        As in `estimate`, with as many skills as demands.
    variant : {"corrected", "original", "general"}
        "original" is the ML of Lindenlaub (2017): true demands have variance one and the observed
        correlation, and errors are uncorrelated. "corrected" is the ML* of section 6, which takes
        the errors' variance out of that correlation. "general" is the ML* of section 7, in which
        true demands have any covariance and errors may be correlated. It alone takes demands in
        any units.
    """
    checks.choice("variant", variant, ["corrected", "original", "general"])
    data = _data.read(frame, wage, skills, demands)
    n, d = data.x.shape
    if len(data.demands) != d or n < 5 * (d + 1) ** 2:
        raise DataError(
            f"This needs as many skills as demands, and at least {5 * (d + 1) ** 2} rows, not {d} "
            f"skills, {len(data.demands)} demands and {n:,} rows."
        )
    x, y = Standardised.of(data.x, data.skills), Standardised.of(data.outcomes, [])
    notes = [] if variant == "general" else _check_unit_variance(data)
    units = y.scale if variant == "general" else np.r_[y.scale[0], np.ones(d)]
    with _data.solvable():
        loss = _Likelihood(x.values, (data.outcomes - y.mean) / units, variant)
        p, inside = loss.minimum()
        influence = loss.influence(p, inside)

    to_a, to_b = units[0] / (x.scale * units[1:]), units[0] / x.scale
    to_user = np.diag(np.r_[to_a, to_b])
    to_user[d:, :d] = -np.diag(to_a * y.mean[1:])  # b moves with A, unless demands have mean zero
    names = labels(data, np.eye(d, dtype=bool))
    params = pd.Series(to_user @ p[: 2 * d], names)
    errors = pd.Series(np.linalg.norm(to_user @ influence[: 2 * d], axis=1), names)
    if not inside[:d].all():
        notes.append("A complementarity is at its lower bound, and has no standard error.")
    return GaussianFit(
        params=params,
        std_errors=errors.where(inside[: 2 * d]),
        complementarity=pd.DataFrame(np.diag(params.iloc[:d]), data.skills, data.demands),
        linear=params.iloc[d:].set_axis(data.skills),
        diagnostics=data.facts | {"variant": variant},
        notes=(*data.notes, *notes),
        _data=data,
        _x=x,
        _coefficients=-loss.model(p[None])[0][0, : -d - 1] * units,
    )


def _check_unit_variance(data: _data.Data) -> list[str]:
    """True demands are linear in skills, so their variance is the part that skills explain."""
    x, y = (v - v.mean(axis=0) for v in (data.x, data.outcomes[:, 1:]))
    skills = np.linalg.qr(x)[0]
    explained, total = ((skills.T @ y) ** 2).sum(axis=0) / len(y), y.var(axis=0)
    chance = np.sqrt((4 * total + 2) / len(y))  # about its standard error, if it is one
    k = abs(np.log(explained.clip(1e-300))).argmax()
    message = (
        f"This variant takes true demands to have variance one, but {data.demands[k]!r} has "
        f"variance {total[k]:.3g}, of which skills explain {explained[k]:.3g}. That biases A. Use "
        "variant='general', which takes any units."
    )
    if (total < 0.6).any() or (explained > 3).any():
        raise DataError(message)
    return [message] if (abs(explained - 1) > 4 * chance).any() else []


def normal_scores(frame: pd.DataFrame, columns: Names) -> pd.DataFrame:
    """A copy in which each of these columns is replaced by the normal quantile of its rank.

    Ties share a score, and missing values stay missing.
    """
    from scipy.special import ndtri

    scored = as_pandas(frame).copy()
    names = [resolve(scored.columns, name, "column") for name in listed(columns)]
    ranks = pd.DataFrame(_data.columns(scored, names, "column")).rank()
    scored[names] = ndtri((ranks / (ranks.count() + 1)).to_numpy())
    return scored


def mardia(values: Any) -> pd.DataFrame:
    """Mardia's tests of joint normality, for a table or array with one column a variable.

    Returns
    -------
    DataFrame
        ``statistic`` and ``p_value`` for ``skewness``, which is χ² under normality, and for
        ``kurtosis``, which is standard normal.
    """
    from scipy.special import chdtrc

    x = _finite("values", values)
    x = x.reshape(len(x), -1)
    (n, d), x = x.shape, x - x.mean(axis=0)
    white, size, _ = np.linalg.svd(x, full_matrices=False)
    if n <= d or size[-1] <= 1e-10 * size[0]:
        raise DataError("The columns are collinear or constant, so they have no joint density.")
    white *= np.sqrt(n)
    third = np.array([(white.T * column) @ white / n for column in white.T])  # no n-by-n matrix
    skewness = n * (third**2).sum() / 6
    kurtosis = (((white**2).sum(axis=1) ** 2).mean() - d * (d + 2)) / np.sqrt(8 * d * (d + 2) / n)
    p_values = chdtrc(d * (d + 1) * (d + 2) / 6, skewness), two_sided_p(kurtosis)
    return pd.DataFrame(
        {"statistic": (skewness, kurtosis), "p_value": p_values}, ["skewness", "kurtosis"]
    )
