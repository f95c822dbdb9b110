"""Tables from other libraries as pandas, and what the reader leaves in a frame's ``attrs``."""

from typing import Any

import pandas as pd
import pyarrow as pa

from bikit.errors import DataError

# `read_table` cannot know how columns will be used. Under these keys it records, by column:
DOUBTS = "bikit_id_doubts"  # what must be settled before it can be ids: a cause and a message
SETTLED = "bikit_settled"  # that NA and the like are names in it
LABELS = "bikit_labels"  # some of its value labels
ABSENT = "bikit_absent"  # the files of a folder that lack it
# A doubt's cause is a mark such as NA, or one of these.
CONVERTED = ""  # it holds while the column is decimals or dates
LOST = "lost"  # it always holds


def from_arrow(table: Any) -> pd.DataFrame:
    """Whole numbers and booleans with gaps keep their kind, where pandas would lose it."""
    frame = table.to_pandas(date_as_object=False, ignore_metadata=True, use_threads=False)
    for k, column in enumerate(table.columns):
        kind = column.type
        if column.null_count and (pa.types.is_integer(kind) or kind == pa.bool_()):
            nullable = {pa.uint64(): pd.UInt64Dtype(), pa.bool_(): pd.BooleanDtype()}
            mapper = {kind: nullable.get(kind, pd.Int64Dtype())}
            frame.isetitem(k, column.to_pandas(types_mapper=mapper.get))
    return frame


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
    return from_arrow(frame.lazy().collect().to_arrow() if _is_polars(frame) else pa.table(frame))


def settled(frame: pd.DataFrame, names: Any) -> pd.DataFrame:
    """The same frame, in which NA and the like are names in these columns."""
    frame = frame.copy(deep=False)
    if names := [*frame.attrs.get(SETTLED, []), *map(str, names)]:
        frame.attrs = frame.attrs | {SETTLED: sorted(set(names))}
    return frame
