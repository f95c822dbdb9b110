"""What text means, wherever it comes from: a missing value, a truth value, or an id."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from string import ascii_lowercase
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bikit.tables import _numbers

_ERRORS = ("#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!")  # of spreadsheets
BLANKS = ("", ".", *(f".{letter}" for letter in ascii_lowercase), *_ERRORS)  # always missing
MARKS = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None")  # or names
TRUE = "true|wahr|vrai|vero|verdadero|verdadeiro|waar|prawda"
FALSE = "false|falsch|faux|falso|onwaar|fałsz"

_FLOAT = r"(0|[1-9]\d*)\.0|[1-9](\.\d)?e\+(0\d|1[0-4])"  # pandas' 7.0 and R's 1e+05


def distinct_values(values: pd.Series) -> pd.Series:
    distinct = pd.Series(values.unique()).dropna()
    is_wrapped = isinstance(distinct.dtype, pd.CategoricalDtype | pd.ArrowDtype)
    return distinct.astype(object) if is_wrapped else distinct


def among(strings: Any, words: Sequence[str]) -> Any:
    return pc.is_in(strings, pa.array(words, strings.type))


def without(strings: Any, absent: Any) -> Any:
    return pc.if_else(absent, None, strings) if pc.any(absent).as_py() else strings


def each(strings: Any, function: Callable[[Any], Any]) -> Any:
    """Apply a function once to each distinct string."""
    distinct = pc.unique(strings).drop_null()
    return pa.array(map(function, distinct.to_pylist())).take(pc.index_in(strings, distinct))


def tidied(strings: Any, marks: Sequence[Any] = ()) -> Any:
    """One spelling for what looks the same, and null for what is blank or one of the marks.

    Accents become one character and spaces ordinary ones. The code -9 is also -9.0, -09 and −9,00.
    """
    text = pc.utf8_trim_whitespace(strings)
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = each(text, lambda word: normalize("NFC", word).replace("\xa0", " "))
    text = without(text, among(text, [*BLANKS, *map(str, marks)]))
    for code in codes(marks):
        whole, _, fraction = f"{abs(code):f}".partition(".")
        sign = "[-−]" if code < 0 else r"\+?"
        # Three zeros may be thousands. Once the column is numbers, its values decide.
        decimals = f"[.,]{fraction.rstrip('0')}0*" if code != int(code) else "([.,](0?0?|0{4,}))?"
        text = without(text, pc.match_substring_regex(text, f"^{sign}0*{whole}{decimals}$"))
    return text


def shortest(strings: Any) -> Any:
    """Whole numbers without the point or the exponent that a float gave them."""
    floats = pc.match_substring_regex(strings, f"^-?({_FLOAT})$")
    digits = each(pc.if_else(floats, strings, None), lambda word: str(int(Decimal(word))))
    return pc.coalesce(digits.cast(strings.type), strings)


def all_whole(strings: Any) -> bool:
    return _numbers.all_match(strings, rf"^-?(0|[1-9]\d*|{_FLOAT})$")


def booleans(strings: Any) -> Any:
    """None unless each is a word for true or for false."""
    if not _numbers.all_match(strings, f"(?i)^({TRUE}|{FALSE})$"):
        return None
    return pc.match_substring_regex(strings, f"(?i)^({TRUE})")


def _written(value: Any) -> str | None:
    if isinstance(value, Real | Decimal) and not pd.isna(value):
        return str(int(value)) if abs(value) < np.inf and value % 1 == 0 else str(value)  # type: ignore
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()  # Arrow takes no half character
    return value.decode("latin-1") if isinstance(value, bytes) else None


def written(values: pd.Series) -> Any:
    """Text and numbers as a CSV file would hold them, in Arrow. Anything else is null."""
    if values.dtype.kind == "f":
        floats = pa.array(values, from_pandas=True).cast(pa.float64())
        whole = floats.cast(pa.int64(), safe=False)
        is_whole = pc.equal(whole.cast(pa.float64(), safe=False), floats)
        return pc.if_else(is_whole, whole.cast(pa.large_string()), floats.cast(pa.large_string()))
    if values.dtype.kind in "iu" or pd.api.types.infer_dtype(values) == "string":
        with suppress(UnicodeError):
            return pa.array(values, from_pandas=True).cast(pa.large_string())
    return pa.array(map(_written, values.astype(object)), pa.large_string())


def codes(marks: Iterable[Any]) -> list[Decimal]:
    """The numbers among a user's marks of a missing value. Text such as 007 is no number."""
    numbers = r"[-+]?(0|[1-9]\d*)(\.\d*|,\d\d?)?([eE][-+]?\d\d?)?"
    words = (str(mark).strip().replace("−", "-") for mark in marks)
    return [Decimal(word.replace(",", ".")) for word in words if re.fullmatch(numbers, word)]
