"""Whether the moments fit, and whether Theorem 4's intervals can be trusted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from bikit._base import Note, checks
from bikit.assortative._moments import Moments
from bikit.assortative._solver import BOUND, Solver

_NO_SORTING = 0.01  # a p-value. At 5% too many random matches would pass as sorted
_CLEAR_SIGN = 3.0  # standard errors
_SURE = 10.0  # standard deviations of a moment
_OUTLIER = 0.4  # one worker's share of a variance


def _hotelling(gap: np.ndarray, sigma: np.ndarray, draws: int) -> pd.Series:
    """The test that a gap has mean zero, when its covariance comes from so many draws."""
    df = len(gap)
    statistic = gap @ np.linalg.solve(sigma, gap)
    p = special.fdtrc(df, draws - df, statistic * (draws - df) / df / (draws - 1)) if df else np.nan
    return pd.Series({"statistic": statistic, "df": df, "p_value": p})


def overidentification(
    gap: np.ndarray, sigma: np.ndarray, slope: np.ndarray, draws: int
) -> pd.Series:
    """Of the part of the gap that no change in θ could close. It is valid under any weighting."""
    left = np.linalg.svd(slope)[0][:, slope.shape[1] :]
    return _hotelling(gap @ left, left.T @ sigma @ left, draws)


def p_of_random_matching(moments: Moments, sigma: np.ndarray, draws: int, seed: int) -> float:
    """A permutation test of α = 0, unless a single permutation leaves no doubt.

    Near zero t statistics cannot decide. The moments move with α², so t is about twice too large.
    """
    nothing = 0 * moments.scale
    observed = moments.observed()
    if np.any((observed - moments.simulated(nothing, 1, seed)) ** 2 > _SURE**2 * sigma.diagonal()):
        return 0.0
    shuffled = moments.simulated(nothing, draws, seed)
    gap = observed - shuffled.mean(axis=0)
    return _hotelling(gap, np.cov(shuffled.T) * (1 + 1 / draws), draws)["p_value"]


def notes(
    solver: Solver, theta: np.ndarray, t: pd.Series, p_random: float, settled: bool
) -> Iterator[Note]:
    """``t`` holds the size of each coefficient, in standard errors."""
    if p_random > _NO_SORTING:
        yield Note(
            f"The data show no sorting: workers who were dealt to firms at random would look like "
            f"this (p = {p_random:.2f}). So the intervals of the workers' traits reach zero, and "
            "those of the firms' are unbounded. Do not quote the estimates or their standard "
            "errors. Use more data, or traits that matter more.",
            "no_sorting",
        )
        return

    moments = solver.moments
    if any(extreme := abs(theta) > 0.999 * BOUND * moments.error_scale):
        yield Note(
            f"{checks.examples(t.index[extreme])} is at the edge of the parameter space: the "
            "data look as if that side had no unobserved trait. Only the ratios of its "
            "coefficients mean anything, and their standard errors are invalid.",
            "no_unobserved_trait",
        )

    lead = t.index[solver.positive]
    if t[lead] < _CLEAR_SIGN:
        remedy = (
            "Name a trait whose sign you know and that clearly matters, as in "
            f"positive={t.idxmax()!r}"
            if t.max() >= _CLEAR_SIGN
            else "No other trait is clear of zero either, so the data say little about any sign"
        )
        yield Note(
            f"{lead!r} is taken as positive, but is only {t[lead]:.1f} standard errors from zero. "
            f"If it is zero or negative, every other sign may be reversed. {remedy}.",
            "unclear_sign",
        )

    shares = pd.Series(np.max(moments.f.values**2, axis=0) / len(moments.f.values), moments.f.names)
    if not moments.custom and shares.max() >= _OUTLIER:
        yield Note(
            f"One worker makes {shares.max():.0%} of the variance of {shares.idxmax()!r}, so the "
            "moments are far from normal and the intervals unreliable. Check that value. If it is "
            "right, keep the trait but take moments of its rank: add that as a column, and pass "
            "moments=[(rank, firm trait), (rank, rank)].",
            "outlying_trait",
        )

    if not settled:
        yield Note(
            "The correction for a finite market did not settle, so the estimate may be biased. "
            "Compare it with that of method='simulated'.",
            "unsettled_correction",
        )
