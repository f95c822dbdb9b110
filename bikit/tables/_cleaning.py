"""The one definition of a missing value and of an id, for a column from any source."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bikit._base import Note
from bikit.errors import DataError
from bikit.tables import _doubts, _frames, _numbers, _spelling
from bikit.tables._spelling import MARKS, among, distinct_values, without
from bikit.tables._types import kind_of, plain

ID_ROLES = {"worker", "firm", "origin", "end", "group", "groups", "cluster"}
_NO_SLOPE = ID_ROLES | {"category", "by", "outcome", "link", "wage", "time", "weights"}


def masked(values: pd.Series, absent: Any) -> pd.Series:
    """Whole numbers stay whole, and a category that marked missing values is none any more."""
    if not absent.any():
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_categories(list(values[absent].dropna().unique()))
    return (values.convert_dtypes() if values.dtype.kind in "iu" else values).mask(absent)


def without_codes(values: pd.Series, marks: list) -> pd.Series:
    """Numbers are compared with the marks of a missing value by value, at their own precision."""
    codes = _spelling.codes(marks)
    if codes and values.dtype.kind == "f":
        return masked(values, values.isin(np.array(codes, f"f{values.dtype.itemsize}")))
    if codes and values.dtype.kind in "iu":
        return masked(values, values.isin([int(code) for code in codes if code == int(code)]))
    return values


def without_marks(values: pd.Series, marks: list) -> pd.Series:
    """For a column of any type. Text is tidied as well."""
    if pd.api.types.infer_dtype(values) == "string":
        return plain(_spelling.tidied(_spelling.written(values), marks))
    if marks and values.dtype.kind in "OM":
        with suppress(TypeError):  # lists, say, which are refused where they are used
            distinct = distinct_values(values)
            text = _spelling.tidied(_spelling.written(distinct.astype(str)), marks)
            marked = np.asarray(text.is_null()) | distinct.astype(object).isin(marks)
            return masked(values, values.isin(distinct[marked]))
    return without_codes(values, marks)


def cleaned(values: pd.Series, role: str) -> pd.Series:
    """The column as it would be read from a CSV file.

    Values stay as given unless they are missing, or two of them spell the same thing.
    """
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind == "O":
        values = values.astype(object)
    result = values
    spellings = None
    if values.dtype.kind == "f" and not isinstance(values.dtype, np.dtype):
        nan = np.isnan(values.to_numpy(float, na_value=0))  # Arrow tells NaN from missing
        result = masked(values, nan)
    elif values.dtype.kind in "OU":
        result, spellings = _cleaned_text(values, role)
    if role in ID_ROLES:
        _doubts.require_ids(values, spellings)
    return result


def _cleaned_text(values: pd.Series, role: str) -> tuple[pd.Series, Any]:
    """Also return its distinct spellings."""
    try:
        distinct = distinct_values(values)
    except TypeError:
        raise DataError(
            f"The column {values.name!r} holds values that cannot be ids, numbers or categories, "
            f"such as {values.dropna().iloc[0]!r:.200}. Make it one plain value a row."
        ) from None
    if kind_of(distinct) != "text":
        return values, None
    given = _spelling.written(distinct)
    text = _spelling.tidied(given)
    if role not in ID_ROLES | {"label"}:
        bare = without(text, among(text, MARKS))
        if role == "time" or _numbers.readings(bare) or _spelling.booleans(bare):
            text = bare
    if text.null_count > given.null_count:
        absent = np.asarray(pc.and_(text.is_null(), given.is_valid()))
        values = masked(values, values.isin(distinct[absent]))
    is_mixed = pd.api.types.infer_dtype(distinct).startswith("mixed")
    if not given.null_count and _spelling.all_whole(text):
        text = _spelling.shortest(text)
        if is_mixed and (numbers := _numbers.integers(text)):
            return _respelt(values, distinct, numbers.to_pylist()).astype("Int64"), text
    if is_mixed or not text.equals(given):
        keys = text.to_pandas()
        if (shared := (keys.duplicated(keep=False) & keys.notna()).to_numpy()).any():
            values = _respelt(values, distinct[shared], keys[shared])
    return values, text


def _respelt(values: pd.Series, old: Any, new: Any) -> pd.Series:
    changes = dict(zip(old, new, strict=True))
    objects = values.to_numpy(object)
    return pd.Series(list(map(changes.get, objects, objects)), values.index, object, values.name)


def remarks(values: pd.Series, role: str) -> Iterator[Note]:
    """Notes on what a column means in this role."""
    facts = _frames.facts_of(values)
    if _frames.ABSENT in facts:
        yield Note(facts[_frames.ABSENT], "absent_column")
    if role in _NO_SLOPE:
        return
    kind = kind_of(values)
    if kind == "number" and _frames.LABELLED in facts and values.nunique() > 2:
        yield Note(facts[_frames.LABELLED], "labelled_codes")
    if kind == "duration":
        yield Note(
            f"The column {values.name!r} holds durations or times of day, which as numbers are "
            f"hours. If they are categories, write 'C({values.name})'.",
            "duration_in_hours",
        )
