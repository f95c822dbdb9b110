"""Results and tables as CSV, JSON, LaTeX and Excel."""

from collections.abc import Hashable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bikit._base import checks, files
from bikit.errors import DataError
from bikit.results import _formats, _latex
from bikit.results._result import Result

_SUFFIXES = {".csv": "csv", ".json": "json", ".tex": "latex", ".xlsx": "excel", ".txt": "text"}


def side_by_side(results: Mapping[Hashable, Result]) -> pd.DataFrame:
    """Several results in one table, with an ``estimate`` and a ``std_error`` column for each.

    Parameters
    ----------
    results : mapping
        From a column heading to any result that has ``params``. A decomposition contributes its
        leave-out column.

    Examples
    --------
    >>> import bikit as bk
    >>> panel = bk.akm.simulate.wages(bk.network.simulate.economy(3_000, 100)).data
    >>> fits = {how: bk.akm.decompose(panel, leave_out=how) for how in ("match", "observation")}
    >>> side_by_side(fits).columns.tolist()
    [('match', 'estimate'), ('observation', 'estimate')]
    """
    if not isinstance(results, Mapping) or not results:
        raise DataError("Give the results by heading, as in {'1990s': early, '2000s': late}.")
    columns = {}
    for name, result in results.items():
        if not isinstance(params := getattr(result, "params", None), pd.Series) or params.empty:
            raise DataError(f"The result {name!r} has no estimates to put in a column.")
        columns[name, "estimate"] = params
        if (errors := getattr(result, "std_errors", None)) is not None:
            columns[name, "std_error"] = errors
    return pd.concat(columns, axis=1, sort=False)


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _SUFFIXES:
        raise DataError(
            f"Cannot tell a format from {path.name!r}. End it in {', '.join(_SUFFIXES)}."
        )
    return _SUFFIXES[path.suffix.lower()]


def _parts(what: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and what a reader should know beside it."""
    if isinstance(what, Result):
        table = what.tidy()
        about = {
            "title": what._title,
            "diagnostics": dict(what.diagnostics),
            "notes": [*what.notes],
        }
        return what._shown() if table.empty else table, about
    if isinstance(what, Mapping):
        table, named = side_by_side(what), what.items()
        facts = {f"{name}, {k}": fact for name, one in named for k, fact in one.diagnostics.items()}
        notes = [f"{name}: {note}" for name, one in named for note in one.notes]
        return table, {"diagnostics": facts, "notes": notes}
    if isinstance(what, pd.Series | pd.DataFrame):
        return pd.DataFrame(what), {}
    raise DataError(f"Export a result, a dict of results or a table, not a {type(what).__name__}.")


def export(
    what: Result | Mapping[Hashable, Result] | pd.DataFrame | pd.Series,
    path: str | PathLike | None = None,
    format: str | None = None,
    *,
    digits: int = 4,
    overwrite: bool = False,
) -> str | None:
    """Write a result to a file, or return it as text.

    Parameters
    ----------
    what : result, mapping of results, DataFrame or Series
        Several results go `side_by_side`. Effects by id are Series.
    path : path, optional
        The file appears whole or not at all.
    format : {"csv", "json", "latex", "excel", "text"}, optional
        By default, what the path's ending says: .csv, .json, .tex, .xlsx or .txt.
    digits : int
        Decimals in LaTeX. CSV, JSON and Excel are not rounded.
    overwrite : bool

    Examples
    --------
    >>> print(export(pd.Series({"A&B": 0.25}, name="effect").rename_axis("firm"), format="csv"))
    firm,effect
    A&B,0.25
    <BLANKLINE>
    """
    if path is None and format in (None, "excel"):
        raise DataError("Give a path, or a format of text: 'csv', 'json', 'latex' or 'text'.")
    format = format or format_of(Path(path or ""))
    checks.choice("format", format, _SUFFIXES.values())
    table, about = _parts(what)
    if format == "excel":
        files.write(Path(path or ""), _formats.excel(table, about), overwrite)
        return None
    text = {
        "csv": lambda: _formats.csv(table),
        "json": lambda: _formats.json(table, about),
        "latex": lambda: _latex.tabular(table, about, checks.whole("digits", digits, 0)),
        "text": lambda: f"{what if isinstance(what, Result) else table.to_string()}\n",
    }[format]()
    if path is None:
        return text
    mark = "\ufeff" if format == "csv" and not text.isascii() else ""  # or Excel garbles accents
    files.write(Path(path), (mark + text).encode(), overwrite)
    return None
