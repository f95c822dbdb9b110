from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from markets import careers, rebuilt, reference_file, renamed, shuffled, unbiased
from scipy.optimize import root
from scipy.special import expit
from statsmodels.discrete.conditional_models import ConditionalLogit

import bikit as bk
from bikit import differencing as fd
from bikit.differencing import _loops
from bikit.differencing._groups import Groups
from bikit.network.simulate import mobility


def binary(panel, seed=0):
    simulated = fd.simulate.logit(panel, 0.7, seed=seed).data
    z = np.random.default_rng(seed).normal(5, 20, panel.n_obs)
    return rebuilt(simulated, simulated.frame.assign(z=z))


def test_conditional_logit_agrees_with_statsmodels():
    panel = binary(careers(0, 150, weights=False))
    frame = panel.frame
    with pytest.warns(UserWarning, match="no within-group variance"):
        model = ConditionalLogit(frame["y"], frame[["x", "z"]], groups=frame["worker"])
    expected = model.fit(method="newton", disp=False)
    stayers = rebuilt(panel, frame.assign(firm=0))
    for fit in (
        fd.conditional_logit(panel, ["x", "z"]),
        fd.conditional_logit(frame, ["x", "z"], group="worker", outcome="y"),
    ):
        np.testing.assert_allclose(fit.params, expected.params, rtol=1e-6)
        np.testing.assert_allclose(fit.std_errors, expected.bse, rtol=1e-4)
    pd.testing.assert_frame_equal(
        fd.network_logit(stayers, ["x", "z"]).tidy(),
        fd.conditional_logit(panel, ["x", "z"], robust=True).tidy(),
    )


@pytest.mark.parametrize("theta", [(0.0, 0.0), (0.7, -0.4), (40.0, 5.0)])
def test_a_groups_likelihood_agrees_with_a_recursion_over_its_rows(theta):
    rng, sizes = np.random.default_rng(0), [2, 3, 4, 7, 24, 25, 41, 90, 150, 400, 400, 900]
    group = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=(len(group), 2))
    level = np.r_[np.zeros(9), -5, 4, 0][group]
    y = level + x[:, 0] + rng.logistic(size=len(x)) > 0

    def log_likelihood(theta):
        total = 0.0
        for rows in (group == g for g in range(len(sizes))):
            by_count = np.r_[0, np.full(rows.sum(), -np.inf)]  # the log of the summed odds
            for index in x[rows] @ theta:
                by_count[1:] = np.logaddexp(by_count[1:], by_count[:-1] + index)
            total += y[rows] @ x[rows] @ theta - by_count[y[rows].sum()]
        return total

    derivatives, theta = Groups(group, y, x).derivatives, np.array(theta)
    value, gradient, curvature = derivatives(theta)
    assert value == pytest.approx(log_likelihood(theta), rel=1e-10)
    for k, step in enumerate(1e-4 * np.eye(2)):
        rise = log_likelihood(theta + step) - log_likelihood(theta - step)
        assert gradient[k] == pytest.approx(rise / 2e-4, rel=1e-5)
        fall = derivatives(theta - step)[1] - derivatives(theta + step)[1]
        np.testing.assert_allclose(curvature[k], fall / 2e-4, rtol=1e-5)


def test_separation_in_long_groups_is_named():
    frame = binary(mobility(5, 2, 0, n_periods=300)).frame
    with pytest.raises(bk.NotIdentifiedError, match="Separation"):
        fd.conditional_logit(frame.assign(y=frame["x"] > 0), ["x"], group="worker", outcome="y")


def test_long_groups_do_not_overflow():
    panel = binary(mobility(10, 2, 0, n_periods=1200))
    conditional, dummies = (
        fd.conditional_logit(panel, ["x"]),
        fd.fixed_effects_logit(panel, ["x"], effects="worker"),
    )
    assert conditional.params["x"] == pytest.approx(
        dummies.params["x"], rel=3 / 1200
    )  # a bias of order 1/T


def brute_force(d, members, weight=1.0):
    """The estimate, and the sandwich over every two configurations that share a member."""
    theta = root(lambda t: (weight * expit(-d @ t)) @ d, np.zeros(d.shape[1]), tol=1e-12).x
    p = expit(-d @ theta)
    scores, bread = d * (weight * p)[:, None], np.linalg.inv((d.T * weight * p * (1 - p)) @ d)
    touches = pd.DataFrame([dict.fromkeys(m, 1.0) for m in members]).fillna(0).to_numpy()
    return theta, np.sqrt(np.diag(bread @ scores.T @ (touches @ touches.T > 0) @ scores @ bread))


def every_tetrad(table, covariates):
    pairs = {frozenset((r["i"], r["j"])): r for r in table.to_dict("records")}
    d, members = [], []
    for a, b, c, e in combinations(sorted({*table["i"], *table["j"]}), 4):
        matchings = [
            (frozenset(p), frozenset(q))
            for p, q in (((a, b), (c, e)), ((a, c), (b, e)), ((a, e), (b, c)))
        ]
        for on, off in permutations(matchings, 2):
            if [pairs.get(p, {}).get("link") for p in on + off] == [1, 1, 0, 0]:
                d.append(
                    [
                        sum(pairs[p][k] for p in on) - sum(pairs[p][k] for p in off)
                        for k in covariates
                    ]
                )
                members.append(on + off)
    return np.array(d, dtype=float), members


@pytest.mark.parametrize("source", [0.4, 0.7, "lawyers"])
def test_tetrad_logit_agrees_with_a_loop_over_all_tetrads(source):
    if source == "lawyers":
        table = pd.read_csv(reference_file("lazega_cowork_dyads.csv")).query("i < 22 and j < 22")
        covariates = ["same_office", "same_practice", "absdiff_age"]
    else:
        table = fd.simulate.dyads(16, source).data.iloc[5:]  # five pairs are unobserved
        table, covariates = table.assign(z=np.cos(table["i"] * table["j"])), ["distance", "z"]
    d, members = every_tetrad(table, covariates)
    theta, errors = brute_force(d, members)
    mixed = table.sample(frac=1, random_state=0).rename(columns={"i": "j", "j": "i"})
    fit = fd.tetrad_logit(mixed, covariates=covariates)
    np.testing.assert_allclose(fit.params, theta, rtol=1e-7)
    np.testing.assert_allclose(fit.std_errors, errors, rtol=1e-7)
    assert fit.counts["rewirings"] == (abs(d).max(axis=1) > 1e-9).sum()


@pytest.mark.parametrize("directed", [False, True])
def test_two_sides_may_share_ids(directed):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(product(range(9), range(9 if directed else 7)), columns=["i", "j"])
    table = table.query("i != j") if directed else table
    table = table.assign(x=rng.normal(size=len(table)), link=rng.random(len(table)) < 0.4)
    theta, errors = brute_force(*every_tetrad(table.assign(j=table["j"] + 100), ["x"]))
    fit = fd.tetrad_logit(table, covariates="x", two_sided=True)
    np.testing.assert_allclose([fit.params, fit.std_errors], [theta, errors], rtol=1e-7)
    assert ("pairs without a row" in fit.diagnostics) == directed
    with pytest.raises(bk.DataError, match="two_sided=True"):
        fd.tetrad_logit(table, covariates="x")
    with pytest.raises(bk.DataError, match="repeat a pair"):
        fd.tetrad_logit(pd.concat([table, table[:1]]), covariates="x", two_sided=True)


def test_network_logit_finds_every_pair_and_loop():
    panel = binary(mobility(45, 5, 0.5, n_periods=3))
    frame, y = panel.frame, panel.frame["y"].to_numpy() == 1
    worker, firm, x = frame["worker"].to_numpy(), frame["firm"].to_numpy(), frame[["x"]].to_numpy()
    arrows = [
        (a, b)
        for a, b in product(np.flatnonzero(y), np.flatnonzero(~y))
        if worker[a] == worker[b] and firm[a] != firm[b]
    ]
    steps = _loops.Steps(bk.panel.matches_of(panel), y, x)
    d, members, weights, counts = [], [], [], []
    for size, finder in ((2, steps.pairs), (3, steps.triangles)):
        expected = {
            frozenset(loop): sum(x[a, 0] - x[b, 0] for a, b in loop)
            for loop in permutations(arrows, size)
            if all(firm[loop[k - 1][1]] == firm[loop[k][0]] for k in range(size))
            and len({worker[a] for a, _ in loop}) == size
        }
        loops = finder(10**6, np.random.default_rng(0))
        d.append(steps.d[loops.steps].sum(axis=1))
        np.testing.assert_allclose(np.sort(d[-1].ravel()), sorted(expected.values()), atol=1e-12)
        members += steps.worker[loops.steps].tolist()
        weights.append(loops.weight)
        counts.append(len(expected))
    fit = fd.network_logit(panel, ["x"], use=["pairs", "loops"])
    assert fit.counts.tolist() == counts and min(counts) > 10
    expected = brute_force(np.vstack(d), members, np.concatenate(weights))
    np.testing.assert_allclose([fit.params, fit.std_errors], expected, rtol=1e-7)


def test_sampling_configurations_keeps_their_count_and_the_estimate(monkeypatch):
    panel, table = binary(mobility(600, 8, 0.8)), fd.simulate.dyads(40, 0.2).data
    whole = fd.network_logit(panel, ["x"]), fd.tetrad_logit(table, covariates=["distance"])
    monkeypatch.setattr(_loops, "_MAX_WEDGES", 60)

    def experiment(rng):
        network = fd.network_logit(panel, ["x"], max_configurations=150, seed=rng)
        tetrads = fd.tetrad_logit(table, covariates=["distance"], max_configurations=5000, seed=rng)
        assert "random" in network.notes[0] and "random" in tetrads.notes[0]
        return [*network.counts[1:], *tetrads.counts, *tetrads.params]

    truth = [*whole[0].counts[1:], *whole[1].counts, *whole[1].params]
    assert unbiased(bk.montecarlo.run(experiment, 60), truth).all()


def test_order_names_shift_and_scale():
    panel = binary(mobility(400, 10, 0.4, n_periods=3))
    base = fd.network_logit(panel, ["x", "z"]).tidy()
    other = rebuilt(
        panel, panel.frame.assign(x=lambda f: 1e4 * (f["x"] + 50), y=lambda f: 1 - f["y"])
    )
    found = fd.network_logit(renamed(shuffled(other)), ["x", "z"])
    np.testing.assert_allclose(-found.params * [1e4, 1], base["estimate"])
    np.testing.assert_allclose(found.std_errors * [1e4, 1], base["std_error"])
    sampled = (
        fd.network_logit(p, ["x"], max_configurations=300).tidy() for p in (panel, shuffled(panel))
    )
    pd.testing.assert_frame_equal(*sampled)


def test_maximum_likelihood_agrees_with_dummies_and_doubles_theta_in_two_periods():
    panel = binary(mobility(30, 4, 0.4, n_periods=8))
    frame = panel.frame[panel.frame.groupby("worker")["y"].transform("std") > 0]
    dummies = pd.get_dummies(frame[["worker", "firm"]].astype(str), dtype=float).iloc[:, :-1]
    expected = sm.Logit(frame["y"], frame[["x", "z"]].join(dummies)).fit(disp=False)
    fit = fd.fixed_effects_logit(panel, ["x", "z"])
    np.testing.assert_allclose(
        [fit.params, fit.std_errors], [expected.params[:2], expected.bse[:2]], rtol=1e-6
    )
    short = binary(mobility(500, 20, 0))
    assert fd.fixed_effects_logit(short, ["x"]).params["x"] == pytest.approx(
        2 * fd.conditional_logit(short, ["x"]).params["x"]
    )


@pytest.mark.parametrize(
    "estimator", [fd.network_logit, fd.conditional_logit, fd.fixed_effects_logit]
)
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"y": 1}, bk.NotIdentifiedError, "no informative configuration"),
        ({"y": lambda f: 2 * f["y"]}, bk.DataError, "'y' is not binary: it holds 2.0"),
        ({"z": lambda f: f["y"]}, bk.NotIdentifiedError, "Separation: 'z'"),
        ({"z": lambda f: f["y"] * (f["worker"] < 20)}, bk.NotIdentifiedError, "Separation: 'z'"),
        ({"z": lambda f: f["worker"] / 7}, bk.DataError, "'z' is collinear"),
    ],
)
def test_errors_say_why(estimator, change, error, message):
    panel = binary(mobility(200, 6, 0.4, n_periods=3))
    with pytest.raises(error, match=message):
        estimator(rebuilt(panel, panel.frame.assign(**change)), ["x", "z"])


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda t: t[t["link"] == 1], bk.NotIdentifiedError, "unlinked pairs too"),
        (lambda t: t.assign(distance=t["i"] + t["j"]), bk.NotIdentifiedError, "no informative"),
        (lambda t: t.assign(distance=t["link"]), bk.NotIdentifiedError, "Separation"),
        (lambda t: t.assign(link=t["link"] / 2), bk.DataError, "not binary"),
        (
            lambda t: pd.concat([t, t.rename(columns={"i": "j", "j": "i"})]),
            bk.DataError,
            "repeat a pair",
        ),
    ],
)
def test_tetrad_errors_say_why(change, error, message):
    with pytest.raises(error, match=message):
        fd.tetrad_logit(change(fd.simulate.dyads(20, 0.3).data), covariates=["distance"])


@pytest.mark.parametrize("theta", [None, 1.0])
def test_both_estimates_of_the_movers_effect(theta):
    def experiment(rng):
        x = rng.integers(2, size=(1500, 2))
        a = rng.normal(x[:, :1] - 1.0)
        y = a + x + rng.logistic(size=x.shape) > 0
        rows = np.arange(x.size)
        frame = pd.DataFrame({"i": rows // 2, "t": rows % 2, "x": x.ravel(), "y": y.ravel()})
        fit = fd.partial_effect(frame, "x", group="i", outcome="y", time="t", theta=theta)
        error = fit.params - (expit(a + 1) - expit(a))[x[:, 0] != x[:, 1]].mean()
        return [*error, *(error**2 - fit.std_errors**2)]

    assert unbiased(bk.montecarlo.run(experiment, 200)).all()


@pytest.mark.parametrize("role", ["group", "time"])
def test_groups_and_periods_are_not_called_covariates(role):
    panel = binary(mobility(50, 4, 0.4))
    with pytest.raises(bk.DataError, match=f"{role}.*'absent'|'absent'.*{role}"):
        fd.partial_effect(panel, "x", **{role: "absent"})


def test_many_configurations_of_few_agents_get_a_note():
    panel = binary(mobility(900, 8, 0.8))
    rare = rebuilt(panel, panel.frame.assign(z=lambda f: f.index % 60 == 0))
    assert not fd.network_logit(panel, ["x", "z"]).notes
    fit = fd.network_logit(rare, ["x", "z"])
    assert fit.counts.sum() > 1000 and "of 'z' rests on few workers" in fit.notes[0]
    table = fd.simulate.dyads(20, 0.12).data
    for link, kind in ((table["link"], "links"), (1 - table["link"], "absent links")):
        fit = fd.tetrad_logit(table.assign(link=link), covariates="distance")
        assert fit.counts.sum() > 100 and f"rests on few {kind}," in fit.notes[0]


def test_a_dense_network_is_searched_from_its_absent_links():
    table = fd.simulate.dyads(69, 0.93).data
    fit, flipped = (
        fd.tetrad_logit(table.assign(link=link), covariates="distance", max_configurations=50_000)
        for link in (table["link"], 1 - table["link"])
    )
    assert not fit.notes and fit.counts.equals(flipped.counts)
    np.testing.assert_allclose([fit.params, fit.std_errors], [-flipped.params, flipped.std_errors])
