"""Collapsing rows to matches on Dask, so that the rows need never be in one memory."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields, replace
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bikit._base import extras, progress
from bikit.errors import DataError
from bikit.panel._coding import coded, columns_of
from bikit.panel._matches import Collapsed, Within
from bikit.tables import Partitions, Table, as_pandas, id_key, read_table, settled, usable

_KEY = "bikit_worker_key"


class _Part(NamedTuple):
    table: Table  # one row a match
    counts: np.ndarray
    weights: np.ndarray
    sums: Within


def is_partitioned(source: Any) -> bool:
    return isinstance(source, str | PathLike) or hasattr(source, "map_partitions")


def _by_worker(rows: Any, worker: Hashable) -> Any:
    """Partitions that each hold all of a worker's rows, however the id is spelt."""
    if rows[worker].dtype.kind in "iuf":
        return rows.shuffle(worker)
    key = rows[worker].map_partitions(id_key, meta=(_KEY, "uint64"))
    return rows.assign(**{_KEY: key}).shuffle(_KEY)


def _partition(rows: pd.DataFrame, columns: Mapping[str, Hashable], read: Callable) -> _Part:
    """All of a worker's rows are in one partition."""
    try:
        rows = read(rows.set_axis(rows[columns["worker"]].rename(None)))
        table = usable(rows, [(name, role, role) for role, name in columns.items()])
        sample = coded(table, columns)
    except DataError as error:
        raise DataError(f"{error} (Rows are named here by their worker.)") from None
    y = np.zeros(len(sample.match)) if sample.outcome is None else sample.y
    order = np.lexsort((sample.w, y))  # rows arrive in any order, and sums must not depend on it
    sample = replace(sample, match=sample.match[order], outcome=y[order], weights=sample.w[order])
    frame = sample.match_ids().rename(columns=columns)
    if "outcome" in columns:
        frame[columns["outcome"]] = sample.match_means
    return _Part(
        table._replace(frame=frame), sample.match_rows, sample.match_weights, sample.within
    )


def _computed(tasks: list[Any]) -> list[_Part]:
    """Run on the active Dask client, or else on this machine's threads, with a progress bar."""
    import dask
    import distributed
    from dask.callbacks import Callback

    with progress.bar(len(tasks), "partition") as bar:
        try:
            client = distributed.get_client()
        except ValueError:
            with Callback(posttask=lambda _, value, *more: bar.update(isinstance(value, _Part))):
                return list(dask.compute(*tasks))
        futures = client.compute(tasks)
        try:
            for _ in distributed.as_completed(futures):
                bar.update()
            return client.gather(futures)
        finally:
            client.cancel(futures)  # an interrupt leaves nothing running


def collapse(source: Any, named: Mapping[str, Hashable], reading: Mapping[str, Any]) -> Collapsed:
    dask, dd = (extras.require(module, "cluster") for module in ("dask", "dask.dataframe"))
    files = None
    read: Callable = partial(read_table, **reading) if reading else as_pandas
    if isinstance(source, str | PathLike):
        files = Partitions.of(source, named, reading)
        source = dd.from_map(files.read, files.pieces, meta=files.empty(), enforce_metadata=False)
        read = partial(settled, names=list(source.columns))  # reading has raised any doubt about NA
    elif source.index.name in named.values() and source.index.name not in source.columns:
        source = source.reset_index()
    columns = columns_of(source.columns, named)
    rows = _by_worker(source[list(dict.fromkeys(columns.values()))], columns["worker"])
    parts = _computed([dask.delayed(_partition)(part, columns, read) for part in rows.to_delayed()])
    dropped = dict(sorted(sum((Counter(part.table.dropped) for part in parts), Counter()).items()))
    parts = [part for part in parts if len(part.counts)] or parts[:1]
    frame = pd.concat([part.table.frame for part in parts], ignore_index=True)
    frame = files.restored(frame) if files else frame
    # Spellings that met in no partition meet here.
    ids = [(columns[side], side, side) for side in ("worker", "firm")]
    table = usable(settled(frame, frame.columns), ids)
    frame = table.frame
    for name, column in frame.items():  # no id is missing any more
        if column.dtype.kind in "iu":
            frame[name] = column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
    left = {role: name for role, name in columns.items() if role not in ("time", "weights")}
    sample = coded(Table(frame, dropped, table.notes).require_rows(), left)
    shared = {field.name: getattr(sample, field.name) for field in fields(sample)}
    shared.update(columns=columns, weights=np.concatenate([part.weights for part in parts]))
    return Collapsed(
        **shared,
        counts=np.concatenate([part.counts for part in parts]),
        sums=Within(*np.hstack([part.sums for part in parts])),
    )
