"""Tables from other libraries as pandas, and the doubts that the reader leaves about ids."""

from typing import Any

import numpy as np
import pandas as pd

from bikit.errors import DataError

# `read_table` cannot know which columns are ids. Under this key of ``attrs`` it records, by
# column, what would have to be settled before that column could be used as one.
DOUBTS = "bikit_id_doubts"


def from_arrow(table: Any) -> pd.DataFrame:
    """Whole numbers with gaps stay whole numbers, where pandas would round them to floats."""
    frame = table.to_pandas(date_as_object=False, ignore_metadata=True, use_threads=False)
    for k, column in enumerate(table.columns):
        if column.null_count and (kind := str(column.type)).startswith(("int", "uint")):
            nullable = pd.UInt64Dtype() if kind == "uint64" else pd.Int64Dtype()
            frame.isetitem(k, column.to_pandas(types_mapper={column.type: nullable}.get))
    return frame


def as_pandas(frame: Any) -> pd.DataFrame:
    if isinstance(frame, pd.DataFrame):
        return frame
    if type(frame).__module__.startswith("polars") and hasattr(frame, "lazy"):
        return from_arrow(frame.lazy().collect().to_arrow())
    if hasattr(frame, "__arrow_c_stream__") and hasattr(frame, "schema"):
        import pyarrow

        return from_arrow(pyarrow.table(frame))
    raise DataError(
        f"Expected a pandas or Polars DataFrame or an Arrow table, not a {type(frame).__name__}. "
        "To load a file, use bk.read_table."
    )


def require_ids(values: pd.Series) -> None:
    """Refuse a column in which different agents may have become one."""
    if doubt := values.attrs.get(DOUBTS, {}).get(str(values.name)):
        mark, message = doubt
        if (
            (values.isna().any() or values.isin([mark]).any())
            if mark
            else values.dtype.kind in "fM"
        ):
            raise DataError(message)
    if values.dtype.kind == "f":
        exact = 2.0 ** (24 if values.dtype.itemsize < 8 else 53)
        if (rounded := np.abs(values.to_numpy(float, na_value=0)) >= exact).any():
            raise DataError(
                f"The ids in {values.name!r} are floating-point numbers as large as "
                f"{values[rounded].iloc[0]:.0f}, whose last digits may be lost. Store them as text "
                "or as integers in the original data."
            )
