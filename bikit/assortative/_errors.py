"""The known distributions of the two unobserved traits."""

from functools import cache
from typing import Any

import numpy as np

from bikit._base import checks
from bikit.errors import DataError

_NAMED = {"normal": "norm", "logistic": "logistic", "gumbel": "gumbel_r"}
STEP = 0.025  # of the quadrature's grid, in standard deviations of the error
_REACH = 40  # standard deviations, past which a tail is lumped into its last cell


class Errors:
    def __init__(self, given: Any) -> None:
        from scipy import stats

        self.is_normal = isinstance(given, str) and given == "normal"
        if isinstance(given, str):
            checks.choice("errors", given, _NAMED)
            given = getattr(stats, _NAMED[given])()
        if (
            not all(hasattr(given, name) for name in ("pdf", "ppf", "rvs"))
            or not 0 < given.std() < np.inf
        ):
            raise DataError(
                f"errors must be one of {checks.examples(_NAMED)}, or a continuous SciPy "
                f"distribution with a finite variance, such as scipy.stats.t(5); not {given!r}."
            )
        self.law, self.sd = given, float(given.std())
        tails = (given.ppf([1e-10, 0.1, 0.9, 1 - 1e-10]) - given.median()) / self.sd
        self.is_symmetric = abs(tails[1] + tails[2]) < 1e-9
        cells = np.arange(int(max(tails[0], -_REACH) / STEP), int(min(tails[3], _REACH) / STEP))
        self.cells = np.diff(
            given.cdf(given.median() + (cells + 0.5) * STEP * self.sd), prepend=0, append=1
        )

    def draw(self, size: Any, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal(size) if self.is_normal else self.law.rvs(size, random_state=rng)

    def wins(self, gap: np.ndarray) -> np.ndarray:
        """P(gap + ε₁ > ε₂)."""
        if self.is_normal:
            return self.law.cdf(gap / np.sqrt(2))
        nodes, weights = np.polynomial.legendre.leggauss(200)
        return self.law.cdf(gap[..., None] + self.law.ppf((nodes + 1) / 2)) @ weights / 2


@cache
def _named(name: str) -> Errors:
    return Errors(name)


def both_sides(errors: Any) -> tuple[Errors, Errors]:
    pair = errors if isinstance(errors, tuple | list) and len(errors) == 2 else [errors] * 2
    of_workers, of_firms = (_named(law) if isinstance(law, str) else Errors(law) for law in pair)
    return of_workers, of_firms
