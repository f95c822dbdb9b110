"""Argument checks, seeds, threads, progress, safe writes and index arrays: no econometrics."""

from bikit._base.arrays import (
    at_once,
    blocks,
    distinct,
    incidence,
    indicators,
    is_constant,
    mean_by,
    numbered,
    pair_keys,
    ranges,
    summing,
    totals,
    unique,
)
from bikit._base.checks import Names, listed
from bikit._base.guard import guarded
from bikit._base.notes import Note
