"""From a column of strings to numbers, dates or labels."""

import re
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import pyarrow as pa
import pyarrow.compute as pc

from bikit.errors import DataError
from bikit.tables import _dates

MARKS = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None")
_STATA = [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
_SPACES = " '’\xa0\u202f\u2009"  # between thousands, under either decimal mark
_SAMPLE = 2_000


def _pattern(decimal: str) -> str:
    point, groups = re.escape(decimal), f"[{_SPACES}{',' if decimal == '.' else '.'}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({groups}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"
    return rf"^[-+−]?(({whole}({point}\d*)?|{point}\d+)([eE][-+]?\d+)?|[iI]nf(inity)?)$"


_NUMBERS = {decimal: _pattern(decimal) for decimal in ".,"}


def _all_match(strings: Any, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(strings, pattern), min_count=0).as_py()


def _first(strings: Any, pattern: str) -> str | None:
    found = strings.filter(pc.match_substring_regex(strings, pattern))
    return found[0].as_py() if len(found) else None


def _readings(strings: Any) -> list[str]:
    return [decimal for decimal, pattern in _NUMBERS.items() if _all_match(strings, pattern)]


def _without(strings: Any, marks: Any) -> Any:
    absent = pc.is_in(strings, pa.array(marks, strings.type))
    return pc.if_else(absent, None, strings) if pc.any(absent).as_py() else strings


def evident_decimal(columns: list[Any]) -> str | None:
    """The decimal mark, if some columns can be read in one way only and they agree."""
    samples = (_without(pc.utf8_trim_whitespace(c[:_SAMPLE]), ["", ".", *MARKS]) for c in columns)
    found = {only[0] for only in map(_readings, samples) if len(only) == 1}
    return found.pop() if len(found) == 1 else None


def _integers(strings: Any) -> Any:
    """None unless each is written as Python would write it, so that no two ids become one."""
    try:
        pc.cast(strings[:_SAMPLE], pa.int64())  # failing on the whole column is slow
        numbers = pc.cast(strings, pa.int64())
    except pa.ArrowInvalid:
        return None
    return numbers if pc.all(pc.equal(pc.cast(numbers, strings.type), strings)).as_py() else None


def _composed(strings: Any) -> Any:
    """One spelling for what looks the same: accents as one character, and ordinary spaces."""
    if pc.all(pc.string_is_ascii(strings)).as_py():
        return strings
    distinct = pc.unique(strings).drop_null()
    plain = [normalize("NFC", text).replace("\xa0", " ") for text in distinct.to_pylist()]
    return pa.array(plain, strings.type).take(pc.index_in(strings, distinct))


@dataclass(frozen=True)
class Converter:
    """``decimal`` is the user's choice, and ``evident`` what the other columns suggest."""

    sep: str
    decimal: str | None
    evident: str | None
    day_first: bool | None

    def _decimal(self, name: str, strings: Any) -> str | None:
        """How to read a column that holds only numbers, or None if it holds more."""
        if self.decimal:
            return self.decimal if _all_match(strings, _NUMBERS[self.decimal]) else None
        readings = _readings(strings)
        if len(readings) < 2:
            return readings[0] if readings else None
        example = _first(strings, "[.,]")
        if self.evident or example is None:
            return self.evident or "."
        if (
            "," not in example
            and self.sep != ";"
            and (self.sep == "," or _all_match(strings, r"\."))
        ):
            return "."
        raise DataError(
            f"In the column {name!r}, {example!r} could have decimals or thousands. Pass "
            "decimal='.' or decimal=','."
        )

    def _floats(self, name: str, strings: Any) -> Any:
        sample = strings[:_SAMPLE]
        if not (readings := _readings(sample)):
            return None
        if readings == ["."] and self.decimal != ",":
            try:
                return pc.cast(strings, pa.float64())  # the quick way for a clean file
            except pa.ArrowInvalid:
                pass
        if _all_match(strings, r"^[-+]?\d+([eE]\d+)?$"):
            return None  # codes such as 007, +39 and 12E3, or too long for an integer
        if (decimal := self._decimal(name, strings)) is None:
            return None
        plain = pc.replace_substring_regex(
            strings, f"[{_SPACES}{',' if decimal == '.' else '.'}]", ""
        )
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "−", "-")
        return pc.cast(plain, pa.float64()) if (whole := _integers(plain)) is None else whole

    def __call__(
        self, name: str, strings: Any, missing: list[str] | None, is_id: bool, exactly: bool
    ) -> tuple[Any, list[str] | None]:
        """The column, and any doubt about it as ids: the mark that causes it, and a message.

        ``missing`` holds the user's marks. With ``exactly``, there are no others even in numbers.
        """
        strings = _without(pc.utf8_trim_whitespace(strings), ["", ".", *(missing or [])])
        marks = strings.filter(pc.is_in(strings, pa.array([*MARKS, *_STATA], strings.type)))
        bare, doubt = strings, None
        if len(marks) and not exactly:
            mark = marks[0].as_py()
            message = (
                f"The column {name!r} holds {mark!r}, which may be an id or may mark a missing "
                f"value. Read the file with missing={{{name!r}: [{mark!r}]}} if it is missing, or "
                f"with missing={{{name!r}: []}} if it is an id."
            )
            doubt = [mark, message] if mark in MARKS else None
            bare = _without(strings, _STATA if is_id else [*MARKS, *_STATA])
        if bare.null_count == len(bare):
            return pa.nulls(len(bare), pa.float64()), doubt
        if (whole := _integers(bare)) is not None:
            return whole, doubt
        if not is_id and not (exactly and len(marks)):
            if (values := self._floats(name, bare)) is None:
                values = _dates.parse(name, bare, self.day_first)
            elif pc.all(pc.equal(pc.floor(values), values)).as_py():
                return values, doubt
            if values is not None:
                message = (
                    f"The column {name!r} was read as decimals or dates, which can merge ids such "
                    f"as 1.1 and 1.10. Read the file with ids=[{name!r}]."
                )
                return values, ["", message]
        return _composed(strings), doubt if missing is None else None
