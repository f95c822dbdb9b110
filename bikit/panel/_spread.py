"""The rows of a sample as partitions on Dask, each with all the rows of its workers.

Only their sums by match are in this process. Where single rows are needed, the partitions are read
again with the columns in question, and tasks are sent to them.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import numbered
from bikit.errors import DataError
from bikit.panel import _tasks
from bikit.panel._rows import Careers, Pieces, Rows, Task, Uses, Within, rows_named_by_worker
from bikit.tables import Table, usable


@dataclass(frozen=True, eq=False)
class Spread:
    """It offers what `Rows` does, but for the arrays with an entry a row."""

    counts: np.ndarray
    totals: np.ndarray
    means: np.ndarray | None
    sums: np.ndarray  # the rows of `within`. Without weights the first is enough
    origin: Any  # the Source
    places: Sequence[np.ndarray]  # of each partition's matches in the sample: -1 if nowhere
    parts: Sequence[Any] = ()  # delayed Rows, each with its own numbers, while columns are open
    opened: Sequence[Hashable] = ()

    @classmethod
    def of(cls, table: np.ndarray, origin: Any, places: Sequence[np.ndarray]) -> "Spread":
        """From `sums_of` each match."""
        counts, totals, means, *within = table.T
        return cls(
            counts=counts.astype(np.int64),
            totals=totals.copy(),
            means=means.copy() if "outcome" in origin.columns else None,
            sums=np.array(within if "weights" in origin.columns else within[:1]),
            origin=origin,
            places=places,
        )

    @property
    def within(self) -> Within:
        if len(self.sums) > 1:
            return Within(*self.sums)
        squares = self.sums[0]
        second = squares * self.counts / np.maximum(self.counts - 1, 1)
        return Within(squares, np.broadcast_to(0.0, len(squares)), second)

    def names(self) -> pd.Index:
        return self.origin.names()

    def open(self, columns: Sequence[Hashable]) -> "Spread":
        """Read the rows again with these columns. Dask holds them while they are in use."""
        if set(columns) <= set(self.opened):
            return self
        columns = list(dict.fromkeys([*self.opened, *columns]))
        parts = _tasks.kept(self.origin.tasks(partial(_with_only, columns), columns))
        now = self._summed_again(parts, columns)
        if not np.array_equal(now.counts, self.counts) or not np.allclose(
            np.array(now.means, float), np.array(self.means, float), 1e-12, 0, equal_nan=True
        ):
            raise _changed()
        return replace(self, parts=parts, opened=columns)

    def closed(self) -> "Spread":
        return replace(self, parts=(), opened=())

    def of_matches(self, matches: np.ndarray) -> "Spread":
        number = np.r_[np.where(matches, numbered(matches), -1), -1].astype(np.int32)
        return replace(
            self,
            counts=self.counts[matches],
            totals=self.totals[matches],
            means=None if self.means is None else self.means[matches],
            sums=self.sums.compress(matches, axis=1),
            places=[number[place] for place in self.places],
        )

    def usable(self, uses: Uses) -> tuple["Spread", Table]:
        pieces = self.each(partial(_unusable, uses), 1, {})
        counts = sum(map(Counter, pieces.listed("dropped")), Counter[str]())
        reasons = dict.fromkeys(f"with missing {label}" for _, _, label in uses)
        dropped = {reason: counts[reason] for reason in reasons if counts[reason]}
        table = Table(pd.DataFrame(), dropped, sum(pieces.listed("notes"), ()))
        return self.where(partial(_is_usable, uses), 1, {}) if dropped else self, table

    def each(self, task: Task, width: int, by_match: Mapping[str, Any]) -> Pieces:
        done = _tasks.computed(self._send(_each, task, width, by_match))
        matches = [some for pieces in done for some in pieces.matches]
        return Pieces(matches, [result for pieces in done for result in pieces.results])

    def where(self, task: Callable, width: int, by_match: Mapping[str, Any]) -> "Spread":
        parts = _tasks.kept(self._send(_where, task, width, by_match))
        return self._summed_again(parts, self.opened)

    def _summed_again(self, parts: Sequence[Any], opened: Sequence[Hashable]) -> "Spread":
        """A match that has lost all its rows gets a count of zero."""
        from dask import delayed

        table = np.zeros((len(self.counts), 6))
        sums = _tasks.computed([delayed(sums_of)(part) for part in parts])
        if list(map(len, sums)) != list(map(len, self.places)):
            raise _changed()
        for own, place in zip(sums, self.places, strict=True):
            table[place[place >= 0]] = own[place >= 0]
        fresh = Spread.of(table, self.origin, self.places)
        return replace(fresh, parts=parts, opened=opened)

    def _send(self, visit: Callable, task: Callable, width: int, by_match: Mapping) -> list:
        """A delayed visit to each partition, with its own rows of the arrays by match."""
        from dask import delayed

        def whole(value: Any) -> Any:
            return delayed(value, traverse=False, pure=False)

        shared, visits = whole((task,)), []
        for part, place in zip(self.parts, self.places, strict=True):
            own = {name: values[place[place >= 0]] for name, values in by_match.items()}
            visits.append(delayed(visit)(part, whole(place), shared[0], width, whole(own)))
        return visits


def _changed() -> DataError:
    return DataError(
        "The rows on Dask are not those of this panel. Either the data have changed, or the "
        "panel is that of a result which dropped rows. Make the Panel again."
    )


# What follows runs in a partition.


def sums_of(rows: Rows) -> np.ndarray:
    """For each match: its rows, their weight, their mean outcome, and the three of `Within`."""
    table = np.zeros((len(rows.owner), 6))
    used = np.bincount(rows.match, minlength=len(table)) > 0
    if used.any():
        rows = rows if used.all() else rows.of_matches(used)
        table[used] = np.array([rows.counts, rows.totals, rows.means, *rows.within]).T
    return table


def _with_only(columns: Sequence[Hashable], sample: Any) -> Rows:
    return replace(sample.rows, source=sample.frame[columns], opened=columns)


def _each(rows: Rows, place: np.ndarray, task: Task, width: int, by_match: Mapping) -> Pieces:
    inside = place >= 0
    number = place[inside]

    def renumbered(careers: Careers, **own: Any) -> dict[str, Any]:
        return task(careers._replace(matches=number[careers.matches]), **own)

    with rows_named_by_worker():
        pieces = rows.of_matches(inside).each(renumbered, width, by_match)
    return Pieces([number[some] for some in pieces.matches], pieces.results)


def _where(rows: Rows, place: np.ndarray, task: Callable, width: int, by_match: Mapping) -> Rows:
    def positions(careers: Careers, **own: Any) -> dict[str, Any]:
        return {"kept": careers.position[task(careers, **own)]}

    inside = np.flatnonzero(place[rows.match] >= 0)
    kept = np.zeros(len(rows.match), dtype=bool)
    for some in _each(rows, place, positions, width, by_match).listed("kept"):
        kept[inside[some]] = True
    return rows.taking(kept)


def _unusable(uses: Uses, careers: Careers) -> dict[str, Any]:
    table = usable(careers.frame, uses)
    return {"dropped": table.dropped, "notes": table.notes}


def _is_usable(uses: Uses, careers: Careers) -> np.ndarray | None:
    return usable(careers.frame, uses).kept
