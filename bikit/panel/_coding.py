"""From usable rows to `Matches`."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from bikit._base import checks, pair_keys, unique
from bikit.errors import DataError
from bikit.panel._matches import Matches, paired
from bikit.panel._rows import Rows
from bikit.tables import Table, as_numbers, encode, resolve


def columns_of(names: pd.Index, named: Mapping[str, Hashable]) -> dict[str, Hashable]:
    """The column that plays each role, as the table spells it."""
    columns = {role: resolve(names, name, role) for role, name in named.items()}
    if columns["worker"] == columns["firm"]:
        raise DataError(f"worker and firm both name {columns['firm']!r}. Use two columns.")
    return columns


def coded(table: Table, columns: Mapping[str, Hashable]) -> Matches:
    """The sample in a table whose rows are all usable."""
    frame = table.frame
    (worker, workers), (firm, firms) = (encode(frame[columns[side]]) for side in ("worker", "firm"))
    if "time" in columns:
        _check_one_row_a_period(frame, columns, worker)
    outcome, weights = (
        as_numbers(frame[columns[role]], role).copy() if role in columns else None
        for role in ("outcome", "weights")
    )
    graph, match = paired(worker, firm, len(workers), len(firms))
    return Matches(
        graph=graph,
        workers=workers,
        firms=firms,
        rows=Rows(frame, match, outcome, weights, graph.worker),
        columns=columns,
        dropped=table.dropped,
        notes=table.notes,
    )


def _check_one_row_a_period(
    frame: pd.DataFrame, columns: Mapping[str, Hashable], worker: np.ndarray
) -> None:
    times = frame[columns["time"]]
    period = times.to_numpy() if times.dtype.kind in "iuf" else encode(times)[0]
    goes_on = (worker[1:] == worker[:-1]) & (period[1:] > period[:-1])
    if (goes_on | (worker[1:] > worker[:-1])).all():
        return  # most panels are in order, which spares the sort
    period, periods = encode(times)
    key = pair_keys(worker, period, len(periods))
    if len(unique(key)) < len(key):
        twice = frame[pd.Series(key).duplicated().to_numpy()]
        pairs = zip(twice[columns["worker"]], twice[columns["time"]], strict=True)
        raise DataError(
            f"A worker has more than one row in a period: (worker, period) "
            f"{checks.examples(pairs)} in rows {checks.examples(twice.index)}. Keep one row, "
            "such as the main job, or leave out time= if simultaneous matches are meant."
        )
