"""Limits hold before memory goes."""

import gzip
import io
import subprocess
import sys
import zipfile

import pytest
from xlsxwriter import Workbook

import bikit as bk


def workbook(stray):
    """Cells are moved in the XML, since the writer would walk through every row up to them."""
    with Workbook(file := io.BytesIO(), {"in_memory": True}) as book:
        for name in ("clean", "jobs"):
            sheet = book.add_worksheet(name)
            for k, row in enumerate([["a", "b"], [1, 2], [3, 4]]):
                sheet.write_row(k, 0, row)
            sheet.write_blank("C8", None, book.add_format({"bold": True}))
        sheet.write_string("H9", " ")
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(moved := io.BytesIO(), "w") as new:
        for member in old.namelist():
            xml = old.read(member).decode().replace('"H9"', f'"{stray}"')
            new.writestr(member, xml.replace('"C8"', '"C900000"'))
    return moved.getvalue()


@pytest.mark.parametrize("cell", ["Z1048576", "XFD1048576", "XFD100"])
def test_a_stray_cell_is_named(cell):
    with pytest.raises(bk.DataError, match=f"cell {cell} of the sheet 'jobs'"):
        bk.read_table(workbook(cell), sheet="jobs")
    assert bk.read_table(workbook(cell), sheet="clean").shape == (2, 2)


def test_a_stray_cell_nearby_does_no_harm():
    assert bk.read_table(workbook("H500"), sheet="jobs").shape == (2, 2)


def test_a_stray_cell_in_an_open_document():
    cell = '<table:table-cell office:value-type="string"><text:p>a</text:p></table:table-cell>'
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr(
            "content.xml",
            f'<table:table table:name="jobs"><table:table-row>{cell}</table:table-row>'
            '<table:table-row table:number-rows-repeated="999998"/><table:table-row>'
            f'<table:table-cell table:number-columns-repeated="26"/>{cell}</table:table-row>',
        )
    with pytest.raises(bk.DataError, match="cell AA1000000 of the sheet 'jobs'"):
        bk.read_table(file.getvalue())


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
from bikit.cli import main
sys.exit(main(["identify", sys.argv[1], "--worker", "a", "--firm", "b"]))
"""


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_an_archive_of_ten_gigabytes_under_a_cap_of_three(tmp_path):
    (path := tmp_path / "jobs.gz").write_bytes(gzip.compress(b"1,2\n" * 2**22) * 640)
    done = subprocess.run([sys.executable, "-c", CAPPED, path], capture_output=True, text=True)
    assert done.returncode == 1 and "which is the limit with this much memory" in done.stderr
