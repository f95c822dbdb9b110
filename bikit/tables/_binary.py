"""Formats that have types of their own: Parquet, Feather, Stata, SAS, SPSS and R."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from bikit._base import checks, extras
from bikit.errors import DataError
from bikit.tables import _frames

_STARTS = {
    "Parquet": rb"PAR1(?s:.){0,200}\0",
    "Feather": rb"ARROW1\0\0|FEA1\0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SPSS": rb"\$FL[23]@",
    "R": rb"(RD[XA][23]\n)?(X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n)",
    "a workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
}
_READSTAT = {"SAS": "read_sas7bdat", "SAS transport": "read_xport", "SPSS": "read_sav"}


def kind(data: bytes) -> str:
    return next((name for name, start in _STARTS.items() if re.match(start, data)), "text")


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Libraries raise errors of many kinds on a damaged file."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
            raise DataError(
                f"Its text is in another code page ({error}). Name it, as in encoding='cp1252'."
            ) from None
        raise DataError(
            f"It looks like {what}, but is damaged, cut short or locked ({error})."
        ) from None


def parquet(source: bytes | Path) -> Any:
    """The file, opened but not read."""
    from pyarrow.parquet import ParquetFile

    return ParquetFile(pa.BufferReader(source) if isinstance(source, bytes) else source)


def names_in(schema: Any) -> list[str]:
    return [name for name in schema.names if not name.startswith("__index_level_")]


def arrow_frame(table: Any, encoding: str | None) -> pd.DataFrame:
    """Arrow's text is UTF-8. With an encoding, its columns of bytes are text too."""
    frame = _frames.from_arrow(table)
    for k, field in enumerate(table.schema):
        if encoding and "binary" in str(field.type):
            frame.isetitem(k, frame.iloc[:, k].str.decode(encoding))
    return frame


def read(what: str, data: bytes, encoding: str | None) -> pd.DataFrame:
    """Any of these formats but Parquet, of which only the columns in demand are read."""
    with reading(what):
        if what == "Feather":
            from pyarrow.feather import read_table

            table = read_table(pa.BufferReader(data))
            return arrow_frame(table.select(names_in(table.schema)), encoding)
        if what in _READSTAT:
            return _sas_or_spss(_READSTAT[what], data, encoding)
        return _stata(data, encoding) if what == "Stata" else _r(data, encoding)


def _labelled(frame: pd.DataFrame, labels: dict[str, dict]) -> pd.DataFrame:
    """Labelled values stay the numbers that one computes with, since labels need not differ.

    A variable is remembered as categories if most of its values have labels.
    """
    found = {}
    for name, words in labels.items():
        if 2 * pd.Series(seen := frame[name].dropna().unique()).isin(words).sum() > len(seen):
            found[name] = checks.examples(words.values())
    frame.attrs = {_frames.LABELS: found} if found else {}
    return frame


def _stata(data: bytes, encoding: str | None) -> pd.DataFrame:
    """pandas takes text as Latin-1 before Stata 14, and later if it is not UTF-8."""
    with (
        warnings.catch_warnings(record=True) as warned,
        pd.read_stata(BytesIO(data), convert_categoricals=False, iterator=True) as file,
    ):
        warnings.simplefilter("always", UnicodeWarning)
        frame, sets = file.read(), file.value_labels()
        set_names = getattr(file, "_lbllist", frame.columns)  # pandas has no public name for it
    is_latin = not re.match(rb"<stata_dta><header><release>1(1[89]|2)", data) or any(
        warning.category is UnicodeWarning for warning in warned
    )

    def decoded(text: str) -> str:
        return text.encode("latin-1").decode(encoding) if encoding and is_latin else text

    for name, column in frame.items():
        if encoding and pd.api.types.is_string_dtype(column):
            frame[name] = column.map({text: decoded(text) for text in column.unique()})
    labels = {
        name: {code: decoded(word) for code, word in sets[key].items()}
        for name, key in zip(frame, set_names, strict=True)
        if key in sets
    }
    return _labelled(frame, labels)


def _sas_or_spss(function: str, data: bytes, encoding: str | None) -> pd.DataFrame:
    if encoding:  # as iconv spells it
        encoding = codecs.lookup(encoding).name.upper().replace("ISO8859", "ISO-8859")
    frame, about = getattr(extras.require("pyreadstat", "formats"), function)(
        BytesIO(data), encoding=encoding, dates_as_pandas_datetime=True
    )
    return _labelled(frame, about.variable_value_labels)


def _r(data: bytes, encoding: str | None) -> pd.DataFrame:
    rdata = extras.require("rdata", "formats")
    classes = dict(rdata.conversion.DEFAULT_CLASS_MAP) | {
        "Date": lambda days, _: pd.to_datetime(days, unit="D"),
        "POSIXct": lambda seconds, _: pd.to_datetime(seconds, unit="s"),
        "integer64": lambda bits, _: pd.arrays.IntegerArray(
            whole := bits.view("int64"), whole == -(2**63)
        ),
    }
    is_workspace = data.startswith(b"RD")
    with warnings.catch_warnings(record=True) as warned:  # of classes such as tibble, too
        warnings.simplefilter("always")
        parsed = rdata.parser.parse_data(data, extension=".rda" if is_workspace else ".rds")
        found = rdata.conversion.convert(
            parsed, classes, default_encoding=encoding, force_default_encoding=bool(encoding)
        )
    if undecoded := [w.message for w in warned if "decoding" in str(w.message)]:
        raise UnicodeError(undecoded[0])
    objects = found.values() if is_workspace else [found]
    frames = [one for one in objects if isinstance(one, pd.DataFrame)]
    if len(frames) != 1:
        raise DataError(f"It holds {len(frames)} data frames. In R, save one with saveRDS.")
    return frames[0].rename(columns=str).reset_index(drop=True)
