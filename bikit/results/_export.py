"""Results and tables as CSV, JSON, LaTeX, Excel, Parquet and Stata."""

from collections.abc import Hashable, Mapping
from os import PathLike
from typing import Any

import pandas as pd

from bikit.errors import DataError
from bikit.results._result import Result, report_of
from bikit.results._write import Report, write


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


def _report(what: Any) -> Report:
    if isinstance(what, Result):
        return report_of(what)
    if isinstance(what, Mapping):
        table = side_by_side(what)
        named = what.items()
        facts = {f"{name}, {k}": fact for name, one in named for k, fact in one.diagnostics.items()}
        notes = [f"{name}: {note}" for name, one in named for note in one.notes]
        return Report(table, {"diagnostics": facts, "notes": notes}, table.to_string)
    if isinstance(what, pd.Series | pd.DataFrame):
        return Report(pd.DataFrame(what), {}, pd.DataFrame(what).to_string)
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
    format : {"csv", "json", "latex", "excel", "parquet", "stata", "text"}, optional
        By default, what the path's ending says: .csv, .json, .tex, .xlsx, .parquet, .dta or .txt.
    digits : int
        Decimals in LaTeX, where a number that would show as zero gets a power of ten.
        Data files are not rounded.
    overwrite : bool

    Examples
    --------
    >>> print(export(pd.Series({"A&B": 0.25}, name="effect").rename_axis("firm"), format="csv"))
    firm,effect
    A&B,0.25
    <BLANKLINE>
    """
    return write(_report(what), path, format, digits=digits, overwrite=overwrite)
