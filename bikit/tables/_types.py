"""The one table of types. A column is a number, true/false, date, duration, category or text.

A reader hands over each column as its file declares it, and `plain` turns that into pandas.
Whatever computes with a column, from a file or from a frame, asks `kind_of` what it is.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bikit.tables import _numbers

SECOND = 1_000_000  # times are held in microseconds, which reach past the year 9999
DAY = 86_400_000_000

# By NumPy's letter for a type, or else by pandas' word for the objects in a column.
_KINDS = {
    "number": ("i", "u", "f", "integer", "floating", "mixed-integer-float", "decimal"),
    "true/false": ("b", "boolean"),
    "date": ("M",),
    "duration": ("m", "timedelta", "time"),
    "text": ("string", "bytes", "mixed", "mixed-integer"),
}


class Declared(NamedTuple):
    """A column as its file describes it."""

    values: Any  # a Series, or anything that Arrow takes for an array
    labels: Mapping[Any, str] = {}
    missing: Sequence[Any] = ()  # the codes that stand for no value


class Stored(NamedTuple):
    """An opened table. A column is not converted until it is asked for."""

    names: Sequence[Any]
    column: Callable[[Any], Any]  # from a name to `Declared`, or to `Cells` if it has no type
    rows: pd.Index
    attrs: Mapping[Any, Any] = {}  # those of a frame in memory


@dataclass
class Unreadable:
    """What stands in the cells of a column that could not be converted. Any use of it fails."""

    reason: str


def kind_of(values: pd.Series) -> str:
    """One of the six kinds. Objects of no other kind, such as periods, are categories."""
    words = {values.dtype.kind, pd.api.types.infer_dtype(values)}
    return next((kind for kind, known in _KINDS.items() if words.intersection(known)), "category")


def plain(values: Any) -> pd.Series:
    """An array as a Series. Whole numbers and true/false keep their kind beside a gap."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        values = pa.array(values, from_pandas=True)
    if pa.types.is_decimal(values.type):
        digits = values.cast(pa.string())  # these give the nearest float, and keep a long id whole
        inexact = digits.cast(pa.float64()) if values.type.scale > 0 else digits
        values = _numbers.cast(values, pa.int64()) or inexact
    elif pa.types.is_time(values.type):
        values = values.cast(pa.time64("us"), safe=False).cast(pa.int64()).cast(pa.duration("us"))
    elif pa.types.is_dictionary(values.type):  # older Arrow cannot convert Polars' unsigned codes
        values = values.cast(pa.dictionary(pa.int32(), values.type.value_type, values.type.ordered))
    elif values.null_count and (pa.types.is_integer(values.type) or values.type == pa.bool_()):
        nullable = {pa.uint64(): pd.UInt64Dtype(), pa.bool_(): pd.BooleanDtype()}
        return values.to_pandas(types_mapper=lambda kind: nullable.get(kind, pd.Int64Dtype()))
    return values.to_pandas(date_as_object=False)


def elapsed(counts: Any, unit: int, origin: str | None) -> pd.Series:
    """Counts of days or seconds as the dates that long after an origin, or else as durations."""
    ticks = pc.round(pc.multiply(pa.array(counts, from_pandas=True), float(unit)))
    durations = plain(ticks.cast(pa.int64()).cast(pa.duration("us")))
    return durations + np.datetime64(origin, "us") if origin else durations
