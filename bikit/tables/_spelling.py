"""What text means, wherever it comes from: a missing value, a truth value, or an id."""

import re
from collections.abc import Iterable, Sequence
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

_WHOLE = r"^-?((0|[1-9]\d*)(\.0)?|[1-9](\.\d)?e\+(0\d|1[0-4]))$"  # 7, pandas' 7.0 and R's 1e+05


def among(strings: Any, words: Sequence[str]) -> Any:
    return pc.is_in(strings, pa.array(words, strings.type))


def without(strings: Any, absent: Any) -> Any:
    return pc.if_else(absent, None, strings) if pc.any(absent).as_py() else strings


def composed(strings: Any) -> Any:
    """One spelling for what looks the same: accents as one character, and ordinary spaces."""
    if pc.all(pc.string_is_ascii(strings), min_count=0).as_py():
        return strings
    distinct = pc.unique(strings).drop_null()
    plain = [normalize("NFC", text).replace("\xa0", " ") for text in distinct.to_pylist()]
    return pa.array(plain, strings.type).take(pc.index_in(strings, distinct))


def shortest(strings: Any) -> Any:
    """Whole numbers without the point or the exponent that a float gave them."""
    floats = pc.and_(
        pc.match_substring_regex(strings, _WHOLE), pc.match_substring_regex(strings, r"\.0$|e")
    )
    if not pc.any(floats).as_py():
        return strings
    powers = pc.and_(floats, pc.match_substring(strings, "e"))
    digits = pc.if_else(powers, strings, None).cast(pa.float64()).cast(pa.int64(), safe=False)
    bare = pc.if_else(floats, pc.replace_substring_regex(strings, r"\.0$", ""), strings)
    return pc.coalesce(digits.cast(strings.type), bare)


def all_whole(strings: Any) -> bool:
    return _numbers.all_match(strings, _WHOLE)


def booleans(strings: Any) -> Any:
    """None unless each is a word for true or for false."""
    if not _numbers.all_match(strings, f"(?i)^({TRUE}|{FALSE})$"):
        return None
    return pc.match_substring_regex(strings, f"(?i)^({TRUE})")


def _written(value: Any) -> str | None:
    if isinstance(value, Real | Decimal) and not pd.isna(value):
        return str(int(value)) if abs(value) < np.inf and value % 1 == 0 else str(value)  # type: ignore
    if isinstance(value, bytes):
        return value.decode("latin-1")
    return value if isinstance(value, str) else None


def written(values: pd.Series) -> Any:
    """Text and numbers as a CSV file would hold them, in Arrow. Anything else is null."""
    if values.dtype.kind in "iu" or pd.api.types.infer_dtype(values) == "string":
        return pa.array(values, from_pandas=True).cast(pa.large_string())
    return pa.array(map(_written, values.astype(object)), pa.large_string())


def codes(marks: Iterable[Any]) -> list[Decimal]:
    """The numbers among a user's marks of a missing value. Text such as 007 is no number."""
    numbers = r"[-+]?(0|[1-9]\d*)(\.\d*|,\d\d?)?([eE][-+]?\d\d?)?"
    words = (str(mark).strip().replace("−", "-") for mark in marks)
    return [Decimal(word.replace(",", ".")) for word in words if re.fullmatch(numbers, word)]


def marked(strings: Any, marks: list[Any]) -> Any:
    """Where text is blank or one of the marks. The code -9 is also -9.0, -09 and −9,00."""
    found = among(strings, [*BLANKS, *map(str, marks)])
    for code in codes(marks):
        whole, _, fraction = f"{abs(code):f}".partition(".")
        sign = "[-−]" if code < 0 else r"\+?"
        # Three zeros may be thousands. Once the column is numbers, its values decide.
        decimals = f"[.,]{fraction.rstrip('0')}0*" if code != int(code) else "([.,](0?0?|0{4,}))?"
        same = pc.match_substring_regex(strings, f"^{sign}0*{whole}{decimals}$")
        found = pc.or_kleene(found, same)
    return found.fill_null(False)
