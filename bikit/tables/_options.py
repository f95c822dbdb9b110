"""What the user has said about how to read a table."""

import codecs
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bikit._base import checks, listed
from bikit.errors import DataError
from bikit.tables._columns import resolve

Marks = Iterable[Any] | str
Columns = Sequence[str] | Callable[[pd.Index], Sequence[Any]] | None


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`."""

    columns: Columns = None
    ids: Sequence[Any] = ()
    missing: Marks | Mapping[str, Marks] | None = None
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    day_first: bool | None = None
    skip_rows: int | None = None
    skip_footer: int = 0
    names: Sequence[str] | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        checks.choice("decimal", self.decimal, [None, ".", ","])
        checks.choice("day_first", self.day_first, [None, True, False])
        checks.whole("skip_rows", self.skip_rows or 0, 0)
        checks.whole("skip_footer", self.skip_footer or 0, 0)
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise DataError(f"encoding={self.encoding!r} is unknown. Try 'cp1252'.") from None

    def chosen(self, names: pd.Index) -> list:
        """The columns to keep, as the table spells them."""
        if self.columns is None:
            return list(names)
        wanted = self.columns(names) if callable(self.columns) else listed(self.columns)
        spelt = (name if name in names else str(name) for name in wanted)
        return list(dict.fromkeys(resolve(names, name, "a column") for name in spelt))

    def labels(self, names: pd.Index) -> list:
        return [resolve(names, name, "ids") for name in self.ids]

    def table(self, names: list[str]) -> str:
        """Which of a file's tables to read."""
        if self.sheet is None and len(names) > 1:
            raise DataError(f"It has the tables {checks.examples(names, 8)}. Name one with sheet=.")
        checks.choice("sheet", self.sheet or names[0], names)
        return self.sheet or names[0]

    @property
    def by_column(self) -> bool:
        """Whether ``missing`` names columns. These then have no other marks, not even NA."""
        return isinstance(self.missing, Mapping)

    def marks(self, names: pd.Index) -> dict[Any, list]:
        """The user's marks of a missing value, by column."""
        if isinstance(self.missing, Mapping):
            given = self.missing.items()
            return {resolve(names, name, "a key of missing"): listed(m) for name, m in given}
        return {} if self.missing is None else dict.fromkeys(names, listed(self.missing))

    def settled(self, names: pd.Index) -> list:
        """The columns in which NA is a name. A code for all columns, such as -9, says nothing."""
        return [name for name, marks in self.marks(names).items() if self.by_column or not marks]
