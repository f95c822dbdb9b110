"""Dates in their usual spellings."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bikit.errors import DataError

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR, _SHORT = r"(?P<year>(?:19|20)\d\d)", r"(?P<year>(?:19|20)?\d\d)"
_DAY, _MONTH = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>\d\d?)"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_ZONE = r"(?: ?(?:z|utc|[-+]\d\d:?\d\d))?"  # ignored: times stay as the clock showed them
_CLOCK = rf"(?:(?:t|,? )(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?){_ZONE})?"
_FORMS = [
    re.compile(form + _CLOCK)
    for form in (
        rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_SHORT}",
        rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_SHORT}",
        rf"{_NAME} {_DAY},? {_YEAR}",
        rf"{_NAME}[-/ ]?{_SHORT}",
        rf"{_YEAR}[-/m]{_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
    )
]


def _fields(text: str) -> dict[str, str] | None:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", text.lower())
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(text))), None)


def _day_first(name: str, spellings: list[str], parts: pd.DataFrame) -> bool | None:
    """None if neither order fits all."""
    first, second = (pd.to_numeric(parts[key]) for key in ("first", "second"))
    if (first > 12).any() or (second > 12).any():
        return None if (first > 12).any() and (second > 12).any() else bool((first > 12).any())
    unclear = first.notna() & (first != second) & (parts["mark"] != ".")  # dots put the day first
    if unclear.any():
        raise DataError(
            f"In the column {name!r}, {spellings[unclear.argmax()]!r} could start with the day or "
            "with the month. Pass day_first=True or day_first=False."
        )
    return True


def parse(name: str, strings: Any, day_first: bool | None) -> Any:
    """Timestamps, or None unless every string is a date. A month or quarter is its first day."""
    if not all(map(_fields, pc.unique(strings[:200].drop_null()).to_pylist())):
        return None
    distinct = pc.unique(strings).drop_null()
    spellings = distinct.to_pylist()
    if not all(found := list(map(_fields, spellings))):
        return None
    keys = ["year", "month", "day", "name", "quarter", "first", "second", "mark", "clock"]
    parts = pd.DataFrame(found, columns=keys, dtype=object)
    if day_first is None and (day_first := _day_first(name, spellings, parts)) is None:
        return None
    number = parts.drop(columns=["name", "mark", "clock"]).astype(float)
    day, month = ("first", "second") if day_first else ("second", "first")
    named = parts["name"].map({word: k + 1.0 for k, word in enumerate(_MONTHS)}).astype(float)
    year = number["year"]
    fields = {
        "year": year + (year < 100) * (1900 + 100 * (year < 69)),
        "month": number["month"]
        .fillna(number[month])
        .fillna(named)
        .fillna(3 * number["quarter"] - 2),
        "day": number["day"].fillna(number[day]).fillna(1),
    }
    clock = pd.to_datetime(parts["clock"].fillna("0:00"), format="mixed", errors="coerce")
    dates = pd.to_datetime(pd.DataFrame(fields), errors="coerce") + (clock - clock.dt.normalize())
    return None if dates.isna().any() else pa.array(dates).take(pc.index_in(strings, distinct))
