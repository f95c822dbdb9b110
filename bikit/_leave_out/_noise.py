"""The errors' covariance, as outcome times cross-fit residual (Kline 2024, section 4.2).

A unit's residuals from the fit without it are ê = (I - P)⁻¹e, with P its block of the hat matrix,
and yê' is unbiased for its errors' covariance. The estimates depend on the errors only through
their weighted sums by match and by control, so that is all that is kept.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bikit._base import at_once, distinct, is_constant, summing
from bikit._leave_out._blocks import Blocks
from bikit._leave_out._units import Units
from bikit._linear import Controls, Dummies, Regression, RowFit
from bikit.panel import Careers, Matches

_LONG = 100  # rows in a match, from which its block of P is not written out


@dataclass(frozen=True, eq=False)
class Noise:
    """The covariance of the errors' sums, in three blocks. The last two are None without controls.

    Attributes
    ----------
    omega : of the matches' sums Σwε, so that Kline's Ω for a match is one number here
    of_controls : of U'Wε
    crossed : twice that between the two, as a pair (A, B) that stands for A × basis - B × ZΓ
    """

    omega: sparse.spmatrix
    of_controls: np.ndarray | None = None
    crossed: tuple[sparse.csr_matrix, sparse.csr_matrix] | None = None
    is_unit: bool = False

    @classmethod
    def unit(cls, dummies: Dummies, controls: Controls | None = None) -> "Noise":
        """If each error had a variance of one over its weight."""
        of_controls = np.eye(len(controls.basis)) if controls else None
        omega = sparse.dia_matrix((dummies.weight[None], 0), (len(dummies.weight),) * 2)
        return cls(omega, of_controls, is_unit=True)

    def plus(self, variances: np.ndarray) -> "Noise":
        """With more noise in each match's sum."""
        return replace(self, omega=self.omega + sparse.diags(variances, format="csr"))

    def of_sums(
        self, design: Regression, reach: np.ndarray, c: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of sums of errors, whose weights are columns ``reach`` by match plus Uc.

        Also what each match adds to their variances.
        """
        weighted, of_controls = self.omega @ reach, 0
        if c is not None and self.of_controls is not None:
            weighted += self.crossed_times(design, c)
            of_controls = c.T @ self.of_controls @ c
        return _symmetric(reach.T @ weighted + of_controls), reach * weighted

    def crossed_times(self, design: Regression, c: np.ndarray) -> np.ndarray:
        """By match, for columns c over the controls."""
        if self.crossed is None or design.controls is None:
            return np.zeros((self.omega.shape[0], c.shape[1]))
        of_columns, of_effects = self.crossed
        controls = design.controls
        fitted = design.dummies.z @ controls.effects(c)
        return of_columns @ (controls.basis @ c) - of_effects @ fitted


class Sums(NamedTuple):
    """What imputations and standard errors need of the rows, beside the noise."""

    products: np.ndarray  # Σwyê by match
    inside: np.ndarray  # Σw(e - ē)² by match
    scores: np.ndarray | None = None  # the covariance of the part of U'Wε inside matches


class AloneError(Exception):
    """Some rows alone identify a control, and so have no cross-fit residual."""

    def __init__(self, rest: Matches) -> None:
        self.rest = rest


def of_matches(
    design: Regression, units: Units, leverage: sparse.csr_matrix, centre: np.ndarray
) -> tuple[Noise, Sums]:
    """Without controls, and with no match cut in two, each match's mean stands for its rows."""
    weight, n = design.dummies.weight, len(centre)
    has_residual = (units.level < 0) | (np.bincount(units.unit)[units.unit] > 1)
    leverage = leverage - units.level_leverage(has_residual)
    residuals, inside = design.match_residuals, design.sample.within.squares
    omega, products = sparse.csr_matrix((n, n)), inside.copy()
    batch = units.unit // at_once(4)
    for one in np.unique(batch[has_residual]):
        match = np.flatnonzero(has_residual & (batch == one))
        unit, w = units.unit[match] % at_once(4), weight[match]
        no_controls = np.zeros((len(w), 0))
        cross_fit = _residuals_without(
            unit, match, match, w, no_controls, leverage, residuals[match, None]
        )
        y, cross_fit = design.means[match] - centre[match], cross_fit[:, 0]
        omega += _by_unit(unit, match, w * y, n).T @ _by_unit(unit, match, w * cross_fit, n)  # yê'
        products[match] += w * y * cross_fit
    return Noise(_symmetric(omega)), Sums(products, inside)


def of_rows(
    design: Regression,
    units: Units,
    leverage: sparse.csr_matrix,
    centre: np.ndarray,
) -> tuple[Noise, Sums]:
    """In general, by a pass over the rows."""
    singly = units.singly
    by_match = design.by_match | {
        "leverage": leverage - units.level_leverage(~singly),
        "centre": centre,
        "singly": singly,
    }
    unit_of_row = None if units.cell is None else units.unit[units.cell]
    if unit_of_row is None:
        by_match["unit"] = units.unit
    task = partial(_of_careers, design.row_fit, unit_of_row)
    width = 0 if units.cross_workers else 2 * len(design.names) + 10  # a batch holds whole units
    pieces = design.sample.each(task, width, **by_match)
    if any(alone.any() for alone in pieces.listed("alone")):
        reason = "that alone identify a control"
        raise AloneError(design.sample.where(partial(_not_alone, task), reason, width, **by_match))
    omega = _symmetric(pieces.by_match("omega"))
    sums = pieces.by_match("products"), pieces.by_match("inside")
    if design.controls is None:
        return Noise(omega), Sums(*sums)
    noise = Noise(omega, _symmetric(pieces.total("uu")), (pieces.by_match("crossed"), 2 * omega))
    return noise, Sums(*sums, pieces.total("scores"))


def _of_careers(
    row_fit: RowFit,
    unit_of_row: np.ndarray | None,
    careers: Careers,
    leverage: sparse.csr_matrix,
    centre: np.ndarray,
    singly: np.ndarray,
    **by_match: Any,
) -> dict[str, Any]:
    w, match, n = careers.w, careers.match, len(careers.w)
    x, u, e = row_fit.of(careers, by_match["fitted"], by_match["firms"])
    outcome = careers.y if u.size else e + by_match["fitted"][match]  # if β counts as known
    y = outcome - centre[match]
    unit = by_match["unit"][match] if unit_of_row is None else unit_of_row[careers.position]
    unit = distinct(np.where(singly[match], unit.max() + 1 + np.arange(n), unit))[1]

    # Where I - P is singular, any other outcome gets huge residuals, in the rows that are to blame.
    other = np.cos(np.arange(n) ** 2.0) / np.sqrt(w)
    columns = careers.matches[match]
    cross_fit, test = _residuals_without(unit, match, columns, w, u, leverage, np.c_[e, other]).T

    b = _by_unit(unit, columns, w * cross_fit, leverage.shape[1])
    own_a, own_b = (_by_unit(unit, match, w * values, len(centre)) for values in (y, cross_fit))
    sum_y, sum_e = summing(unit, w * y), summing(unit, w * cross_fit)
    deviations = careers.less_mean(e[:, None], match)[:, 0]
    scores = summing(match, w * deviations) @ u
    return {
        "alone": abs(test) * np.sqrt(w) > 1e7,
        "omega": own_a.T @ b,  # yê'
        "crossed": sparse.csr_matrix((own_a.T @ sum_e + own_b.T @ sum_y) @ x),
        "uu": (sum_y @ u).T @ (sum_e @ u),
        "products": np.bincount(match, w * y * cross_fit),
        "inside": np.bincount(match, w * deviations**2),
        "scores": scores.T @ scores,
    }


def _not_alone(task: Any, careers: Careers, **by_match: Any) -> np.ndarray:
    return ~task(careers, **by_match)["alone"]


def _residuals_without(
    unit: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    w: np.ndarray,
    u: np.ndarray,
    leverage: sparse.csr_matrix,
    e: np.ndarray,
) -> np.ndarray:
    """ê = (I - P)⁻¹e in each unit, where P = (ZS⁻¹Z' + UU')W.

    ``row`` and ``column`` say where each observation's match is in ``leverage``, which is ZS⁻¹Z'.
    """
    root, size = np.sqrt(w)[:, None], np.bincount(unit)
    long = (size > max(_LONG, u.shape[1])) & is_constant(unit, row)
    blocks = Blocks(np.where(long[unit], len(size) + np.arange(len(unit)), unit))
    one, other = blocks.one, blocks.other
    hat = np.asarray(leverage[row[one], column[other]]).ravel() + blocks.products(u, u)
    identity = (one == other) * (1 + 1e-14)  # so that a singular block gives a number
    scaled = blocks.solve(identity - root[one, 0] * hat * root[other, 0], root * e)

    for g in np.flatnonzero(long):  # P = HH' has low rank, so Woodbury's identity is quicker
        rows = np.flatnonzero(unit == g)
        of_match = np.sqrt(max(leverage[row[rows[0]], column[rows[0]]], 0))
        h, v = root[rows] * np.c_[np.full(len(rows), of_match), u[rows]], root[rows] * e[rows]
        scaled[rows] = v + h @ np.linalg.solve((1 + 1e-14) * np.eye(h.shape[1]) - h.T @ h, h.T @ v)
    return scaled / root


def _by_unit(unit: np.ndarray, match: np.ndarray, values: np.ndarray, n: int) -> sparse.csr_matrix:
    """Sums in a table of units by n matches."""
    return sparse.csr_matrix((values, (unit, match)), (unit.max() + 1, n))


def _symmetric(matrix: Any) -> Any:
    half = (matrix + matrix.T) / 2
    return half.tocsr() if sparse.issparse(half) else half
