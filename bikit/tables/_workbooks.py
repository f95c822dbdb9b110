"""Spreadsheets as columns of strings."""

import re
import zipfile
from collections.abc import Iterable, Iterator
from io import BytesIO
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import unescape

import pyarrow as pa

from bikit.errors import DataError
from bikit.tables import _header, _values
from bikit.tables._options import Options
from bikit.tables._types import Stored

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
        lowest = max(lowest, (row, column))
        widest = max(widest, (column, row))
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
        repeats = int(stated[1]) if (stated := re.search(rb'-repeated="(\d+)', tag[2])) else 1
        if tag[1] == b"row":
            row += repeats
            column = 0
        else:
            column += repeats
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


def _spelt(cell: Any) -> str:
    """A number of over 15 digits is written as a spreadsheet knows it."""
    if type(cell) not in (int, float):
        return str(cell)
    return f"{cell:.14E}" if abs(cell) >= 1e15 else str(cell).removesuffix(".0")


def _sheet(data: bytes, options: Options) -> Any:
    from python_calamine import CalamineWorkbook

    for name, rows in _stored_sheets(data, options.sheet):
        _require_compact(name, rows)
    book = CalamineWorkbook.from_filelike(BytesIO(data))
    names = book.sheet_names
    if options.sheet is None and len(names) > 1:
        sheets = map(book.get_sheet_by_name, names)
        names = [s.name for s in sheets if s.height > 1 and s.width > 1] or names[:1]
    return book.get_sheet_by_name(options.table(names))


def read(data: bytes, options: Options) -> Stored:
    """The cells are spelt out, and then read as those of a text file are."""
    sheet = _sheet(data, options)
    cells = sheet.to_python(skip_empty_area=False)
    cells = cells[: len(cells) - options.skip_footer]
    skipped = options.skip_rows or 0
    head = [list(map(_spelt, row)) for row in cells[skipped:][: _header.SAMPLE]]
    header, first = _header.find(head, range(skipped, len(cells)), options)
    start = skipped + first
    for (top, j), (bottom, _) in sheet.merged_cell_ranges or []:
        if top >= start:  # a merged cell holds for all of its rows
            for row in cells[top : bottom + 1]:
                row[j : j + 1] = cells[top][j : j + 1]  # it may lie beyond the filled cells
    if not (columns := list(zip(*cells[start:], strict=True))):
        raise _header.NoRows
    native = [j for j, column in enumerate(columns) if float in map(type, column)]
    strings = [pa.array(map(_spelt, column)) for column in columns]
    table = pa.table(strings, _header.completed(header, len(columns)))
    return _values.stored(table, "\t", options, native)
