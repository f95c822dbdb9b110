"""What noise adds to the plug-in moments: Kline's (2024) equation (5).

A unit's errors move the estimated effects in two ways. Their sum moves them through the network,
which takes the sandwich S⁻¹ΩS⁻¹ or a sketch of it. They also move the controls' coefficients, and
so the effects by -Γ times that. The second way has low rank, and costs a solve for each control.

Moments come in sixes: var_firm, var_worker, cov, the covariances of Xβ with ψ and with α, and the
variance of the fitted values.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bikit._base import summing
from bikit._linear import Regression
from bikit.akm import _components, _units
from bikit.akm._leverage import Leverage
from bikit.akm._units import Rows, Units
from bikit.panel import Matches


class Bias(NamedTuple):
    """A row of moments for each weighting of the matches."""

    equal: np.ndarray  # if each error had a variance of one over its weight
    leave_out: np.ndarray


def match_noise(units: Units, leverage: Leverage) -> np.ndarray:
    """ω by match: measured where a unit can be left out, and otherwise imputed."""
    noise = units.noise(leverage)
    if not units.known.all():
        noise = np.where(units.known, noise, units.imputed(leverage))
    return np.bincount(units.match, noise)


def widened(three: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """Rows of var_firm, var_worker and cov as rows of six."""
    three = np.asarray(three)
    return np.column_stack([three, np.zeros((len(three), 2)), three @ _components.SIGNAL])


def through_network(model: Regression, omega: np.ndarray, weights: list[np.ndarray]) -> Bias:
    """By the exact route."""
    twoway, sandwich = model.twoway, model.twoway.laplacian.sandwich(omega)
    equal = [twoway.bias(w, twoway.weight, twoway.inverse) for w in weights]
    return Bias(widened(equal), widened([twoway.bias(w, omega, sandwich) for w in weights]))


def through_controls(
    model: Regression,
    units: Units,
    rows: Rows | None,
    leverage: Leverage,
    weights: list[np.ndarray],
) -> Bias:
    """With a = Σwy, b = Σwê, p = ΣwyU and q = ΣwêU over a unit's rows, the unit adds the product
    of aS⁻¹z - Γp with bS⁻¹z - Γq. This is all of that but the term in ab."""
    if (x := model.controls) is None or rows is None:
        return Bias(*np.zeros((2, len(weights), 6)))
    y, e, crossed = row_terms(model.sample, model.level, units, rows, leverage)
    return of_sums(model, x.products(rows.unit, y, e), lambda c: crossed @ x.residuals(c), weights)


def row_terms(
    sample: Matches, level: float, units: Units, rows: Rows, leverage: Leverage
) -> tuple[np.ndarray, np.ndarray, sparse.csr_matrix]:
    """wy, wê, and the matrix that takes U to each match's Σ aq + bp."""
    y, e = sample.w * (sample.y - level), sample.w * _units.cross_fit(units, rows, leverage)
    # Where b cannot be had, aq stands in for bp, whose mean is the same.
    a, b = units.outcome * np.where(units.known, 1, 2), np.bincount(rows.unit, e)
    return y, e, summing(sample.match, a[rows.unit] * e + b[rows.unit] * y).tocsr()


def of_sums(
    model: Regression, squares: np.ndarray, crossed: Callable, weights: list[np.ndarray]
) -> Bias:
    """From Σ pq', and a function that multiplies each match's Σ aq + bp by some columns."""
    x, twoway = model.controls, model.twoway
    assert x is not None
    # Each term is a trace, and so the same in any basis. In this one, Σ pq' only scales Γ.
    sizes, axes = np.linalg.eigh((squares + squares.T) / 2)
    sums, total = np.zeros((len(weights), 3, 2, 2)), model.sample.w.sum()
    for block in x.column_blocks():
        gamma, reached = x.potentials(axes[:, block]), twoway.respond(crossed(axes[:, block]))
        sums += [twoway.products(w, gamma, gamma, gamma * sizes[block], reached) for w in weights]
    equal, of_squares, of_crossed = sums.swapaxes(0, 1)
    return Bias(
        _six(equal, 0 * equal, len(squares) / total),
        _six(of_squares, of_crossed, squares.trace() / total),
    )


def _six(squares: np.ndarray, crossed: np.ndarray, fitted: float) -> np.ndarray:
    """U is orthogonal to the dummies, so Xβ covaries with an effect as its own fit ZΓ does."""
    squares = (squares + squares.transpose(0, 2, 1)) / 2
    effects = squares - (crossed + crossed.transpose(0, 2, 1)) / 2
    with_controls = crossed.sum(axis=1) / 2 - squares.sum(axis=1)
    return np.column_stack(
        [effects[:, [0, 1, 0], [0, 1, 1]], with_controls, np.full(len(squares), fitted)]
    )


def left_in(model: Regression) -> np.ndarray:
    """About what taking β as known leaves in var_firm and in var_worker."""
    if (x := model.controls) is None:
        return np.zeros(2)
    gammas = (x.potentials(np.eye(len(x.names))[:, block]) for block in x.column_blocks())
    sums = [model.twoway.products(model.twoway.weight, gamma, gamma)[0] for gamma in gammas]
    return model.sigma2 * np.sum(sums, axis=0).diagonal()
