"""The Gaussian benchmarks ML and ML* (sections 6 and 7)."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from bikit._base import Names, Note, checks
from bikit.errors import ConvergenceError, DataError
from bikit.transport._checks import of_the_wage
from bikit.transport._equilibrium import curvature
from bikit.transport._fit import TransportFit, technology
from bikit.transport._model import Model, read, solvable
from bikit.transport._sieve import tensor

_LEAST = 1e-4  # of a complementarity, in standard units


class GaussianFit(TransportFit):
    """A Gaussian estimate. Its standard errors take the sample's covariances as known."""

    _title = "Multidimensional matching by Gaussian maximum likelihood"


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

    Notes
    -----
    For centred skills x, the wage is x'Mx/2 + x'b + c and the demands are A⁻¹Mx, both with normal
    errors. M follows from A and the covariances Σx of skills and Σy of true demands:

        M = Σx^(-1/2) (Σx^(1/2) A Σy A' Σx^(1/2))^(1/2) Σx^(-1/2).

    The estimate minimises log det Σ + mean ρ'Σ⁻¹ρ, for the errors ρ and their covariance Σ.

    References
    ----------
    Kim and Lee (2026), sections 6 and 7.
    """
    checks.choice("variant", variant, ["corrected", "original", "general"])
    model = read(frame, wage, skills, demands)
    n, d = model.x.values.shape
    needed = 5 * (d + 1) ** 2
    if len(model.demands) != d or n < needed:
        raise DataError(
            f"This needs as many skills as demands, and at least {needed} rows, not {d} skills, "
            f"{len(model.demands)} demands and {n:,} rows."
        )
    notes = []
    if variant != "general":  # then the demands keep their own units
        scale = np.r_[model.y.scale[0], np.ones(d)]
        y = model.y._replace(values=model.y.values * model.y.scale / scale, scale=scale)
        model = model._replace(y=y)
        notes = _check_unit_variance(model)
    with solvable():
        loss = _Likelihood(model.x.values, model.y.values, variant)
        p, inside = loss.minimum()
        influence = loss.influence(p, inside)[: 2 * d]
    if not inside[:d].all():
        text = "A complementarity is at its lower bound, and has no standard error."
        notes.append(Note(text, "at_boundary"))
    return GaussianFit(
        **technology(model, p[: 2 * d], influence @ influence.T, ~inside[: 2 * d]),
        diagnostics=model.facts | {"variant": variant},
        notes=(*model.notes, *of_the_wage(model), *notes),
        _basis=_quadratic,
        _coefficients=-loss.errors(p[None])[0][0, : -d - 1],
    )


def _quadratic(x: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(x)), x, tensor([x, x])])


def _slopes(function: Callable, p: np.ndarray, size: float) -> np.ndarray:
    """By central differences, of a function that takes a stack of parameter vectors."""
    steps = size * np.eye(len(p))
    above, below = np.split(function(np.vstack([p + steps, p - steps])), 2)
    return (above - below) / (2 * size)


class _Likelihood:
    """Twice the negative mean log likelihood, for a stack of parameter vectors at once.

    A vector holds A's diagonal, b, the means of the wage and demands, and what sets the true
    demands' covariance: its Cholesky factor, or each demand's share of signal.
    """

    def __init__(self, x: np.ndarray, outcomes: np.ndarray, variant: str) -> None:
        n, d = x.shape
        self.d = d
        self.variant = variant
        self.rows = np.hstack([_quadratic(x), outcomes])
        self.gram = self.rows.T @ self.rows / n
        self.cov_x = x.T @ x / n
        self.cov_y = self.gram[-d:, -d:]

        slopes = np.linalg.solve(self.cov_x, outcomes[:, 0] @ x / n)
        general = variant == "general"
        rest = np.linalg.cholesky(self.cov_y / 2)[np.tril_indices(d)] if general else [0.5] * d
        self.start = np.r_[[0.2] * d, slopes, np.zeros(1 + d), rest]
        self.limits = np.tile([-np.inf, np.inf], (len(self.start), 1))
        self.limits[:d, 0] = _LEAST
        if not general:
            self.limits[-d:] = 0.01 if variant == "corrected" else -50, 0.999

    def errors(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix that takes a row to its errors ρ, and their covariance Σ."""
        d = self.d
        alpha, b, means, rest = np.split(p, [d, 2 * d, 3 * d + 1], axis=1)
        m = curvature(alpha[:, None] * np.eye(d), self.cov_x, self._of_true_demands(rest))
        to_errors = np.zeros((len(p), len(self.gram), d + 1))
        to_errors[:, 0] = -means
        to_errors[:, 1 : d + 1, 0] = -b - alpha * means[:, 1:]
        to_errors[:, d + 1 : -d - 1, 0] = -m.reshape(len(p), -1) / 2
        to_errors[:, 1 : d + 1, 1:] = -m / alpha[:, None]
        to_errors[:, -d - 1 :] = np.eye(d + 1)
        sigma = to_errors.swapaxes(1, 2) @ self.gram @ to_errors
        if self.variant != "general":
            variances = np.c_[sigma[:, 0, 0], self.cov_y.diagonal() * (1 - rest)]
            sigma = variances[:, None] * np.eye(d + 1)
        return to_errors, sigma

    def _of_true_demands(self, rest: np.ndarray) -> np.ndarray:
        """Their covariance, which is where the three variants differ."""
        if self.variant == "general":
            root = np.zeros((len(rest), self.d, self.d))
            root[:, *np.tril_indices(self.d)] = rest
            return root @ root.swapaxes(1, 2)
        signal = np.sqrt(self.cov_y.diagonal() * rest ** (self.variant == "corrected"))
        correlation = self.cov_y / (signal[:, None] * signal[:, :, None])
        return np.where(np.eye(self.d), 1, correlation.clip(-0.999, 0.999))

    def __call__(self, p: np.ndarray, by_row: bool = False) -> np.ndarray:
        to_errors, sigma = self.errors(p)
        form = to_errors @ np.linalg.solve(sigma, to_errors.swapaxes(1, 2))
        size = np.linalg.slogdet(sigma)[1]
        if by_row:
            return size[:, None] + np.einsum("knc,nc->kn", self.rows @ form, self.rows)
        return size + np.tensordot(form, self.gram)

    def minimum(self) -> tuple[np.ndarray, np.ndarray]:
        """The parameters, and which of them are inside their limits."""
        best = optimize.minimize(
            lambda p: self(p[None])[0],
            self.start,
            method="L-BFGS-B",
            jac=partial(_slopes, self, size=1e-6),
            bounds=self.limits,
            options={"ftol": 1e-14, "gtol": 1e-6},
        )
        inside = abs(best.x - self.limits.T).min(axis=0) > 1e-9
        if np.linalg.eigvalsh(self.errors(best.x[None])[1]).min() < 1e-9:
            raise DataError(
                "The wage or a demand is fitted without error, so the likelihood has no maximum. "
                "Use `estimate`."
            )
        if not np.isfinite(best.fun) or (not best.success and abs(best.jac[inside]).max() > 1e-3):
            raise ConvergenceError(
                f"The Gaussian likelihood did not converge ({best.message}). Try `estimate`."
            )
        return best.x, inside

    def influence(self, p: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """The Hessian's inverse times each row's score. It is zero for a parameter at a bound."""
        size = _LEAST / 4  # two such steps from the bound leave A positive
        scores = _slopes(partial(self, by_row=True), p, size)
        hessian = _slopes(lambda stack: np.array([_slopes(self, q, size) for q in stack]), p, size)
        return np.linalg.pinv(hessian * np.outer(inside, inside)) @ scores / len(self.rows)


def _check_unit_variance(model: Model) -> list[Note]:
    """True demands are linear in skills, so their variance is the part that skills explain."""
    y = model.y.values[:, 1:]
    skills = np.linalg.qr(model.x.values)[0]
    explained = (skills @ (skills.T @ y)).var(axis=0)
    total = y.var(axis=0)
    chance = np.sqrt((4 * total + 2) / len(y))  # about its standard error, if it is one
    worst = abs(np.log(explained.clip(1e-300))).argmax()
    text = (
        f"This variant takes true demands to have variance one, but {model.demands[worst]!r} has "
        f"variance {total[worst]:.3g}, of which skills explain {explained[worst]:.3g}. That biases "
        "A. Use variant='general', which takes any units."
    )
    if total.min() < 0.6 or explained.max() > 3:
        raise DataError(text)
    return [Note(text, "demands_not_unit_variance")] if any(abs(explained - 1) > 4 * chance) else []
