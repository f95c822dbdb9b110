"""Spreadsheets as columns of strings."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from io import BytesIO
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import unescape

import pyarrow as pa

from bikit._base import checks
from bikit.errors import DataError
from bikit.tables import _binary, _header
from bikit.tables._options import Options

Extents = Iterator[tuple[int, int, int]]  # a row's number, its last filled column, its filled cells

_XLSX_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)')
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table-(row|cell)\b([^>]*)>")


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(ord("A") + (column - 1) % 26) if column else ""


def _require_compact(sheet: str, rows: Extents) -> None:
    """The library that reads a sheet holds every cell up to the farthest one, filled or not."""
    lowest = widest = (0, 0)
    filled = 0
    for row, column, count in rows:
        lowest, widest = max(lowest, (row, column)), max(widest, (column, row))
        filled += count
    if lowest[0] * widest[0] > 1_000_000 + 20 * filled:
        row, column = lowest if lowest[0] > filled else widest[::-1]
        raise DataError(
            f"The cell {_letters(column)}{row} of the sheet {sheet!r} holds something, perhaps a "
            "space, far from the table. Delete that cell, and save the workbook again."
        )


def _xlsx_rows(xml: bytes) -> Extents:
    for row in xml.split(b"row>"):
        if cells := _XLSX_CELL.findall(row):
            letters, number = cells[-1]
            column = sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1]))
            yield int(number), column, len(cells)


def _ods_rows(xml: bytes) -> Extents:
    row = column = 0
    for tag in _ODS_TAG.finditer(xml):
        repeats = int(found[1]) if (found := re.search(rb'-repeated="(\d+)', tag[2])) else 1
        row, column = (row + repeats, 0) if tag[1] == b"row" else (row, column + repeats)
        if b"value-type" in tag[2]:
            yield row, column, repeats


def _stored_sheets(data: bytes, wanted: str | None) -> Iterable[tuple[str, Extents]]:
    """The extents of the sheets that will be loaded, straight from the XML of xlsx and ods."""
    if not data.startswith(b"PK"):
        return
    archive = zipfile.ZipFile(BytesIO(data))
    if "content.xml" in archive.namelist():  # all of its sheets are loaded at once
        parts = re.split(rb'<table:table [^>]*?table:name="(.*?)"', archive.read("content.xml"))
        for name, xml in zip(parts[1::2], parts[2::2], strict=True):
            yield unescape(name.decode()), _ods_rows(xml)
    elif "xl/workbook.xml" in archive.namelist():
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        files = {link.get("Id"): link.get("Target", "") for link in links}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
            ".//{*}sheet"
        ):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            member = "xl/" + files[link].removeprefix("/").removeprefix("xl/")
            if wanted in (None, sheet.get("name")) and member in archive.namelist():
                yield sheet.get("name", ""), _xlsx_rows(archive.read(member))


def _loaded_rows(cells: list[list]) -> Extents:
    for number, row in enumerate(cells, 1):
        if count := len(row) - row.count(""):
            yield number, next(j for j in range(len(row), 0, -1) if row[j - 1] != ""), count


def _spelt(cell: Any) -> str:
    """A number of over 15 digits is written as a spreadsheet knows it."""
    if not isinstance(cell, int | float) or isinstance(cell, bool):
        return str(cell)
    return f"{cell:.14E}" if abs(cell) >= 1e15 else str(cell).removesuffix(".0")


def _cells(data: bytes, wanted: str | None) -> list[list]:
    from python_calamine import CalamineWorkbook

    for name, rows in _stored_sheets(data, wanted):
        _require_compact(name, rows)
    book = CalamineWorkbook.from_filelike(BytesIO(data))
    if wanted is not None:
        checks.choice("sheet", wanted, book.sheet_names)
    sheets = [book.get_sheet_by_name(name) for name in ([wanted] if wanted else book.sheet_names)]
    tables = [s for s in sheets if s.height > 1 and s.width > 1] or sheets[:1]
    if len(tables) > 1:
        found = checks.examples([s.name for s in tables], 8)
        raise DataError(f"It has tables on the sheets {found}. Name one with sheet=.")
    cells = tables[0].to_python(skip_empty_area=False)
    _require_compact(tables[0].name, _loaded_rows(cells))  # for xls and xlsb
    return cells


def read(data: bytes, options: Options) -> tuple[pa.Table, set[int]]:
    """The cells as strings, and the columns in which some were true numbers."""
    skipped = options.skip_rows or 0
    with _binary.reading("a workbook"):
        cells = _cells(data, options.sheet)[skipped:]
    cells = cells[: len(cells) - options.skip_footer]
    rows = [list(map(_spelt, row)) for row in cells]
    header, first = _header.find(rows[:200], range(skipped, skipped + 200), options)
    columns = [pa.array(column, pa.string()) for column in zip(*rows[first:], strict=True)]
    if not columns:
        raise _header.NoRows
    native = {
        j for j in range(len(columns)) if any(isinstance(row[j], float) for row in cells[first:])
    }
    return pa.table(columns, _header.completed(header, len(columns))), native
