"""The one definition of a missing value and of an id, for a column from any source."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables import _frames, _numbers, _spelling
from bikit.tables._spelling import BLANKS, MARKS, among

ID_ROLES = {"worker", "firm", "origin", "end", "group", "groups", "cluster"}
_NO_SLOPE = ID_ROLES | {"category", "by", "outcome", "link", "wage", "time", "weights"}
_TEXT = ("string", "bytes", "mixed", "mixed-integer")


def distinct_values(values: pd.Series) -> pd.Series:
    found = pd.Series(values.unique()).dropna()
    if isinstance(found.dtype, pd.CategoricalDtype):
        return found.astype(found.cat.categories.dtype)
    return found.astype(object) if isinstance(found.dtype, pd.ArrowDtype) else found


def masked(values: pd.Series, absent: Any) -> pd.Series:
    """Whole numbers stay whole, and a category that marked missing values is none any more."""
    if not absent.any():
        return values
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_categories(list(values[absent].dropna().unique()))
    return (values.convert_dtypes() if values.dtype.kind in "iu" else values).mask(absent)


def cleaned(values: pd.Series, role: str) -> tuple[pd.Series, Any]:
    """The column as it would be read from a CSV file, and the distinct spellings of its text.

    Values stay as given unless they are missing, or two of them spell the same thing.
    """
    if isinstance(values.dtype, pd.ArrowDtype) and pa.types.is_dictionary(
        values.dtype.pyarrow_dtype
    ):
        values = values.astype(object)
    result, spellings = values, None
    if values.dtype.kind == "f" and not isinstance(values.dtype, np.dtype):
        nan = np.isnan(values.to_numpy(float, na_value=0))  # Arrow tells NaN from missing
        result = masked(values, nan)
    elif values.dtype.kind not in "iufbmMc":
        result, spellings = _cleaned_text(values, role)
    if role in ID_ROLES:
        require_ids(values, spellings)
    return result, spellings


def _cleaned_text(values: pd.Series, role: str) -> tuple[pd.Series, Any]:
    try:
        distinct = distinct_values(values)
        if (kind := pd.api.types.infer_dtype(distinct)) not in _TEXT:
            return values, None
        given = _spelling.written(distinct)
    except (TypeError, UnicodeError):  # lists, say, which are refused where they are used
        return values, None
    text = _spelling.composed(pc.utf8_trim_whitespace(given))
    absent = among(text, BLANKS)
    if role not in ID_ROLES and pc.any(marks := among(text, MARKS)).as_py():
        others = text.filter(pc.invert(pc.or_(absent, marks)))
        if role == "time" or _numbers.readings(others) or _spelling.booleans(others) is not None:
            absent = pc.or_(absent, marks)
    if (gone := np.asarray(absent)).any():
        values, left = masked(values, values.isin(distinct[gone])), pc.invert(absent)
        distinct, given, text = distinct[~gone], given.filter(left), text.filter(left)
    if whole := not text.null_count and _spelling.all_whole(text):
        text = _spelling.shortest(text)
    if kind.startswith("mixed") and whole and (numbers := _numbers.integers(text)) is not None:
        return _respelt(values, distinct, numbers.to_pylist()).astype("Int64"), text
    if kind.startswith("mixed") or not text.equals(given):
        keys = text.to_pandas()
        if (shared := (keys.duplicated(keep=False) & keys.notna()).to_numpy()).any():
            values = _respelt(values, distinct[shared], keys[shared].tolist())
    return values, text


def _respelt(values: pd.Series, old: pd.Series, new: list) -> pd.Series:
    objects = values.to_numpy(object, copy=True)
    place = pd.Index(old, dtype=object, tupleize_cols=False).get_indexer(objects)
    objects[place >= 0] = np.array(new, dtype=object)[place[place >= 0]]
    return pd.Series(objects, values.index, dtype=object, name=values.name)


def mark_doubt(name: str, mark: str) -> str:
    return (
        f"The column {name!r} holds {mark!r}, which may be an id or may mark a missing "
        f"value. Read the file with missing={{{name!r}: [{mark!r}]}} if it is missing, or "
        f"with missing={{{name!r}: []}} if it is an id."
    )


def rounding_doubt(name: str, text: Any) -> str | None:
    """Why these ids, written out, seem to have been through a spreadsheet as numbers."""
    if not len(rounded := _in_scientific_notation(text) or _padded_with_zeros(text)):
        return None
    return (
        f"The ids in {name!r} look rounded: {checks.examples(sorted(rounded))}. A spreadsheet "
        "keeps 15 digits of a number, and saves a long one in scientific notation, so different "
        "ids have become one. Export the original data again with the ids as text. If these ids "
        "are exact, put a letter before each."
    )


def _in_scientific_notation(text: Any) -> list[str]:
    """R also writes 1e+05 and 1.2e+07, which are exact, among ids that it writes in full."""
    found = pc.unique(_numbers.matching(text, r"^\d([.,]\d+)?[eE]\+\d\d$")).to_pylist()
    longest = pc.max(pc.utf8_length(_numbers.matching(text, r"^\d+$"))).as_py() or 0

    def is_cut(word: str) -> bool:
        given, digits = sum(map(str.isdigit, word[:-4])), int(word[-2:]) + 1
        return given < digits and ("E" in word or (given > 1 and digits > longest))

    return list(filter(is_cut, found))


def _padded_with_zeros(text: Any) -> list[str]:
    """All long ids end in zeros after 6 digits or after 15, too often for it to be chance."""
    for kept, least in ((6, 12), (15, 16)):
        pattern, padded = rf"^[1-9]\d{{{least - 1},}}$", rf"^\d{{{kept}}}0+$"
        if _numbers.all_match(found := _numbers.matching(text, pattern), padded):
            words = pc.unique(found).to_pylist()
            if len(words) > 1 and sum(len(word) - kept for word in words) >= 5:
                return words
    return []


def require_ids(values: pd.Series, text: Any = None) -> None:
    """Refuse a column in which different agents may have become one. ``text`` is its spelling."""
    name, in_memory = str(values.name), text is not None
    if text is None and pd.api.types.infer_dtype(values) == "string":
        text = _spelling.written(values)
    if doubt := values.attrs.get(_frames.DOUBTS, {}).get(name):
        cause, message = doubt
        if cause == _frames.CONVERTED:
            still = values.dtype.kind in "fM"
        else:
            still = cause == _frames.LOST or values.isna().any() or values.isin([cause]).any()
        if still:
            raise DataError(message)
    settled = name in values.attrs.get(_frames.SETTLED, ())
    if text is not None and not settled and len(marks := text.filter(among(text, MARKS))):
        advice = " Panel and read_table take that argument for a table in memory too."
        raise DataError(mark_doubt(name, marks[0].as_py()) + advice * in_memory)
    if values.dtype.kind in "iuf":
        text = _long_numbers(values)
    if text is not None and (message := rounding_doubt(name, text)):
        raise DataError(message)
    if message := float_doubt(values):
        raise DataError(message)


def _long_numbers(values: pd.Series) -> Any:
    """Those of 12 digits or more as text, unless their last digits show that none were lost."""
    if pd.isna(largest := values.max()) or largest < 10**11:
        return None
    long = values[(values >= 10**11) & (values < np.inf)].dropna().to_numpy()
    if (long[long >= 10**15] % 10).any() or ((long % 10).any() and long.max(initial=0) < 10**15):
        return None
    return _spelling.written(pd.Series(pd.unique(long)))


def float_doubt(values: pd.Series) -> str | None:
    if values.dtype.kind != "f":
        return None
    exact = 2.0 ** (24 if getattr(values.dtype, "itemsize", 8) < 8 else 53)
    if not (rounded := np.abs(values.to_numpy(float, na_value=0)) >= exact).any():
        return None
    return (
        f"The ids in {values.name!r} are floating-point numbers as large as "
        f"{values[rounded].iloc[0]:.0f}, whose last digits may be lost. Store them as text "
        "or as integers in the original data."
    )


def lookalikes(name: Any, text: Any) -> list[str]:
    """A note if spellings differ only in letter case, leading zeros, a final point or width."""
    if text is None:
        return []
    text = text.drop_null()
    narrow = pc.utf8_normalize(text, "NFKC")
    loose = pc.utf8_rtrim(pc.utf8_lower(narrow), ".")
    if pc.any(pc.starts_with(loose, "0")).as_py():
        loose = pc.if_else(pc.utf8_is_digit(loose), pc.utf8_ltrim(loose, "0"), loose)
    if loose.equals(text) or len(pc.unique(loose)) == len(text):
        return []
    pairs = pa.table({"loose": loose, "text": text}).to_pandas().drop_duplicates()
    pairs = pairs[pairs.duplicated("loose", keep=False)].sort_values(["loose", "text"])
    if pairs.empty:
        return []
    one, other = pairs["text"].iloc[:2]
    more = pairs["loose"].nunique() - 1
    how = "letter case" if one.lower() == other.lower() else "how they are typed"
    return [
        f"In {name!r}, {one!r} and {other!r} differ only in {how}, and count as two"
        f"{f' ({more:,} more like them)' if more else ''}. If they are one, spell them alike."
    ]


def remarks(values: pd.Series, role: str) -> list[str]:
    """Notes from what the reader knew about the column."""
    name = str(values.name)
    notes = []
    if files := values.attrs.get(_frames.ABSENT, {}).get(name):
        notes += [f"The column {name!r} is not in {files}, so it is missing in those rows."]
    labels = values.attrs.get(_frames.LABELS, {}).get(name)
    if labels and role not in _NO_SLOPE and values.dtype.kind in "iuf" and values.nunique() > 2:
        notes += [
            f"The file gives the values of {name!r} labels ({labels}), but its codes are used as "
            f"one slope. If they are categories, write 'C({name})'."
        ]
    return notes
