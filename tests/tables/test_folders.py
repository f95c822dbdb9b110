"""A folder is one table, for `read_table` and for `Panel` alike."""

import numpy as np
import pandas as pd
import pytest

import bikit as bk

BOTH = pytest.mark.parametrize(
    "panel_of",
    [bk.Panel, lambda folder, **options: bk.Panel(bk.read_table(folder, **options))],
    ids=["on Dask", "in memory"],
)


def filled(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        if isinstance(content, str):
            (folder / name).write_text(content)
        else:
            pd.DataFrame(content).to_parquet(folder / name, row_group_size=1)
    return folder


@BOTH
@pytest.mark.parametrize(
    ("one", "other", "workers"),
    [
        (np.int8([1, 2]), np.int64([2, 2**40 + 1]), [1, 2, 2**40 + 1]),
        (np.uint64([1, 2**60 + 1]), np.int32([1, 2]), [1, 2, 2**60 + 1]),
        ([1.0, np.nan], [1, 2**60 + 1], [1, 2**60 + 1]),
        ([1, 2], ["2", "x"], ["1", "2", "x"]),
        (["1.0", "."], [1, 2], [1, 2]),
        (pd.Categorical(["a", "b"]), ["b ", "c"], ["a", "b", "c"]),
        ([None, None], [1, 2], [1, 2]),
    ],
)
def test_ids_of_different_types_are_one(tmp_path, monkeypatch, panel_of, one, other, workers):
    monkeypatch.setattr("bikit.tables._folders._PIECE_BYTES", 1)
    files = {"a.parq": {"worker": one, "firm": 1}, "b": {"Firm": 2, "WORKER": other}}
    assert panel_of(filled(tmp_path, files)).workers.tolist() == workers


@BOTH
def test_only_what_holds_no_data_is_passed_over(tmp_path, monkeypatch, panel_of):
    rows = "worker,firm\n1,A\n"
    data = dict.fromkeys(["a.CSV", "_b.csv", "c.dat", "deep/d.tsv"], rows)
    clutter = dict.fromkeys([".a.crc", "README.txt", "clean.do", ".ipynb_checkpoints/a.csv"], rows)
    filled(tmp_path, data | clutter | {"part-0.csv": "", "part-1.csv": "worker,firm\n"})
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    assert panel_of("~").n_obs == 4


@BOTH
@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("", "In b: It is empty"),
        ("PAR1\0\0", "In b: It looks like Parquet"),
        ("code,name\n1,x\n", r"b shares no column|In b: There is no column"),
        ("worker,firm\n1,1.1\n2,NA\n", "'NA'|decimals"),
        ({"worker": np.float32([2**25]), "firm": "A"}, "last digits may be lost"),
    ],
)
def test_a_file_that_does_not_fit_is_named(tmp_path, panel_of, second, message):
    with pytest.raises(bk.DataError, match=message):
        panel_of(filled(tmp_path, {"a": "worker,firm\n1,A\n", "b": second}))


@BOTH
def test_options_reach_every_file(tmp_path, panel_of):
    filled(tmp_path, {"firm=NA/a.csv": "worker,y\n1,2\n", "firm=ZA/a.csv": "worker,y\n1,2\n"})
    assert panel_of(tmp_path, missing={"firm": []}).firms.tolist() == ["NA", "ZA"]


@BOTH
@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("_delta_log/0.json", "Delta table.*_delta_log.*DeltaTable"),
        ("metadata/v1.metadata.json", "Iceberg table.*scan_iceberg"),
        (".hoodie/hoodie.properties", "Hudi table.*read_hudi"),
    ],
)
def test_a_table_with_a_log_is_refused_from_above_and_from_within(tmp_path, panel_of, log, message):
    (table := tmp_path / "jobs").mkdir()
    filled(table, {log: "{}", "data/a.parquet": {"worker": [1], "firm": 1}})
    for folder in (tmp_path, table, table / "data"):
        with pytest.raises(bk.DataError, match=message):
            panel_of(folder)


def test_a_column_that_a_file_lacks_gets_a_note(tmp_path):
    filled(tmp_path, {"a.csv": "worker,firm\n1,A\n", "b.csv": "worker,firm,y\n1,B,2\n"})
    assert "'y' is not in 'a.csv'" in repr(bk.Panel(bk.read_table(tmp_path), outcome="y"))
    with pytest.raises(bk.DataError, match=r"In a\.csv: There is no column 'y'"):
        bk.Panel(tmp_path, outcome="y")
