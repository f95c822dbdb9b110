"""A column means what its file says, an odd one costs only itself, and a cut file is refused."""

import datetime as dt
import io
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st
from xlsxwriter import Workbook

import bikit as bk
from bikit._linear import build_design, complete_rows
from bikit.tables import kind_of


def r_vector(values, **attributes):
    """An R object, with attributes such as R's own packages set."""
    if isinstance(values, list):
        node = replace(rdata.conversion.convert_python_to_r_object([]), value=values)
    else:
        node = rdata.conversion.convert_python_to_r_object(values)
    if not attributes:
        return node
    named = {key.rstrip("_"): value for key, value in attributes.items()}
    info = replace(node.info, attributes=True, object="class" in named)
    return replace(node, info=info, attributes=r_pairs(named))


def r_pairs(named):
    chain = rdata.conversion.convert_python_to_r_object(None)
    for name, value in reversed(named.items()):
        link = rdata.conversion.convert_python_to_r_data({name: None}, file_type="rda").object
        node = value if isinstance(value, rdata.parser.RObject) else r_vector(np.array(value))
        chain = replace(link, value=(node, chain))
    return chain


def r_frame(rows, **columns):
    unnamed = r_vector(np.ma.array([0, -rows], mask=[True, False], dtype="int32"))
    about = {"names": list(columns), "class_": ["data.frame"], "row.names": unnamed}
    return r_vector(list(columns.values()), **about)


def r_file(node):
    """Of one object, or of a workspace if they are named."""
    is_workspace = isinstance(node, dict)
    data = rdata.conversion.convert_python_to_r_data(None)
    data = replace(data, object=r_pairs(node) if is_workspace else node)
    return rdata.unparser.unparse_data(data, file_type="rda" if is_workspace else "rds")


def since(origin, unit, dates):
    return np.array([(date - origin) / unit for date in dates])


DAY, SECOND, HOUR = dt.timedelta(days=1), dt.timedelta(seconds=1), dt.timedelta(hours=1)


def as_arrow(table):
    return pa.table(table | {"pay": pa.array(table["pay"], pa.decimal128(9, 2))})


def as_frame(table):
    start = np.array(table["start"], "datetime64[s]")
    pay = list(map(float, table["pay"]))
    return pd.DataFrame(table | {"pay": pay, "start": start}).astype({"job": object})


def to_workbook(table, path, clock="[h]:mm"):
    with Workbook(path) as book:
        sheet = book.add_worksheet()
        formats = {"start": "yyyy-mm-dd", "shift": clock}
        for j, (name, values) in enumerate(table.items()):
            style = book.add_format({"num_format": formats.get(name, "General")})
            sheet.write_column(0, j, [name, *values], style)


def to_readstat(write, origin, unit, formats):
    def to_file(table, path):
        frame = as_frame(table).astype({"union": float})
        frame["start"] = since(origin, unit, table["start"])
        frame["shift"] = [span / SECOND for span in table["shift"]]
        write(frame, path, variable_format=formats)

    return to_file


def to_stata(table, path):
    frame = as_frame(table).assign(shift=[span / HOUR for span in table["shift"]])
    days = since(dt.date(1960, 1, 1), DAY, table["start"])
    pyreadstat.write_dta(
        frame.assign(start=days).astype({"union": float}), path, variable_format={"start": "%td"}
    )


def to_r(table, path):
    frame = as_frame(table)
    columns = {name: r_vector(frame[name].to_numpy()) for name in ("pay", "union")}
    columns["job"] = r_vector(np.array(table["job"]))
    columns["start"] = r_vector(since(dt.date(1970, 1, 1), DAY, table["start"]), class_=["Date"])
    hours = np.array([span / HOUR for span in table["shift"]])
    columns["shift"] = r_vector(hours, class_=["difftime"], units=["hours"])
    path.write_bytes(r_file(r_frame(len(frame), **columns)))


def to_folder(table, path):
    path.mkdir()
    pq.write_table(as_arrow(table)[:2], path / "a.parquet")
    as_frame(table)[2:].to_csv(path / "b.csv", index=False)


WRITERS = {
    "csv": lambda table, path: as_frame(table).to_csv(path, index=False),
    "xlsx": to_workbook,
    "xlsx with a clock": lambda table, path: to_workbook(table, path, "h:mm"),
    "parquet": lambda table, path: pq.write_table(as_arrow(table), path),
    "spark": lambda table, path: as_frame(table).to_parquet(
        path, use_deprecated_int96_timestamps=True, store_schema=True
    ),
    "feather": lambda table, path: polars.from_arrow(as_arrow(table)).write_ipc(path),
    "dta": to_stata,
    "xpt": to_readstat(
        pyreadstat.write_xport, dt.date(1960, 1, 1), DAY, {"start": "DATE9.", "shift": "TIME8."}
    ),
    "sav": to_readstat(
        pyreadstat.write_sav, dt.date(1582, 10, 14), SECOND, {"start": "DATE11", "shift": "TIME8"}
    ),
    "rds": to_r,
    "folder": to_folder,
}
IN_MEMORY = {
    "pandas": lambda table: as_frame(table).assign(pay=table["pay"]),
    "arrow types": lambda table: as_arrow(table).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": as_arrow,
    "polars": lambda table: polars.from_arrow(as_arrow(table)),
}
ROWS = st.fixed_dictionaries(
    {
        "pay": st.decimals(-5_000, 5_000, places=2),
        "union": st.booleans(),
        "start": st.dates(dt.date(1901, 1, 1), dt.date(2400, 1, 1)),
        "shift": st.integers(1, 4_000).map(lambda minutes: dt.timedelta(minutes=minutes)),
        "job": st.sampled_from(["clerk", "nurse"]),
    }
)
OPEN_ENDED = {
    "pay": Decimal("35.67"),
    "union": True,
    "start": dt.date(9999, 12, 31),
    "shift": 7.5 * HOUR,
    "job": "clerk",
}


@settings(max_examples=5)
@given(rows=st.lists(ROWS, min_size=2, max_size=6))
def test_one_table_in_every_format_gives_one_design(tmp_path_factory, rows):
    rows = [*rows, OPEN_ENDED, OPEN_ENDED | {"job": "nurse"}]
    table = {name: [row[name] for row in rows] for name in OPEN_ENDED}
    terms = {
        "I(pay**2)": [float(pay) ** 2 for pay in table["pay"]],
        "I(union + union)": [2 * union for union in table["union"]],
        "I(start.dt.year)": [start.year for start in table["start"]],
        "I(start.dt.day_of_year)": [start.timetuple().tm_yday for start in table["start"]],
        "shift": [span / HOUR for span in table["shift"]],
        "job": [job == "nurse" for job in table["job"]],
    }
    frames = {route: convert(table) for route, convert in IN_MEMORY.items()}
    for route, write in WRITERS.items():
        write(table, path := tmp_path_factory.mktemp("types") / "jobs")
        frames[route] = bk.read_table(path)
    for route, frame in frames.items():
        design = build_design(complete_rows(frame, {"control": terms}).frame, terms)
        expected = np.array(list(terms.values()), float)
        np.testing.assert_allclose(design.matrix.toarray().T, expected, 1e-12, err_msg=route)


def test_a_folder_on_dask_keeps_decimals_and_durations(tmp_path):
    rng = np.random.default_rng(0)
    age, minutes = rng.integers(2_000, 6_000, (2, 60))
    frame = pd.DataFrame({"worker": np.arange(60) // 4, "firm": rng.integers(3, size=60)})
    frame = frame.assign(y=rng.normal(size=60), age=age / 100, shift=minutes / 60)
    typed = frame.assign(
        age=[Decimal(int(a)).scaleb(-2) for a in age], shift=pd.to_timedelta(minutes, unit="m")
    )
    typed[:30].to_parquet(tmp_path / "a.parquet")
    typed[30:].to_csv(tmp_path / "b.csv", index=False)
    ours, theirs = (
        bk.akm.fit(bk.Panel(source, outcome="y"), ["I((age - 45)**2)", "shift"])
        for source in (tmp_path, frame)
    )
    np.testing.assert_allclose(ours.params, theirs.params, rtol=1e-6)
    assert "duration_in_hours" in [note.kind for note in ours.notes if "'shift'" in note]
    frame[30:].to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(bk.DataError, match=r"'shift' is timedelta.* in one file and float64"):
        bk.akm.fit(bk.Panel(tmp_path, outcome="y"), ["shift"])


def test_decimal_ids_stay_exact():
    for ids in ([2**60, 2**60 + 1], [10**30, 10**30 + 1]):
        column = pa.array(map(Decimal, ids), pa.decimal128(38, 0))
        assert list(map(int, bk.Panel(pa.table({"worker": column, "firm": [1, 1]})).workers)) == ids


def test_what_r_declares():
    haven = {"class_": ["haven_labelled_spss", "haven_labelled", "vctrs_vctr", "double"]}
    labels = r_vector(np.array([1.0, 2, 3]), names=["low", "mid", "high"])
    gappy = np.ma.array([1, 0, 2, 1], mask=[0, 1, 0, 0], dtype="int32")
    file = r_file(
        r_frame(
            4,
            y=r_vector(np.array([-9.0, 1, 98, 2]), na_values=[-9.0], na_range=[97.0, 99], **haven),
            edu=r_vector(np.array([1.0, 2, 3, 1]), labels=labels, **haven),
            start=r_vector(np.full(4, 978303600.0), class_=["POSIXct"], tzone=["Europe/Berlin"]),
            day=r_vector(gappy, class_=["IDate", "Date"]),
            grade=r_vector(gappy, levels=["z", "a"], class_=["ordered", "factor"]),
            scaled=r_vector(np.arange(4.0), dim=np.int32([4, 1])),
            long=r_vector(np.int64([2**60 + 1, -(2**63), 1, 2]).view(float), class_=["integer64"]),
        )
    )
    frame = bk.read_table(file)
    np.testing.assert_array_equal(frame["y"], [np.nan, 1, np.nan, 2])
    assert [note.kind for note in complete_rows(frame, {"control": "edu"}).notes] == [
        "labelled_codes"
    ]
    assert frame["start"][0] == pd.Timestamp("2001-01-01")
    assert frame["day"][:2].tolist() == [pd.Timestamp("1970-01-02"), pd.NaT]
    assert frame["grade"].cat.codes.tolist() == [0, -1, 1, 0] and frame["grade"].min() == "z"
    assert frame["scaled"].tolist() == [0, 1, 2, 3]
    assert frame["long"][:2].tolist() == [2**60 + 1, pd.NA]


def test_an_odd_column_costs_only_itself():
    ids = r_vector(np.int32([1, 2]))
    matrix = r_vector(np.arange(4.0), dim=np.int32([2, 2]))
    file = r_file(r_frame(2, worker=ids, firm=ids, wide=matrix))
    assert bk.Panel(bk.read_table(file)).n_obs == 2
    for use in (
        lambda: bk.read_table(file, columns=["wide"]),
        lambda: bk.Panel(bk.read_table(file), firm="wide"),
        lambda: bk.Panel(bk.read_table(file), outcome="wide"),
    ):
        with pytest.raises(bk.DataError, match="The column 'wide'") as error:
            use()
        assert "damaged" not in str(error.value)


def test_a_workspace_with_several_tables_and_an_object_that_cannot_be_converted():
    tables = {name: r_frame(1, **{name: r_vector(np.ones(1))}) for name in "abc"}
    broken = r_vector(np.int32([7]), class_=["factor"])
    assert list(bk.read_table(r_file({"other": broken, "a": tables["a"]}))) == ["a"]
    assert list(bk.read_table(r_file(tables), sheet="b")) == ["b"]
    with pytest.raises(bk.DataError, match=r"'a', 'b', 'c'.*sheet="):
        bk.read_table(r_file(tables))


@pytest.mark.parametrize("route", ["xlsx", "parquet", "feather", "dta", "xpt", "sav", "rds"])
def test_a_file_cut_short_is_refused(tmp_path, route):
    WRITERS[route]({name: [value] * 30 for name, value in OPEN_ENDED.items()}, tmp_path / "jobs")
    data = (tmp_path / "jobs").read_bytes()
    for length in [*range(80, len(data), 80), len(data) - 1]:
        with pytest.raises(bk.DataError):
            bk.read_table(data[:length])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'[{"a": 1, "b": 2}]', r"It is JSON,.*read_json\(path\)"),
        (b'{"a": 1, "b": 2}\n{"a": 3, "b": 4}\n', "It is JSON Lines.*lines=True"),
        (b"<html><table><tr><td>1</td></tr></table>", "It is HTML.*read_html"),
        (b"\x89HDF\r\n\x1a\n\0", "It is HDF5.*read_hdf"),
        (b"\x80\x05\x95\0", "It is a pickle.*read_pickle"),
    ],
)
def test_another_format_is_refused_by_name(data, message):
    with pytest.raises(bk.DataError, match=message):
        bk.read_table(data)


def test_a_merged_cell_holds_for_all_its_rows():
    with Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:B1", "Payroll")
        sheet.write_row("A2", ["worker", "firm"])
        sheet.write_column("A3", [1, 2, 3, 4])
        sheet.merge_range("B3:B5", "Mill")
    assert bk.read_table(file.getvalue())["firm"].fillna("").tolist() == ["Mill"] * 3 + [""]


def test_a_panic_in_the_workbook_library_is_an_error_like_any_other(monkeypatch):
    class Panic(BaseException):
        @classmethod
        def from_filelike(cls, file):
            raise cls

    monkeypatch.setattr("python_calamine.CalamineWorkbook", Panic)
    with pytest.raises(bk.DataError, match="workbook, but is damaged"):
        bk.read_table(b"\xd0\xcf\x11\xe0")


def test_a_korean_code_page(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"firm": ["QQQQ"]}), tmp_path / "jobs")
    data = (tmp_path / "jobs").read_bytes().replace(b"QQQQ", "삼성".encode("euc-kr"))
    assert bk.read_table(data, encoding="EUC-KR")["firm"].tolist() == ["삼성"]


@pytest.mark.parametrize(
    ("cells", "kind", "last"),
    [
        (["7:30", "35:15:36"], "duration", pd.Timedelta(hours=35.26)),
        (["30jun2020", "31dec9999"], "date", dt.datetime(9999, 12, 31)),
        (["30/06/20 1:05 PM", "Wed 01/07/20 12:30 am"], "date", dt.datetime(2020, 7, 1, 0, 30)),
        (["01.02.2020"], "date", dt.datetime(2020, 2, 1)),
        (["30/06/2020", "06/30/2020"], "text", "06/30/2020"),
        (["x", 'a\\"b'], "text", 'a\\"b'),
        (['"C:\\"', 'a\\"b'], "text", 'a\\"b'),
    ],
)
def test_cells_of_text(cells, kind, last):
    values = bk.read_table("".join(f"1,{cell}\n" for cell in cells).encode(), names=["a", "b"])["b"]
    assert (kind_of(values), values.iloc[-1]) == (kind, last)
