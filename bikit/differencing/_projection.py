"""The best restriction of a user's model, at any θ and for every value of the covariates.

P holds the outcomes' probabilities over a grid of effects, and p is its mean over the grid. The
restrictions are the φ with Pφ = 0 (Proposition 1). The score ∂ln p/∂θ is not one of them, since
the effects are not really spread as the grid is. Its least-squares projection on them is, and it
is the most precise one if they are (Bonhomme 2012). In a logit it is the conditional score.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np

from bikit._base import blocks
from bikit.differencing._general import InvalidProbabilities, checked, probabilities
from bikit.errors import DataError, NotIdentifiedError

MAX_CALLS = 200_000  # for one table, of a model that takes only single numbers
MAX_CELLS = 200_000_000
_CELLS_AT_ONCE = 200_000
_ZERO = 1e-10  # of singular values, relative to the largest
_ROUNDING = 1e-14

Model = Callable[[Any, Any, Any, Any], Any]


class Tables:
    """P for each distinct row of covariates, as an array of rows × effects × outcomes."""

    def __init__(
        self,
        model: Model,
        outcomes: list[Hashable],
        grid: np.ndarray,
        x: np.ndarray,
        start: np.ndarray,
    ) -> None:
        self.model = model
        self.outcomes = outcomes
        self.grid = grid
        self.x = x
        self.shape = start.shape
        cells = len(x) * len(grid) * len(outcomes)
        self.takes_arrays = self._takes_arrays(start)
        limit = MAX_CELLS if self.takes_arrays else MAX_CALLS
        if cells > limit:
            faster = " Or write it so that each a[j] and x[j] may be an array, which is far faster."
            raise DataError(
                f"{len(x):,} distinct rows of covariates need {cells:,} probabilities at each θ, "
                f"and the limit for this model is {limit:,}. Use fewer rows or coarser covariates."
                f"{'' if self.takes_arrays else faster}"
            )
        self.blocks = list(blocks(len(x), _CELLS_AT_ONCE * len(x) // cells))

    def _one_by_one(self, theta: Any, x: np.ndarray) -> np.ndarray:
        return np.array([probabilities(self.model, self.outcomes, self.grid, theta, r) for r in x])

    def _at_once(self, theta: Any, x: np.ndarray) -> np.ndarray:
        """Each x[j] is a column and each a[j] a row, so the model's arithmetic fills a table."""
        table = np.empty((len(self.outcomes), len(x), len(self.grid)))
        for k, y in enumerate(self.outcomes):
            table[k] = self.model(y, self.grid.T[..., None, :], theta, x.T[..., None])
        return table.transpose(1, 2, 0)

    def _takes_arrays(self, start: np.ndarray) -> bool:
        """Whether arrays give what single numbers do. A mistake in the model surfaces here."""
        x = self.x[np.unique([0, len(self.x) // 2, len(self.x) - 1])]
        with np.errstate(all="ignore"):
            theta = start[()]
            expected = self._one_by_one(theta, x)
            try:
                return np.allclose(self._at_once(theta, x), expected, rtol=1e-9, atol=1e-14)
            except (TypeError, ValueError, IndexError):
                return False

    def __call__(self, theta: np.ndarray, rows: slice) -> np.ndarray:
        theta = theta.reshape(self.shape)[()]
        fill = self._at_once if self.takes_arrays else self._one_by_one
        with np.errstate(all="ignore"):
            try:
                return checked(fill(theta, self.x[rows]), theta)
            except ArithmeticError as error:
                raise InvalidProbabilities(str(error)) from error

    def mean(self, theta: np.ndarray) -> np.ndarray:
        return np.vstack([self(theta, rows).mean(axis=1) for rows in self.blocks])

    def units(self, theta: np.ndarray, names: list[Hashable]) -> np.ndarray:
        """For each parameter, a change that moves the probabilities about as far as they can go."""
        base = np.sqrt(self.mean(theta))
        units = []
        for name, direction in zip(names, np.eye(len(theta)), strict=True):
            for step in 1e3 ** np.arange(-4, 4):
                moved = np.sqrt(self.mean(theta + step * direction)) - base
                if (change := 2 * np.linalg.norm(moved) / np.sqrt(len(base))) > 1e-7:
                    units.append(step / change)
                    break
            else:
                raise NotIdentifiedError(
                    f"The probabilities do not depend on {name!r} at these covariates and this "
                    "start. Take it out of the model, or start elsewhere."
                )
        return np.array(units)


class Projected(NamedTuple):
    """Each array has a row for each distinct row of covariates."""

    functions: np.ndarray  # by outcome and parameter, for θ measured in its units
    chance: np.ndarray  # p, by outcome
    n_restrictions: np.ndarray
    inexact: np.ndarray  # whether one of them misses zero by more than rounding error


def project(
    tables: Tables,
    theta: np.ndarray,
    units: np.ndarray,
    most: Any = np.inf,
    target: np.ndarray | None = None,
) -> Projected:
    """The restrictions at θ that are nearest to the score, or to other ``target`` functions.

    Each row uses at ``most`` so many. A special θ may have extra ones, as no state dependence has
    in a dynamic logit, and using them would make the moments jump there.
    """
    parts = []
    most = np.broadcast_to(most, len(tables.x))
    for rows in tables.blocks:
        table = tables(theta, rows)
        chance = table.mean(axis=1)
        root = np.sqrt(chance).clip(1e-30)[..., None]  # makes the projection orthogonal
        if target is None:
            nearby = [tables(theta + step, rows).mean(axis=1) for step in np.diag(1e-6 * units)]
            scaled = (np.stack(nearby, axis=2) - chance[..., None]) / 1e-6 / root
        else:
            scaled = target[rows] * root
        _, values, vectors = np.linalg.svd(np.linalg.qr(table / root.swapaxes(1, 2), mode="r"))
        values /= values[:, :1]
        used = (values <= _ZERO) & (np.arange(values.shape[1])[::-1] < most[rows, None])
        null = vectors * used[..., None]
        functions = null.swapaxes(1, 2) @ (null @ scaled) / root
        inexact = (used & (values > _ROUNDING)).any(axis=1)
        parts.append((functions, chance, used.sum(axis=1), inexact))
    return Projected(*map(np.concatenate, zip(*parts, strict=True)))
