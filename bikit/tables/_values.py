"""From cells of text, which declare no type, to numbers, true/false, times or labels."""

from collections.abc import Callable, Container
from functools import cache, reduce
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bikit.errors import DataError
from bikit.tables import _dates, _doubts, _frames, _numbers, _spelling
from bikit.tables._columns import loosely
from bikit.tables._options import Options
from bikit.tables._spelling import MARKS, among, without
from bikit.tables._types import Stored


def _blank(strings: Any) -> Any:
    return pc.equal(pc.utf8_trim_whitespace(strings), "")


def stored(table: Any, sep: str, options: Options, native: Container[int] = ()) -> Stored:
    """Strings, less their blank rows and columns. Those at ``native`` were a workbook's numbers."""
    if pc.any(_blank(table[0])).as_py():
        table = table.filter(pc.invert(reduce(pc.and_, map(_blank, table.columns))))
    named = [
        (name or f"column_{j + 1}", j)
        for j, name in enumerate(table.column_names)
        if name or pc.any(pc.invert(_blank(table[j]))).as_py()
    ]
    places = dict(named)

    @cache
    def evident() -> str | None:
        """The decimal mark, if some columns can be read in one way only and they agree."""
        marks: set[str] = set()
        for name, j in named:
            if j not in native and loosely(name) not in map(loosely, options.ids):
                readings = _numbers.readings(_spelling.tidied(table[j], MARKS))
                marks.update(readings if len(readings) == 1 else ())
        return marks.pop() if len(marks) == 1 else None

    def column(name: str) -> Cells:
        decimals = "." if places[name] in native else options.decimal or ".,"
        return Cells(table[places[name]], decimals, evident, sep, options)

    return Stored([name for name, _ in named], column, pd.RangeIndex(len(table)))


class Cells(NamedTuple):
    """A column of strings, and what else bears on how to read it."""

    strings: Any
    decimals: str  # the decimal marks that it may have
    evident: Callable[[], str | None]  # the one that the other columns suggest
    sep: str
    options: Options

    def typed(self, name: str, marks: list | None, is_id: bool) -> tuple[Any, dict[str, str]]:
        """Its values, and any doubts about them as ids. ``marks`` are the user's, if any."""
        if whole := _numbers.integers(self.strings):
            return whole, {}
        text = bare = _spelling.tidied(self.strings, marks or [])
        doubts = {}
        is_settled = marks is not None and self.options.by_column
        if not is_id and not is_settled and (words := text.filter(among(text, MARKS))):
            bare = without(text, among(text, MARKS))
            doubts[_frames.MARKED] = _doubts.mark_doubt(name, words[0].as_py())
        if bare.null_count == len(bare):
            return pa.nulls(len(bare), pa.float64()), doubts
        if exact := _numbers.integers(bare) or (not is_id and _spelling.booleans(bare)):
            return exact, doubts
        if is_id:
            return text, doubts
        values = self._numbers(name, bare) or _dates.parse(name, bare, self.options.day_first)
        if not values:
            return text, doubts
        if values.type == pa.float64() and pc.floor(values).equals(values):
            if rounded := _doubts.rounding_doubt(name, bare):
                doubts[_frames.LOST] = rounded
        elif values.type != pa.int64():
            doubts[_frames.CONVERTED] = (
                f"The column {name!r} was read as decimals or dates, which can merge ids such as "
                f"1.1 and 1.10. Read the file with ids=[{name!r}]."
            )
        return values, doubts

    def _numbers(self, name: str, strings: Any) -> Any:
        """None unless all are numbers."""
        if _numbers.all_match(strings, r"^[-+]?\d+([eE]\d+)?$"):
            return None  # codes such as 007, +39 and 12E3, or too long for an integer
        readings = _numbers.readings(strings, self.decimals)
        if len(readings) < 2 or not (unclear := _numbers.matching(strings, "[.,]")):
            return readings.get(".") or readings.get(",")
        if self.evident():
            return readings[str(self.evident())]
        example = unclear[0].as_py()
        points_are_likely = self.sep == "," or _numbers.all_match(strings, r"\.")
        if "," not in example and self.sep != ";" and points_are_likely:
            return readings["."]
        raise DataError(
            f"In the column {name!r}, {example!r} could have decimals or thousands. Pass "
            "decimal='.' or decimal=','."
        )
