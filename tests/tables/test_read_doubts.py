"""Where a file can be read in two ways, the error names the argument that settles it."""

import gzip
import io

import pandas as pd
import pytest
from markets import reference_file

import bikit as bk


@pytest.mark.parametrize(
    ("text", "message", "options", "column"),
    [
        ("a;b\nx;1.234\ny;2.345\n", "'1.234' could have.*decimal=", {"decimal": ","}, [1234, 2345]),
        ('a,b\nx,"1,234"\ny,5\n', "decimal=", {"decimal": "."}, [1234, 5]),
        ("a,b\nx,01/02/2020\n", "day_first=", {"day_first": True}, [pd.Timestamp("2020-02-01")]),
        ("1,2\n3,4\n", r"names=\[", {"names": ["a", "b"]}, [2, 4]),
        ("id,pay\na,b\n1,2\n3,4\n5,6\n", "skip_rows=0 or skip_rows=1", {"skip_rows": 1}, [2, 4, 6]),
        ("a,b\n1,2\n3,4\nSource: INPS\n", "Line 4.*skip_footer=", {"skip_footer": 1}, [2, 4]),
        ("a|x;b\n1|1;2\n", "sep=", {"sep": ";"}, [2]),
        ("a,b\n1,Wrocław\n".encode("cp1250"), "encoding=", {"encoding": "cp1250"}, ["Wrocław"]),
        ("a,b\n1,Москва\n".encode("cp1251"), "Line 2", {"encoding": "cp1251"}, ["Москва"]),
        ("a,a,b\n1,2,3\n", "Two columns are called 'a'", {"columns": ["b"]}, [3]),
    ],
)
def test_an_argument_settles_it(text, message, options, column):
    data = text if isinstance(text, bytes) else text.encode()
    with pytest.raises(bk.DataError, match=message):
        bk.read_table(data)
    assert bk.read_table(data, **options)["b"].tolist() == column


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("a;b\n0,5;1.234\n", [1234]),
        ("a\tb\nx\t1.234\ny\t2.345\n", [1.234, 2.345]),
        ("sep=;\na;b\n1;−2,5\n", [-2.5]),
        ("Payroll, Veneto\na,b\n1,2\n", [2]),
        ('a, b\n1, "x, y"\n', ["x, y"]),
        ("a   b\n 1  2.5\n", [2.5]),
        (",a,b\n0,x,1\n1,y,2\n", [1, 2]),
        ("a,b\n1,2,\n3,4,\n", [2, 4]),
        ('a,b\n1,"two\nlines"\n', ["two\nlines"]),
        ("a,b\n1,12E3\n2,12000\n", ["12E3", "12000"]),
        ("a,b\n1,0x1F\n2,31\n", ["0x1F", "31"]),
        ("a,b\n1,e\u0301 x\n2,é\xa0x\n", ["é x", "é x"]),
        ("a,b\n1,2020q3\n2,2020m7\n3,Jul-20\n", [pd.Timestamp("2020-07-01")] * 3),
        ("a,b\n" + "1,7\n" * 5_000 + "2,007\n", ["7"] * 5_000 + ["007"]),
        ("a,b\n" + "1,7.5\n" * 5_000 + '2,"1,000.5"\n', [7.5] * 5_000 + [1000.5]),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_the_file_itself_settles_it(text, column):
    assert bk.read_table(text.encode())["b"].tolist() == column


@pytest.mark.parametrize("firm", ["12", "Mill"])
def test_an_id_called_na_is_never_guessed(firm):
    data = f"worker,firm,wage\n1,{firm},1.5\n1,NA,2.5\n2,{firm},NA\n".encode()
    for attempt in (
        lambda: bk.Panel(bk.read_table(data)),
        lambda: bk.read_table(data, ids=["firm"]),
    ):
        with pytest.raises(bk.DataError, match=r"'firm' holds 'NA'.*missing=\{'firm': \['NA'\]\}"):
            attempt()
    named, absent = (
        bk.Panel(bk.read_table(data, missing={"firm": marks}), outcome="wage")
        for marks in ([], ["NA"])
    )
    assert set(named.firms) == {firm, "NA"} and named.dropped == {"with missing outcome": 1}
    assert absent.dropped == {"with missing firm": 1, "with missing outcome": 1}


def test_ids_that_look_like_decimals_are_not_merged():
    data = b"worker,firm\n1,1.1\n1,1.10\n"
    with pytest.raises(bk.DataError, match=r"ids=\['firm'\]"):
        bk.Panel(bk.read_table(data))
    assert bk.Panel(bk.read_table(data, ids=["firm"])).firms.tolist() == ["1.1", "1.10"]


def test_a_workbook_with_two_tables():
    file, frame = io.BytesIO(), pd.DataFrame({"a": [1, 2], "b": [1.234, 2.345], "c": ["0,5", "1"]})
    with pd.ExcelWriter(file, engine="xlsxwriter") as book:
        for name in ("1990", "2000"):
            frame.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(bk.DataError, match=r"'1990', '2000'.*sheet="):
        bk.read_table(file.getvalue())
    read = bk.read_table(file.getvalue(), sheet="2000")
    pd.testing.assert_frame_equal(read, frame.assign(c=[0.5, 1]))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"a,b\n", "no rows"),
        (b"a,b\n1,2,5\n3,4,5\n", "2 names.*3 cells"),
        (b'a,b\n1,x\n2,"y\n3,z\n4,w\n', "quote on line 3"),
        (b"a,b\n1,2\n3\n4,5\n", "Line 3"),
        (gzip.compress(b"a,b\n1,2\n" * 99)[:-12], "cut short"),
        (b"a,b\n1,x\0\n", "Line 2 holds a zero byte"),
        (b"PAR1\0\0\0", "Parquet, but"),
        (b"<stata_dta><header>", "Stata, but"),
        (b"\xd0\xcf\x11\xe0 and no more", "workbook, but"),
        (bytes(range(256)), "binary file of an unknown kind"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81\xff", "binary file of an unknown kind"),
        (b"SQLite format 3\0" + b"\0\x01" * 500, "It is SQLite.*read_sql"),
        (b"\0" * 12 + b"\xc2\xea\x81\x60" + b"\0" * 99, "SAS, but"),
        (b"$FL2@(#) SPSS", "SPSS, but"),
        (b"ARROW1\0\0", "Feather, but"),
        (b"X\n\0\0\0\3", "R, but"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_is_refused(data, message):
    with pytest.raises(bk.DataError, match=message):
        bk.read_table(data)


def test_a_file_that_is_absent_or_unpacks_past_the_limit(tmp_path, monkeypatch):
    with pytest.raises(bk.DataError, match=r"jobs\.csv.*No such file"):
        bk.read_table(tmp_path / "jobs.csv")
    monkeypatch.setattr("bikit.tables._bytes.MAX_BYTES", 1_000)
    with pytest.raises(bk.DataError, match="limit"):
        bk.read_table(gzip.compress(b"a,b\n" + b"1,2\n" * 1_000))


def test_the_veneto_file_which_has_no_header():
    frame = bk.read_table(
        reference_file("veneto_extract.csv"), names=["worker", "firm", "year", "y"]
    )
    result = bk.akm.decompose(bk.Panel(frame, outcome="y", time="year"))
    assert result.params["var_firm"] == pytest.approx(0.010288591, abs=2e-7)
