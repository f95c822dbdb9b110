"""What is missing, what is an id, and what is true."""

import io
import sys

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from markets import careers, rebuilt

import bikit as bk


def firms(values, **reading):
    return bk.Panel(pd.DataFrame({"worker": range(len(values)), "firm": values}), **reading)


def column(*cells, **options):
    text = "a;b\n" + "".join(f"{k};{cell}\n" for k, cell in enumerate(cells))
    return bk.read_table(text.encode(), **options)["b"]


def test_arrows_nan_is_missing():
    values = pd.arrays.ArrowExtensionArray(pa.array([1.0, np.nan, 2.0], from_pandas=False))
    assert firms(values).dropped == {"with missing firm": 1}
    table = pd.DataFrame({"worker": 1, "firm": [1, 2, 3], "y": values})
    assert bk.Panel(table, outcome="y").dropped == {"with missing outcome": 1}


def test_arrows_dictionaries_are_cleaned_too():
    values = pd.arrays.ArrowExtensionArray(pa.array(["a", ".", None]).dictionary_encode())
    assert firms(values).dropped == {"with missing firm": 2}


def test_na_in_memory_is_settled_by_the_same_argument():
    with pytest.raises(bk.DataError, match="in memory too"):
        firms(["NA", "ZA"])
    assert firms(["NA", "ZA"], missing={"firm": ["NA"]}).firms.tolist() == ["ZA"]
    named = firms(["NA", "ZA"], missing={"firm": []})
    spread = bk.Panel(dd.from_pandas(named.frame, 2), missing={"firm": []})
    for same in (named, spread, bk.Panel(named.frame), bk.Panel.from_networkx(named.to_networkx())):
        assert same.firms.tolist() == ["NA", "ZA"]


def test_na_as_a_name_among_numbers_in_memory():
    assert firms([1.5, "NA"], missing={"firm": []}).firms.tolist() == [1.5, "NA"]


def test_estimators_of_plain_tables_share_the_rules():
    frame = bk.assortative.simulate.market(60).data
    unknown = frame.index % 9 == 0
    messy = frame.assign(
        firm=[str(j) if k % 2 else j for k, j in enumerate(frame["firm"])],
        x1=frame["x1"].astype(object).mask(frame.index == 1, "NA"),
    )
    messy.loc[unknown, "firm"] = "."
    fits = [
        bk.assortative.estimate(table, "firm", "x1", "z1")
        for table in (messy, frame[~unknown].drop(1))
    ]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)


def test_the_two_ends_of_a_dyad_share_their_ids():
    dyads = bk.differencing.simulate.dyads(25, 0.3).data
    one, other = (
        bk.differencing.tetrad_logit(table, covariates=["distance"]).params
        for table in (dyads, dyads.astype({"j": str}))
    )
    pd.testing.assert_series_equal(one, other)


def test_a_dot_in_a_control_is_no_level():
    panel = careers(0)
    frame = panel.frame
    fits = [
        bk.akm.fit(rebuilt(panel, frame.assign(kind=frame["kind"].replace("c", gap))), ["kind"])
        for gap in (".", None)
    ]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)


@pytest.mark.parametrize("code", [-9, -9.0, "-9", "-9.00", "-9,0"])
@pytest.mark.parametrize("ids", [[], ["b"]])
def test_a_code_matches_however_it_is_spelt(code, ids):
    for spelt in ("-9", "-9.0", "-9,00", "−9", "-09"):
        for other in ("19", "Mill", "2.5"):
            assert column(other, spelt, missing=[code], ids=ids).isna().tolist() == [False, True]


def test_nan_is_a_name_where_the_user_says_so():
    assert column("1.5", "nan", missing={"b": []}).tolist() == ["1.5", "nan"]


def test_a_code_matches_only_its_own_value():
    assert column("9.000", "9", decimal=",", missing=[9]).isna().tolist() == [False, True]
    assert column("-9e0", "-9.5", missing=[-9]).isna().tolist() == [True, False]
    assert column("007", "7", missing=["007"]).isna().tolist() == [True, False]
    narrow = pd.DataFrame({"b": np.float32([-99.9, 1]), "c": [False, True]})
    assert bk.read_table(narrow, missing=[-99.9, 0]).count().tolist() == [1, 2]


@pytest.mark.parametrize("words", [("TRUE", "FALSE"), ("True", "False"), ("WAHR", "FALSCH")])
def test_true_and_false(words):
    assert column(*words).dtype == bool
    assert column(*words, "NA").tolist() == [True, False, pd.NA]
    table = pd.DataFrame({"worker": 1, "firm": [1, 2, 3], "y": [*words, ""]})
    assert bk.Panel(table, outcome="y").matches()["outcome"].tolist() == [1, 0]


def test_rounded_ids_are_refused_and_exact_ones_are_not():
    for values in ([3.10452e14, 3.10453e14], ["1.23e+08", "77"], ["3,10452E+14"]):
        with pytest.raises(bk.DataError, match="look rounded"):
            firms(values)
    late = b"worker,firm\n" + b"1,7.0\n" * 400_000 + b"1,1.23E+08\n"
    with pytest.raises(bk.DataError, match="look rounded"):
        bk.Panel(bk.read_table(late))
    exact = [["99999", "1e+05"], ["1.2e+07", "12000001"], [10**12, 5], [10**15 + 1, 10**15 + 10]]
    assert [firms(values).n_firms for values in exact] == [2] * 4
    assert firms(["100000", "1e+05", "100000.0"]).n_firms == 1


def test_a_workbook_cannot_hold_sixteen_digits():
    table = pd.DataFrame({"worker": [3 * 10**15 + 100, 3 * 10**15 + 110], "firm": 1})
    table.to_excel(file := io.BytesIO(), index=False, engine="xlsxwriter")
    with pytest.raises(bk.DataError, match="keeps 15 digits"):
        bk.Panel(bk.read_table(file.getvalue()))


@pytest.mark.parametrize(
    ("one", "other"), [("MILL", "Mill"), ("007", "7"), ("Ltd", "Ltd."), ("Mill", "Ｍｉｌｌ")]
)
def test_lookalikes_stay_apart_with_a_note_on_the_result(one, other):
    panel = careers(0)
    names = dict(enumerate([one, other, *"CDEFG"]))
    result = bk.akm.fit(rebuilt(panel, panel.frame.replace({"firm": names})))
    assert len(result.firm_effects) == 7
    (note,) = (note for note in result.notes if f"{one!r} and {other!r} differ only" in note)
    assert note.kind == "lookalikes"


@pytest.mark.parametrize("ending", ["dta", "sav"])
def test_labelled_codes_as_one_slope_get_a_note(tmp_path, ending):
    frame = careers(0).frame
    frame = frame.assign(job=frame["kind"].map({"a": 1, "b": 2, "c": 3}), odd=frame.index % 2)
    labels = {"job": {1: "clerk", 2: "cook", 3: "nurse"}, "odd": {0: "no", 1: "yes"}}
    write = getattr(pyreadstat, f"write_{ending}")
    write(frame, tmp_path / "jobs", variable_value_labels=labels | {"t": {0: "first"}})
    panel = bk.Panel(bk.read_table(tmp_path / "jobs"), outcome="y")

    def noted(controls):
        return [note for note in bk.akm.fit(panel, controls).notes if "labels" in note]

    assert "'cook'" in noted(["job"])[0] and "'C(job)'" in noted(["job"])[0]
    assert noted(["job"])[0].kind == "labelled_codes"
    assert not noted(["C(job)", "odd", "t"])


@pytest.mark.parametrize("kind", ["stata", "xpt", "rds", "parquet"])
def test_encoding_in_typed_formats(tmp_path, kind):
    path, raw = tmp_path / "jobs", "Łódź".encode("cp1250")
    frame = pd.DataFrame({"firm": ["QQQQ"], "w": [0.0]}).astype({"firm": object})
    {
        "stata": lambda: frame.to_stata(path, write_index=False, version=114),
        "xpt": lambda: pyreadstat.write_xport(frame, path),
        "rds": lambda: rdata.write_rds(path, frame, compression=None),
        "parquet": lambda: frame.assign(firm=[raw]).to_parquet(path),
    }[kind]()
    path.write_bytes(path.read_bytes().replace(b"QQQQ", raw))
    assert bk.read_table(path, encoding="cp1250").to_numpy().tolist() == [["Łódź", 0]]
    if kind in ("xpt", "rds"):
        with pytest.raises(bk.DataError, match="encoding="):
            bk.read_table(path)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(bk.DataError, match=r'pip install "\.\[formats\]"'):
        bk.read_table(b"$FL2@(#) SPSS")


@pytest.mark.parametrize(
    "text",
    [
        '"a" "b"\n"1" 5 "The \\"Mill\\", Ltd"\n"2" 6 "x"\n',
        '"a","b"\n"1",5,"The \\"Mill\\", Ltd"\n"3",6,"x"\n',
        'a\tb\n1\t5\tThe "Mill", Ltd\n2\t6\tx\n',
    ],
)
def test_write_table(text):
    frame = bk.read_table(text.encode())
    assert frame[["a", "b"]].to_numpy().tolist() == [[5, 'The "Mill", Ltd'], [6, "x"]]
