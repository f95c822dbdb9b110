"""From a column of strings to numbers, dates or labels."""

from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import pyarrow as pa
import pyarrow.compute as pc

from bikit.errors import DataError
from bikit.tables import _dates, _numbers

MARKS = ("NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None")
_STATA = [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]


def _without(strings: Any, marks: Any) -> Any:
    absent = pc.is_in(strings, pa.array(marks, strings.type))
    return pc.if_else(absent, None, strings) if pc.any(absent).as_py() else strings


def evident_decimal(columns: list[Any]) -> str | None:
    """The decimal mark, if some columns can be read in one way only and they agree."""
    heads = (column[: _numbers.SAMPLE] for column in columns if column.type == pa.string())
    samples = (_without(pc.utf8_trim_whitespace(head), ["", ".", *MARKS]) for head in heads)
    found = {only[0] for only in map(_numbers.readings, samples) if len(only) == 1}
    found |= {"." for column in columns if column.type == pa.float64()}
    return found.pop() if len(found) == 1 else None


def _cleaned(strings: Any, marks: list[str]) -> tuple[Any, Any]:
    """Without outer spaces and these marks; and the other marks that it holds."""
    if _least_byte(strings) <= ord(" "):
        strings = pc.utf8_trim_whitespace(strings)
    found = pc.is_in(strings, pa.array([*marks, *MARKS, *_STATA], strings.type))
    if not pc.any(found).as_py():
        return strings, strings[:0]
    return _without(strings, marks), _without(strings.filter(found), marks).drop_null()


def _least_byte(strings: Any) -> int:
    """Read as signed, so that it is negative unless all is ASCII."""
    return min((b.min(initial=127) for b in _numbers.bytes_of(strings)), default=127)


def may_be_blank(strings: Any) -> bool:
    if strings.type != pa.string():
        return False
    return _least_byte(strings) <= ord(" ") or pc.min(pc.binary_length(strings)).as_py() == 0


def _composed(strings: Any) -> Any:
    """One spelling for what looks the same: accents as one character, and ordinary spaces."""
    if _least_byte(strings) >= 0:
        return strings
    distinct = pc.unique(strings).drop_null()
    plain = [normalize("NFC", text).replace("\xa0", " ") for text in distinct.to_pylist()]
    return pa.array(plain, strings.type).take(pc.index_in(strings, distinct))


def _unless_whole(name: str, values: Any, doubt: list[str] | None) -> list[str] | None:
    """Decimals and dates are in doubt as ids whatever else they hold."""

    def whole(part: Any) -> bool:
        return pc.all(pc.equal(pc.floor(part), part), min_count=0).as_py()

    if values.type == pa.int64() or (
        values.type == pa.float64() and whole(values[: _numbers.SAMPLE]) and whole(values)
    ):
        return doubt
    return [
        "",
        f"The column {name!r} was read as decimals or dates, which can merge ids such as 1.1 and "
        f"1.10. Read the file with ids=[{name!r}].",
    ]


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
            return (
                self.decimal
                if _numbers.all_match(strings, _numbers.PATTERNS[self.decimal])
                else None
            )
        readings = _numbers.readings(strings)
        if len(readings) < 2:
            return readings[0] if readings else None
        example = _numbers.first(strings, "[.,]")
        if self.evident or example is None:
            return self.evident or "."
        if (
            "," not in example
            and self.sep != ";"
            and (self.sep == "," or _numbers.all_match(strings, r"\."))
        ):
            return "."
        raise DataError(
            f"In the column {name!r}, {example!r} could have decimals or thousands. Pass "
            "decimal='.' or decimal=','."
        )

    def _floats(self, name: str, strings: Any) -> Any:
        if not _numbers.readings(strings[: _numbers.SAMPLE]):
            return None
        if (plain := _numbers.plain(strings, self.decimal)) is not None:
            return plain
        if _numbers.all_match(strings, r"^[-+]?\d+([eE]\d+)?$"):
            return None  # codes such as 007, +39 and 12E3, or too long for an integer
        if (decimal := self._decimal(name, strings)) is None:
            return None
        plain = pc.replace_substring_regex(
            strings, f"[{_numbers.SPACES}{',' if decimal == '.' else '.'}]", ""
        )
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), "−", "-")
        return (
            pc.cast(plain, pa.float64()) if (whole := _numbers.integers(plain)) is None else whole
        )

    def __call__(
        self, name: str, strings: Any, missing: list[str] | None, is_id: bool, exactly: bool
    ) -> tuple[Any, list[str] | None]:
        """The column, and any doubt about it as ids: the mark that causes it, and a message.

        ``missing`` holds the user's marks. With ``exactly``, there are no others even in numbers.
        """
        if strings.type != pa.string():  # narrowed already
            return strings, _unless_whole(name, strings, None)
        strings, marks = _cleaned(strings, ["", ".", *(missing or [])])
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
        if (whole := _numbers.integers(bare)) is not None:
            return whole, doubt
        if not is_id and not (exactly and len(marks)):
            if (values := self._floats(name, bare)) is None:
                values = _dates.parse(name, bare, self.day_first)
            if values is not None:
                return values, _unless_whole(name, values, doubt)
        return _composed(strings), doubt if missing is None else None
