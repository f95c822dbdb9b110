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

from bikit._base import at_once, seeds
from bikit._leave_out._errors import PROBES, Uncertainty
from bikit._leave_out._forms import Form
from bikit.results import critical_value, wald

BOTTLENECK = 0.1  # the rule of thumb of Kline, Saggio and Sølvsten, for an eigenvalue's share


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


def splits(
    uncertainty: Uncertainty, form: Form, estimates: np.ndarray
) -> tuple[np.ndarray, dict[int, Split]]:
    """Each moment's largest eigenvalue share. Where that is high, the moment in two parts."""
    cells, rng = uncertainty.cells, uncertainty.generator("eigenvalues")
    signs = seeds.signs(rng, len(cells.y), PROBES // 2, at_once(10 * cells.n))
    images = np.concatenate([uncertainty.plug_in(form, q * 1.0) for q in signs], axis=2)
    leading = [_leading(uncertainty, form, k, images[k]) for k in range(3)]
    values, vectors, shares = zip(*leading, strict=True)
    if not (high := [k for k in range(3) if len(values[k])]):
        return np.array(shares), {}

    def rest(v: np.ndarray) -> np.ndarray:
        leading = [vectors[k] * values[k] @ (vectors[k].T @ v) for k in high]
        return uncertainty.plug_in(form, v, high) - leading

    blocks = uncertainty.blocks_of(form, without=vectors)[high]
    variances = np.maximum(*map(np.diag, uncertainty.of_operator(rest, blocks)))
    parts = {}
    for k, gradient, variance in zip(high, uncertainty.gradients, variances, strict=True):
        # θ̂ = Σλ(b̂² - V[b̂]) + θ̂₁, with b̂ the outcomes' loading on each leading eigenvector.
        directions = vectors[k].T[:, :, None]
        contrasts = (vectors[k].T @ cells.y)[:, 0]
        noise = cells.as_measured(vectors[k])
        joint = cells.variance(np.array([*directions, 2 * gradient]), cells.e, cells.usual)
        # A few movers across a bottleneck measure their own noise poorly, so it is taken to be no
        # less than the others'.
        wider = np.sqrt(
            np.maximum(cells.if_alike(vectors[k]) / joint.diagonal()[:-1].clip(1e-300), 1)
        )
        parts[k] = Split(
            eigenvalues=values[k],
            contrasts=contrasts,
            covariance=joint[:-1, :-1] * np.outer(wider, wider),
            rest=estimates[k] - values[k] @ (contrasts**2 - noise),
            variance=variance,
            across=joint[:-1, -1],
        )
    return np.array(shares), parts


def _leading(
    uncertainty: Uncertainty, form: Form, k: int, images: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The eigenvalues of one B whose squares have a large share of all, their vectors, and the
    first one's share. Lanczos finds them, and ``images`` of random signs give the rest's sum."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    n, scale = len(images), uncertainty.cells.match_weight.sum()
    values: list[float] = []
    shares: list[float] = []
    vectors = np.empty((n, 0))

    def apply(v: np.ndarray) -> np.ndarray:
        image = uncertainty.plug_in(form, v.reshape(n, -1), [k])[0]
        return scale * (image - vectors @ (vectors.T @ image))

    while len(values) < min(n - 2, 1 / BOTTLENECK) or not shares:
        operator = LinearOperator((n, n), apply, dtype=float)
        start = uncertainty.generator(f"start {len(values)}").normal(size=n)
        (top,), vector = eigsh(operator, 1, v0=start, tol=1e-2, ncv=min(n, 8))
        both = np.hstack([vectors, vector])
        squares = np.square([*values, top / scale])
        rest = ((images - both @ (both.T @ images)) ** 2).sum() / images.shape[1]
        shares.append(squares[-1] / (squares.sum() + rest))
        if shares[-1] <= BOTTLENECK:
            break
        values, vectors = [*values, top / scale], both
        if rest <= BOTTLENECK * (squares.sum() + rest):  # no other can be large
            break
    return np.array(values), vectors, shares[0]
