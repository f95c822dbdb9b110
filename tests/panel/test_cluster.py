"""On a real Dask cluster of two processes, on loopback."""

import os
import signal
import subprocess
import sys
import time

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from markets import careers

import bikit as bk
from bikit._leave_out import _noise


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def dying_once(marker):
    """A function that kills the first worker process to call it."""
    here = os.getpid()

    def die(value=None):
        if os.getpid() != here and not marker.exists():
            marker.touch()
            os._exit(1)
        return value

    return die


def assert_same_answers(collapsed, panel):
    assert repr(collapsed) == repr(panel)
    pd.testing.assert_frame_equal(collapsed.matches(), panel.matches())
    pd.testing.assert_frame_equal(bk.identify(collapsed).tidy(), bk.identify(panel).tidy())
    for options in ({}, {"method": "sketch", "draws": 20}, {"convention": "LeaveOutTwoWay"}):
        ours, theirs = (bk.akm.decompose(p, **options) for p in (collapsed, panel))
        np.testing.assert_allclose(ours.components, theirs.components, rtol=1e-6)
        assert ours.diagnostics["dropped"] == theirs.diagnostics["dropped"]
    ours, theirs = (bk.akm.fit(p) for p in (collapsed, panel))
    np.testing.assert_allclose(ours.firm_std_errors, theirs.firm_std_errors)


def test_a_parquet_folder_without_a_cluster(tmp_path):
    frame = careers(0, 300, 20, weights=False).frame
    frame = frame.assign(worker=(frame["worker"] + 2**60).astype("Int64").mask(frame.index == 5))
    frame.to_parquet(tmp_path, partition_cols=["t"])
    collapsed = bk.Panel(tmp_path, outcome="y", time="t")
    whole = frame.astype({"worker": object})
    panel = bk.Panel(whole, outcome="y", time="t")
    assert repr(collapsed) == repr(panel) and collapsed.workers.tolist() == panel.workers.tolist()
    np.testing.assert_allclose(*(bk.akm.decompose(p).components for p in (collapsed, panel)))
    assert len(collapsed.frame) == panel.n_matches
    for needs_rows in (
        lambda: bk.akm.edge_effects(collapsed, ["x"]),
        lambda: bk.akm.fit(collapsed, ["x"], cluster="firm"),
        lambda: bk.akm.decompose(collapsed, leave_out="observation"),
        lambda: bk.akm.fit(collapsed).residuals,
        lambda: bk.akm.grouped(collapsed, 2),
        lambda: bk.akm.bounds(collapsed),
        lambda: bk.akm.decompose(collapsed, leave_out=["firm", "t"]),
        lambda: bk.akm.compare(collapsed, "kind"),
    ):
        with pytest.raises(bk.DataError, match="needs single rows"):
            needs_rows()


@pytest.mark.parametrize("weights", [False, True])
def test_a_dask_frame_gives_the_answers_of_its_rows(client, weights):
    panel = careers(1, 300, 20, weights)
    rows = dd.from_pandas(panel.frame.sample(frac=1, random_state=0), 5, sort=False)
    assert_same_answers(bk.Panel(rows, **panel.columns), panel)


def test_a_folder_whose_files_spell_ids_differently(client, tmp_path):
    panel = careers(1, 300, 20)
    panel.frame[::2].astype({"worker": str, "firm": "int8"}).to_parquet(tmp_path / "a.parquet")
    panel.frame[1::2].rename(columns=str.upper).to_csv(tmp_path / "b.csv", index=False)
    assert_same_answers(bk.Panel(tmp_path, **panel.columns), panel)


def test_bad_rows_are_named_across_partitions(client):
    frame = careers(1).frame
    with pytest.raises(bk.DataError, match="more than one row in a period"):
        bk.Panel(dd.from_pandas(pd.concat([frame, frame[:1]], ignore_index=True), 3), time="t")


def test_draws_are_the_same_as_on_one_core(client):
    panel = careers(2, 300, 20)
    fit = bk.assortative.estimate(bk.assortative.simulate.market(60).data, "firm", "x1", "z1")

    def everything():
        draws = bk.montecarlo.run(lambda rng: {"x": rng.normal(), "process": os.getpid()}, 100)
        return draws, fit.bootstrap(8).draws, bk.akm.decompose(panel, method="sketch").components

    alone = everything()
    with joblib.parallel_config(backend="dask"):
        spread = everything()
    assert os.getpid() not in set(spread[0].pop("process"))
    for ours, theirs in zip(spread, alone, strict=True):
        pd.testing.assert_frame_equal(ours, theirs[ours.columns], check_exact=True)


def test_a_worker_killed_part_way_changes_nothing(client, tmp_path):
    die = dying_once(tmp_path / "draws")

    def experiment(rng):
        return die(x) if (x := rng.normal()) > 1.5 else x

    with joblib.parallel_config(backend="dask"):
        assert bk.montecarlo.run(experiment, 200).equals(
            bk.montecarlo.run(lambda rng: rng.normal(), 200, n_jobs=1)
        )
    client.wait_for_workers(2, timeout=60)
    panel, die_reading = careers(3, 300, 20), dying_once(tmp_path / "rows")
    rows = dd.from_pandas(panel.frame, 6)
    rows = rows.map_partitions(
        lambda part: die_reading(part) if 500 in part.index else part, meta=rows._meta
    )
    assert_same_answers(bk.Panel(rows, **panel.columns), panel)
    assert len(list(tmp_path.iterdir())) == 2


def test_controls_survive_a_worker_killed_while_it_holds_the_rows(client, tmp_path, monkeypatch):
    client.wait_for_workers(2, timeout=60)
    panel, controls = careers(4, 300, 20), ["C(t)", "x"]
    collapsed = bk.Panel(dd.from_pandas(panel.frame, 4), **panel.columns)
    die, step = dying_once(tmp_path / "died"), _noise._of_careers
    monkeypatch.setattr(_noise, "_of_careers", lambda *given, **more: die(step(*given, **more)))
    ours, theirs = (bk.akm.decompose(p, controls) for p in (collapsed, panel))
    assert (tmp_path / "died").exists()
    pd.testing.assert_frame_equal(ours.accounting(), theirs.accounting(), rtol=1e-8, atol=0)

    fit = bk.akm.fit(collapsed, controls)
    pd.testing.assert_frame_equal(fit.tidy(), bk.akm.fit(panel, controls).tidy(), rtol=1e-8)
    deadline = time.monotonic() + 60
    while any(client.has_what().values()):  # results hold no rows on the cluster
        assert time.monotonic() < deadline
        time.sleep(0.1)


INTERRUPTED = """
import pathlib, sys, time, joblib, bikit
from distributed import Client

def experiment(rng, folder=pathlib.Path(sys.argv[2])):
    (folder / str(rng.random())).touch()
    time.sleep(0.05)
    return 0

with Client(sys.argv[1]), joblib.parallel_config(backend="dask"):
    try:
        bikit.montecarlo.run(experiment, 1000)
    except KeyboardInterrupt:
        sys.exit(130)
"""


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_an_interrupt_stops_the_work_on_the_cluster(client, tmp_path):
    process = subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED, client.scheduler.address, tmp_path],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while process.poll() is None and not any(tmp_path.iterdir()):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    while any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()):
        time.sleep(0.1)
    assert len(list(tmp_path.iterdir())) < 500
