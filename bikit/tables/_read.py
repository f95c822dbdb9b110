"""A user's file as a DataFrame."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from os import PathLike
from pathlib import Path
from typing import IO, Any

import pandas as pd

from bikit._base import checks, listed
from bikit.errors import DataError
from bikit.tables import _frames
from bikit.tables._columns import resolve

Marks = Iterable[Any] | str


def read_table(
    source: str | PathLike | IO[bytes] | bytes,
    *,
    columns: Sequence[str] | None = None,
    ids: Sequence[str] = (),
    missing: Marks | Mapping[str, Marks] | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
    skip_rows: int | None = None,
    skip_footer: int = 0,
    names: Sequence[str] | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read CSV or TSV, Excel, Stata or Parquet, compressed or not.

    The format is told from the content. Where a file can be read in two ways, the error names the
    argument that settles it, so start with none.

    Parameters
    ----------
    source : path, open binary file or bytes
        A folder is read as partitioned Parquet.
    columns : list of str, optional
        Keep only these.
    ids : list of str
        Columns of labels, which are never read as decimals or dates. Leading zeros and long strings
        of digits are kept in any column.
    missing : list, or dict of lists by column, optional
        What marks a missing value, besides an empty cell and Stata's dot. Among numbers, NA and
        the like do so by default. Among ids they are refused until this says what they are:
        ``{"firm": ["NA"]}`` for missing, ``{"firm": []}`` for a name.
    sep : str, optional
    decimal : {".", ","}, optional
        The other mark, spaces and apostrophes may then separate thousands.
    encoding : str, optional
    day_first : bool, optional
        For dates such as 01/02/2020.
    skip_rows : int, optional
        The lines above the header.
    skip_footer : int
        The lines of notes below the data.
    names : list of str, optional
        For a file without a header: the names of its first columns.
    sheet : str, optional
        For a workbook with several tables.

    Examples
    --------
    >>> read_table(b"Payroll\\n\\nid;firm;wage\\n007;A;1.250,50\\n7;B;.\\n")
        id firm    wage
    0  007    A  1250.5
    1    7    B     NaN
    """
    from bikit.tables import _binary, _bytes, _delimited

    checks.choice("decimal", decimal, [None, ".", ","])
    checks.choice("day_first", day_first, [None, True, False])
    for argument, count in (("skip_rows", skip_rows), ("skip_footer", skip_footer)):
        checks.whole(argument, count or 0, 0)
    wanted = None if columns is None else [str(name) for name in listed(columns)]
    path = Path(source).expanduser() if isinstance(source, str | PathLike) else None
    try:
        if path is not None and path.is_dir():
            return _typed(_binary.parquet(path, wanted), wanted, missing)
        data = _bytes.unpacked(_content(source if path is None else path))
        kind, native = _binary.kind(data), set[int]()
        if kind in ("Parquet", "Stata"):
            frame = _binary.stata(data) if kind == "Stata" else _binary.parquet(data, wanted)
            return _typed(frame, wanted, missing)
        if kind == "Excel":
            (table, native), sep = _binary.excel(data, sheet, skip_rows, skip_footer, names), "\t"
        else:
            data = _bytes.as_utf8(data, encoding)
            narrow = not ids and missing is None and decimal != ","
            table, sep = _delimited.read(data, sep, skip_rows, skip_footer, names, narrow)
        del data
        return _converted(table, native, wanted, ids, missing, sep, decimal, day_first)
    except DataError as error:
        raise DataError(f"Cannot read {path or 'the file'}. {error}") from None


def _content(source: Any) -> bytes:
    from bikit.tables._bytes import require_size

    if isinstance(source, Path):
        try:
            require_size(source.stat().st_size)
            return source.read_bytes()
        except OSError as error:
            raise DataError(f"{error.strerror}.") from None
    content = source.read() if hasattr(source, "read") else source
    if not isinstance(content, str | bytes | bytearray | memoryview):
        raise DataError(f"Give a path, an open file or bytes, not a {type(source).__name__}.")
    return content.encode() if isinstance(content, str) else bytes(content)


def _chosen(names: pd.Index, wanted: Iterable[Any] | None, role: str) -> list:
    if wanted is None:
        return list(names)
    return list(dict.fromkeys(resolve(names, name, role) for name in listed(wanted)))


def _marks(names: pd.Index, missing: Any) -> dict[Any, list]:
    if isinstance(missing, Mapping):
        return {
            resolve(names, name, "a key of missing"): listed(marks)
            for name, marks in missing.items()
        }
    return {} if missing is None else dict.fromkeys(names, listed(missing))


def _typed(frame: pd.DataFrame, wanted: list[str] | None, missing: Any) -> pd.DataFrame:
    """For formats that have types and missing values of their own."""
    frame = frame.rename(columns=str.strip)
    marks = _marks(frame.columns, missing)
    frame = frame[_chosen(frame.columns, wanted, "a column")].copy()
    for name, column in frame.items():
        values = pd.Series(marks.get(name, []), dtype=object)
        if column.dtype.kind in "iuf":
            values = pd.to_numeric(values, errors="coerce").dropna()
        if len(values) and (marked := column.isin(values)).any():
            frame[name] = (column.convert_dtypes() if column.dtype.kind in "iu" else column).mask(
                marked
            )
    return frame


def _converted(
    table: Any,
    native: set[int],
    wanted: list[str] | None,
    ids: Sequence[str],
    missing: Any,
    sep: str,
    decimal: str | None,
    day_first: bool | None,
) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.compute as pc

    from bikit.tables._values import Converter, evident_decimal, may_be_blank

    def blank(column: Any) -> Any:
        return pc.equal(pc.utf8_trim_whitespace(column), "")

    if all(map(may_be_blank, table.columns)) and pc.any(empty := blank(table.column(0))).as_py():
        table = table.filter(pc.invert(reduce(pc.and_, map(blank, table.columns[1:]), empty)))
    places: dict[str, int] = {}
    for j, name in enumerate(table.column_names):
        if name in places and (wanted is None or name.lower() in map(str.lower, wanted)):
            raise DataError(
                f"Two columns are called {name!r}. Rename one, or leave both out of columns=."
            )
        if (
            name
            or not may_be_blank(table.column(j))
            or not pc.all(blank(table.column(j)), min_count=0).as_py()
        ):
            places[name or f"column_{j + 1}"] = j
    names = pd.Index(list(places))
    labels, marks = _chosen(names, ids, "ids"), _marks(names, missing)
    typed = [
        table.column(j) for name, j in places.items() if j not in native and name not in labels
    ]
    convert = Converter(sep, decimal, evident_decimal(typed), day_first)

    found, doubts = {}, {}
    for name in _chosen(names, wanted, "a column"):
        own = [str(mark) for mark in marks[name]] if name in marks else None
        exactly = own is not None and isinstance(missing, Mapping)
        method = replace(convert, decimal=".") if places[name] in native else convert
        found[name], doubt = method(name, table.column(places[name]), own, name in labels, exactly)
        if doubt and name in labels:
            raise DataError(doubt[1])
        if doubt:
            doubts[name] = doubt
    frame = _frames.from_arrow(pa.table(found))
    if doubts:
        frame.attrs[_frames.DOUBTS] = doubts
    return frame
