"""Kim and Lee's objectives as the paper writes them, handed to a general constrained optimiser."""

from functools import reduce
from itertools import pairwise

import numpy as np
from scipy.optimize import minimize
from scipy.stats import binom


def bases(x, degree):
    """The tensor Bernstein basis on the sample's box, and its derivative along each axis."""
    t, j = (x - x.min(axis=0)) / np.ptp(x, axis=0), np.arange(degree + 1)
    levels = [binom.pmf(j, degree, column[:, None]) for column in t.T]
    slopes = [
        degree
        * (binom.pmf(j - 1, degree - 1, c[:, None]) - binom.pmf(j, degree - 1, c[:, None]))
        / w
        for c, w in zip(t.T, np.ptp(x, axis=0), strict=True)
    ]

    def product(factors):
        return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(x), -1), factors)

    along = [product([*levels[:k], slopes[k], *levels[k + 1 :]]) for k in range(x.shape[1])]
    return product(levels), np.array(along)


def solve(frame, skills, demands, method, degree, diagonal=True, weights=None):
    """A and b. ``weights`` holds Σ(x)⁻¹ for GLS; without it GLS pools the residuals of LS."""
    x, w, y = frame[skills].to_numpy(), frame["w"].to_numpy(), frame[demands].to_numpy()
    (level, slopes), d = bases(x, degree), len(skills)
    free = np.eye(d, dtype=bool) if diagonal else np.ones((d, d), dtype=bool)
    cuts = np.cumsum([0, free.sum(), d, level.shape[1]])

    def unpack(p):
        entries, b, gamma = (p[i:j] for i, j in pairwise(cuts))
        inverse = np.zeros((d, d))
        inverse[free] = entries
        return inverse, b, gamma

    def residuals(p):
        inverse, b, gamma = unpack(p)
        return np.column_stack([w - level @ gamma - x @ b, y - (inverse @ (slopes @ gamma)).T])

    one, bend = np.eye(degree + 1), np.diff(np.eye(degree + 1), 2, axis=0)
    rows = np.vstack(
        [reduce(np.kron, [bend if j == k else one for j in range(d)]) for k in range(d)]
    )
    rows = np.hstack([np.zeros((len(rows), cuts[2])), rows])
    convex = {"type": "ineq", "fun": lambda p: rows @ p, "jac": lambda p: rows}

    def best(loss, start):
        options = {"ftol": 1e-12, "maxiter": 2_000}
        return minimize(
            lambda p: loss(residuals(p)), start, method="SLSQP", constraints=convex, options=options
        ).x

    b = np.linalg.lstsq(x - x.mean(axis=0), w, rcond=None)[0]
    bowl = (x**2).sum(axis=1) / 4
    gamma = np.linalg.lstsq(level, bowl + np.mean(w - bowl - x @ b), rcond=None)[0]
    p = np.r_[2 * np.eye(d)[free], b, gamma]
    if method == "sml":
        p = best(lambda e: np.linalg.slogdet(e.T @ e / len(e))[1], p)
    else:
        p = best(lambda e: (e**2).sum() / len(e), p)
    if method == "sgls":
        weights = np.linalg.inv(np.cov(residuals(p).T)) if weights is None else weights
        p = best(lambda e: (np.einsum("...ab,...b->...a", weights, e) * e).sum() / len(e), p)
    inverse, b, _ = unpack(p)
    return np.r_[np.linalg.inv(inverse)[free], b]
