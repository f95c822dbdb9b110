"""Controls inside the leave-out correction, and controls as people write them."""

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from markets import careers, rate_error, rebuilt, shuffled, unbiased, untimed

import bikit as bk
from bikit import akm
from bikit._base import arrays
from bikit._leave_out import _noise

MOMENTS = ["var_firm", "var_worker", "cov"]


def with_columns(panel, **columns):
    return rebuilt(panel, panel.frame.assign(**columns))


def with_jobs(seed, n_jobs, n_workers=40):
    """Occupations that mostly change with the firm."""
    panel, rng = careers(seed, n_workers), np.random.default_rng(seed)
    spell = panel.frame.groupby(["worker", "firm"]).ngroup() + (rng.random(panel.n_obs) < 0.2)
    return with_columns(
        panel, job=pd.Categorical(rng.integers(n_jobs, size=spell.max() + 1)[spell])
    )


def lives(n_workers=1500, n_firms=30, years=5, seed=0):
    """A balanced panel with exact birthdays."""
    network = bk.network.simulate.mobility(n_workers, n_firms, 0.2, n_periods=years, seed=seed)
    panel, truth = akm.simulate.wages(network, noise=0.3, seed=seed)
    frame, rng = panel.frame, np.random.default_rng(seed)
    born = rng.uniform(1950, 1990, n_workers)[frame["worker"]]
    year = 2010 + frame["period"]
    sex = np.where(frame["worker"] % 2, "women", "men")
    columns = {"year": year, "age": year - born.astype(int), "born": born, "sex": sex}
    return with_columns(panel, **columns, x=rng.normal(size=len(frame))), truth


@pytest.mark.parametrize("stayers", ["rows", "impute"])
@pytest.mark.parametrize("leave_out", ["match", "observation"])
@pytest.mark.parametrize("controls", [[], ["x"], ["job", "x", "kind"]])
def test_agrees_with_refitting_the_full_regression(controls, leave_out, stayers):
    result = akm.decompose(
        untimed(with_jobs(3, 6)), controls, leave_out, stayers=stayers, by="kind"
    )
    dense = Dense(result.panel, controls)
    omegas = dense.omegas(leave_out, stayers)
    for table, rows in (
        (result.components, True),
        (result.subgroups.loc["b"], dense.frame["kind"].to_numpy() == "b"),
    ):
        expected = np.column_stack([dense.corrected(omega, rows) for omega in omegas])
        np.testing.assert_allclose(table.loc[MOMENTS], expected, atol=1e-9)
    if controls:
        share = dense.w / dense.w.sum()
        centre, xb = (
            np.diag(share) - np.outer(share, share),
            dense.Z @ dense.full[dense.X.shape[1] :],
        )
        others = {
            "": xb,
            " with firms": 2 * dense.F @ dense.H,
            " with workers": 2 * dense.D @ dense.H,
        }
        for name, other in others.items():
            form = (xb.T @ centre @ other + other.T @ centre @ xb) / 2
            expected = [dense.raw @ form @ dense.raw - (form * omega).sum() for omega in omegas]
            np.testing.assert_allclose(
                result.accounting().loc[f"controls{name}"], expected, atol=1e-9
            )


def test_the_answer_does_not_depend_on_how_the_work_is_cut(monkeypatch):
    panel, controls = with_jobs(3, 3), ["job", "x"]
    whole = akm.decompose(panel, controls).accounting()
    monkeypatch.setattr(arrays, "_AT_ONCE", 200)
    monkeypatch.setattr(_noise, "_LONG", 0)
    pd.testing.assert_frame_equal(akm.decompose(panel, controls).accounting(), whole, rtol=1e-10)


@pytest.mark.parametrize("stayers", ["rows", "impute"])
@pytest.mark.parametrize("seed", range(3))
def test_rows_that_alone_identify_a_control_are_dropped_and_counted(seed, stayers):
    panel = untimed(with_jobs(seed, 35, 60))
    result = akm.decompose(panel, ["job"], stayers=stayers)
    sample = result.panel
    assert sample.dropped["that alone identify a control"] > 0
    assert sample.n_obs + sum(sample.dropped.values()) == panel.n_obs
    dummies = pd.get_dummies(sample.frame["job"], prefix="job", prefix_sep="=", dtype=float)
    dense = Dense(with_columns(sample, **dummies), list(result.coefficients.index))
    np.testing.assert_allclose(
        result.components.loc[MOMENTS], dense.components(stayers=stayers), atol=1e-8
    )
    assert not (dense.unknown & (dense.mover | (stayers == "rows"))).any()


def test_only_the_rows_with_a_lone_level_go():
    panel = careers(0).leave_out_connected()
    frame = panel.frame
    long = frame.groupby(["worker", "firm"])["y"].transform("size") > 2
    row = frame.index[long & (frame.groupby("worker")["firm"].transform("nunique") > 1)][0]
    result = akm.decompose(with_columns(panel, odd=frame.index == row), ["x", "odd"])
    expected = akm.decompose(panel.subset(frame.index != row), ["x"])
    pd.testing.assert_frame_equal(result.components, expected.components)
    assert "1 that alone identify a control" in repr(result)


def test_the_sketch_is_centred_on_the_exact_answer():
    panel = with_jobs(1, 12, 400)
    options = {"controls": ["job", "x"], "stayers": "impute", "draws": 40}
    exact = akm.decompose(panel, **options).components

    def experiment(rng):
        sketch = akm.decompose(panel, method="sketch", seed=rng, **options).components
        return (sketch - exact).loc[MOMENTS].iloc[:, 1:].unstack()

    assert unbiased(bk.montecarlo.run(experiment, 30)).all()


@pytest.mark.long
def test_noise_in_many_controls_is_removed_and_the_peer_says_that_it_is_not():
    panel = akm.decompose(with_jobs(0, 60, 250), ["job"]).panel
    frame = panel.frame
    alpha, psi = np.cos(frame["worker"]), np.sin(frame["firm"])

    def experiment(rng):
        drawn = with_columns(panel, y=alpha + psi + rng.normal(size=len(frame)))
        fits = (akm.decompose(drawn, ["job"], convention=c) for c in (None, "LeaveOutTwoWay"))
        truth = np.cov(alpha, aweights=frame["w"], ddof=0)
        return [fit.params["var_worker"] - truth for fit in fits]

    assert unbiased(bk.montecarlo.run(experiment, 60)).tolist() == [True, False]
    assert "taken as known" in repr(akm.decompose(panel, ["job"], convention="LeaveOutTwoWay"))
    assert "taken as known" in repr(akm.split_sample(panel, ["job"], n_splits=1))


def test_rounded_age_is_named_and_its_interval_holds_the_truth():
    panel, truth = lives()
    age = ((panel.frame["year"] - panel.frame["born"]) * 1.0007).round(2)
    result = akm.decompose(with_columns(panel, age=age), ["C(year)", "age"], standard_errors=True)
    assert "'age' is nearly collinear" in " ".join(result.notes)
    true = akm.simulate.true_components(result.panel, truth)["var_worker"]
    for table in (result.conf_int(0.999), result.robust_intervals(0.999)):
        assert table.loc["var_worker", "low"] < true < table.loc["var_worker", "high"]


@pytest.mark.parametrize(
    ("term", "noted"), [("I(age**2)", True), ("C(sex):I((age - 40)**2)", False), ("x", False)]
)
def test_a_control_whose_origin_sets_the_answer_is_noted(term, noted):
    panel = lives()[0]
    peak = -0.0006 * (panel.frame["age"] - 40) ** 2 * (term != "x")
    panel = with_columns(panel, wage=panel.frame["wage"] + peak)
    for method in akm.fit, akm.decompose:
        result = method(panel, ["C(year)", term])
        assert [note.kind for note in result.notes][:1] == ["origin_of_controls"] * noted
        assert "normalisation" in result.diagnostics["origin"]


def test_terms_equal_columns_made_by_hand():
    panel = lives(300)[0]
    frame = panel.frame
    square = (frame["age"] - 40.0) ** 2
    by_hand = with_columns(
        panel, a=square * (frame["sex"] == "men"), b=square * (frame["sex"] == "women")
    )
    one = akm.decompose(shuffled(panel), ["C(year)", "C(sex):I((age - 40)**2)"])
    other = akm.decompose(by_hand, ["C(year)", "a", "b"])
    pd.testing.assert_frame_equal(one.components, other.components)
    np.testing.assert_allclose(one.coefficients, other.coefficients)
    cubic = akm.fit(panel, ["x", "I(x**2)", "I(x**3)"]).residuals
    np.testing.assert_allclose(akm.fit(panel, ["bs(x, df=3)"]).residuals, cubic, atol=1e-9)


def test_a_name_is_never_evaluated_and_a_terms_missing_rows_are_counted():
    panel = careers(0)
    odd = with_columns(
        panel, **{"x*t": panel.frame["x"], "log(x": panel.frame["x"].mask(panel.frame.index < 2)}
    )
    assert akm.fit(odd, ["x*t"]).params.tolist() == akm.fit(panel, ["x"]).params.tolist()
    assert "2 with missing log(x" in repr(akm.fit(odd, ["I(`log(x` ** 2)"]))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("x**2", r"inside I\(...\)"),
        ("x^2", r"inside I\(...\)"),
        ("(t-x)", r"inside I\(...\)"),
        ("I(t^2)", "fails as a term"),
        ("I(kinds == 'a')", "Did you mean 'kind'"),
        ("log(x)", "infinite or undefined in rows"),
        ("I(x**2", "fails as a term"),
        ("I(worker**2) + I(2 * worker)", "is collinear with the worker and firm effects"),
    ],
)
def test_terms_that_cannot_be_meant(term, message):
    with pytest.raises(bk.DataError, match=message):
        akm.fit(careers(0), [term])


def test_a_redundant_level_is_left_out_with_a_note():
    panel = lives(300)[0]
    cell = panel.frame["sex"] + " " + panel.frame["year"].astype(str)
    result = akm.decompose(with_columns(panel, cell=cell), ["cell"])
    assert "'cell=women 2010'" in result.notes[-1] and len(result.coefficients) == 8
    crossed = akm.decompose(panel, ["C(sex)*C(year)"])
    pd.testing.assert_frame_equal(result.components, crossed.components)
    for controls in (["age", "C(year)"], ["C(year)", "age"]):
        with pytest.raises(bk.DataError, match="'age' is collinear"):
            akm.fit(panel, controls)


def test_raw_polynomials_give_the_effects_of_centred_ones():
    panel = careers(2, 100)
    panel = with_columns(panel, year=(2010 + panel.frame["t"]).astype("int16"))
    raw, centred = (
        akm.decompose(panel, [name, f"I({name}**2)", f"I({name}**3)"]) for name in ("year", "t")
    )
    np.testing.assert_allclose(raw.firm_effects, centred.firm_effects, atol=1e-8)
    np.testing.assert_allclose(raw.components, centred.components, atol=1e-8)
    assert np.ptp(raw.worker_effects - centred.worker_effects) < 1e-6
    assert raw.coefficients.iloc[2] == pytest.approx(centred.coefficients.iloc[2])
    assert raw.notes == centred.notes


def test_firm_variances_include_the_noise_in_the_controls():
    panel = with_jobs(0, 40, 200).leave_out_connected()

    def experiment(rng):
        fit = akm.fit(
            with_columns(panel, y=rng.normal(size=panel.n_obs) / panel.frame["w"] ** 0.5), ["job"]
        )
        return (fit.firm_effects**2 - fit.firm_variances()).mean()

    assert unbiased(bk.montecarlo.run(experiment, 100)).all()


@pytest.mark.parametrize("cluster", ["kind", ["firm", "t"]])
def test_clustered_errors_agree_with_dense_sums(cluster):
    fit = akm.fit(careers(1, 80), ["x"], cluster=cluster)
    dense = Dense(fit.panel, ["x"])
    frame, free = dense.frame, dense.n - np.linalg.matrix_rank(dense.all)

    def variance(columns):
        code = frame.groupby(columns).ngroup()
        nested = sum(
            (code.groupby(frame[side]).nunique() == 1).sum() for side in ("worker", "firm")
        )
        sums = np.bincount(code, dense.full[-1] * dense.e)
        return sums @ sums * len(sums) / (len(sums) - 1) * (dense.n - nested) / free

    expected = (
        variance(cluster)
        if cluster == "kind"
        else variance("firm") + variance("t") - variance(cluster)
    )
    assert fit.std_errors["x"] ** 2 == pytest.approx(max(expected, 0))
    assert "clustered by " in fit.diagnostics["standard errors"] and "few clusters" in fit.notes[-1]


def test_a_placebo_policy_is_rejected_at_the_right_rate_when_clustered_by_firm():
    panel = lives(800, 40)[0]
    firm, period = panel.frame["firm"], panel.frame["period"]

    def experiment(rng):
        wage = rng.normal(0, 0.2, len(firm)) + rng.normal(0, 0.08, (40, 5))[firm, period]
        drawn = with_columns(panel, wage=wage, policy=period >= rng.integers(1, 7, 40)[firm])
        fits = (akm.fit(drawn, ["policy", "C(year)"], cluster=c) for c in (None, "firm"))
        return [fit.conf_int().loc["policy"].prod() > 0 for fit in fits]

    by_worker, by_firm = bk.montecarlo.run(experiment, 150).mean()
    assert by_firm < 0.05 + 3 * rate_error(0.05, 150) < by_worker
