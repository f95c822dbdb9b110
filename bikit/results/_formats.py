"""Formats for other programs to read. Ids and names must come out as the text they are."""

import re
from io import BytesIO
from itertools import count
from json import dumps
from numbers import Integral, Real
from typing import Any
from warnings import catch_warnings

import numpy as np
import pandas as pd

from bikit.errors import DataError

_FORMULA = re.compile(r"\s*[=@]|\s*[+-](?!\d+(\.\d+)?$)|[\t\r]")
_EXCEL_HOLDS = {"rows": 1_048_575, "columns": 16_384, "characters in a cell": 32_767}
_STATA_WORDS = re.compile(r"\d.*|str\d+|strL|byte|double|float|long|int|if|in|using|with|_n|_N")


def flat(table: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The index as leading columns under plain, distinct names; and the number of those."""
    counts = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    levels = [] if counts else table.index.names
    names = ["term" if name is None else str(name) for name in levels]
    nested = isinstance(table.columns, pd.MultiIndex)
    names += [" ".join(map(str, name)) if nested else str(name) for name in table.columns]
    distinct: dict[str, None] = {}
    for name in names:
        while name in distinct:
            name += "_"
        distinct[name] = None
    table = table.reset_index(drop=counts, allow_duplicates=True)
    return table.set_axis(list(distinct), axis=1), len(levels)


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

    table = flat(table)[0]
    buffer = BytesIO()
    text = table.select_dtypes(exclude=["number", "bool", "datetime"]).to_numpy().ravel()
    sizes = *table.shape, max((len(str(cell)) for cell in text), default=0)
    for size, (what, most) in zip(sizes, _EXCEL_HOLDS.items(), strict=True):
        if size > most:
            raise DataError(f"{size:,} {what} are more than an Excel sheet holds. Write CSV.")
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


def _of_one_type(table: pd.DataFrame) -> pd.DataFrame:
    """A column that mixes numbers and names, as the ids of two sides may, becomes text."""
    table = flat(table)[0].infer_objects()
    for name, column in table.items():
        if column.dtype == object or isinstance(column.dtype, pd.CategoricalDtype):
            plain = column.astype(object).infer_objects()
            table[name] = plain.map(str, na_action="ignore") if plain.dtype == object else plain
    return table


def parquet(table: pd.DataFrame, about: dict[str, Any]) -> bytes:
    """pandas gives the diagnostics and notes back in ``attrs``."""
    table = _of_one_type(table)
    table.attrs = about
    return table.to_parquet(index=False)


def stata(table: pd.DataFrame, about: dict[str, Any]) -> bytes:
    """Names are cut down to what Stata allows, and stay whole as the variables' labels."""
    table = _of_one_type(table)
    labels = dict[str, str]()
    for name, column in table.items():
        if column.dtype.kind in "iu" and (column.astype(float).abs() >= 2**53).any():
            table[name] = column.astype("string").fillna("")  # a double would round them
        elif column.dtype.kind == "O":
            table[name] = column.fillna("")
        allowed = re.sub(r"[^0-9A-Za-zÀ-ÖØ-öø-ӿ]", "_", name)
        stem = f"_{allowed}" if _STATA_WORDS.fullmatch(allowed) or not allowed else allowed
        choices = (stem[:32] if k == 1 else f"{stem[:26]}_{k}" for k in count(1))
        labels[next(choice for choice in choices if choice not in labels)] = name[:80]
    try:
        with catch_warnings(action="ignore"):  # pandas may prefix more names
            table.set_axis(list(labels), axis=1).to_stata(
                buffer := BytesIO(),
                write_index=False,
                version=118,
                data_label=about.get("title", "")[:80],
                variable_labels=labels,
            )
    except (ValueError, NotImplementedError) as error:
        raise DataError(f"Stata cannot hold this table: {error} Write Parquet or CSV.") from None
    return buffer.getvalue()
