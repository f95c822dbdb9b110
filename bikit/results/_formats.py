"""Formats for other programs to read. Ids and names must come out as the text they are."""

import re
from io import BytesIO
from json import dumps
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bikit.errors import DataError

_FORMULA = re.compile(r"\s*[=@]|\s*[+-](?!\d+(\.\d+)?$)|[\t\r]")
_EXCEL_ROWS = 1_048_575


def flat(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The index as leading columns under plain, distinct names; and the number of those."""
    counts = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    levels = [] if counts else table.index.names
    names = ["term" if name is None else str(name) for name in levels]
    nested = isinstance(table.columns, pd.MultiIndex)
    names += [" ".join(map(str, name)) if nested else str(name) for name in table.columns]
    for k in range(len(names)):
        while names[k] in names[:k]:
            names[k] += "_"
    return table.reset_index(drop=counts, allow_duplicates=True).set_axis(names, axis=1), len(
        levels
    )


def csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    table = flat(table)[0]
    for name in table.select_dtypes(exclude=["number", "bool", "datetime"]):
        table[name] = pd.Series(map(inert, table[name]), dtype=object)
    return table.rename(columns=inert).to_csv(index=False, lineterminator="\n")


def _plain(value: Any) -> Any:
    """Integers that a double would round, and infinities, become strings."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value) if abs(int(value)) < 10**15 else str(value)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    return float(value) if isinstance(value, Real) and np.isfinite(float(value)) else str(value)


def json(table: pd.DataFrame, about: dict[str, Any]) -> str:
    table = flat(table)[0]
    rows = table.itertuples(index=False, name=None)
    records = [dict(zip(table, map(_plain, row), strict=True)) for row in rows]
    return dumps(about | {"table": records}, ensure_ascii=False, indent=1) + "\n"


def excel(table: pd.DataFrame, about: dict[str, Any]) -> bytes:
    from xlsxwriter import Workbook

    if len(table) > _EXCEL_ROWS:
        raise DataError(f"{len(table):,} rows are more than an Excel sheet holds. Write CSV.")
    table, buffer = flat(table)[0], BytesIO()
    sheets: dict[str, list] = {"table": [list(table), *table.itertuples(index=False, name=None)]}
    if about:
        sheets["about"] = [*about["diagnostics"].items(), *(("note", n) for n in about["notes"])]
    with Workbook(buffer, {"in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for i, row in enumerate(rows):
                for j, value in enumerate(map(_plain, row)):
                    (sheet.write_string if isinstance(value, str) else sheet.write)(i, j, value)
    return buffer.getvalue()
