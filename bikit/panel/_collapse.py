"""Collapsing rows to matches on Dask, so that the rows need never be in one memory."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import memory
from bikit.errors import DataError
from bikit.panel import _tasks
from bikit.panel._coding import coded
from bikit.panel._matches import Matches
from bikit.panel._source import Source
from bikit.panel._spread import Spread, sums_of
from bikit.tables import Table, settled, usable


def collapse(given: Any, named: Mapping[str, Hashable], reading: Mapping[str, Any]) -> Matches:
    source = Source.of(given, named, reading)
    ids, sums = zip(*_tasks.computed(source.tasks(_summary)), strict=True)
    network = _network(list(ids), source)
    del ids
    if network.graph.n_matches < len(network.match):
        raise DataError(
            "Some ids are spelt in several ways that Dask's partitions did not bring together. "
            "Give the worker and firm columns one type, such as integers."
        )
    places = np.split(network.match.astype(np.int32), np.cumsum([len(x) for x in sums])[:-1])
    table = np.empty((network.graph.n_matches, 6))
    for own, place in zip(sums, places, strict=True):
        table[place] = own
    del sums
    sample = replace(network, rows=Spread.of(table, source, places), columns=source.columns)
    del table, network
    memory.give_back()  # the partitions' results, which Dask's own thread received
    return sample


def _summary(sample: Matches) -> tuple[Table, np.ndarray]:
    """A partition's ids and sums, with one row a match."""
    ids = sample.match_ids().rename(columns=sample.columns)
    return Table(ids, dict(sample.dropped), sample.notes), sums_of(sample.single("A partition"))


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
