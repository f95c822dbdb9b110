"""Formats that declare their columns' types: Parquet, Feather, Stata, SAS and SPSS."""

import codecs
import re
import warnings
from collections.abc import Callable, Sequence
from io import BytesIO
from typing import Any

import pandas as pd
import pyarrow as pa

from bikit._base import extras
from bikit.errors import DataError
from bikit.tables import _formats, _spelling
from bikit.tables._types import DAY, SECOND, Declared, Stored, elapsed

# In SAS and SPSS a time is a number with a display format, which gives its unit and its origin.
_SAS_TIMES = {
    r"DATETIME|DATEAMPM|MDYAMPM|DTDATE|(E|B|IS)8601D[TN]": (SECOND, "1960-01-01"),
    r"DATE|WEEKDAT[EX]|WORDDAT[EX]|(MMDDYY|DDMMYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|MONYY|YYMON"
    r"|(E|B|IS)8601DA": (DAY, "1960-01-01"),
    r"TIME|TIMEAMPM|HHMM|TOD|(E|B|IS)8601TM": (SECOND, None),
}
_SPSS_TIMES = {
    r"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR": (SECOND, "1582-10-14"),
    r"[DM]?TIME": (SECOND, None),
}
_READSTAT = {
    "SAS": ("read_sas7bdat", _SAS_TIMES),
    "SAS transport": ("read_xport", _SAS_TIMES),
    "SPSS": ("read_sav", _SPSS_TIMES),
}


def parquet_file(source: Any) -> Any:
    """Spark's 96-bit times would by default be read in nanoseconds, which wrap around in 2262."""
    from pyarrow.parquet import ParquetFile

    return ParquetFile(source, coerce_int96_timestamp_unit="us")


def _arrow(names: list[str], load: Callable, rows: int, encoding: str | None) -> Stored:
    """Arrow's text is UTF-8. With an encoding, its columns of bytes are text too."""

    def column(name: str) -> Declared:
        values = load(name)
        if encoding and "binary" in str(values.type):
            values = _spelling.each(values, lambda raw: raw.decode(encoding))
        return Declared(values)

    names = [name for name in names if not name.startswith("__index_level_")]
    return Stored(names, column, pd.RangeIndex(rows))


def parquet(source: Any, encoding: str | None, groups: Sequence[int] | None = None) -> Stored:
    """All of its groups of rows, or some. Only the columns in demand leave the disk."""
    file = parquet_file(source)
    groups = groups or range(file.num_row_groups)

    @_formats.reading("Parquet")
    def load(name: str) -> Any:
        return file.read_row_groups(groups, [name])[name]

    rows = sum(file.metadata.row_group(k).num_rows for k in groups)
    return _arrow(file.schema_arrow.names, load, rows, encoding)


def feather(data: bytes, encoding: str | None) -> Stored:
    from pyarrow.feather import read_table

    table = read_table(pa.BufferReader(data))
    return _arrow(table.column_names, table.column, len(table), encoding)


def stata(data: bytes, encoding: str | None) -> Stored:
    """pandas takes text as Latin-1 before Stata 14, and later if it is not UTF-8."""
    if data.startswith(b"<") and b"</stata_dta>" not in data:
        raise EOFError("its closing tag is missing")
    with (
        warnings.catch_warnings(record=True) as warned,
        pd.read_stata(BytesIO(data), convert_categoricals=False, iterator=True) as file,
    ):
        warnings.simplefilter("always")
        frame = file.read()
        sets = file.value_labels()
        set_names = getattr(file, "_lbllist", frame.columns)  # pandas has no public name for it
    is_latin = not re.match(rb"<stata_dta><header><release>1(1[89]|2)", data) or any(
        warning.category is UnicodeWarning for warning in warned
    )

    def decoded(text: str) -> str:
        return text.encode("latin-1").decode(encoding) if encoding and is_latin else text

    def column(name: str) -> Declared:
        values = pa.array(frame[name], from_pandas=True)
        if encoding and "string" in str(values.type):
            values = _spelling.each(values, decoded)
        labels = sets.get(set_names[frame.columns.get_loc(name)], {})
        return Declared(values, {code: decoded(word) for code, word in labels.items()})

    return Stored(frame.columns, column, frame.index)


def sas_or_spss(what: str, data: bytes, encoding: str | None) -> Stored:
    """pyreadstat itself blanks the codes that the file declares missing."""
    function, times = _READSTAT[what]
    if encoding:  # as iconv spells it
        encoding = codecs.lookup(encoding).name.replace("iso8859", "iso-8859").replace("_", "-")
    read = getattr(extras.require("pyreadstat", "formats"), function)
    frame, about = read(BytesIO(data), encoding=encoding, disable_datetime_conversion=True)
    if what == "SAS transport":
        _require_whole_transport(data, len(frame), sum(about.variable_storage_width.values()))

    def column(name: str) -> Declared:
        for formats, (unit, origin) in times.items():
            if re.fullmatch(rf"(?i)({formats})[\d.]*", about.original_variable_types[name] or ""):
                return Declared(elapsed(frame[name], unit, origin))
        return Declared(frame[name], about.variable_value_labels.get(name, {}))

    return Stored(frame.columns, column, frame.index)


def _require_whole_transport(data: bytes, rows: int, width: int) -> None:
    """The rows follow a header, and blanks fill them up to a multiple of 80 bytes."""
    if data.count(b"HEADER RECORD*******MEMB") > 1:
        raise DataError("It holds several data sets. In SAS, export each to a file of its own.")
    start = data.index(b"HEADER RECORD*******OBS") + 80
    stated = int(data[start - 32 : start - 17].strip() or 0)  # version 5 states 0 rows
    if len(data) % 80 or data[start + rows * width :].strip() or rows < max(stated, 1):
        raise EOFError(f"it ends after {rows:,} rows")
