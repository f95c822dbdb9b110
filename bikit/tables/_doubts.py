"""Signs that different ids have become one, or that one id has become two."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bikit._base import Note, checks
from bikit.errors import DataError
from bikit.tables import _frames, _numbers, _spelling
from bikit.tables._spelling import MARKS, among, distinct_values
from bikit.tables._types import kind_of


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


def require_ids(values: pd.Series, text: Any) -> None:
    """Refuse a column in which different agents may have become one. ``text`` is its spellings."""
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


def lookalikes(values: pd.Series) -> list[Note]:
    """A note if spellings differ only in letter case, leading zeros, a final point or width."""
    if values.dtype.kind not in "OU" or kind_of(distinct := distinct_values(values)) != "text":
        return []
    text = pc.unique(_spelling.tidied(_spelling.written(distinct))).drop_null()
    loose = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(text, "NFKC")), ".")
    loose = pc.if_else(pc.utf8_is_digit(loose), pc.utf8_ltrim(loose, "0"), loose)
    if len(pc.unique(loose)) == len(text):
        return []
    pairs = pa.table({"loose": loose, "text": text}).to_pandas()
    pairs = pairs[pairs.duplicated("loose", keep=False)].sort_values(["loose", "text"])
    one, other = pairs["text"].iloc[:2]
    more = pairs["loose"].nunique() - 1
    how = "letter case" if one.lower() == other.lower() else "how they are typed"
    message = (
        f"In {values.name!r}, {one!r} and {other!r} differ only in {how}, and count as two"
        f"{f' ({more:,} more like them)' if more else ''}. If they are one, spell them alike."
    )
    return [Note(message, "lookalikes")]
