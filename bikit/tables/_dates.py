"""Dates and durations in their usual spellings."""

import re
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bikit.errors import DataError
from bikit.tables import _numbers, _spelling

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_YEAR = r"(?P<year>(19|20)\d\d)"
_ANY_YEAR = r"(?P<year>\d\d|(1[6-9]|2\d)\d\d|9999)"
_DAY = r"(?P<day>\d\d?)(st|nd|rd|th)?"
_MONTH = r"(?P<month>\d\d?)"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})(uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_CLOCK = r"(?P<hours>\d+):(?P<minutes>[0-5]\d)(:(?P<seconds>[0-5]\d(\.\d+)?))?"
# The zone is ignored: times stay as the clock showed them.
_TIME = rf"((t|,? ){_CLOCK}( ?(?P<half>[ap])m)?( ?(z|utc|[-+]\d\d:?\d\d))?)?"
_DAY_FIRST = rf"{_DAY}(?P<mark>[-/.]) ?{_MONTH}(?P=mark) ?{_ANY_YEAR}"
_MONTH_FIRST = rf"{_MONTH}(?P<mark>[-/.]) ?{_DAY}(?P=mark) ?{_ANY_YEAR}"
_CLEAR = (
    rf"(?=\d{{4}}){_ANY_YEAR}[-/.]{_MONTH}[-/.]{_DAY}",
    rf"{_DAY}[-/. ]*{_NAME}[-/, ]*{_ANY_YEAR}",
    rf"{_NAME} {_DAY},? (?=\d{{4}}){_ANY_YEAR}",
    rf"{_NAME}[-/ ]?(?P<year>(19|20)?\d\d)",
    rf"{_YEAR}[-/m]{_MONTH}",
    rf"{_MONTH}[-/]{_YEAR}",
    rf"{_YEAR}[- ]?q(?P<quarter>[1-4])",
    rf"q(?P<quarter>[1-4])[-/ ]?{_YEAR}",
)
_DURATIONS = (
    rf"((?P<days>-?\d+) days?,? \+?)?{_CLOCK}",
    r"(?P<days>-?\d+) days",
    rf"1900-01-(?P<days>\d\d)( {_CLOCK})?",  # a workbook's time of day, from 24 hours on
)


def _parts(text: str, forms: Any) -> dict[str, str]:
    """Those of the first form that fits. A part that is absent is empty."""
    for form in forms:
        if match := re.fullmatch(form, text.lower()):
            return defaultdict(str, match.groupdict(""))
    raise ValueError(text)


def _span(parts: dict[str, str]) -> timedelta:
    units = ("days", "hours", "minutes", "seconds")
    return timedelta(**{unit: float(parts[unit] or 0) for unit in units})


def _date(order: str, text: str) -> datetime:
    """A month or a quarter is its first day."""
    parts = _parts(text, (_WEEKDAY + form + _TIME for form in (order, *_CLEAR)))
    year = int(parts["year"])
    if year < 100:
        year += 2000 if year < 69 else 1900
    if parts["name"]:
        month = _MONTHS.index(parts["name"]) + 1
    else:
        month = int(parts["month"] or 3 * int(parts["quarter"]) - 2)
    if parts["half"]:
        parts["hours"] = str(int(parts["hours"]) % 12 + 12 * (parts["half"] == "p"))
    return datetime(year, month, int(parts["day"] or 1)) + _span(parts)


def _all(strings: Any, read: Callable[[str], Any]) -> Any:
    """None unless each can be read. The first alone usually shows that they cannot."""
    try:
        read(strings.drop_null()[0].as_py())
        return _spelling.each(strings, read)
    except (ValueError, OverflowError):
        return None


def parse(name: str, strings: Any, day_first: bool | None) -> Any:
    """Dates or durations, or None unless all are one or the other."""
    if iso := _numbers.cast(strings, pa.timestamp("us")):
        return iso
    by_day = day_first is not False and _all(strings, partial(_date, _DAY_FIRST))
    by_month = not day_first and _all(strings, partial(_date, _MONTH_FIRST))
    if by_day and by_month:
        differing = strings.filter(pc.not_equal(by_day, by_month))
        if unclear := _numbers.matching(differing, r"^\D*\d+[-/]"):  # points put the day first
            raise DataError(
                f"In the column {name!r}, {unclear[0].as_py()!r} could start with the day or "
                "with the month. Pass day_first=True or day_first=False."
            )
    return by_day or by_month or _all(strings, lambda text: _span(_parts(text, _DURATIONS)))
