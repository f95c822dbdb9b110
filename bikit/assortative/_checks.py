"""Whether the moments fit, and whether Theorem 4's intervals can be trusted."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg, special

from bikit._base import Note, checks
from bikit.assortative._solver import BOUND, Solver

_CLEAR_SIGN = 3.0  # standard errors
_OUTLIER = 0.4  # one worker's share of a variance


def overidentification(
    gap: np.ndarray, sigma: np.ndarray, slope: np.ndarray, draws: int
) -> pd.Series:
    """The part of the gap that no change in θ could close. It is valid under any weighting.

    Σ comes from so many ``draws``, so the statistic is Hotelling's T².
    """
    left = linalg.svd(slope)[0][:, slope.shape[1] :]
    df = left.shape[1]
    statistic = gap @ left @ np.linalg.solve(left.T @ sigma @ left, gap @ left)
    p = special.fdtrc(df, draws - df, statistic * (draws - df) / df / (draws - 1)) if df else np.nan
    return pd.Series({"statistic": statistic, "df": df, "p_value": p})


def notes(
    solver: Solver, theta: pd.Series, covariance: np.ndarray, settled: bool
) -> Iterator[Note]:
    moments = solver.moments
    if any(extreme := abs(theta) > 0.999 * BOUND * moments.error_scale):
        yield Note(
            f"{checks.examples(theta.index[extreme])} is at the edge of the parameter space: the "
            "data look as if that side had no unobserved trait. Only the ratios of its "
            "coefficients mean anything, and their standard errors are invalid.",
            "no_unobserved_trait",
        )

    t = abs(theta) / np.sqrt(covariance.diagonal())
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
