"""Ids and periods as integer codes that follow their sorted order."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import checks, distinct, numbered
from bikit.errors import DataError
from bikit.tables._cleaning import cleaned
from bikit.tables._columns import as_numbers


def _sort_key(value: Any) -> tuple[int, Any]:
    if isinstance(value, Real):
        return 0, value
    return (1, value) if isinstance(value, str) else (2, (type(value).__name__, repr(value)))


def encode(values: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes that follow the sorted order of the ids, and the ids. Missing values get -1."""
    if values.dtype == object and pd.api.types.infer_dtype(values).startswith("mixed"):
        values = cleaned(values, "label")  # columns that were stacked may spell ids apart
    if values.dtype == np.int64:
        numbers, codes = distinct(values.to_numpy())
        return codes, pd.Index(numbers, name=values.name, copy=False)
    codes, ids = pd.factorize(values)
    if isinstance(ids, pd.CategoricalIndex):
        ids = ids.categories[ids.codes]
    if ids.dtype == object and ids.inferred_type not in ("string", "integer"):
        keys = [_sort_key(value) for value in ids]
        order = np.array(sorted(range(len(ids)), key=keys.__getitem__), dtype=np.int64)
    else:
        order = ids.argsort()
    rank = np.full(len(ids) + 1, -1, dtype=np.int64)
    rank[order] = np.arange(len(ids))
    return rank[codes], ids[order].rename(values.name)


def recode(codes: np.ndarray, ids: Any) -> tuple[np.ndarray, Any]:
    """Close the gaps that dropped rows leave in the codes. Also return the ids still in use."""
    used = np.zeros(len(ids), dtype=bool)
    used[codes] = True
    return numbered(used)[codes], ids[used]


def period_codes(times: pd.Series) -> np.ndarray:
    """Codes in order of time. Text is refused, since "10" would sort before "9"."""
    if isinstance(times.dtype, pd.CategoricalDtype) and times.cat.ordered:
        times = times.cat.codes
    codes, ids = encode(times)
    if ids.inferred_type in ("string", "mixed", "mixed-integer"):
        raise DataError(
            f"The time column {times.name!r} holds text ({checks.examples(ids)}), whose order is "
            "unknown. Convert it to numbers, dates or an ordered categorical."
        )
    return codes


def position_of(ids: pd.Index, one: Hashable, side: str) -> int:
    """The code of one id."""
    if not isinstance(one, Hashable) or one not in ids:
        raise DataError(
            f"There is no {side} {one!r} in the panel. Its {side}s are {checks.examples(ids)}."
        )
    return int(ids.get_loc(one))


def by_agent(codes: np.ndarray, ids: pd.Index, values: pd.Series, side: str) -> np.ndarray:
    """One number an agent from a column that is constant within agents; NaN if never given."""
    floats = as_numbers(values, f"{side} trait")
    low = np.full(len(ids), np.nan)
    high = low.copy()
    np.fmin.at(low, codes, floats)
    np.fmax.at(high, codes, floats)
    if (varies := high > low).any():
        raise DataError(
            f"The column {values.name!r} varies within {checks.counted(int(varies.sum()), side)} "
            f"({checks.examples(ids[varies])}), but it must give each {side} one value. "
            f"Use a fixed trait, or each {side}'s first or mean value."
        )
    return low
