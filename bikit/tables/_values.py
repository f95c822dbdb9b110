"""From a column of strings to numbers, dates or labels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bikit.errors import DataError
from bikit.tables import _cleaning, _dates, _frames, _numbers, _spelling
from bikit.tables._spelling import BLANKS, MARKS, among, without


def evident_decimal(columns: list[Any]) -> str | None:
    """The decimal mark, if some columns can be read in one way only and they agree."""
    texts = map(pc.utf8_trim_whitespace, columns)
    filled = (without(text, among(text, BLANKS + MARKS)) for text in texts)
    marks = {min(only) for only in map(_numbers.readings, filled) if len(only) == 1}
    return marks.pop() if len(marks) == 1 else None


def _unless_whole(name: str, values: Any, doubt: list[str] | None) -> list[str] | None:
    """Decimals and dates are in doubt as ids whatever else they hold."""
    if values.type == pa.int64() or (
        values.type == pa.float64() and pc.floor(values).equals(values)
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
    evident: Callable[[], str | None]
    day_first: bool | None

    def _decimal(self, name: str, strings: Any) -> str:
        """For a column that holds numbers under either mark."""
        if not (marked := _numbers.matching(strings, "[.,]")):
            return "."
        if evident := self.evident():
            return evident
        example = marked[0].as_py()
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
        if _numbers.all_match(strings, r"^[-+]?\d+([eE]\d+)?$"):
            return None  # codes such as 007, +39 and 12E3, or too long for an integer
        readings = _numbers.readings(strings, self.decimal or ".,")
        if len(readings) == 2:
            return readings[self._decimal(name, strings)]
        return readings.get(".") or readings.get(",")

    def __call__(
        self, name: str, strings: Any, missing: list[Any], is_id: bool, exactly: bool
    ) -> tuple[Any, list[str] | None]:
        """The column, and any doubt about it as ids: its cause and a message.

        ``missing`` holds the user's marks. With ``exactly``, there are no others even in numbers.
        """
        if whole := _numbers.integers(strings):
            return whole, None
        strings = pc.utf8_trim_whitespace(strings)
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
        elif pc.floor(values).equals(values) and (rounded := _cleaning.rounding_doubt(name, bare)):
            return values, doubt or [_frames.LOST, rounded]
        if values is None:
            return _spelling.composed(strings), doubt
        return values, _unless_whole(name, values, doubt)
