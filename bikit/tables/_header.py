"""Finding the column names among titles and blank rows."""

import re
from collections.abc import Sequence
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


def _is_word(cell: str) -> bool:
    return cell.strip() not in {"", ".", *MARKS} and not _NUMBER.fullmatch(cell.strip())


def _header_row(rows: Rows, starts: Sequence[int]) -> int:
    """A row of names is about as full as the data, and has words above columns of numbers."""
    counts = [filled(row) for row in rows]
    widest = max(counts)
    full = [k for k, n in enumerate(counts) if n > widest / 2 or n == widest - 1 > 1]
    body = [rows[k] for k in full[len(full) // 2 :]]
    numeric = [
        j
        for j in range(max(map(len, body)))
        if 2 * sum(bool(_NUMBER.fullmatch(row[j].strip())) for row in body if j < len(row))
        >= len(body)
    ]
    if not numeric:
        return max(full[:5], key=counts.__getitem__)
    above = []  # the rows above the numbers
    for k in full:
        if not any(_is_word(rows[k][j]) for j in numeric if j < len(rows[k])):
            break
        above.append(k)
    if not above:
        raise DataError(
            f"Line {starts[full[0]] + 1} holds {checks.examples(rows[full[0]])}, which look like "
            "data and not like names. If there is no header, pass names=[...]. If that is the "
            f"header, pass skip_rows={starts[full[0]]}."
        )

    def words(k: int) -> int:
        return sum(map(_is_word, rows[k]))

    above = [k for k in above if words(k) == max(map(words, above))]
    rivals = [k for k in above[:-1] if all(counts[k : above[-1]])]  # no blank row sets them apart
    # A title that holds commas is a sentence: each is followed by a space.
    rivals = [k for k in rivals if not all(cell[:1] == " " for cell in rows[k][1:])]
    if rivals:
        one = starts[rivals[0]]
        other = starts[above[-1]]
        raise DataError(
            f"Either line {one + 1} or line {other + 1} could be the header. Say how many lines "
            f"come before it: skip_rows={one} or skip_rows={other}."
        )
    return above[-1]


def find(rows: Rows, starts: Sequence[int], options: Options) -> tuple[list[str], int]:
    """The names, and the number of rows before the data. ``starts`` holds their line numbers."""
    if not any(map(filled, rows)):
        raise DataError("It is empty.")
    if options.names is not None:
        return [str(name) for name in options.names], 0
    k = (
        next(k for k, row in enumerate(rows) if filled(row))
        if options.skip_rows is not None
        else _header_row(rows, starts)
    )
    return [
        " ".join(normalize("NFC", cell).replace("\u200b", "").replace("\ufeff", "").split())
        for cell in rows[k]
    ], k + 1


def completed(names: list[str], width: int) -> list[str]:
    if filled(names[width:]):
        raise DataError(
            f"There are {len(names)} names for {width} columns. Check sep= and skip_rows=."
        )
    return names[:width] + [""] * (width - len(names))
