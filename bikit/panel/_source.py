"""A folder or a Dask DataFrame, as partitions that each hold all of a worker's rows."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import extras
from bikit.panel._coding import coded, columns_of
from bikit.panel._matches import Matches
from bikit.panel._rows import Rows, rows_named_by_worker
from bikit.tables import Partitions, as_pandas, id_key, read_table, settled, usable

_KEY = "bikit_worker_key"


def is_partitioned(source: Any) -> bool:
    return isinstance(source, str | PathLike) or hasattr(source, "map_partitions")


def _by_worker(rows: Any, worker: Hashable) -> Any:
    """However the id is spelt."""
    if rows[worker].dtype.kind in "iuf":
        return rows.shuffle(worker)
    key = rows[worker].map_partitions(id_key, meta=(_KEY, "uint64"))
    return rows.assign(**{_KEY: key}).shuffle(_KEY)


def _coded(
    rows: pd.DataFrame, columns: Mapping[str, Hashable], read: Callable, then: Callable
) -> Any:
    with rows_named_by_worker():
        rows = read(rows.set_axis(rows[columns["worker"]].rename(None)))
        table = usable(rows, [(name, role, role) for role, name in columns.items()])
        sample = coded(table, columns)
    y = np.zeros(len(sample.match)) if "outcome" not in columns else sample.y
    order = np.lexsort((sample.w, y))  # rows arrive in any order, and sums must not depend on it
    ordered = Rows(
        source=sample.frame.iloc[order],
        match=sample.match[order],
        outcome=y[order],
        weights=sample.w[order],
        owner=sample.graph.worker,
    )
    return then(replace(sample, rows=ordered))


@dataclass(frozen=True, eq=False)
class Source:
    """It can be read again, with more columns, into the same partitions."""

    given: Any  # a Dask DataFrame, or a folder's Partitions
    columns: Mapping[str, Hashable]
    reading: Mapping[str, Any]

    @classmethod
    def of(cls, given: Any, named: Mapping[str, Hashable], reading: Mapping[str, Any]) -> "Source":
        extras.require("dask.dataframe", "cluster")
        if isinstance(given, str | PathLike):
            files = Partitions.of(given, named, reading)
            return cls(files, columns_of(files.empty().columns, named), reading)
        if given.index.name in named.values() and given.index.name not in given.columns:
            given = given.reset_index()
        return cls(given, columns_of(given.columns, named), reading)

    @property
    def files(self) -> Partitions | None:
        return self.given if isinstance(self.given, Partitions) else None

    def names(self) -> pd.Index:
        """Of all the columns that it has."""
        return self.files.names() if self.files else self.given.columns

    def tasks(self, then: Callable[[Matches], Any], more: Sequence[Hashable] = ()) -> list[Any]:
        """For each partition, a delayed function of its usable rows."""
        import dask.dataframe as dd
        from dask import delayed

        names, read = [*self.columns.values(), *more], as_pandas
        if files := self.files and self.files.with_columns(more):
            rows = dd.from_map(files.read, files.pieces, meta=files.empty(), enforce_metadata=False)
            read = partial(_as_read, files=files)
        else:
            if isinstance(marks := self.reading.get("missing"), Mapping):
                names += [name for name in marks if name in self.given.columns]
            rows = self.given[list(dict.fromkeys(names))]
            read = partial(read_table, **self.reading) if self.reading else read
        parts = _by_worker(rows, self.columns["worker"]).to_delayed()
        return [delayed(_coded)(part, self.columns, read, then) for part in parts]


def _as_read(rows: pd.DataFrame, files: Partitions) -> pd.DataFrame:
    """Reading the files has raised any doubt about NA."""
    return settled(files.typed(rows), list(files.types))
