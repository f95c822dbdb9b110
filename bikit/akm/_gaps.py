"""Moves across a gap in time, whose wage change holds more than the change of firm."""

import numpy as np

from bikit.panel import Matches
from bikit.tables import encode

OPTIONS = ["keep", "drop"]


def clock(sample: Matches, what: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's period, and a clock on which only adjacent periods are one apart.

    A period that the whole panel lacks shows as a step well above the usual one. That is not
    looked for in codes such as 201912, whose steps are uneven anyway.
    """
    period, times = sample.periods(what), encode(sample.frame[sample.columns["time"]])[1]
    is_code = times.dtype.kind in "iuf" and times[-1] > 9_999
    if len(times) < 3 or times.dtype.kind not in "iufM" or is_code:
        return period, period
    steps = (times[1:] - times[:-1]).to_numpy().astype(float)
    skipped = steps > 1.5 * np.quantile(steps, 0.5, method="lower")
    return period, period + np.r_[0, np.cumsum(skipped)][period]


def describe(across: np.ndarray, gaps: str) -> str:
    if not across.any():
        return ""
    if gaps == "keep":
        return f'; {across.sum():,} of them cross a gap in time, and gaps="drop" leaves those out'
    return f'; {across.sum():,} more cross a gap in time, and gaps="keep" takes those in'
