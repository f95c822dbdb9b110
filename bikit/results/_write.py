"""Writing a table in any format, to a file or as text."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bikit._base import checks, files
from bikit.errors import DataError
from bikit.results import _formats, _latex

_SUFFIXES = {".csv": "csv", ".json": "json", ".tex": "latex", ".xlsx": "excel", ".txt": "text"}
_SUFFIXES |= {".parquet": "parquet", ".dta": "stata"}
_BINARY = {"excel": _formats.excel, "parquet": _formats.parquet, "stata": _formats.stata}


class Report(NamedTuple):
    table: pd.DataFrame
    about: dict[str, Any]  # the title, diagnostics and notes, as far as there are any
    text: Callable[[], str]


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _SUFFIXES:
        raise DataError(
            f"Cannot tell a format from {path.name!r}. End it in {', '.join(_SUFFIXES)}."
        )
    return _SUFFIXES[path.suffix.lower()]


def write(
    report: Report,
    path: str | PathLike | None,
    format: str | None,
    *,
    digits: int = 4,
    overwrite: bool = False,
) -> str | None:
    if path is None and format in (None, *_BINARY):
        raise DataError("Give a path, or a format of text: 'csv', 'json', 'latex' or 'text'.")
    format = format or format_of(Path(path or ""))
    checks.choice("format", format, _SUFFIXES.values())
    table = report.table
    about = report.about
    if format in _BINARY:
        files.write(Path(path or ""), _BINARY[format](table, about), overwrite)
        return None
    text = {
        "csv": lambda: _formats.csv(table),
        "json": lambda: _formats.json(table, about),
        "latex": lambda: _latex.tabular(table, about, checks.whole("digits", digits, 0)),
        "text": lambda: f"{report.text()}\n",
    }[format]()
    if path is None:
        return text
    mark = "\ufeff" if format == "csv" and not text.isascii() else ""  # or Excel garbles accents
    files.write(Path(path), (mark + text).encode(), overwrite)
    return None
