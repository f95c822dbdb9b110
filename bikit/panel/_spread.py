"""The single rows behind a collapsed panel, which stay on Dask while work is sent to them.

A task gets whole careers, as an ordinary `Matches`, and the entries for those matches of any arrays
by match. What it returns should be small, or have an entry a match.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import distinct
from bikit.errors import DataError
from bikit.panel import _tasks
from bikit.panel._graph import Graph
from bikit.panel._matches import Matches

_CELLS_AT_ONCE = 4_000_000
ByMatch = Mapping[str, np.ndarray]


class Partition(NamedTuple):
    """Rows in order of their match, which is numbered within the partition."""

    frame: pd.DataFrame  # the columns that were asked for
    match: np.ndarray
    y: np.ndarray
    w: np.ndarray
    worker: np.ndarray  # of each match

    def taking(self, rows: Any) -> "Partition":
        arrays = self.match[rows], self.y[rows], self.w[rows]
        return Partition(self.frame.iloc[rows], *arrays, self.worker)

    def as_matches(self) -> Matches:
        """Firms are not told apart: a task that needs them is sent their codes."""
        used, match = distinct(self.match)
        workers, worker = distinct(self.worker[used])
        return Matches(
            graph=Graph(worker, np.zeros_like(worker), len(workers), 1),
            workers=pd.Index(workers),
            firms=pd.RangeIndex(1),
            match=match,
            outcome=self.y,
            weights=self.w,
            columns={},
            source=self.frame,
            dropped={},
        )


@contextmanager
def rows_named_by_worker() -> Iterator[None]:
    """Rows on Dask have no labels of their own, and an error that names some must say so."""
    try:
        yield
    except DataError as error:
        if " in rows " not in str(error):
            raise
        raise DataError(f"{error} (Rows are named here by their worker.)") from None


def _chunks(part: Partition, size: int) -> Iterator[tuple[Matches, slice]]:
    """Runs of whole careers of about ``size`` rows, and which of the part's matches each holds."""
    worker, first = part.worker[part.match], 0
    cuts = np.unique(np.r_[np.searchsorted(worker, worker[::size]), len(worker)])
    for start, stop in pairwise(cuts):
        chunk = part.taking(slice(start, stop)).as_matches()
        yield chunk, slice(first, first := first + chunk.graph.n_matches)


def _visit(
    part: Partition, inside: np.ndarray, task: Callable, by_match: ByMatch, size: int
) -> list:
    chunks = _chunks(part.taking(inside[part.match]), size)
    with rows_named_by_worker():
        return [task(chunk, **{k: v[some] for k, v in by_match.items()}) for chunk, some in chunks]


def _filtered(part: Partition, inside: np.ndarray, *how: Any) -> Partition:
    keep = np.concatenate([np.zeros(0, dtype=bool), *_visit(part, inside, *how)])
    return part.taking(np.flatnonzero(inside[part.match])[keep])


@dataclass(frozen=True, eq=False)
class Spread:
    """``places`` says, for each partition, where its matches are in the sample: -1 if nowhere."""

    parts: Sequence[Any]  # a delayed Partition each
    places: Sequence[np.ndarray]

    def subset(self, matches: np.ndarray) -> "Spread":
        number = np.r_[np.where(matches, np.cumsum(matches) - 1, -1), -1].astype(np.int32)
        return replace(self, places=[number[place] for place in self.places])

    def _tasks(self, visit: Callable, task: Callable, width: int, by_match: ByMatch) -> list:
        from dask import delayed

        def whole(value: Any) -> Any:
            return delayed(value, traverse=False, pure=False)

        shared, size, tasks = whole((task,)), max(_CELLS_AT_ONCE // width, 1), []
        for part, place in zip(self.parts, self.places, strict=True):
            own = {name: values[place[place >= 0]] for name, values in by_match.items()}
            tasks.append(delayed(visit)(part, whole(place >= 0), shared[0], whole(own), size))
        return tasks

    def each(self, task: Callable, width: int = 1, /, **by_match: np.ndarray) -> list:
        """The task's results, chunk by chunk. It may hold ``width`` numbers a row."""
        found = _tasks.computed(self._tasks(_visit, task, width, by_match))
        return [result for results in found for result in results]

    def keeping(self, task: Callable, width: int = 1, /, **by_match: np.ndarray) -> "Spread":
        """The rows for which the task returns True."""
        return replace(self, parts=_tasks.kept(self._tasks(_filtered, task, width, by_match)))

    def in_order(self, pieces: Sequence[Any]) -> Any:
        """The chunks' dense or sparse arrays, with a row a match, as one in the sample's order."""
        order = np.concatenate([place[place >= 0] for place in self.places])
        if sparse.issparse(pieces[0]):
            return sparse.vstack(pieces, format="csr")[np.argsort(order)]
        whole = np.empty((len(order), *pieces[0].shape[1:]), dtype=pieces[0].dtype)
        ends = np.cumsum([len(piece) for piece in pieces])
        for piece, place in zip(pieces, np.split(order, ends[:-1]), strict=True):
            whole[place] = piece
        return whole

    def counts(self) -> np.ndarray:
        """The rows that each of the sample's matches has here. Zeros if those are others."""
        from dask import delayed

        found = _tasks.computed([delayed(_counts)(part) for part in self.parts])
        if list(map(len, found)) != list(map(len, self.places)):
            found = [np.zeros(len(place), dtype=np.int64) for place in self.places]
        return self.in_order([n[place >= 0] for n, place in zip(found, self.places, strict=True)])


def _counts(part: Partition) -> np.ndarray:
    return np.bincount(part.match, minlength=len(part.worker))
