"""The one definition of a missing value and of an id, for a column from any source."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bikit._base import Note, checks
from bikit.errors import DataError
from bikit.tables import _frames, _numbers, _spelling
from bikit.tables._spelling import MARKS, among, without
from bikit.tables._types import kind_of, plain

ID_ROLES = {"worker", "firm", "origin", "end", "group", "groups", "cluster"}
_NO_SLOPE = ID_ROLES | {"category", "by", "outcome", "link", "wage", "time", "weights"}


def distinct_values(values: pd.Series) -> pd.Series:
    distinct = pd.Series(values.unique()).dropna()
    is_wrapped = isinstance(distinct.dtype, pd.CategoricalDtype | pd.ArrowDtype)
    return distinct.astype(object) if is_wrapped else distinct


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


def cleaned(values: pd.Series, role: str) -> tuple[pd.Series, Any]:
    """The column as it would be read from a CSV file, and the distinct spellings of its text.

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
        with suppress(UnicodeError):  # half of a character makes an id like any other
            result, spellings = _cleaned_text(values, role)
    if role in ID_ROLES:
        require_ids(values, spellings)
    return result, spellings


def _cleaned_text(values: pd.Series, role: str) -> tuple[pd.Series, Any]:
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
    if role not in ID_ROLES:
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


def mark_doubt(name: str, mark: str) -> str:
    return (
        f"The column {name!r} holds {mark!r}, which may be an id or may mark a missing "
        f"value. Read the file with missing={{{name!r}: [{mark!r}]}} if it is missing, or "
        f"with missing={{{name!r}: []}} if it is an id."
    )


def rounding_doubt(name: str, text: Any) -> str | None:
    """Why these ids, written out, seem to have been through a spreadsheet as numbers."""
    if not (rounded := _in_scientific_notation(text) or _padded_with_zeros(text)):
        return None
    return (
        f"The ids in {name!r} look rounded: {checks.examples(sorted(rounded))}. A spreadsheet "
        "keeps 15 digits of a number, and saves a long one in scientific notation, so different "
        "ids have become one. Export the original data again with the ids as text. If these ids "
        "are exact, put a letter before each."
    )


def _in_scientific_notation(text: Any) -> list[str]:
    """R also writes 1e+05 and 1.2e+07, which are exact, among ids that it writes in full."""
    rounded = []
    if words := pc.unique(_numbers.matching(text, r"^\d([.,]\d+)?[eE]\+\d\d$")):
        longest = pc.max(pc.utf8_length(_numbers.matching(text, r"^\d+$"))).as_py() or 0
    for word in words.to_pylist():
        given = sum(map(str.isdigit, word[:-4]))
        digits = int(word[-2:]) + 1
        if given < digits and ("E" in word or (given > 1 and digits > longest)):
            rounded.append(word)
    return rounded


def _padded_with_zeros(text: Any) -> list[str]:
    """All long ids end in zeros after 6 digits or after 15, too often for it to be chance."""
    for kept, least in ((6, 12), (15, 16)):
        text = _numbers.matching(text, rf"^[1-9]\d{{{least - 1},}}$")
        if _numbers.all_match(text, rf"^\d{{{kept}}}0+$"):
            words = pc.unique(text).to_pylist()
            if len(words) > 1 and sum(len(word) - kept for word in words) >= 5:
                return words
    return []


def require_ids(values: pd.Series, text: Any = None) -> None:
    """Refuse a column in which different agents may have become one. ``text`` is its spelling."""
    name = str(values.name)
    facts = _frames.facts_of(values)
    is_settled = name in values.attrs.get(_frames.SETTLED, ())
    doubts = [facts.get(_frames.LOST)]
    if values.dtype.kind in "fMm":
        doubts.append(facts.get(_frames.CONVERTED))
    if values.dtype.kind in "iuf":
        largest = values.max()  # if any were rounded, so was this
        if pd.notna(largest) and 10**11 <= largest < np.inf and largest % 10 == 0:
            doubts.append(rounding_doubt(name, _spelling.written(distinct_values(values))))
    elif text is None and pd.api.types.infer_dtype(values) == "string":
        text = _spelling.written(values)
    if _frames.MARKED in facts and not (text and is_settled) and values.hasnans:
        doubts.append(facts[_frames.MARKED])
    if text:
        if not is_settled and (marks := text.filter(among(text, MARKS))):
            advice = " Panel and read_table take that argument for a table in memory too."
            doubts.append(facts.get(_frames.MARKED) or mark_doubt(name, marks[0].as_py()) + advice)
        doubts.append(rounding_doubt(name, text))
    for doubt in filter(None, [*doubts, float_doubt(values)]):
        raise DataError(doubt)


def float_doubt(values: pd.Series) -> str | None:
    if values.dtype.kind != "f":
        return None
    exact = 2.0 ** (24 if getattr(values.dtype, "itemsize", 8) < 8 else 53)
    if not len(rounded := values[values.abs() >= exact]):
        return None
    return (
        f"The ids in {values.name!r} are floating-point numbers as large as "
        f"{rounded.iloc[0]:.0f}, whose last digits may be lost. Store them as text "
        "or as integers in the original data."
    )


def lookalikes(name: Any, text: Any) -> list[Note]:
    """A note if spellings differ only in letter case, leading zeros, a final point or width."""
    if text is None:
        return []
    loose = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(text, "NFKC")), ".")
    loose = pc.if_else(pc.utf8_is_digit(loose), pc.utf8_ltrim(loose, "0"), loose)
    if loose.equals(text) or len(pc.unique(loose)) == len(text):
        return []
    pairs = pa.table({"loose": loose, "text": text}).to_pandas().dropna().drop_duplicates()
    pairs = pairs[pairs.duplicated("loose", keep=False)].sort_values(["loose", "text"])
    if pairs.empty:
        return []
    one, other = pairs["text"].iloc[:2]
    more = pairs["loose"].nunique() - 1
    how = "letter case" if one.lower() == other.lower() else "how they are typed"
    message = (
        f"In {name!r}, {one!r} and {other!r} differ only in {how}, and count as two"
        f"{f' ({more:,} more like them)' if more else ''}. If they are one, spell them alike."
    )
    return [Note(message, "lookalikes")]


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
