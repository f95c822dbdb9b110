"""The rows that a leave-out estimator starts from."""

from collections.abc import Hashable
from typing import Any

from bikit._leave_out import unit_columns
from bikit._linear import complete, with_controls
from bikit.panel import Matches, Panel, matches_of
from bikit.tables import resolve


def usable_rows(
    panel: Panel,
    controls: list,
    leave_out: Any = "match",
    stayers: str = "rows",
    *more: Hashable | None,
) -> Matches:
    """Those that have the controls and the unit's columns, with some more columns open.

    The order of the rows is opened too if that costs no extra reading, or if the rule for stayers
    needs it.
    """
    sample = matches_of(panel)
    ids = [sample.columns["worker"], sample.columns["firm"]]
    names = [name for name in more if name is not None and name not in ids]
    columns = [resolve(sample.rows.names(), name, "group") for name in names]
    is_read = sample.in_memory or controls or columns or stayers == "impute"
    if is_read and "time" in sample.columns:
        columns.append(sample.columns["time"])
    of_unit = [name for name in unit_columns(leave_out) if name not in ids]
    if of_unit or leave_out == "observation":
        sample.single(f"leave_out={leave_out!r}")
    return complete(with_controls(sample, controls, *columns), of_unit, "group")
