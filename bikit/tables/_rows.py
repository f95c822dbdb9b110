"""Which rows of a table can be used, for a panel and for every estimator that takes a table."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit._base import Note, checks, guarded
from bikit.errors import DataError
from bikit.tables import _cleaning, _doubts
from bikit.tables._columns import as_numbers, given_column, with_index


class Table(NamedTuple):
    """The usable rows, the others' count by reason, and notes for any result on these rows."""

    frame: pd.DataFrame
    dropped: dict[str, int]
    notes: tuple[str, ...] = ()
    kept: np.ndarray | None = None  # which of the given rows these are

    def facts(self, sample: str = "") -> dict[str, str]:
        """Diagnostics. By default the sample is described by its rows."""
        return {"sample": sample or f"{len(self.frame):,} rows"} | describe_dropped(self.dropped)

    def require_rows(self) -> "Table":
        if not len(self.frame):
            why = ", ".join(f"{n:,} {reason}" for reason, n in self.dropped.items())
            raise DataError(f"The frame has no usable row: {why or 'it is empty'}.")
        return self


def describe_dropped(dropped: Mapping[str, int]) -> dict[str, str]:
    counts = "; ".join(f"{n:,} {reason}" for reason, n in dropped.items())
    return {"dropped": counts} if dropped else {}


def _checked_weights(values: pd.Series) -> np.ndarray:
    weights = as_numbers(values, "weights")
    largest = np.nanmax(weights, initial=0)
    # A smaller weight vanishes when added to the largest, or when raised to the fourth power.
    tiny = (weights > 0) & (weights < max(1e-15 * largest, 1e-60))
    for bad, fault, remedy in (
        (weights < 0, "negative", "Correct or remove these rows"),
        (weights > 1e60, "too large to compute with", "Rescale all weights"),
        (tiny, "too small to compute with", "Set these to zero, or rescale if all are small"),
    ):
        if bad.any():
            raise DataError(
                f"The weights {values.name!r} are {fault} in rows "
                f"{checks.examples(values.index[bad])} ({weights[bad][0]:.3g}, where the largest "
                f"is {largest:.3g}). {remedy}."
            )
    return weights


def usable(frame: pd.DataFrame, uses: Iterable[tuple[Hashable, str, Hashable]]) -> Table:
    """Clean the columns in use. Drop and count the rows with a missing value or a weight of zero.

    Each of ``uses`` is a column's name, its role, and what to call it in the count.
    """
    uses = list(uses)
    frame = with_index(frame, [name for name, _, _ in uses]).copy(deep=False)
    unusable = []
    notes: list[Note] = []
    for name, role, label in uses:
        given = given_column(frame, name, role)
        values = _cleaning.cleaned(given, role)
        if values is not given:
            frame[given.name] = values.array
        unusable.append((f"with missing {label}", values.isna().to_numpy()))
        if role == "weights":
            unusable.append(("with zero weight", _checked_weights(values) == 0))
        notes += _cleaning.remarks(given, role)
    keep = np.ones(len(frame), dtype=bool)
    dropped = {}
    for reason, bad in unusable:
        if n := int((bad & keep).sum()):
            dropped[reason] = n
            keep &= ~bad
    frame = frame[keep] if dropped else guarded(frame)
    for name, role, _ in uses:  # only the rows that are left matter
        notes += _doubts.lookalikes(given_column(frame, name, role))
    return Table(frame, dropped, tuple(dict.fromkeys(notes)), keep)
