"""Collapsing rows to matches on Dask, so that the rows need never be in one memory."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bikit._base import memory
from bikit.errors import DataError
from bikit.panel import _tasks
from bikit.panel._coding import coded
from bikit.panel._matches import Matches, Within
from bikit.panel._source import Source
from bikit.panel._spread import Partition, Spread
from bikit.tables import Table, settled, usable


@dataclass(frozen=True, eq=False, kw_only=True)
class Collapsed(Matches):
    """A sample whose frame has one row a match, in order, with its total weight and mean outcome.

    Whatever is by match works as for any sample. Asking for ``y`` is an error.
    """

    weights: np.ndarray
    counts: np.ndarray  # of the rows behind each match
    sums: np.ndarray  # the rows of `within`. Without weights the first is enough
    origin: Source
    places: Sequence[np.ndarray]  # of each partition's matches, before any subset was taken
    rows: Spread | None = None  # while some of their columns are in use

    @cached_property
    def frame(self) -> pd.DataFrame:
        frame = self.match_ids().rename(columns=self.columns)
        if self.outcome is not None:
            frame[self.columns["outcome"]] = self.outcome
        return frame

    @cached_property
    def match_rows(self) -> np.ndarray:
        return self.counts

    @cached_property
    def match_weights(self) -> np.ndarray:
        return self.weights

    @cached_property
    def match_means(self) -> np.ndarray:
        return self._outcome()

    @property
    def within(self) -> Within:
        if len(self.sums) > 1:
            return Within(*self.sums)
        (squares,), n = self.sums, self.counts
        return Within(squares, np.broadcast_to(0.0, len(n)), squares * n / np.maximum(n - 1, 1))

    def require_rows(self, what: str) -> None:
        raise DataError(
            f"{what} needs single rows, and this panel was collapsed to matches on Dask. Make "
            "the panel from a pandas DataFrame, such as that of a sample of workers."
        )

    def subset(self, rows: np.ndarray, reason: str = "left out by subset") -> Self:
        if (part := super().subset(rows, reason)) is self:
            return self
        return replace(
            part,
            match=self.match[: len(part.match)],
            counts=self.counts[rows],
            sums=self.sums.compress(rows, axis=1),
            rows=self.rows and self.rows.subset(rows),
        )

    def _count(self, rows: np.ndarray) -> int:
        return int(self.counts @ rows)

    def opened(self, names: Sequence[Hashable]) -> Self:
        """With these columns of its rows read again, and held on Dask."""
        means, tasks = self.match_means, self.origin.tasks(partial(_partition, names=names), names)
        rows = Spread(_tasks.kept(tasks), self.places)
        rows = rows if self.kept is None else rows.subset(self.kept)
        if np.array_equal(rows.counts(), self.counts) and all(rows.each(_agrees, means=means)):
            return replace(self, rows=rows)
        raise DataError(
            "The rows on Dask are not those of this panel. Either the data have changed, or the "
            "panel is that of a result which dropped rows. Make the Panel again."
        )

    def closed(self) -> Self:
        """Dask forgets the rows once nothing refers to them."""
        return self if self.rows is None else replace(self, rows=None)

    def keeping_rows(self, task: Callable, width: int = 1, /, **by_match: np.ndarray) -> Self:
        """Those for which the task returns True. The caller counts the others."""
        assert self.rows is not None
        rows = self.rows.keeping(task, width, **by_match)
        part = replace(self, rows=rows).subset(rows.counts() > 0)
        assert part.rows is not None
        sums = part.rows.in_order(part.rows.each(_sums))
        return replace(part, dropped=self.dropped, **_fields(sums, self.columns))


def _agrees(sample: Matches, means: np.ndarray) -> bool:
    return np.allclose(sample.match_means, means, rtol=1e-12, atol=0)


def _sums(sample: Matches) -> np.ndarray:
    by_match = sample.match_rows, sample.match_weights, sample.match_means, *sample.within
    return np.column_stack(by_match)


def _fields(sums: np.ndarray, roles: Mapping[str, Hashable]) -> dict[str, Any]:
    return {
        "counts": sums[:, 0].astype(np.int64),
        "weights": sums[:, 1].copy(),
        "outcome": sums[:, 2].copy() if "outcome" in roles else None,
        "sums": sums[:, 3 : 6 if "weights" in roles else 4].T.copy(),
    }


def _partition(sample: Matches, names: Sequence[Hashable]) -> Partition:
    part = Partition(sample.frame[names], sample.match, sample.y, sample.w, sample.graph.worker)
    return part.taking(np.argsort(sample.match, kind="stable"))


class _Part(NamedTuple):
    table: Table  # the ids, with one row a match
    sums: np.ndarray


def _summary(sample: Matches) -> _Part:
    ids = sample.match_ids().rename(columns=sample.columns)
    return _Part(Table(ids, dict(sample.dropped), sample.notes), _sums(sample))


def _network(tables: list[Table], source: Source) -> Matches:
    """The partitions' matches, coded together."""
    dropped = dict(sorted(sum((Counter(table.dropped) for table in tables), Counter()).items()))
    frames = [table.frame for table in tables if len(table.frame)] or [tables[0].frame]
    frame = pd.concat(frames, ignore_index=True)
    frame = source.files.restored(frame) if source.files else frame
    # Spellings that met in no partition meet here.
    sides = {side: source.columns[side] for side in ("worker", "firm")}
    table = usable(settled(frame, frame.columns), [(n, side, side) for side, n in sides.items()])
    frame = table.frame
    for name, column in frame.items():  # no id is missing any more
        if column.dtype.kind in "iu":
            frame[name] = column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
    return coded(Table(frame, dropped, table.notes).require_rows(), sides)


def collapse(given: Any, named: Mapping[str, Hashable], reading: Mapping[str, Any]) -> Collapsed:
    source = Source.of(given, named, reading)
    tables, sums = zip(*_tasks.computed(source.tasks(_summary)), strict=True)
    network = _network(list(tables), source)
    del tables
    if (n := network.graph.n_matches) < len(network.match):
        raise DataError(
            "Some ids are spelt in several ways that Dask's partitions did not bring together. "
            "Give the worker and firm columns one type, such as integers."
        )
    places = np.split(network.match.astype(np.int32), np.cumsum([len(x) for x in sums])[:-1])
    fields = _fields(Spread([], places).in_order(sums), named)
    del sums
    memory.give_back()  # the partitions' results, which Dask's own thread received
    return Collapsed(
        **fields,
        graph=network.graph,
        workers=network.workers,
        firms=network.firms,
        match=np.arange(n),
        columns=source.columns,
        source=pd.DataFrame(index=range(n)),
        dropped=network.dropped,
        notes=network.notes,
        origin=source,
        places=places,
    )
