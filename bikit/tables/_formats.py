"""Telling a file's format from its first bytes, and saying why it cannot be read."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from bikit.errors import DataError

_READ = {
    "Parquet": rb"PAR1(?s:.){0,200}\0",
    "Feather": rb"ARROW1\0\0|FEA1\0",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SPSS": rb"\$FL[23]@",
    "R": rb"(RD[XA][23]\n)?(X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n)",
    "a workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
}
# The formats that are not read: how each starts, and the line that loads it.
_REFUSED = {
    "JSON Lines": (rb'\{\s*".*\}\s*\n\{', "pandas.read_json(path, lines=True)"),
    "JSON": (rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', "pandas.read_json(path)"),
    "HTML": (rb"(?i)\s*<(!doctype html|html|table)\b", "pandas.read_html(path)[0]"),
    "XML": (rb"\s*<\?xml ", "pandas.read_xml(path)"),
    "SQLite": (rb"SQLite format 3\0", "pandas.read_sql(query, sqlite3.connect(path))"),
    "DuckDB": (rb"(?s).{8}DUCK.\0", "duckdb.connect(path).sql(query).df()"),
    "HDF5": (rb"\x89HDF", "pandas.read_hdf(path)"),
    "ORC": (rb"ORC[\0-\x08\x11]|ORC\n(?s:.){0,20}\0", "pandas.read_orc(path)"),
    "Avro": (rb"Obj\x01", "polars.read_avro(path)"),
    "an Arrow stream": (rb"\xff{4}(?s:..)\0\0", "pyarrow.ipc.open_stream(path).read_all()"),
    "a pickle": (rb"\x80[\2-\5]", "pandas.read_pickle(path), if you trust its source"),
    "MATLAB": (rb"MATLAB \d\.\d MAT-file", "pandas.DataFrame(scipy.io.loadmat(path)[name])"),
    "SPSS portable": (rb"(?s).{0,80}SPSS PORT FILE", "pyreadstat.read_por(path)[0]"),
}


def kind(data: bytes) -> str:
    """The name of a format that is read, or else "text"."""
    for name, (start, line) in _REFUSED.items():
        if re.match(start, data):
            raise refusal(name, line)
    return next((name for name, start in _READ.items() if re.match(start, data)), "text")


def refusal(what: str, line: str) -> DataError:
    return DataError(f"It is {what}, which bikit does not read. Load it with {line}.")


@contextmanager
def prefixed(where: str) -> Iterator[None]:
    """Say in an error which file or folder it is about."""
    try:
        yield
    except DataError as error:
        error.args = (f"{where} {error}",)
        raise


def blame_code_page(error: BaseException) -> None:
    """If that is what a library complains of."""
    if re.search("codec can't|encoding|character set", str(error)):
        raise DataError(
            f"Its text is in another code page ({error}). Name it, as in encoding='cp1252'."
        ) from None


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Libraries raise errors of many kinds on a damaged file. A panic in Rust is no Exception."""
    try:
        yield
    except (DataError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except NotImplementedError as error:
        raise DataError(
            f"It looks like {what}, but holds something that cannot be read here ({error}). "
            "Save the table alone, as CSV or Parquet."
        ) from None
    except BaseException as error:
        blame_code_page(error)
        raise DataError(
            f"It looks like {what}, but is damaged, cut short or locked ({error})."
        ) from None
