"""Splitting delimited text into columns of strings."""

import csv
import re
from collections import Counter
from io import BytesIO, StringIO
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bikit.errors import DataError
from bikit.tables import _header, _values
from bikit.tables._options import Options
from bikit.tables._types import Stored

_OPENING = rb'(?<![^\n,;\t| ])"'  # a quote at the start of a cell


def _head(data: bytes, lines: int = _header.SAMPLE) -> bytes:
    return b"".join(islice(BytesIO(data), lines))


def _sample(head: str, sep: str) -> tuple[_header.Rows, list[int]]:
    """The first rows, and the line on which each starts, with one more for the end."""
    reader = csv.reader(StringIO(head), delimiter=sep)
    rows = []
    starts = [0]
    try:
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num)
    except csv.Error:
        raise DataError(f"Line {starts[-1] + 1} starts a cell that never ends.") from None
    return rows, starts


def _width(rows: _header.Rows) -> tuple[int, int]:
    """The commonest number of cells, and how many rows have it."""
    counts = Counter(len(row) for row in rows if _header.filled(row))
    return max(counts.items(), key=lambda item: (item[1] * (item[0] > 1), item[0]), default=(0, 0))


def _separator(head: str) -> str:
    if re.match(r'"[^"\n]*"( "[^"\n]*")+\n', head):  # as R writes a header
        return " "
    scores = {}
    for sep in "\t;|,":
        rows = _sample(head, sep)[0]
        width, count = _width(rows)
        if width > 1 and 3 * count >= sum(map(bool, map(_header.filled, rows[len(rows) // 2 :]))):
            # Commas also turn up inside numbers and names, so they must win clearly.
            scores[sep] = count * (0.5 if sep == "," else 1), width
    if not scores:
        return " " if _width(_sample(re.sub(" +", " ", head), " ")[0])[0] > 1 else ","
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    if others and scores[others[0]] == scores[best]:
        raise DataError(f"Its columns could be split at {best!r} or at {others[0]!r}. Pass sep=.")
    return best


def _has_row_names(rows: _header.Rows, sep: str, quoted: bool) -> bool:
    """R's write.table gives them no heading. It takes two signs to tell that from a fault."""
    first = [row[0] for row in rows if _header.filled(row)]
    numbers = [int(cell) for cell in first if cell.isdecimal()]
    counting = len(numbers) == len(first) and numbers == sorted(numbers)
    return len(set(first)) == len(first) and quoted + counting + (sep != ",") >= 2


def _with_doubled_quotes(data: bytes) -> bytes:
    """Inside a quoted cell, R escapes a quote where others double it."""
    if b"\\" not in data or not re.search(_OPENING + rb'[^"\n]*\\"\w', data):
        return data
    return re.sub(_OPENING + rb'(\\"|[^"])*"', lambda cell: cell[0].replace(b'\\"', b'""'), data)


def read(data: bytes, options: Options) -> Stored:
    """Find the separator and the header from the first lines, and then split all."""
    sep = options.sep
    skipped = options.skip_rows or 0
    data = data.removeprefix(_head(data, skipped))
    if hint := re.match(rb'"?sep=(.)"?\n', data):  # Excel's own
        sep = sep or hint[1].decode()
        data = data[hint.end() :]
        skipped += 1
    if options.skip_footer:
        data = data.rstrip().rsplit(b"\n", options.skip_footer)[0]
    data = _with_doubled_quotes(data)
    sep = sep or _separator(_head(data).decode())
    if len(sep) != 1 or not sep.isascii() or sep in '"\n\r':
        raise DataError(f"sep={sep!r} is not a separator. Give one character, such as ';'.")
    if sep == " ":
        data = re.sub(rb'("[^"]*")|^ +| +$|( ) +', rb"\1\2", data, flags=re.MULTILINE)
    elif f'{sep} "'.encode() in _head(data):  # a quote counts only at the start of a cell
        data = re.sub(rb'("[^"]*")|(%b) +(?=")' % re.escape(sep.encode()), rb"\1\2", data)
    rows, starts = _sample(_head(data).decode(), sep)
    header, first = _header.find(rows, [s + skipped for s in starts], options)
    body = rows[first:]
    width = _width(body)[0]
    if not width:
        raise _header.NoRows
    start = len(_head(data, starts[first]))
    is_short = options.names is None and any(_header.filled(row[len(header) :]) for row in body)
    quoted = data.startswith(b'"', start)
    if is_short and len(header) == width - 1 and _has_row_names(body, sep, quoted):
        header = ["", *header]
    elif is_short and len(header) < width:
        raise DataError(
            f"Its header has {len(header)} names, and its rows have {width} cells. Numbers may "
            f"hold an unquoted {sep!r}. If a name is missing, pass names=[...] and "
            f"skip_rows={skipped + starts[first]}."
        )
    table = _parsed(data, start, sep, width, skipped)
    return _values.stored(table.rename_columns(_header.completed(header, width)), sep, options)


def _parsed(data: bytes, start: int, sep: str, width: int, skipped: int) -> pa.Table:
    """The rows from the byte ``start`` on, as strings."""
    ragged = []
    names = list(map(str, range(width)))
    quoted = b'"' in data

    def line_of(text: str) -> int:
        place = data.find(text.encode(), start)
        whole = data.find(b"\n" + text.encode() + b"\n", start - 1)
        return skipped + 1 + data.count(b"\n", 0, place if whole < 0 else whole + 1)

    def on_ragged(row: Any) -> str:
        if row.text.strip(f"{sep} \t\xa0"):
            ragged.append(row)
            return "error"
        return "skip"

    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(data)[start:],
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**21),
            arrow_csv.ParseOptions(
                delimiter=sep, newlines_in_values=quoted, invalid_row_handler=on_ragged
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid as error:
        if not ragged:
            raise DataError(
                f"It cannot be split into rows, and may have an unclosed quote ({error})."
            ) from None
        row = ragged[0]
        raise DataError(
            f"Line {line_of(row.text)} has {row.actual_columns} cells where the others have "
            f"{width}: {row.text[:80]!r}. Mend it or, if it is a note at the end, pass "
            "skip_footer=."
        ) from None
    for column in table.columns if quoted else []:
        broken = column.filter(pc.match_substring(column, "\n"))
        for cell in broken.filter(pc.greater_equal(pc.count_substring(broken, sep), width - 1))[:1]:
            line = line_of('"' + cell.as_py().split("\n")[0])
            raise DataError(
                f"A quote on line {line} is not closed there, and swallows the rows after it."
            )
    return table
