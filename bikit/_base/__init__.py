"""Argument checks, seeds, threads, progress, safe writes and index arrays: no econometrics."""

from bikit._base.arrays import (
    blocks,
    distinct,
    incidence,
    indicators,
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
