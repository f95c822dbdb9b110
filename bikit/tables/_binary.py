"""Excel, Stata and Parquet."""

import re
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables import _frames, _header
from bikit.tables._columns import resolve

_OLD_STATA = re.compile(rb"[\x66-\x73][\x01\x02]\x01")


def kind(data: bytes) -> str:
    if data.startswith(b"PAR1") and b"\0" in data[:200]:
        return "Parquet"
    if data.startswith(b"<stata_dta>") or _OLD_STATA.match(data):
        return "Stata"
    return "Excel" if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")) else "text"


def _damaged(what: str, error: Exception) -> DataError:
    return DataError(f"It looks like {what}, but is damaged, cut short or locked ({error}).")


def parquet(source: bytes | Path, columns: Sequence[str] | None) -> pd.DataFrame:
    from pyarrow import parquet

    try:
        file = parquet.ParquetDataset(
            pa.BufferReader(source) if isinstance(source, bytes) else source
        )
        names = [name for name in file.schema.names if not name.startswith("__index_level_")]
        if columns is not None:
            names = [str(resolve(pd.Index(names), name, "a column")) for name in columns]
        return _frames.from_arrow(file.read(list(dict.fromkeys(names))))
    except (pa.ArrowException, OSError) as error:
        raise _damaged("Parquet", error) from None


def stata(data: bytes) -> pd.DataFrame:
    """Labelled values stay the numbers that Stata computes with, since labels need not differ."""
    try:
        frame = pd.read_stata(BytesIO(data), convert_categoricals=False)
    except Exception as error:  # pandas raises many kinds on a damaged file
        raise _damaged("Stata", error) from None
    for name, column in frame.items():
        if column.dtype.kind == "i":
            frame[name] = column.astype("int64")  # or the square of a byte would overflow
        elif pd.api.types.is_string_dtype(column):
            frame[name] = column.str.strip().mask(column.str.strip() == "")
    return frame


def _spelt(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15
    return (
        str(int(cell))
        if whole
        else f"{cell:.17e}"
        if isinstance(cell, float) and abs(cell) >= 1e15
        else str(cell)
    )


def excel(
    data: bytes,
    sheet: str | None,
    skip_rows: int | None,
    skip_footer: int,
    names: Sequence[str] | None,
) -> tuple[pa.Table, set[int]]:
    """The cells as strings, and the columns in which some were true numbers."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(BytesIO(data))
        if sheet is not None:
            checks.choice("sheet", sheet, book.sheet_names)
        sheets = [book.get_sheet_by_name(name) for name in ([sheet] if sheet else book.sheet_names)]
    except CalamineError as error:
        raise _damaged("a workbook", error) from None
    tables = [s for s in sheets if s.height > 1 and s.width > 1] or sheets[:1]
    if len(tables) > 1:
        found = checks.examples([s.name for s in tables], 8)
        raise DataError(f"It has tables on the sheets {found}. Name one with sheet=.")
    cells = tables[0].to_python(skip_empty_area=False)[skip_rows or 0 :]
    cells = cells[: len(cells) - skip_footer]
    rows = [list(map(_spelt, row)) for row in cells]
    starts = range(skip_rows or 0, (skip_rows or 0) + 200)
    header, first = _header.find(rows[:200], starts, skip_rows is not None, names)
    columns = [pa.array(column, pa.string()) for column in zip(*rows[first:], strict=True)]
    if not columns:
        raise DataError("It has column names and no rows.")
    native = {
        j for j in range(len(columns)) if any(isinstance(row[j], float) for row in cells[first:])
    }
    return pa.table(columns, _header.completed(header, len(columns))), native
