"""Finding a column by its name, and reading it as numbers."""

from collections.abc import Hashable, Iterable
from difflib import get_close_matches

import numpy as np
import pandas as pd

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables import _cleaning, _spelling
from bikit.tables._types import kind_of, plain


def loosely(name: Hashable) -> str:
    return " ".join(str(name).split()).casefold()


def resolve(columns: pd.Index, name: Hashable, role: str) -> Hashable:
    """The column of that name, or else the only one that differs in letter case or spaces."""
    if not isinstance(name, Hashable):
        raise DataError(f"{role} must be the name of a column, not a {type(name).__name__}.")
    if name in columns:
        return name
    alike = [c for c in columns if loosely(c) == loosely(name)]
    if len(alike) == 1:
        return alike[0]
    names = {loosely(c): c for c in columns}
    near = alike or [names[c] for c in get_close_matches(loosely(name), names)]
    advice = f"Did you mean {checks.examples(near)}?" if near else ""
    advice = advice or f"The columns are {checks.examples(columns, 12)}."
    raise DataError(f"There is no column {name!r} to use as {role}. {advice}")


def with_index(frame: pd.DataFrame, names: Iterable[Hashable]) -> pd.DataFrame:
    """If one of these is a level of the index, the frame with its named levels as columns too."""
    columns = set(map(loosely, frame.columns))
    levels = [n for n in frame.index.names if n is not None and loosely(n) not in columns]
    if not set(map(loosely, levels)) & set(map(loosely, names)):
        return frame
    wider = frame.rename_axis([None] * frame.index.nlevels)
    for level in levels:
        wider[level] = frame.index.get_level_values(level)
    return wider


def given_column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The one column of that name, or an error that lists the near names."""
    frame = with_index(frame, [name])
    values = frame[resolve(frame.columns, name, role)]
    if isinstance(values, pd.DataFrame):
        raise DataError(f"Several columns are called {name!r}. Rename all but the {role}.")
    return values


def get_column(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The one column of that name, cleaned for its role."""
    return _cleaning.cleaned(given_column(frame, name, role), role)


def as_numbers(values: pd.Series, role: str) -> np.ndarray:
    """A column as floats, with NaN where it is missing. Text and infinities are errors."""
    where = f"The {role} column {values.name!r}" if values.name is not None else f"The {role}"
    if values.dtype.kind in "Mc":
        raise DataError(
            f"{where} holds {values.dtype} values. Convert it to real numbers. A date may be a "
            f"control as 'I({values.name}.dt.year)' or 'C({values.name})'."
        )
    if kind_of(values) == "duration":
        values = plain(values) / pd.Timedelta(hours=1)
    if not pd.api.types.is_numeric_dtype(values):
        parsed = pd.to_numeric(values.astype(object), errors="coerce")
        text = values[parsed.isna().to_numpy() & values.notna().to_numpy()]
        if len(text):
            truths = _spelling.booleans(_spelling.tidied(_spelling.written(values)))
            if truths and truths.null_count == values.isna().sum():
                return np.asarray(truths.cast("float64"))
            raise DataError(
                f"{where} is not numeric: it holds {checks.examples(text)} in rows "
                f"{checks.examples(text.index)}. Convert these to numbers, or to NaN if they are "
                "missing."
            )
        values = parsed
    floats = values.to_numpy(dtype=float, na_value=np.nan)
    infinite = np.isinf(floats)
    if infinite.any():
        raise DataError(
            f"{where} is infinite in rows {checks.examples(values.index[infinite])}, as the log "
            "of zero would be. Correct these rows, or set them to NaN to have them dropped."
        )
    return floats
