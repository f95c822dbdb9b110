"""Checks of arguments and columns, so that every function words its errors alike."""

from collections.abc import Hashable, Iterable
from difflib import get_close_matches
from itertools import islice
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bikit import _frames
from bikit.errors import DataError

_ID_ROLES = {"worker", "firm", "origin", "end", "group"}


def examples(values: Iterable[Any], most: int = 3) -> str:
    """The first few values, for a message."""
    first = [v.item() if isinstance(v, np.generic) else v for v in islice(values, most + 1)]
    return ", ".join(map(repr, first[:most])) + (", …" if len(first) > most else "")


def counted(n: int, noun: str) -> str:
    """'1 match', '1,200 matches'."""
    plural = "es" if noun.endswith("ch") else "s"
    return f"{n:,} {noun}{'' if n == 1 else plural}"


def choice(name: str, value: Any, allowed: Iterable[Any]) -> None:
    options = list(allowed)
    if not isinstance(value, Hashable) or value not in options:
        raise DataError(f"{name}={value!r} is not an option. Use one of {examples(options, 12)}.")


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def between(
    name: str, value: Any, low: float = -np.inf, high: float = np.inf, *, ends: bool = True
) -> float:
    """A finite number from low to high; ``ends=False`` excludes the two ends."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not np.isfinite(number) or not (low <= number <= high if ends else low < number < high):
        span = f"{'' if ends else 'strictly '}between {low:g} and {high:g}"
        if np.isinf(high):
            span = "that is finite" if np.isinf(low) else f"{'from' if ends else 'above'} {low:g}"
        raise DataError(f"{name} must be a number {span}, not {value!r}.")
    return number


def any_usable(found: Any, dropped: list[str]) -> None:
    if not found:
        raise DataError(f"The frame has no usable row: {', '.join(dropped) or 'it is empty'}.")


def _loosely(name: Hashable) -> str:
    return " ".join(str(name).split()).casefold()


def resolved(columns: pd.Index, name: Hashable, role: str) -> Hashable:
    """The column of that name, or else the only one that differs in letter case or spaces."""
    if not isinstance(name, Hashable):
        raise DataError(f"{role} must be the name of a column, not a {type(name).__name__}.")
    if name in columns:
        return name
    alike = [c for c in columns if _loosely(c) == _loosely(name)]
    if len(alike) == 1:
        return alike[0]
    names = {_loosely(c): c for c in columns}
    near = alike or [names[c] for c in get_close_matches(_loosely(name), names)]
    advice = f"Did you mean {examples(near)}?" if near else ""
    advice = advice or f"The columns are {examples(columns, 12)}."
    raise DataError(f"There is no column {name!r} to use as {role}. {advice}")


def column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The one column of that name, or an error that lists the near names."""
    values = frame[resolved(frame.columns, name, role)]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"Several columns are called {name!r}. Rename all but the {role}.")
    if role in _ID_ROLES:
        _frames.require_ids(values)
    return values


def numbers(values: pd.Series, role: str) -> np.ndarray:
    """A column as floats, with NaN where it is missing. Text and infinities are errors."""
    where = f"The {role} column {values.name!r}" if values.name is not None else f"The {role}"
    if values.dtype.kind in "mMc":
        raise DataError(f"{where} holds {values.dtype} values. Convert it to real numbers.")
    if not pd.api.types.is_numeric_dtype(values):
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        text = values[parsed.isna().to_numpy() & values.notna().to_numpy()]
        if len(text):
            raise DataError(
                f"{where} is not numeric: it holds {examples(text)} in rows "
                f"{examples(text.index)}. Convert these to numbers, or to NaN if they are missing."
            )
        values = parsed
    floats = values.to_numpy(dtype=float, na_value=np.nan)
    infinite = np.isinf(floats)
    if infinite.any():
        raise DataError(
            f"{where} is infinite in rows {examples(values.index[infinite])}, as the log of zero "
            "would be. Correct these rows, or set them to NaN to have them dropped."
        )
    return floats
