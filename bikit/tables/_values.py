"""From a column of strings to numbers, dates or labels."""

from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bikit.errors import DataError
from bikit.tables import _cleaning, _dates, _frames, _numbers, _spelling
from bikit.tables._spelling import BLANKS, MARKS, among, least_byte, without


def evident_decimal(columns: list[Any]) -> str | None:
    """The decimal mark, if some columns can be read in one way only and they agree."""
    texts = (column for column in columns if column.type == pa.string())
    heads = (pc.utf8_trim_whitespace(text[: _numbers.SAMPLE]) for text in texts)
    samples = (without(head, among(head, BLANKS + MARKS)) for head in heads)
    found = {only[0] for only in map(_numbers.readings, samples) if len(only) == 1}
    found |= {"." for column in columns if column.type == pa.float64()}
    return found.pop() if len(found) == 1 else None


def may_be_blank(strings: Any) -> bool:
    if strings.type != pa.string():
        return False
    return least_byte(strings) <= ord(" ") or pc.min(pc.binary_length(strings)).as_py() == 0


def _unless_whole(name: str, values: Any, doubt: list[str] | None) -> list[str] | None:
    """Decimals and dates are in doubt as ids whatever else they hold."""
    if values.type == pa.int64() or (
        values.type == pa.float64()
        and all(map(_numbers.all_integral, (values[: _numbers.SAMPLE], values)))
    ):
        return doubt
    return [
        _frames.CONVERTED,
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
        self, name: str, strings: Any, missing: list[Any], is_id: bool, exactly: bool
    ) -> tuple[Any, list[str] | None]:
        """The column, and any doubt about it as ids: its cause and a message.

        ``missing`` holds the user's marks. With ``exactly``, there are no others even in numbers.
        """
        if strings.type != pa.string():  # narrowed already
            return strings, _unless_whole(name, strings, None)
        strings = _spelling.trimmed(strings)
        strings = bare = without(strings, _spelling.marked(strings, missing))
        doubt = None
        if not is_id and not exactly and pc.any(marks := among(strings, MARKS)).as_py():
            mark = strings.filter(marks)[0].as_py()
            bare, doubt = without(strings, marks), [mark, _cleaning.mark_doubt(name, mark)]
        if bare.null_count == len(bare):
            return pa.nulls(len(bare), pa.float64()), doubt
        if (whole := _numbers.integers(bare)) is not None:
            return whole, doubt
        if is_id:
            return _spelling.composed(strings), None
        if (truths := _spelling.booleans(bare)) is not None:
            return truths, doubt
        if (values := self._floats(name, bare)) is None:
            values = _dates.parse(name, bare, self.day_first)
        elif _numbers.has_plus(bare) and (rounded := _cleaning.rounding_doubt(name, bare)):
            return values, doubt or [_frames.LOST, rounded]
        if values is None:
            return _spelling.composed(strings), doubt
        return values, _unless_whole(name, values, doubt)
