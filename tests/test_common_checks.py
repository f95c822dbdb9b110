"""The checks that every estimator passes: an equivalent answer or a BikitError, each number in its
own unit, and NaN or infinity only where it is expected. A new estimator needs a line in CASES."""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bikit as bk
from bikit import akm, assortative, differencing, identification, transport, tukey

PACKAGES = [akm, assortative, differencing, identification, transport, tukey]
NOT_ESTIMATORS = {  # they take no sample, or only transform or describe one
    "akm": "auction_bounds",
    "assortative": "equivalent_models separate_noises stable_match objective",
    "differencing": "configuration find_effect_function find_restrictions logit_restrictions",
    "identification": "cycle_polynomial cycle_roots",
    "transport": "assign gaussian_equilibrium mardia normal_scores wage_change",
}
SCALE, SHIFT = 300.0, 40.0


@cache
def jobs():
    """Four periods with sorting, two outcomes, two covariates and a trait for each side."""
    rng = np.random.default_rng(0)
    worker, t = np.divmod(np.arange(960), 4)
    firm = rng.integers(8, size=(240, 2))[worker, t // 2]
    alpha, psi = rng.normal(size=240)[worker], np.linspace(-1, 1, 8)[firm]
    x, treated = alpha / 2 + rng.normal(size=960), rng.integers(2, size=960)
    frame = pd.DataFrame({"worker": worker, "firm": firm, "t": t, "x": x, "treated": treated})
    return frame.assign(
        y=alpha + psi + 0.3 * alpha * psi + 0.5 * x + 0.3 * rng.normal(size=960),
        yes=(alpha / 2 + psi + 0.5 * x + rng.logistic(size=960) > 0).astype(int),
        school=alpha + 0.3 * rng.normal(size=240)[worker],
        size=psi + 0.1 * np.sin(firm),
    )


def noiseless():
    rng = np.random.default_rng(0)
    worker, firm = np.divmod(rng.choice(60, 40, replace=False), 5)
    alpha, psi = rng.random(12)[worker], rng.random(5)[firm]
    return pd.DataFrame({"worker": worker, "firm": firm, "y": alpha + psi + alpha * psi / 2})


def hires():
    return akm.simulate.auctions(300, 8).data.frame


def four_firms():
    return jobs().assign(firm=lambda f: f["firm"] // 2)


def two_periods():
    return jobs().query("t < 2")


def wide():
    first, second = (jobs().query(f"t == {t}").set_index("worker") for t in (0, 1))
    columns = {"first": first["yes"], "second": second["yes"], "change": second["x"] - first["x"]}
    return pd.DataFrame(columns).reset_index()


def links():
    return differencing.simulate.dyads(24, 0.3).data


def schools():
    return assortative.simulate.market(120, alpha=(1, 0.5), beta=(1, 0.5)).data


def tasks():
    return transport.simulate.market(300).data


def numbers(result):
    return result.tidy().select_dtypes(["number", "bool"])


@dataclass(frozen=True, eq=False)
class Case:
    """Columns are listed in strings, by what may be done to them.

    Each number of the answer has a label, "row: column", and patterns are searched for in these.
    """

    data: Callable
    call: Callable
    ids: str = "worker firm"
    free: str = ""  # their origin and unit are arbitrary
    scaled: str = ""  # only their unit is
    fixed: str = ""  # neither is
    optional: str = ""  # a missing value there does not drop the row
    units: dict = field(default_factory=dict)  # by column and pattern, a power; elsewhere it is 0
    undefined: str = "$^"  # the numbers that a tiny or constant sample may lack, with a note
    excuse: str = ""  # a pattern for the kind of that note
    answer: Callable = numbers
    ordered: bool = False  # ids' order sets a normalisation, or who is drawn at random
    tolerance: float = 1e-6  # wider where a search stops sooner

    def columns(self, *kinds):
        return " ".join(getattr(self, kind) for kind in kinds).split()


def on_panel(estimator, *arguments, data=jobs, outcome="y", time=None, options=None, **case):
    def call(frame):
        return estimator(bk.Panel(frame, outcome=outcome, time=time), *arguments, **(options or {}))

    return Case(data, call, **case)


def slope(column="x", outcome=None):
    """The units of coefficients on one column."""
    return {column: {"": -1}} | ({outcome: {"": 1}} if outcome else {})


def variances(outcome="y"):
    return {outcome: {r"^(?!.*\b(corr|n_firms)\b)": 2}}


CORRELATIONS = r"\bcorr\b"
ERRORS = ": (std_error|low|high)$"


def logit(estimator, **case):
    return on_panel(estimator, ["x"], outcome="yes", free="x", fixed="yes", units=slope(), **case)


def own_model(frame):
    def model(y, a, theta, x):
        return expit((2 * y[0] - 1) * a) * expit((2 * y[1] - 1) * (a + theta * x[0]))

    columns = {"observed": ["first", "second"], "covariates": "change", "members": "worker"}
    return differencing.gmm(frame, model, list(product((0, 1), repeat=2)), 0.0, **columns)


def on_tasks(estimator, **options):
    def call(frame):
        return estimator(frame, "w", ["xc", "xm"], ["yc", "ym"], **options)

    units = {"w": {"": 1}, "xc": {"xc": -1}, "ym": {"ym": -1}}
    return Case(
        tasks, call, ids="", free="w", scaled="xc ym", units=units, undefined=ERRORS, tolerance=1e-3
    )


CASES = {
    "akm.bounds": on_panel(
        akm.bounds, ["x"], free="y x", units=variances(), undefined=CORRELATIONS,
        answer=lambda fit: fit.tidy().drop("sample", level=0)[["low", "high"]],
    ),
    "akm.compare": on_panel(
        akm.compare, "late", ["x"], data=lambda: jobs().eval("late = t % 2"), free="y x",
        units=variances(), undefined=CORRELATIONS, answer=lambda fit: fit.tidy().drop("sample"),
        ordered=True,
    ),
    "akm.decompose": on_panel(
        akm.decompose, ["x"], free="y x", units=variances(), undefined=CORRELATIONS
    ),
    "akm.edge_effects": on_panel(  # the printout counts the edges that have no variance
        akm.edge_effects, ["x"], data=four_firms, time="t", free="y x t",
        units={"y": {": (effect|predicted)": 1, ": variance": 2}},
        answer=lambda fit: numbers(fit).assign(
            variance=lambda table: table["variance"].mask(table["movers"] == 1, 0)
        ),
    ),
    "akm.event_study": on_panel(
        akm.event_study, time="t", free="t", scaled="y", units={"y": {": (mean|std_error)": 1}}
    ),
    "akm.fit": on_panel(akm.fit, ["x"], free="y x", units=slope("x", "y"), undefined=ERRORS),
    "akm.grouped": on_panel(
        akm.grouped, 3, time="t", options={"n_types": 2, "n_starts": 1}, free="y", ordered=True,
        units=variances(), tolerance=1e-3,
    ),
    "akm.hiring_origins": on_panel(
        akm.hiring_origins, "came_from", data=hires, outcome="wage", ids="worker firm came_from",
        free="wage", optional="came_from", units=variances("wage"), undefined=CORRELATIONS,
    ),
    "akm.project": on_panel(
        akm.project, ["size"], ["x"], free="y x size", optional="size",
        units=slope("size", "y"), undefined=": naive_error",
        answer=lambda fit: numbers(fit).loc[["size"]],
    ),
    "akm.split_sample": on_panel(
        akm.split_sample, ["x"], options={"n_splits": 2}, free="y x", ordered=True,
        units=variances(),
    ),
    "akm.thinning": on_panel(
        akm.thinning, options={"shares": [0.5, 1], "draws": 1}, free="y", ordered=True,
        units=variances(), undefined=CORRELATIONS,
    ),
    "assortative.estimate": Case(
        schools, lambda f: assortative.estimate(f, "firm", ["x1"], ["z1"]), "firm", free="x1 z1",
        units={"x1": {"x1": -1}, "z1": {"z1": -1}}, ordered=True, tolerance=1e-3,
        undefined=ERRORS, excuse="no_sorting",
    ),
    "assortative.ratios": Case(
        schools, lambda f: assortative.ratios(f, ["x1", "x2"], ["z1", "z2"], "firm"), "firm",
        free="x1 x2 z1 z2", tolerance=1e-3,
        units={"x1": {"x1": 1}, "x2": {"x2": -1}, "z1": {"z1": 1}, "z2": {"z2": -1}},
    ),
    "differencing.conditional_logit": logit(differencing.conditional_logit),
    "differencing.fixed_effects_logit": logit(differencing.fixed_effects_logit),
    "differencing.gmm": Case(
        wide, own_model, "worker", scaled="change", fixed="first second", units=slope("change"),
        undefined=ERRORS, excuse="no_variance", tolerance=1e-3,
    ),
    "differencing.linear": on_panel(differencing.linear, ["x"], free="y x", units=slope("x", "y")),
    "differencing.network_logit": logit(
        differencing.network_logit, undefined=ERRORS, excuse="no_variance"
    ),
    "differencing.partial_effect": on_panel(
        differencing.partial_effect, "treated", data=two_periods, outcome="yes", time="t", free="t",
        fixed="treated yes",
    ),
    "differencing.tetrad_logit": Case(
        links, lambda f: differencing.tetrad_logit(f, covariates="distance"), "i j",
        free="distance", fixed="link", units=slope("distance"),
    ),
    "identification.beta_set": on_panel(
        identification.beta_set, data=noiseless, scaled="y", units=slope("y"), answer=pd.DataFrame
    ),
    "identification.identify": on_panel(identification.identify, data=noiseless, free="y"),
    "identification.rank_bounds": on_panel(identification.rank_bounds, data=noiseless, free="y"),
    "identification.recover": on_panel(
        identification.recover, "tukey", data=noiseless, scaled="y", ordered=True,
        units={"y": {"^[0-9]": 1, "beta": -1}},
        answer=lambda fit: pd.concat([fit.workers["alpha"], fit.firms["psi"], fit.params]),
    ),
    "transport.estimate": on_tasks(transport.estimate, degree=2),
    "transport.gaussian_ml": on_tasks(transport.gaussian_ml, variant="general"),
    "tukey.estimate": on_panel(
        tukey.estimate, "school", "size", free="school size", scaled="y", optional="school size",
        units=slope("y"), undefined=ERRORS, excuse="no_variance",
    ),
    "tukey.estimate, controls": on_panel(
        tukey.estimate, "school", "size", options={"controls": ["x"], "cycles": "disjoint"},
        free="school size", scaled="y x", optional="school size", ordered=True, undefined=ERRORS,
        units={"y": {"^beta": -1, "^x": 1}, "x": {"^x": -1}}, excuse="no_variance",
    ),
    "tukey.productivities": on_panel(
        tukey.productivities, 0.5, data=noiseless, fixed="y", tolerance=1e-4
    ),
    "tukey.twfe_projection": on_panel(tukey.twfe_projection, scaled="y", units={"y": {"": 1}}),
}  # fmt: skip


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]


def where(pattern, case, result):
    """Which numbers of the answer have a label that fits."""
    table = pd.DataFrame(case.answer(result))
    fits = [bool(re.search(pattern, f"{row}: {name}")) for row in table.index for name in table]
    return np.array(fits, dtype=bool).reshape(table.shape)


def run(case, frame, degenerate=False):
    """The answer as an array, and the result. It must print, and leave the frame as it was."""
    before = frame.copy()
    result = case.call(frame)
    pd.testing.assert_frame_equal(frame, before)
    answer = pd.DataFrame(case.answer(result)).to_numpy(dtype=float)
    assert repr(result)
    kinds = [getattr(note, "kind", "") for note in getattr(result, "notes", ())]
    assert all(re.fullmatch("[a-z][a-z0-9_]*", kind) for kind in kinds), f"no kind in\n{result}"
    excused = degenerate and any(re.search(case.excuse, kind) for kind in kinds)
    expected = where(case.undefined, case, result) & excused
    assert (np.isfinite(answer) | expected).all(), f"a number is missing from\n{result}"
    return answer, result


def run_or_refuse(case, frame):
    try:
        return run(case, frame, degenerate=True)
    except bk.BikitError:
        return None, None


@cache
def usual(case):
    return run(case, case.data())[0]


def close(case, answer, expected):
    assert answer.shape == expected.shape
    floor = 1e-3 * case.tolerance * np.max(abs(expected))
    return np.isclose(answer, expected, case.tolerance, floor)


def test_every_public_estimator_is_listed():
    public = {
        f"{package.__name__.removeprefix('bikit.')}.{name}"
        for package in PACKAGES
        for name in package.__all__
        if inspect.isfunction(getattr(package, name))
    }
    others = {f"{p}.{name}" for p, names in NOT_ESTIMATORS.items() for name in names.split()}
    assert public - others == {name.split(",")[0] for name in CASES}


def test_the_covariance_agrees_with_the_standard_errors(case):
    fit = case.call(case.data())
    if isinstance(fit, bk.Estimate):
        covariance = fit.cov_params()
        assert covariance.index.equals(fit.params.index) and covariance.columns.equals(
            covariance.index
        )
        correlation = (covariance / np.outer(fit.std_errors, fit.std_errors)).to_numpy()
        np.testing.assert_allclose(correlation.diagonal(), 1)
        np.testing.assert_allclose(correlation, correlation.T, equal_nan=False)
        assert np.linalg.eigvalsh(correlation)[0] > -1e-9
        for name, ratio in (fit.params / fit.std_errors).items():
            assert fit.wald_test(f"{name} = 0")["statistic"] == pytest.approx(ratio**2)


def test_row_order(case):
    answer, _ = run(case, case.data().sample(frac=1, random_state=0))
    assert close(case, answer, usual(case)).all()


def test_renamed_ids(case):
    """Numbers become text. A table with a row for each agent may then come in another order."""
    frame, ids = case.data(), case.columns("ids")
    codes = np.arange(1000) if case.ordered else np.random.default_rng(0).permutation(1000)
    names = {k: f"id {code:03}" for k, code in enumerate(codes)}
    answer, _ = run(case, frame.assign(**{name: frame[name].map(names) for name in ids}))
    assert close(case, np.sort(answer, axis=0), np.sort(usual(case), axis=0)).all()


def test_ids_in_the_index(case):
    if ids := case.columns("ids")[:2]:
        assert close(case, run(case, case.data().set_index(ids))[0], usual(case)).all()


def test_shifted_columns(case):
    frame = case.data()
    answer, _ = run(case, frame.assign(**{c: frame[c] + SHIFT for c in case.columns("free")}))
    assert close(case, answer, usual(case)).all()


@pytest.mark.parametrize("scale", [SCALE, 1 / SCALE], ids=["up", "down"])
def test_rescaled_columns(case, scale):
    """Each number has a unit: it is multiplied by a power of the scale."""
    frame = case.data()
    for name in case.columns("free", "scaled"):
        answer, result = run(case, frame.assign(**{name: frame[name] * scale}))
        for pattern, power in case.units.get(name, {}).items():
            answer = answer / scale ** (power * where(pattern, case, result))
        assert close(case, answer, usual(case)).all(), name


def test_missing_values(case):
    """Each column loses another row. These rows are dropped, and the result says so."""
    frame = case.data()
    names = case.columns("ids", "free", "scaled", "fixed")
    names = [name for name in names if name not in case.columns("optional")]
    holes = dict(zip(names, frame.index[5::7], strict=False))
    gaps = frame.assign(**{c: frame[c].mask(frame.index == row) for c, row in holes.items()})
    answer, result = run(case, gaps)
    assert close(case, answer, run(case, frame.drop(holes.values()))[0]).all()
    assert isinstance(result, np.ndarray) or "missing" in repr(result)


def test_a_constant_column(case):
    for name in case.columns("ids", "free", "scaled", "fixed"):
        _, result = run_or_refuse(case, case.data().assign(**{name: 1}))
        if name in getattr(result, "params", ()):
            assert result.notes, f"the constant {name} has a coefficient and no note"


def test_a_tiny_sample(case):
    for size in (0, 1, 2, 4, 8, 16, 32):
        run_or_refuse(case, case.data().head(size))
