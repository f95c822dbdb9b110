"""Finding the column names among titles and blank rows."""

import re
from collections.abc import Sequence
from itertools import compress, takewhile, zip_longest
from statistics import fmean
from unicodedata import normalize

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables._options import Options
from bikit.tables._spelling import MARKS

SAMPLE = 200  # the layout is told from this many lines
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s/:-]*([eE][-+]?\d+)?")

Rows = list[list[str]]


class NoRows(DataError):
    """An error in a single file, and none in one of a folder's."""

    def __init__(self, message: str = "It has column names and no rows.") -> None:
        super().__init__(message)


def filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def _is_word(cell: str) -> bool:
    return cell.strip() not in {"", ".", *MARKS} and not _is_number(cell)


def _header_row(rows: Rows, starts: Sequence[int]) -> int:
    """A row of names is about as full as the data, and has words above columns of numbers."""
    counts = list(map(filled, rows))
    widest = max(counts)
    full = [k for k, n in enumerate(counts) if n > widest / 2 or n == widest - 1 > 1]
    columns = zip_longest(*(rows[k] for k in full[len(full) // 2 :]), fillvalue="")
    numeric = [fmean(map(_is_number, column)) >= 0.5 for column in columns]
    if not any(numeric):
        return max(full[:5], key=counts.__getitem__)
    above = list(takewhile(lambda k: any(map(_is_word, compress(rows[k], numeric))), full))
    if not above:
        raise DataError(
            f"Line {starts[full[0]] + 1} holds {checks.examples(rows[full[0]])}, which look like "
            "data and not like names. If there is no header, pass names=[...]. If that is the "
            f"header, pass skip_rows={starts[full[0]]}."
        )
    words = {k: sum(map(_is_word, rows[k])) for k in above}
    *rivals, best = (k for k in above if words[k] == max(words.values()))
    rivals = [k for k in rivals if all(counts[k:best])]  # no blank row sets them apart
    # A title that holds commas is a sentence: each is followed by a space.
    rivals = [k for k in rivals if not all(cell.startswith(" ") for cell in rows[k][1:])]
    if rivals:
        one = starts[rivals[0]]
        other = starts[best]
        raise DataError(
            f"Either line {one + 1} or line {other + 1} could be the header. Say how many lines "
            f"come before it: skip_rows={one} or skip_rows={other}."
        )
    return best


def find(rows: Rows, starts: Sequence[int], options: Options) -> tuple[list[str], int]:
    """The names, and the number of rows before the data. ``starts`` holds their line numbers."""
    if not any(map(filled, rows)):
        raise DataError("It is empty.")
    if options.names is not None:
        return list(map(str, options.names)), 0
    k = next(k for k, row in enumerate(rows) if filled(row))
    if options.skip_rows is None:
        k = _header_row(rows, starts)
    visible = (re.sub("[\u200b\ufeff]", "", cell) for cell in rows[k])
    return [" ".join(normalize("NFC", cell).split()) for cell in visible], k + 1


def completed(names: list[str], width: int) -> list[str]:
    if filled(names[width:]):
        raise DataError(
            f"There are {len(names)} names for {width} columns. Check sep= and skip_rows=."
        )
    return names[:width] + [""] * (width - len(names))
