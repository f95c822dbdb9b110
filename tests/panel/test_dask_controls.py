"""Controls and standard errors on a collapsed panel, against the same rows in memory.

These run on Dask's threads. test_cluster.py has a real cluster.
"""

import gc
import pickle
import tempfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from markets import careers, rebuilt

import bikit as bk
from bikit import akm
from bikit.network.simulate import economy


def on_dask(panel, **reading):
    rows = dd.from_pandas(panel.frame.sample(frac=1, random_state=0), 3, sort=False)
    return bk.Panel(rows, **panel.columns, **reading)


@pytest.fixture(scope="module")
def panels():
    """With a missing control, a rare level, a mover's match and a stayer's row that each alone
    have a level, and an age."""
    panel = careers(1, 200, 12).leave_out_connected()
    frame, rng = panel.frame.reset_index(drop=True), np.random.default_rng(0)
    firms = frame.groupby("worker")["firm"].transform("nunique")
    match = frame.groupby(["worker", "firm"]).ngroup()
    long = match.map(match.value_counts()) > 2
    job = rng.integers(3, size=len(frame))
    job[match == match[long & (firms > 1)].iloc[0]] = 3
    job[frame.index[long & (firms == 1)][0]] = 4
    job[frame.index[long & (firms > 1)][-1]] = 5
    job[rng.choice(len(frame), 4)] = 6
    frame = frame.assign(
        job=pd.Categorical(job),
        gappy=frame["x"].mask(rng.random(len(frame)) < 0.05),
        year=2000 + frame["t"],
        age=20 + frame["worker"] % 30 + frame["t"],
    )
    panel = rebuilt(panel, frame)
    return on_dask(panel), panel


def assert_same(ours, theirs, rtol=1e-8):
    for table in (lambda r: r.accounting(), lambda r: r.coefficients.to_frame()):
        pd.testing.assert_frame_equal(table(ours), table(theirs), rtol=rtol, atol=1e-12)
    np.testing.assert_allclose(ours.firm_effects, theirs.firm_effects, rtol, 1e-10)
    assert ours.diagnostics == theirs.diagnostics
    assert ours.notes == theirs.notes


@pytest.mark.parametrize(
    ("controls", "options", "shown"),
    [
        (["job", "gappy"], {}, "alone identify a control"),
        (["job", "kind:x"], {"stayers": "impute", "by": "firm"}, "imputed"),
        ([], {"by": "kind", "between": "job"}, "within job"),
        (["x"], {"leave_out": "worker", "sample": "all"}, "one worker at a time"),
        (["C(year)", "I((age - 40)**2)"], {"method": "sketch", "draws": 20}, "by normalisation"),
        (["C(t)", "kind"], {"convention": "LeaveOutTwoWay"}, "rows"),
    ],
)
def test_the_decomposition_is_that_of_the_rows(panels, controls, options, shown, monkeypatch):
    monkeypatch.setattr(bk._base.arrays, "_AT_ONCE", 3000)  # several chunks a partition
    ours, theirs = (akm.decompose(panel, controls, **options) for panel in panels)
    assert_same(ours, theirs)
    assert shown in " ".join(repr(ours).split())
    if "by" in options:
        pd.testing.assert_frame_equal(ours._shown(), theirs._shown(), rtol=1e-8)


def test_the_fit_is_that_of_the_rows_even_with_raw_powers(panels):
    controls = [
        "year",
        "I(year**2)",
        "I(year**3)",
        "bs(x, knots=[0], lower_bound=-9, upper_bound=9)",
    ]
    part = [panel.subset(panel.frame["worker"] > 10) for panel in panels]
    ours, theirs = (akm.fit(panel, controls) for panel in part)
    pd.testing.assert_frame_equal(ours.tidy(), theirs.tidy(), rtol=1e-5)
    np.testing.assert_allclose(ours.firm_std_errors, theirs.firm_std_errors, rtol=1e-5)
    assert ours.notes == theirs.notes
    assert pickle.loads(pickle.dumps(ours)).params.equals(ours.params)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        (["center(x)"], "depends on which rows are evaluated together"),
        (["C(year)", "age"], "'age' is collinear"),
        (["np.log(x)"], "undefined in rows .* named here by their worker"),
        (["yaer"], "Did you mean 'year'"),
    ],
)
def test_refusals(panels, controls, message):
    with pytest.raises(bk.DataError, match=message):
        akm.decompose(panels[0], controls)


def test_a_folder_keeps_the_order_of_categories_and_leaves_no_files(panels, tmp_path, monkeypatch):
    frame = panels[1].frame.assign(kind=lambda f: pd.Categorical(f["kind"], list("cab")))
    frame.to_parquet(tmp_path / "rows", partition_cols=["t"])
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    fit = akm.fit(bk.Panel(tmp_path / "rows", **panels[1].columns), ["kind"])
    pd.testing.assert_frame_equal(fit.tidy(), akm.fit(rebuilt(panels[1], frame), ["kind"]).tidy())
    gc.collect()
    assert not list(tmp_path.glob("bikit-*"))


def test_a_folder_gives_its_controls_their_types_and_notices_a_change(panels, tmp_path):
    frame = panels[1].frame.assign(odd=lambda f: f["x"] > 0, gappy=lambda f: f["gappy"].fillna(-9))
    frame = frame.drop(columns="job")
    frame[::2].to_csv(tmp_path / "a.csv", index=False)
    frame[1::2].rename(columns=str.upper).to_parquet(tmp_path / "b.parquet")
    roles = {**panels[1].columns, "missing": {"gappy": [-9]}}
    collapsed, controls = bk.Panel(tmp_path, **roles), ["C(t)", "kind", "gappy", "odd"]
    theirs = akm.decompose(bk.Panel(frame, **roles), controls)
    assert_same(akm.decompose(collapsed, controls), theirs)
    assert on_dask(rebuilt(panels[1], frame), missing=roles["missing"]).n_obs == len(frame)
    frame[::2].eval("y = y + 1").to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(bk.DataError, match="the data have changed"):
        akm.fit(collapsed, ["x"])


@pytest.fixture(scope="module")
def register():
    """Weighted, and with a control whose coefficient adds much to the error of var_worker."""
    network = economy(3000, 100, 0.1, n_periods=4, n_markets=1)
    panel, truth = akm.simulate.wages(network, noise=0.3)
    frame, rng = panel.frame, np.random.default_rng(0)
    z = frame["worker"].map(truth["alpha"]) + rng.normal(0, 0.1, len(frame))
    frame = frame.assign(z=z, w=rng.lognormal(0, 0.3, len(frame)))
    panel = bk.Panel(frame, outcome="wage", weights="w")
    return on_dask(panel), panel


@pytest.mark.parametrize(("controls", "stayers"), [([], "rows"), (["z", "C(period)"], "impute")])
def test_errors_and_effects_are_those_of_the_rows(register, controls, stayers):
    results = [akm.decompose(p, controls, standard_errors=True, stayers=stayers) for p in register]
    for table in (lambda r: r.tidy(), lambda r: r.robust_intervals(), lambda r: r.effects().tidy()):
        pd.testing.assert_frame_equal(*map(table, results), rtol=1e-5)
