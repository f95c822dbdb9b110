"""One file, or one table in memory, as a DataFrame."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables import _binary, _bytes, _cleaning, _delimited, _formats, _frames, _r, _workbooks
from bikit.tables._columns import loosely, with_index
from bikit.tables._options import Options
from bikit.tables._spelling import distinct_values
from bikit.tables._types import Declared, Stored, Unreadable, plain


def read(
    source: Any, options: Options, keys: Mapping[str, Any] = {}, groups: Sequence[int] | None = None
) -> pd.DataFrame:
    """In a folder, ``keys`` are the columns that the path gives, and ``groups`` Parquet's rows."""
    try:
        return _assembled(_opened(source, options, groups), options, keys)
    except MemoryError:
        raise _bytes.too_large("It does not fit in memory") from None
    except OSError as error:
        raise DataError(f"{error.strerror or error}.") from None


def is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return _formats.kind(file.read(300)) == "Parquet"


def _opened(source: Any, options: Options, groups: Sequence[int] | None) -> Stored:
    if _frames.is_table(source):
        frame = with_index(_frames.as_pandas(source), options.ids)
        return Stored(frame.columns, lambda name: Declared(frame[name]), frame.index, frame.attrs)
    encoding = options.encoding
    if isinstance(source, Path) and source.is_file() and is_parquet(source):
        with _formats.reading("Parquet"):
            return _binary.parquet(source, encoding, groups)
    data = _bytes.content(source)
    if (kind := _formats.kind(data)) == "text":
        data = _bytes.as_utf8(data, encoding)
        return _delimited.read(data, options)
    with _formats.reading(kind):
        match kind:
            case "Parquet":
                return _binary.parquet(pa.BufferReader(data), encoding)
            case "Feather":
                return _binary.feather(data, encoding)
            case "Stata":
                return _binary.stata(data, encoding)
            case "R":
                return _r.read(data, options)
            case "a workbook":
                return _workbooks.read(data, options)
        return _binary.sas_or_spss(kind, data, encoding)


def _assembled(stored: Stored, options: Options, keys: Mapping[str, Any]) -> pd.DataFrame:
    """Convert the chosen columns, and raise any doubt about those that are named as ids."""
    own = [name.strip() if isinstance(name, str) else name for name in stored.names]
    names = pd.Index(own + [key for key in keys if loosely(key) not in map(loosely, own)])
    ids = options.labels(names)
    marks = options.marks(names)

    def converted(name: Any) -> _frames.Column:
        if name in own:
            column = stored.column(stored.names[own.index(name)])
        else:
            column = Declared(pa.repeat(keys[name], len(stored.rows)))
        if isinstance(column, Declared):
            return _as_declared(name, column, marks.get(name, []))
        values, doubts = column.typed(name, marks.get(name), name in ids)
        return _cleaning.without_codes(plain(values), marks.get(name, [])), doubts

    columns = {}
    for name in options.chosen(names):
        if own.count(name) > 1:
            raise DataError(
                f"Two columns are called {name!r}. Rename one, or leave both out of columns=."
            )
        try:
            values, facts = converted(name)
            columns[name] = values.set_axis(stored.rows), facts
        except (DataError, MemoryError):
            raise
        except Exception as error:  # an odd column costs only itself
            _formats.blame_code_page(error)
            if options.columns is not None:
                raise DataError(f"The column {name!r} cannot be read ({error}).") from None
            columns[name] = pd.Series(Unreadable(str(error)), stored.rows), {}
    frame = _frames.frame_of(columns, stored.rows)
    frame.attrs |= stored.attrs
    frame = _frames.settled(frame, options.settled(names))
    for name in frame.columns.intersection(ids):
        _cleaning.cleaned(frame[name], "worker")
    return frame


def _as_declared(name: Any, column: Declared, marks: list) -> _frames.Column:
    """Numbers stay numbers and text stays text.

    Labelled values too stay the numbers that one computes with, since labels need not differ.
    They are remembered as categories if most of them have labels.
    """
    values = column.values if isinstance(column.values, pd.Series) else plain(column.values)
    if values.dtype.kind in "iu" and values.dtype.itemsize < 8:  # or a square would overflow
        values = values.astype("Int64" if values.hasnans else "int64")
    values = _cleaning.without_marks(values, [*marks, *column.missing])
    if column.labels and distinct_values(values).isin(column.labels).mean() > 0.5:
        return values, {
            _frames.LABELLED: f"The file gives the values of {name!r} labels "
            f"({checks.examples(column.labels.values())}), but its codes are used as one slope. "
            f"If they are categories, write 'C({name})'."
        }
    return values, {}
