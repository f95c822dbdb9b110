"""One file, or one table in memory, as a DataFrame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bikit.errors import DataError
from bikit.tables import _binary, _bytes, _cleaning, _delimited, _frames, _spelling, _workbooks
from bikit.tables._columns import with_index
from bikit.tables._options import Options
from bikit.tables._values import Converter, evident_decimal


def is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return _binary.kind(file.read(300)) == "Parquet"


def read(source: Any, options: Options, row_groups: Sequence[int] | None = None) -> pd.DataFrame:
    try:
        if _frames.is_table(source):
            return _typed(with_index(_frames.as_pandas(source), options.ids), options)
        return _from_file(source, options, row_groups)
    except MemoryError:
        raise _bytes.too_large("It does not fit in memory") from None
    except OSError as error:
        raise DataError(f"{error.strerror or error}.") from None


def _from_file(source: Any, options: Options, row_groups: Sequence[int] | None) -> pd.DataFrame:
    if isinstance(source, Path) and source.is_file() and is_parquet(source):
        return _from_parquet(source, options, row_groups)
    data = _bytes.unpacked(_content(source))
    kind, native = _binary.kind(data), set[int]()
    if kind == "Parquet":
        return _from_parquet(data, options)
    if kind == "a workbook":
        (table, native), sep = _workbooks.read(data, options), "\t"
    elif kind == "text":
        data = _bytes.as_utf8(data, options.encoding)
        table, sep = _delimited.read(data, options)
    else:
        return _typed(_binary.read(kind, data, options.encoding), options)
    del data
    return _converted(table, native, sep, options)


def _content(source: Any) -> bytes:
    if isinstance(source, Path):
        _bytes.require_size(source.stat().st_size)
        return source.read_bytes()
    content = source.read() if hasattr(source, "read") else source
    if not isinstance(content, str | bytes | bytearray | memoryview):
        raise DataError(f"Give a path, an open file or bytes, not a {type(source).__name__}.")
    return content.encode() if isinstance(content, str) else bytes(content)


def _from_parquet(
    source: bytes | Path, options: Options, row_groups: Sequence[int] | None = None
) -> pd.DataFrame:
    with _binary.reading("Parquet"), _binary.parquet(source) as file:
        stored = {name.strip(): name for name in _binary.names_in(file.schema_arrow)}
        names = pd.Index(list(stored))
        wanted = [stored[name] for name in options.chosen(names)]
        table = (
            file.read(wanted) if row_groups is None else file.read_row_groups(row_groups, wanted)
        )
        frame = _binary.arrow_frame(table, options.encoding)
    return _typed(frame, options, names)


def _typed(frame: pd.DataFrame, options: Options, names: pd.Index | None = None) -> pd.DataFrame:
    """Numbers stay numbers and text stays text. ``names`` may hold columns that were not read."""
    frame = frame.rename(columns=lambda name: name.strip() if isinstance(name, str) else name)
    names = frame.columns if names is None else names
    chosen, marks = options.chosen(names), options.marks(names)
    _require_distinct([name for name in frame if name in chosen])
    frame = frame[chosen].copy(deep=False)
    for name, values in frame.items():
        if values.dtype.kind in "iu" and values.dtype.itemsize < 8:  # or a square would overflow
            frame[name] = values.astype("Int64" if values.hasnans else "int64")
        elif pd.api.types.infer_dtype(values) == "string":
            text = pc.utf8_trim_whitespace(_spelling.written(values))
            text = _spelling.without(text, _spelling.marked(text, marks.get(name, [])))
            frame[name] = _spelling.composed(text).to_pandas().array
        elif values.dtype.kind in "OM" and marks.get(name):
            frame[name] = _without_marks(values, marks[name]).array
    return _finished(frame, options, names)


def _without_marks(values: pd.Series, marks: list) -> pd.Series:
    """For categories, dates and columns of several kinds."""
    try:
        distinct = _cleaning.distinct_values(values)
    except TypeError:  # lists
        return values
    text = pc.utf8_trim_whitespace(_spelling.written(distinct.astype(str)))
    marked = np.asarray(_spelling.marked(text, marks)) | distinct.astype(object).isin(marks)
    return _cleaning.masked(values, values.isin(distinct[marked]))


def _finished(frame: pd.DataFrame, options: Options, names: pd.Index) -> pd.DataFrame:
    """Compare numbers with missing codes by value, and raise any doubt about named ids."""
    for name, marks in options.marks(names).items():
        if name in frame and frame[name].dtype.kind in "iuf":
            values = frame[name]
            for code in _spelling.codes(marks):
                number: Any = float(code) if code != int(code) else int(code)
                if values.dtype.kind == "f":
                    number = float(np.float32(code) if values.dtype.itemsize < 8 else code)
                if (absent := (values == number).to_numpy(bool, na_value=False)).any():
                    frame[name] = values = _cleaning.masked(values, absent)
    frame = _frames.settled(frame, options.settled(names))
    for name in frame.columns.intersection(options.labels(names)):
        _cleaning.require_ids(frame[name])
    return frame


def _require_distinct(names: list) -> None:
    if twice := [name for k, name in enumerate(names) if name in names[:k]]:
        raise DataError(
            f"Two columns are called {twice[0]!r}. Rename one, or leave both out of columns=."
        )


def _blank(column: Any) -> Any:
    return pc.equal(pc.utf8_trim_whitespace(column), "")


def _converted(table: Any, native: set[int], sep: str, options: Options) -> pd.DataFrame:
    """From columns of strings. Those at ``native`` were numbers in a spreadsheet."""
    if pc.any(empty := _blank(table.column(0))).as_py():
        table = table.filter(pc.invert(reduce(pc.and_, map(_blank, table.columns[1:]), empty)))
    places = {
        name or f"column_{j + 1}": j
        for j, (name, cells) in enumerate(zip(table.column_names, table.columns, strict=True))
        if name or not pc.all(_blank(cells), min_count=0).as_py()
    }
    names = pd.Index(list(places))
    chosen, labels, marks = options.chosen(names), options.labels(names), options.marks(names)
    _require_distinct([name for name in table.column_names if name in chosen])
    typed = [
        table.column(j) for name, j in places.items() if j not in native and name not in labels
    ]
    evident = cache(lambda: evident_decimal(typed))
    convert = Converter(sep, options.decimal, evident, options.day_first)

    found, doubts, settled = {}, {}, options.settled(names)
    for name in chosen:
        exactly = name in marks and isinstance(options.missing, Mapping)
        method = replace(convert, decimal=".") if places[name] in native else convert
        cells = table.column(places[name])
        found[name], doubt = method(name, cells, marks.get(name, []), name in labels, exactly)
        if doubt and not (name in settled and found[name].type == pa.string()):
            doubts[name] = doubt
    frame = _frames.from_arrow(pa.table(found))
    if doubts:
        frame.attrs[_frames.DOUBTS] = doubts
    return _finished(frame, options, names)
