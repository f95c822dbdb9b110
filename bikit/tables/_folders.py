"""A folder of files as one table."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables import _binary, _cleaning, _file, _frames, _header, _numbers, _spelling
from bikit.tables._columns import loosely
from bikit.tables._options import Options

# Hidden files, what Spark, Excel and Windows leave behind, and documents. All else must be read.
_NO_DATA = re.compile(
    r"(\.|~\$|readme|licen[cs]e|_started|_committed).*|_success|_(common_|spark_)?metadata|_.*\.json"
    r"|_temporary|_delta_log|__macosx|thumbs\.db|desktop\.ini"
    r"|.*\.(crc|md|pdf|docx?|html?|png|log|do|r|py|ipynb|sas|sps|sas7bcat|ya?ml)",
    re.IGNORECASE,
)
_PIECE_BYTES = 2**28


class Piece(NamedTuple):
    """A file of a folder, or some row groups of one."""

    folder: Path
    name: Path
    row_groups: Sequence[int] | None = None

    @property
    def keys(self) -> dict[str, Any]:
        """The columns that its path gives, as in year=2020/part-0.parquet."""
        pairs = (part.split("=", 1) for part in self.name.parent.parts if "=" in part)
        return {unquote(name): _key_value(unquote(value)) for name, value in pairs}

    def read(self, options: Options) -> pd.DataFrame | None:
        """None if it has no rows."""
        try:
            frame = _file.read(self.folder / self.name, self._own(options), self.row_groups)
            keys = {k: v for k, v in self.keys.items() if loosely(k) not in map(loosely, frame)}
            if keys:
                frame = _file.read(frame.assign(**keys), options)
        except _header.NoRows:
            return None
        except DataError as error:
            raise DataError(f"In {self.name}: {error}") from None
        return frame

    def _own(self, options: Options) -> Options:
        """The options without the columns that are in the path and not in the file."""
        if not (keys := {loosely(key): key for key in self.keys}):
            return options

        def columns(names: pd.Index) -> list:
            more = [key for loose, key in keys.items() if loose not in map(loosely, names)]
            return [n for n in options.chosen(names.append(pd.Index(more))) if n in names]

        missing = options.missing
        if isinstance(missing, Mapping):
            missing = {name: marks for name, marks in missing.items() if loosely(name) not in keys}
        ids = [name for name in options.ids if loosely(name) not in keys]
        return replace(options, columns=columns, ids=ids, missing=missing)

    def split(self) -> tuple[list["Piece"], dict[str, Any]]:
        """Parts that each fit in memory, and the columns' types where they are known unread."""
        types = {loosely(key): pa.scalar(value).type for key, value in self.keys.items()}
        if not _file.is_parquet(self.folder / self.name):
            return [self], types
        try:
            with _binary.reading("Parquet"), _binary.parquet(self.folder / self.name) as file:
                about, schema = file.metadata, file.schema_arrow
        except DataError as error:
            raise DataError(f"In {self.name}: {error}") from None
        parts: dict[int, list[int]] = {}
        size = 0
        for k in range(about.num_row_groups):
            parts.setdefault(size // _PIECE_BYTES, []).append(k)
            size += about.row_group(k).total_byte_size
        types |= {loosely(field.name): field.type for field in schema}
        return [self._replace(row_groups=groups) for groups in parts.values()], types


def _key_value(text: str) -> int | str | None:
    if text == "__HIVE_DEFAULT_PARTITION__":
        return None
    return int(text) if re.fullmatch(r"0|-?[1-9]\d{0,17}", text) else text


def _files(folder: Path) -> Iterator[Path]:
    def fail(error: OSError) -> None:
        raise DataError(f"{error.strerror}: {error.filename}.")

    for here, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        folders[:] = [name for name in folders if "=" in name or not _NO_DATA.fullmatch(name)]
        for path in (Path(here, name) for name in names if not _NO_DATA.fullmatch(name)):
            if not path.is_file():
                raise DataError(f"{path.name} is a broken link, or no ordinary file.")
            if path.stat().st_size or not path.name.startswith("part"):  # Spark leaves empty ones
                yield path.relative_to(folder)


def pieces(folder: Path) -> list[Piece]:
    if not (names := sorted(_files(folder))):
        raise DataError("The folder holds no data file.")
    return [Piece(folder, name) for name in names]


def read(folder: Path, options: Options) -> pd.DataFrame:
    found = {str(piece.name): piece.read(options) for piece in pieces(folder)}
    frames = {file: frame for file, frame in found.items() if frame is not None}
    frames = {file: frame for file, frame in frames.items() if len(frame)} or frames
    if not frames:
        raise DataError("Its files have column names and no rows.")
    spelt: dict[str, Any] = {}  # each column takes its name from the first file that has it
    columns: dict[Any, dict[str, pd.Series]] = {}
    attrs: dict[str, Any] = {}
    for file, frame in frames.items():
        if columns and not spelt.keys() & map(loosely, frame):
            raise DataError(f"{file} shares no column with the files before it. Move it away.")
        loose = list(map(loosely, frame))
        for own, key in zip(frame, loose, strict=True):
            name = spelt.setdefault(key, own) if loose.count(key) == 1 else own
            columns.setdefault(name, {})[file] = frame[own]
            for kind in (_frames.DOUBTS, _frames.LABELS):
                if own in frame.attrs.get(kind, {}):
                    attrs.setdefault(kind, {})[name] = frame.attrs[kind][own]
    stacked = {}
    for name, parts in columns.items():
        if lacking := [file for file in frames if file not in parts]:
            attrs.setdefault(_frames.ABSENT, {})[name] = checks.examples(lacking)
        whole = [
            parts.get(file, pd.Series(index=f.index, dtype=float)) for file, f in frames.items()
        ]
        stacked[name], doubt = _stacked(whole)
        if doubt:
            attrs.setdefault(_frames.DOUBTS, {})[name] = [_frames.LOST, doubt]
    frame = pd.DataFrame(stacked)
    frame.attrs = attrs
    return _frames.settled(frame, options.settled(frame.columns))


def as_text(values: pd.Series) -> pd.Series:
    """Ids of any type in one spelling, so that 101, 101.0 and "101" are the same."""
    codes, distinct = pd.factorize(values)
    distinct = pd.Series(distinct)
    text = _spelling.written(distinct.astype(str) if distinct.dtype.kind == "M" else distinct)
    spelt = text.take(pa.array(codes, mask=codes < 0))
    return pd.Series(spelt.to_pandas().array, values.index, name=values.name)


def as_whole(values: pd.Series) -> pd.Series:
    """The column as integers if that loses nothing, and otherwise as it is."""
    if values.dtype.kind == "f":
        if _cleaning.float_doubt(values) or (values.dropna() % 1).any():
            return values
        return values.astype("Int64")
    text = _spelling.written(values)
    if text.null_count > values.isna().sum() or not _spelling.all_whole(text):
        return values
    if (numbers := _numbers.integers(_spelling.shortest(text))) is None:
        return values
    return _frames.from_arrow(pa.table([numbers], ["whole"]))["whole"].set_axis(values.index)


def _stacked(parts: list[pd.Series]) -> tuple[pd.Series, str | None]:
    """One column from its parts, and any doubt about it as ids that the change of type hides."""
    filled = [part for part in parts if part.notna().any()] or parts
    doubt = None
    if len({str(part.dtype) for part in filled}) > 1:
        doubt = next(filter(None, map(_cleaning.float_doubt, filled)), None)
    if len({part.dtype.kind for part in filled}) > 1:
        whole = [as_whole(part) for part in filled]
        if all(part.dtype.kind == "i" for part in whole):
            changed = whole
        elif all(part.dtype.kind in "ifb" for part in whole):
            changed = [part.astype(float) for part in whole]
        else:
            changed = [as_text(part) for part in filled]
            doubts = (part.attrs.get(_frames.DOUBTS, {}).get(part.name) for part in filled)
            lost = (d[1] for d in doubts if d and d[0] == _frames.CONVERTED)
            doubt = doubt or next(lost, None)
        new = {id(old): part for old, part in zip(filled, changed, strict=True)}
        parts, filled = [new.get(id(part), part) for part in parts], changed
    empty = filled[0].iloc[:0]
    if empty.dtype.kind in "iub":
        empty = empty.convert_dtypes()
    parts = [part if part.notna().any() else empty.reindex(range(len(part))) for part in parts]
    return pd.concat(parts, ignore_index=True), doubt
