"""Collapsing rows to matches on Dask, so that the rows need never be in one memory."""

from collections import Counter
from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bikit._base import progress
from bikit._base.arrays import distinct
from bikit.errors import DataError
from bikit.tables import any_usable, check_one_row_a_period, encode, usable


class Within(NamedTuple):
    """What the leave-out decomposition needs of each match's rows, beyond their weight and mean.

    With e a row's gap from that mean, w its weight and s its share of the match's weight, these
    are the number of rows, Σwe², Σw²e/(1 - s) and Σw²e²/(1 - s).
    """

    rows: np.ndarray
    squares: np.ndarray
    first: np.ndarray
    second: np.ndarray


class Collapsed(NamedTuple):
    frame: pd.DataFrame
    weight: np.ndarray
    within: Within
    dropped: dict[str, int]


def is_partitioned(source: Any) -> bool:
    return isinstance(source, str | PathLike) or hasattr(source, "map_partitions")


def opened(source: Any) -> Any:
    """A Dask DataFrame as it is, or one that reads a folder of Parquet files."""
    if not isinstance(source, str | PathLike):
        return source
    if not Path(source).is_dir():
        raise DataError(f"{source} is no folder of Parquet files. Load a file with bk.read_table.")
    try:
        import dask.dataframe as dd
    except ImportError:
        raise DataError(
            "A folder needs Dask: install the extra 'cluster', or load it whole with bk.read_table."
        ) from None
    try:  # nullable types, or one missing id would turn a partition's ids into floats
        return dd.read_parquet(source, dtype_backend="numpy_nullable", index=False)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {source} as a folder of Parquet files: {error}") from None


def _partition(rows: pd.DataFrame, columns: Mapping[str, Hashable]) -> Collapsed:
    """All of a worker's rows are in one partition."""
    try:
        rows = rows.set_axis(rows[columns["worker"]].rename(None))
        rows, y, w, dropped = usable(rows, columns, may_be_empty=True)
        worker, firm = (encode(rows[columns[side]]) for side in ("worker", "firm"))
        if "time" in columns:
            check_one_row_a_period(rows, columns, worker[0])
    except DataError as error:
        raise DataError(f"{error} (Rows are named here by their worker.)") from None
    y, w = np.zeros(len(rows)) if y is None else y, np.ones(len(rows)) if w is None else w
    order = np.lexsort((w, y))  # rows arrive in any order, and sums must not depend on it
    keys, match = distinct((worker[0] * len(firm[1]) + firm[0])[order])
    y, w = y[order], w[order]

    def total(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(match, values)

    weight = total(w)
    mean = total(w * y) / weight
    e, left = y - mean[match], 1 - w / weight[match]
    inflated = np.divide(w**2 * e, left, out=np.zeros(len(e)), where=left > 0)
    i, j = np.divmod(keys, max(len(firm[1]), 1))
    frame = pd.DataFrame({columns["worker"]: worker[1][i], columns["firm"]: firm[1][j]})
    if "outcome" in columns:
        frame[columns["outcome"]] = mean
    within = Within(total(None), total(w * e**2), total(inflated), total(inflated * e))
    return Collapsed(frame, weight, within, dropped)


def _computed(tasks: list[Any]) -> list[Collapsed]:
    """Run on the active Dask client, or else on this machine's threads, with a progress bar."""
    import dask
    import distributed
    from dask.callbacks import Callback

    with progress.bar(len(tasks), "partition") as bar:
        try:
            client = distributed.get_client()
        except ValueError:
            with Callback(
                posttask=lambda _, value, *more: bar.update(isinstance(value, Collapsed))
            ):
                return list(dask.compute(*tasks))
        futures = client.compute(tasks)
        try:
            for _ in distributed.as_completed(futures):
                bar.update()
            return client.gather(futures)
        finally:
            client.cancel(futures)  # an interrupt leaves nothing running


def collapse(source: Any, columns: Mapping[str, Hashable]) -> Collapsed:
    import dask

    rows = source[list(dict.fromkeys(columns.values()))].shuffle(columns["worker"])
    parts = _computed([dask.delayed(_partition)(part, columns) for part in rows.to_delayed()])
    dropped = dict(sorted(sum((Counter(part.dropped) for part in parts), Counter()).items()))
    parts = [part for part in parts if len(part.frame)]
    any_usable(len(parts), [f"{n:,} {reason}" for reason, n in dropped.items()])
    frames, weights, withins, _ = zip(*parts, strict=True)
    within = Within(*map(np.concatenate, zip(*withins, strict=True)))
    frame = pd.concat(frames, ignore_index=True)
    for name, column in frame.items():  # no id is missing any more
        if column.dtype.kind in "iu":
            frame[name] = column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))
    return Collapsed(frame, np.concatenate(weights), within, dropped)
