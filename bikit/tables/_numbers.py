"""Which strings are numbers, and the quick conversion of those that plainly are."""

import re
from collections.abc import Container, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

SPACES = " '’\xa0\u202f\u2009"  # between thousands, under either decimal mark
SAMPLE = 2_000


def _pattern(decimal: str) -> str:
    point, groups = re.escape(decimal), f"[{SPACES}{',' if decimal == '.' else '.'}]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({groups}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}})"
    return rf"^[-+−]?(({whole}({point}\d*)?|{point}\d+)([eE][-+]?\d+)?|[iI]nf(inity)?)$"


PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def all_match(strings: Any, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(strings, pattern), min_count=0).as_py()


def first(strings: Any, pattern: str) -> str | None:
    found = strings.filter(pc.match_substring_regex(strings, pattern))
    return found[0].as_py() if len(found) else None


def readings(strings: Any) -> list[str]:
    return [decimal for decimal, pattern in PATTERNS.items() if all_match(strings, pattern)]


def bytes_of(strings: Any) -> Iterator[np.ndarray]:
    """All of a column's bytes, and perhaps some that it no longer uses."""
    for chunk in getattr(strings, "chunks", [strings]):
        yield np.frombuffer(chunk.buffers()[2] or b"", np.int8)


def has_plus(strings: Any) -> bool:
    """A quick sign of scientific notation, in which long ids lose their digits."""
    return any(b"+" in b.tobytes() for b in bytes_of(strings))


def _cast(strings: Any, kind: Any) -> Any:
    try:
        strings[:20].cast(kind)  # failing on the whole column is slow
        return strings.cast(kind)
    except pa.ArrowInvalid:
        return None


def integers(strings: Any) -> Any:
    """None unless each is written in the shortest way, so that no two ids become one."""
    if (numbers := _cast(strings, pa.int64())) is None:
        return None
    if any(b.max(initial=0) > ord("9") for b in bytes_of(strings)) and first(strings, "[xX]"):
        return None
    shortest = len(numbers) - numbers.null_count
    for chunk in getattr(numbers, "chunks", [numbers]):
        values = (chunk.fill_null(0) if chunk.null_count else chunk).to_numpy()
        if values.min(initial=0) < 0:
            shortest, values = shortest + np.count_nonzero(values < 0), abs(values)
        for k in range(1, len(str(values.max(initial=0)))):
            shortest += np.count_nonzero(values >= 10**k)
    return numbers if shortest == (pc.sum(pc.binary_length(strings)).as_py() or 0) else None


def plain(strings: Any, decimal: str | None) -> Any:
    """The quick way for a clean column: whole numbers, or decimals that can only be decimals."""
    if (whole := integers(strings)) is not None:
        return whole
    if decimal != "," and readings(strings[:SAMPLE]) == ["."]:
        return _cast(strings, pa.float64())
    return None


def all_integral(floats: Any) -> bool:
    return pc.all(pc.equal(pc.floor(floats), floats), min_count=0).as_py()


def _first_block(strings: Any, is_id: bool) -> Any:
    """Whole numbers with a point wait as text: it may be only that of a code such as -9.0."""
    found = integers(strings) if is_id or has_plus(strings) else plain(strings, None)
    waits = found is None or (found.type == pa.float64() and all_integral(found))
    return strings if waits else found


def narrowed(batches: Iterator[Any], ids: Container[int]) -> pa.Table | None:
    """Convert clean columns of numbers block by block, so that their text is never held whole.

    None if a column starts clean and does not stay so. Those at ``ids`` never become decimals.
    """
    done: list[Any] = []
    for batch in batches:
        if not len(batch):
            continue
        columns = batch.columns
        for j, strings in enumerate(columns):
            if not done:
                columns[j] = _first_block(strings, j in ids)
            elif (kind := done[0].schema.types[j]) != strings.type:
                columns[j] = integers(strings) if kind == pa.int64() else _cast(strings, kind)
                if columns[j] is None or (kind != pa.int64() and has_plus(strings)):
                    return None
        done.append(pa.record_batch(columns, batch.schema.names))
    return pa.Table.from_batches(done) if done else None
