"""The known distributions of the two unobserved traits."""

from typing import Any

import numpy as np

from bikit._base import checks
from bikit.errors import DataError

_NAMED = {"normal": "norm", "logistic": "logistic", "gumbel": "gumbel_r"}
STEP = 0.025  # of the quadrature's grid, in standard deviations of the error
_REACH = 40  # standard deviations, past which a tail is lumped into its last cell


class Errors:
    """``cells`` holds the error's probability in each step of the quadrature's grid."""

    def __init__(self, law: Any) -> None:
        from scipy import stats

        if isinstance(law, str):
            checks.choice("errors", law, _NAMED)
            law = getattr(stats, _NAMED[law])()
        if not hasattr(law, "pdf") or not 0 < law.std() < np.inf:
            raise DataError(
                f"errors must be one of {checks.examples(_NAMED)}, or a continuous SciPy "
                f"distribution with a finite variance, such as scipy.stats.t(5); not {law!r}."
            )
        self.law = law
        self.sd = law.std()
        tails = (law.ppf([1e-10, 0.1, 0.9, 1 - 1e-10]) - law.median()) / self.sd
        self.is_symmetric = abs(tails[1] + tails[2]) < 1e-9
        steps = (tails.clip(-_REACH, _REACH) / STEP).astype(int)
        edges = law.median() + (np.arange(steps[0], steps[-1]) + 0.5) * STEP * self.sd
        self.cells = np.diff(law.cdf(edges), prepend=0, append=1)

    def draw(self, size: Any, rng: np.random.Generator) -> np.ndarray:
        return self.law.rvs(size=size, random_state=rng)

    def wins(self, gap: np.ndarray) -> np.ndarray:
        """P(gap + ε₁ > ε₂)."""
        from scipy.special import ndtr

        # Write ε₂ as a function of a standard normal variable, and integrate over that.
        scores = np.linspace(-8, 8, 161)
        weights = np.exp(-(scores**2) / 2)
        return self.law.cdf(gap[..., None] + self.law.ppf(ndtr(scores))) @ weights / weights.sum()


def both_sides(errors: Any) -> tuple[Errors, Errors]:
    pair = errors if isinstance(errors, tuple | list) and len(errors) == 2 else [errors] * 2
    return Errors(pair[0]), Errors(pair[1])
