"""Tables from other libraries as pandas, and what the reader leaves in a frame's ``attrs``."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyarrow as pa

from bikit.errors import DataError
from bikit.tables._types import Unreadable, plain

# `read_table` cannot know how columns will be used, so it records what may matter later.
SETTLED = "bikit_settled"  # the columns in which NA and the like are names
_FACTS = "bikit_facts"  # by column, a message under any of these keys:
CONVERTED = "converted"  # why it cannot be ids, so long as it is decimals or dates
MARKED = "marked"  # why it cannot be ids, so long as it has what was NA in the file
LOST = "lost"  # why it can never be ids
LABELLED = "labelled"  # why it may be no quantity
ABSENT = "absent"  # which files of a folder lack it

Column = tuple[pd.Series, dict[str, str]]  # its values, and the facts about it


def frame_of(columns: Mapping[Any, Column], rows: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame({name: values for name, (values, _) in columns.items()}, rows, copy=False)
    if known := {str(name): facts for name, (_, facts) in columns.items() if facts}:
        frame.attrs[_FACTS] = known
    return frame


def facts_of(values: pd.Series) -> dict[str, str]:
    return values.attrs.get(_FACTS, {}).get(str(values.name), {})


def _is_polars(source: Any) -> bool:
    return type(source).__module__.startswith("polars") and hasattr(source, "lazy")


def is_table(source: Any) -> bool:
    is_arrow = hasattr(source, "__arrow_c_stream__") and hasattr(source, "schema")
    return isinstance(source, pd.DataFrame) or _is_polars(source) or is_arrow


def as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame
    if not is_table(frame):
        raise DataError(
            "Expected a pandas or Polars DataFrame or an Arrow table, not a "
            f"{type(frame).__name__}. To load a file, use bk.read_table."
        )
    table = frame.lazy().collect().to_arrow() if _is_polars(frame) else pa.table(frame)
    columns = {}
    for k, column in enumerate(table.columns):
        try:
            columns[k] = plain(column)
        except pa.ArrowException as error:
            columns[k] = pd.Series(Unreadable(str(error)), range(len(table)))
    return pd.DataFrame(columns, copy=False).set_axis(table.column_names, axis=1)


def settled(frame: pd.DataFrame, names: Any) -> pd.DataFrame:
    """The same frame, in which NA and the like are names in these columns."""
    frame = frame.copy(deep=False)
    if names := {*frame.attrs.get(SETTLED, []), *map(str, names)}:
        frame.attrs = frame.attrs | {SETTLED: sorted(names)}
    return frame
