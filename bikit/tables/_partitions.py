"""A folder as partitions of one shape, to be read one at a time on Dask."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from bikit.errors import DataError
from bikit.tables import _folders, _formats, _spelling
from bikit.tables._columns import as_numbers, get_column, loosely, resolve
from bikit.tables._options import Options

_TEXT = "string[pyarrow]"


def _common_type(stored: list[dict[str, Any]], name: Hashable) -> str | None:
    """For a column of ids, periods or controls. None if the files differ, or do not say."""
    types = [known.get(loosely(name)) for known in stored]
    if None in types:
        return None
    if all(map(pa.types.is_integer, types)):
        return "UInt64" if pa.uint64() in types else "Int64"
    if all(map(pa.types.is_floating, types)):
        return "float64"
    return _TEXT if all("string" in str(kind) for kind in types) else None


@dataclass(frozen=True)
class Partitions:
    """Columns are called as the user named them. Those of no common type travel as text."""

    folder: Path
    pieces: list[_folders.Piece]
    options: Options
    roles: Mapping[Hashable, str]
    types: Mapping[Hashable, Any]
    stored: list[dict[str, Any]]  # each file's types, where they are known unread
    first: Mapping[Hashable, Any] = field(default_factory=dict)  # types as the first rows are read

    @classmethod
    def of(
        cls, folder: str | PathLike, named: Mapping[str, Hashable], reading: Mapping[str, Any]
    ) -> "Partitions":
        if not (folder := Path(folder).expanduser().resolve()).is_dir():
            raise DataError(f"{folder} is no folder of data files. Load a file with bk.read_table.")
        roles = {name: role for role, name in reversed(list(named.items()))}
        own = {"columns": list(roles), "ids": [named["worker"], named["firm"]]}
        with _formats.prefixed(f"Cannot read {folder}."):
            split = [file.split() for file in _folders.pieces(folder)]
        if not (pieces := [piece for parts, _ in split for piece in parts]):
            raise DataError(f"The files in {folder} have no rows.")
        stored = [known for _, known in split]
        types = {
            name: "float64" if role in ("outcome", "weights") else _common_type(stored, name)
            for name, role in roles.items()
        }
        return cls(folder, pieces, Options(**{**reading, **own}), roles, types, stored)

    def _first_rows(self, columns: Any) -> pd.DataFrame:
        frames = (piece.read(replace(self.options, columns=columns)) for piece in self.pieces)
        return next(frame for frame in frames if len(frame))

    def names(self) -> pd.Index:
        """Of the columns of the first file. Those with a role are spelt as the user did."""
        spelt = {}

        def noting(names: pd.Index) -> list:
            spelt.update({loosely(name): name for name in names})
            return list(self.roles)

        self._first_rows(noting)
        return pd.Index(list((spelt | {loosely(name): name for name in self.roles}).values()))

    def with_columns(self, names: Sequence[Hashable]) -> "Partitions":
        """The same partitions, with some controls."""
        if not names:
            return self
        roles = dict.fromkeys(names, "control") | dict(self.roles)
        types = dict(self.types)
        frame = self._first_rows(list(roles))
        first = {}
        for name in names:
            values = frame[resolve(frame.columns, name, "control")]
            first[name] = values.dtype
            if values.dtype.kind in "mM":  # a later file may hold the year 9999
                types.setdefault(name, values.dt.as_unit("us").dtype)
            elif values.dtype.kind == "b":
                types.setdefault(name, "boolean")
            else:
                types.setdefault(name, _common_type(self.stored, name))
        options = replace(self.options, columns=list(map(str, roles)))
        return replace(self, options=options, roles=roles, types=types, first=first)

    def typed(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With controls that travelled as text as they were read."""
        frame = frame.copy(deep=False)
        for name, kind in self.first.items():
            if isinstance(kind, pd.CategoricalDtype):
                levels = kind.categories.astype(str)
                levels = levels.append(pd.Index(frame[name].dropna().unique()).difference(levels))
                frame[name] = pd.Categorical(frame[name], levels)
            elif kind.kind in "iuf" and self.types[name] is None:
                whole = _folders.as_whole(frame[name])
                frame[name] = whole if whole.dtype.kind in "iu" else as_numbers(whole, "control")
        return frame

    def empty(self) -> pd.DataFrame:
        return pd.DataFrame({name: pd.Series(dtype=t or _TEXT) for name, t in self.types.items()})

    def read(self, piece: _folders.Piece) -> pd.DataFrame:
        with _formats.prefixed(f"Cannot read {self.folder}."):
            if not len(frame := piece.read(self.options)):
                return self.empty()
            return pd.DataFrame({name: self._column(frame, name) for name in self.types})

    def _column(self, frame: pd.DataFrame, name: Hashable) -> Any:
        values = get_column(frame, name, role := self.roles[name])
        if role in ("outcome", "weights"):
            return as_numbers(values, role)
        kind = self.types[name]
        is_time = getattr(kind, "kind", None) in ("m", "M")
        if is_time and values.dtype.kind != kind.kind and values.notna().any():
            raise DataError(
                f"The column {name!r} is {kind} in one file and {values.dtype} in another. "
                "Store it alike in all."
            )
        return (values if kind else _folders.as_text(values)).astype(kind or _TEXT).array

    def restored(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With whole numbers in place of the text that they travelled as."""
        unknown = [name for name in frame if self.types[name] is None]
        return frame.assign(**{str(name): _folders.as_whole(frame[name]) for name in unknown})


def id_key(ids: pd.Series) -> pd.Series:
    """A number that is the same for all spellings of an id."""
    text = _spelling.shortest(_spelling.tidied(_spelling.written(ids)))
    return pd.util.hash_pandas_object(text.to_pandas(), index=False).set_axis(ids.index)
