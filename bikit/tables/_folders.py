"""A folder of files as one table."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables import _binary, _doubts, _file, _formats, _frames, _header, _numbers, _spelling
from bikit.tables._columns import loosely
from bikit.tables._options import Options
from bikit.tables._types import plain

# Hidden files, what Spark, Excel and Windows leave behind, and documents. All else must be read.
_NO_DATA = re.compile(
    r"(\.|~\$|readme|licen[cs]e|_started|_committed).*|_success|_(common_|spark_)?metadata|_.*\.json"
    r"|_temporary|__macosx|thumbs\.db|desktop\.ini"
    r"|.*\.(crc|md|pdf|docx?|html?|png|log|do|r|py|ipynb|sas|sps|sas7bcat|ya?ml)",
    re.IGNORECASE,
)
_PIECE_BYTES = 2**28
# Tables in which a log says which files count: its place, and the line that loads such a table.
_LOGS = {
    "a Delta table": ("_delta_log/*", "deltalake.DeltaTable(path).to_pandas()"),
    "an Iceberg table": ("metadata/*.metadata.json", "polars.scan_iceberg(newest_metadata_json)"),
    "a Hudi table": (".hoodie/*", "daft.read_hudi(path).to_pandas()"),
}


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

    def read(self, options: Options) -> pd.DataFrame:
        with _formats.prefixed(f"In {self.name}:"), suppress(_header.NoRows):
            return _file.read(self.folder / self.name, options, self.keys, self.row_groups)
        return pd.DataFrame()

    def split(self) -> tuple[list["Piece"], dict[str, Any]]:
        """Parts that each fit in memory, and the columns' types where they are known unread."""
        types = {loosely(key): pa.scalar(value).type for key, value in self.keys.items()}
        with _formats.prefixed(f"In {self.name}:"), _formats.reading("Parquet"):
            if not _file.is_parquet(self.folder / self.name):
                return [self], types
            file = _binary.parquet_file(self.folder / self.name)
        parts: dict[int, list[int]] = {}
        size = 0
        for k in range(file.num_row_groups):
            parts.setdefault(size // _PIECE_BYTES, []).append(k)
            size += file.metadata.row_group(k).total_byte_size
        types |= {loosely(field.name): field.type for field in file.schema_arrow}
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
    """The data files. A table with a log also holds files whose rows were deleted or replaced."""
    names = sorted(_files(folder))
    top = folder.resolve()
    places = {top, *top.parents, *(top / up for name in names for up in name.parents)}
    for place, (what, (log, line)) in product(places, _LOGS.items()):
        if any(place.glob(log)):
            raise _formats.refusal(f"{what} (its log is {place / log})", line)
    if not names:
        raise DataError("The folder holds no data file.")
    return [Piece(folder, name) for name in names]


def read(folder: Path, options: Options) -> pd.DataFrame:
    files = []
    rows = 0
    spelt: dict[str, Any] = {}  # each column takes its name from the first file that has it
    parts: dict[Any, dict[str, pd.Series]] = {}  # by column and file
    for piece in pieces(folder):
        if not len(frame := piece.read(options)):
            continue
        loose = list(map(loosely, frame))
        if spelt and not spelt.keys() & loose:
            raise DataError(
                f"{piece.name} shares no column with the files before it. Move it away."
            )
        files.append(str(piece.name))
        frame.index += rows
        rows += len(frame)
        for own, key in zip(frame, loose, strict=True):
            name = spelt.setdefault(key, own) if loose.count(key) == 1 else own
            parts.setdefault(name, {})[files[-1]] = frame[own]
    if not files:
        raise DataError("Its files have column names and no rows.")
    columns = {}
    for name, by_file in parts.items():
        values, facts = _stacked(list(by_file.values()))
        if len(values) < rows and values.dtype.kind in "iub":
            values = values.convert_dtypes()
        if lacking := checks.examples(file for file in files if file not in by_file):
            facts[_frames.ABSENT] = (
                f"The column {name!r} is not in {lacking}, so it is missing in those rows."
            )
        columns[name] = values, facts
    frame = _frames.frame_of(columns, pd.RangeIndex(rows))
    return _frames.settled(frame, options.settled(frame.columns))


def _stacked(parts: list[pd.Series]) -> _frames.Column:
    """The parts that hold anything, in one type. A change of type must not hide a doubt."""
    facts = {key: fact for part in parts for key, fact in _frames.facts_of(part).items()}
    parts = [part for part in parts if part.notna().any()] or parts[:1]
    for doubt in filter(None, map(_doubts.float_doubt, parts)):
        facts[_frames.LOST] = doubt
    if len({part.dtype.kind for part in parts}) == 1:
        return pd.concat(parts), facts
    whole = list(map(as_whole, parts))
    kinds = {part.dtype.kind for part in whole}
    if kinds == {"i"}:
        return pd.concat(whole), facts
    if kinds <= set("ifb"):
        return pd.concat(part.astype(float) for part in whole), facts
    if _frames.CONVERTED in facts:
        facts[_frames.LOST] = facts[_frames.CONVERTED]
    return pd.concat(map(as_text, parts)), facts


def as_text(values: pd.Series) -> pd.Series:
    """Ids of any type in one spelling, so that 101, 101.0 and "101" are the same."""
    codes, distinct = pd.factorize(values)
    distinct = pd.Series(distinct)
    text = _spelling.written(distinct.astype(str) if distinct.dtype.kind in "mM" else distinct)
    return plain(text.take(pa.array(codes, mask=codes < 0))).set_axis(values.index)


def as_whole(values: pd.Series) -> pd.Series:
    """The column as integers if that loses nothing, and otherwise as it is."""
    text = _spelling.shortest(_spelling.written(values))
    if text.null_count == values.isna().sum() and (numbers := _numbers.integers(text)):
        return plain(numbers).set_axis(values.index)
    return values
