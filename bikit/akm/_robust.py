"""Intervals that hold at a bottleneck (Kline, Saggio and Sølvsten 2020, sections 6 and 7).

A component is θ = Σλb² + θ₁, with a contrast b for each of a few large eigenvalues λ. The estimates
of b and θ₁ are jointly about normal, even where that of θ is not. The interval is the range of θ
over their confidence ellipsoid, whose radius follows from the curvature of θ (Andrews and
Mikusheva 2016).
"""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit.results import critical_value, wald


class Split(NamedTuple):
    eigenvalues: np.ndarray
    contrasts: np.ndarray  # b̂
    covariance: np.ndarray  # of b̂
    rest: float  # θ̂₁
    variance: float  # of θ̂₁
    across: np.ndarray  # the covariance of b̂ with θ̂₁

    def interval(self, level: float) -> tuple[float, float]:
        """In coordinates x in which the ellipsoid is a ball, θ is its centre + g'x + Σhx²."""
        values, vectors = np.linalg.eigh(self.covariance)
        root = vectors * np.sqrt(values.clip(0))
        slope = np.linalg.pinv(root) @ self.across
        apart = np.sqrt(max(self.variance - slope @ slope, self.variance / 20))
        h, turn = np.linalg.eigh(root.T * self.eigenvalues @ root)
        g = np.r_[turn.T @ (2 * root.T @ (self.eigenvalues * self.contrasts) + slope), apart]
        centre = self.eigenvalues @ self.contrasts**2 + self.rest
        if not g.any():  # no noise
            return centre, centre
        z, h = radius(level, len(h), apart / (2 * abs(h).max(initial=1e-300))), np.r_[h, 0]
        return centre - highest(-g, -h, z), centre + highest(g, h, z)


def radius(level: float, q: int, r: float) -> float:
    """The quantile of √(χ²_q + (|N| + r)²) - r, where r is one over the curvature."""
    from scipy import integrate, optimize, special

    def covered(z: float) -> float:
        def density(t: float) -> float:
            return np.exp(-t * t / 2) * special.chdtr(q, (z - t) * (z + t + 2 * r))

        return np.sqrt(2 / np.pi) * integrate.quad(density, 0, z)[0] - level

    flat, round_ = critical_value(level), np.sqrt(special.chdtri(q + 1, 1 - level))
    return optimize.brentq(covered, 0.99 * flat, 1.01 * round_)


def highest(g: np.ndarray, h: np.ndarray, z: float) -> float:
    """The maximum of g'x + Σhx² over |x| ≤ z, by its dual, which is convex in one multiplier."""
    from scipy.optimize import minimize_scalar

    most = np.linalg.norm(g) / (2 * z)

    def dual(log_gap: float) -> float:
        gap = most * np.exp(log_gap)
        return (h.max() + gap) * z**2 + (g**2 / (h.max() - h + gap)).sum() / 4

    return float(minimize_scalar(dual, bounds=(-40, 0), options={"xatol": 1e-9}).fun)


def intervals(
    params: pd.Series, errors: pd.Series, splits: dict[str, Split], level: float
) -> pd.DataFrame:
    """Wald intervals, but for the forms that were split. The correlation depends on all three."""

    def at(level: float) -> pd.DataFrame:
        table = wald(params, errors, level)
        for name, split in splits.items():
            table.loc[name] = split.interval(level)
        return table

    table = at(level)
    if splits or table.loc["corr"].isna().any():
        firm, worker, cov = at(1 - (1 - level) / 3).to_numpy()[:3]  # Bonferroni
        corners = [
            c / np.sqrt(f * w) for f, w, c in product(firm.clip(1e-150), worker.clip(1e-150), cov)
        ]
        table.loc["corr"] = np.clip([min(corners), max(corners)], -1, 1)
    return table


def describe(splits: dict[str, Split]) -> dict[str, str]:
    """For the printout, which is all that the command line shows."""
    ends = ("{} ({:z.4g}, {:z.4g})".format(name, *s.interval(0.95)) for name, s in splits.items())
    return {"95% robust intervals": ", ".join(ends)} if splits else {}
