"""A user's file as a DataFrame."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bikit._base import listed
from bikit.tables import _file, _folders, _formats, _frames
from bikit.tables._options import Columns, Marks, Options


def read_table(
    source: Any,
    *,
    columns: Columns = None,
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
    """Read CSV or TSV, Excel, Stata, SAS, SPSS, R, Parquet or Feather, compressed or not.

    The format is told from the content. Where a file can be read in two ways, the error names the
    argument that settles it, so start with none.

    Parameters
    ----------
    source : path, open binary file, bytes or table
        A folder's files are stacked. A table in memory is read for the sake of ``missing``.
    columns : list of str, optional
        Keep only these. It may be a function that picks them from the file's names.
    ids : list of str
        Columns of labels, which are never read as decimals or dates. Leading zeros and long strings
        of digits are kept in any column.
    missing : list, or dict of lists by column, optional
        What marks a missing value, besides an empty cell and Stata's dot. Among numbers, NA and
        the like do so by default. Among ids they are refused until this says what they are:
        ``{"firm": ["NA"]}`` for missing, ``{"firm": []}`` for a name. A number such as -9
        matches however it is spelt.
    sep : str, optional
    decimal : {".", ","}, optional
        The other mark, spaces and apostrophes may then separate thousands.
    encoding : str, optional
        The code page of text, in any format that has one.
    day_first : bool, optional
        For dates such as 01/02/2020.
    skip_rows : int, optional
        The lines above the header.
    skip_footer : int
        The lines of notes below the data.
    names : list of str, optional
        For a file without a header: the names of its first columns.
    sheet : str, optional
        For a workbook or an RData file with several tables.

    Examples
    --------
    >>> read_table(b"Payroll\\n\\nid;firm;wage\\n007;A;1.250,50\\n7;B;.\\n")
        id firm    wage
    0  007    A  1250.5
    1    7    B     NaN
    """
    options = Options(
        columns,
        listed(ids),
        missing,
        sep,
        decimal,
        encoding,
        day_first,
        skip_rows,
        skip_footer,
        names,
        sheet,
    )
    if _frames.is_table(source):
        return _file.read(source, options)
    path = Path(source).expanduser() if isinstance(source, str | PathLike) else None
    with _formats.prefixed(f"Cannot read {path or 'the file'}."):
        if path and path.is_dir():
            return _folders.read(path, options)
        return _file.read(path or source, options)
