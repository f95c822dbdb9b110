"""Spreadsheets as columns of strings."""

import re
from collections.abc import Iterable
from io import BytesIO
from operator import itemgetter
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import unescape
from zipfile import ZipFile

import pyarrow as pa
from xlsxwriter.utility import xl_cell_to_rowcol, xl_rowcol_to_cell

from bikit.errors import DataError
from bikit.tables import _header, _values
from bikit.tables._options import Options
from bikit.tables._types import Stored

Places = Iterable[tuple[int, int]]  # the row and the column of each filled cell, counted from 0

_XLSX_CELL = re.compile(r'<(?:\w+:)?c [^>]*?\br="([A-Z]+\d+)"[^>]*(?<!/)><(?!/)')
_ODS_TAG = re.compile(
    r'<table:(?:covered-)?table-(row|cell)\b(?=(?:[^>]*-repeated="(\d+))?)([^>]*)>'
)


def _require_compact(sheet: str, places: Places) -> None:
    """The library that reads a sheet holds every cell up to the farthest one, filled or not."""
    filled = [(0, 0), *places]
    lowest = max(filled)
    widest = max(filled, key=itemgetter(1))
    if lowest[0] * widest[1] > 1_000_000 + 20 * len(filled):
        stray = xl_rowcol_to_cell(*(lowest if lowest[0] > len(filled) else widest))
        raise DataError(
            f"The cell {stray} of the sheet {sheet!r} holds something, perhaps a space, far from "
            "the table. Delete that cell, and save the workbook again."
        )


def _ods_places(xml: str) -> Places:
    row = column = -1
    for tag, repeats, attributes in _ODS_TAG.findall(xml):
        column += int(repeats or 1)
        if tag == "row":
            row += int(repeats or 1)
            column = -1
        if "value-type" in attributes:
            yield row, column


def _stored_sheets(archive: ZipFile, wanted: str | None) -> Iterable[tuple[str, Places]]:
    """The filled cells of the sheets that will be loaded, straight from the XML of ods and xlsx."""
    if "content.xml" in archive.namelist():  # all of its sheets are loaded at once
        for xml in archive.read("content.xml").decode(errors="ignore").split("<table:table ")[1:]:
            yield unescape(re.findall('table:name="(.*?)"', xml)[0]), _ods_places(xml)
    elif "xl/workbook.xml" in archive.namelist():
        links = ElementTree.parse(archive.open("xl/_rels/workbook.xml.rels")).getroot()
        files = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        for sheet in ElementTree.parse(archive.open("xl/workbook.xml")).iterfind(".//{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            member = re.sub("^/?(xl/)?", "xl/", files[link])
            if wanted in (None, name := sheet.attrib["name"]) and member in archive.namelist():
                xml = archive.read(member).decode(errors="ignore")
                yield name, map(xl_cell_to_rowcol, _XLSX_CELL.findall(xml))


def _spelt(cell: Any) -> str:
    """A number of over 15 digits is written as a spreadsheet knows it."""
    if type(cell) not in (int, float):
        return str(cell)
    return f"{cell:.14E}" if abs(cell) >= 1e15 else str(cell).removesuffix(".0")


def _sheet(data: bytes, options: Options) -> Any:
    from python_calamine import CalamineWorkbook

    if data.startswith(b"PK"):
        for name, places in _stored_sheets(ZipFile(BytesIO(data)), options.sheet):
            _require_compact(name, places)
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
