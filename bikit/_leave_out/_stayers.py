"""The noise in a match that cannot be left out, such as a stayer's only one.

Each rule gives ω, the variance of the match's weighted sum of errors.
"""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bikit._leave_out._noise import Sums
from bikit._linear import Regression, RowFit
from bikit.errors import DataError
from bikit.panel import Careers
from bikit.tables import period_codes

_ENOUGH = 30  # movers' matches with a change inside, for the weaker assumption


class Imputation(NamedTuple):
    """A row's variance is a scale times one number, ``pooled``, which the movers give.

    The last three say how errors in the movers' rows pass into ω.
    """

    omega: np.ndarray
    uses_changes: bool
    borrows: np.ndarray  # dω/d(pooled)
    lends: np.ndarray  # d(pooled)/d(Σwyê)
    inside: np.ndarray  # what the spread inside each mover's match adds to pooled

    @property
    def assumption(self) -> str:
        if self.uses_changes:
            return "a stayer's errors are as persistent as a mover's"
        return "a stayer's rows are as noisy as a mover's"

    def passed_on(self, influence: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """From what each ω adds to some estimates, what each mover's adds through ``pooled``."""
        return np.outer(influence @ self.borrows, self.lends / weight)


def row_by_row(design: Regression, centre: np.ndarray) -> np.ndarray:
    """If the rows are independent, each can be left out. Without controls, sums are enough."""
    within = design.sample.within
    return within.second + (design.means - centre) * within.first


def as_noisy_as_movers(
    design: Regression, sums: Sums, lenders: np.ndarray, borrowers: np.ndarray
) -> Imputation:
    """Take a row to be as noisy as those in the matches marked ``lenders``."""
    weight = design.dummies.weight
    return _imputed(weight, sums, weight * lenders, weight, borrowers, uses_changes=False)


def as_persistent_as_movers(
    design: Regression, sums: Sums, lenders: np.ndarray, borrowers: np.ndarray
) -> Imputation:
    """Take errors one period apart to be as correlated as in those matches. A row's variance is
    then a common multiple of the match's own mean squared change.

    That needs the order of the rows, and enough movers with two rows in a match. Without them this
    is `as_noisy_as_movers`.
    """
    sample = design.sample
    count = squares = np.zeros(len(lenders))
    if (time := sample.columns.get("time")) in sample.rows.opened:
        task, fitted = partial(_changes, design.row_fit, time), design.by_match["fitted"]
        with suppress(DataError):  # periods in text have no order
            pieces = sample.each(task, len(design.names) + 1, fitted=fitted)
            count, squares = pieces.by_match("changes").T
    if np.count_nonzero(squares * lenders) < _ENOUGH:
        return as_noisy_as_movers(design, sums, lenders, borrowers)
    weight = design.dummies.weight
    scale = weight * squares / np.where(count > 0, count, 1)
    return _imputed(weight, sums, count * lenders, scale, borrowers, uses_changes=True)


def _imputed(
    weight: np.ndarray,
    sums: Sums,
    count: np.ndarray,
    scale: np.ndarray,
    borrowers: np.ndarray,
    uses_changes: bool,
) -> Imputation:
    """Whatever the serial correlation, the variance of a mean error is that of a row less the
    expected variance within the match. The match gives the second term. The first, times its
    weight, is its scale times a ratio that is pooled over the movers with these counts."""
    lends = count / weight / (count / weight @ scale)
    pooled = lends @ sums.products
    borrows = borrowers * weight * scale
    omega = borrows * pooled - borrowers * weight * sums.products
    return Imputation(omega, uses_changes, borrows, lends, lends * (sums.inside - pooled * scale))


def _changes(row_fit: RowFit, time: Any, careers: Careers, fitted: np.ndarray) -> dict[str, Any]:
    """By match, the weight of the changes from one row to the next, and their sum of squares."""
    order = np.lexsort((period_codes(careers.frame[time]), careers.worker))
    e = row_fit.residuals(careers, fitted)[order]
    w, match = careers.w[order], careers.match[order]
    weight = (match[1:] == match[:-1]) * (w[1:] + w[:-1]) / 2
    terms = weight, weight * np.diff(e) ** 2
    return {"changes": np.column_stack([np.bincount(match[1:], x, match.max() + 1) for x in terms])}
