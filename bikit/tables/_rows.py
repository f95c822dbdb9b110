"""Which rows of a table can be used, for a panel and for every estimator that takes a table."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit._base import checks, guarded
from bikit.errors import DataError
from bikit.tables._columns import as_numbers, get_column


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


def usable(frame: pd.DataFrame, uses: Iterable[tuple[Hashable, str, Hashable]]) -> Table:
    """Drop and count the rows with a missing value, or with a weight of zero.

    Each of ``uses`` is a column's name, its role, and what to call it in the count.
    """
    unusable = []
    for name, role, label in uses:
        values = get_column(frame, name, role)
        unusable.append((f"with missing {label}", values.isna().to_numpy()))
        if role == "weights":
            weights = as_numbers(values, role)
            if (weights < 0).any():
                raise DataError(
                    f"The weights {name!r} are negative in rows "
                    f"{checks.examples(frame.index[weights < 0])}. Correct or remove these rows."
                )
            unusable.append(("with zero weight", weights == 0))
    keep, dropped = np.ones(len(frame), dtype=bool), {}
    for reason, bad in unusable:
        if n := int((bad & keep).sum()):
            dropped[reason] = n
            keep &= ~bad
    return Table(frame[keep] if dropped else guarded(frame), dropped, kept=keep)
