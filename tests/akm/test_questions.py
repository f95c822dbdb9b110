"""Other units, parts between and within, every component, effects, two groups, and moves."""

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from markets import careers, kinds, rebuilt, reference_file, shuffled

import bikit as bk
from bikit import akm

MOMENTS = ["var_firm", "var_worker", "cov"]


def with_columns(panel, **columns):
    return rebuilt(panel, panel.frame.assign(**columns))


def cross_fit_noise(dense, unit):
    """(y - ȳ) times (I - P)⁺e in each unit, with the residual in the columns."""
    root, omega = np.sqrt(dense.w), np.zeros((dense.n, dense.n))
    maker = np.eye(dense.n) - root[:, None] * (dense.all @ dense.full) / root
    y = dense.raw - np.average(dense.raw, weights=dense.w)
    for rows in pd.Series(range(dense.n)).groupby(unit).indices.values():
        block = np.ix_(rows, rows)
        values, vectors = np.linalg.eigh(maker[block])
        inverse = vectors[:, values > 1e-9] / values[values > 1e-9] @ vectors[:, values > 1e-9].T
        omega[block] = np.outer(y[rows], inverse @ (root * dense.e)[rows] / root[rows])
    return omega


def about(dense, group=0):
    """The matrix of a covariance over the rows, about the means of these groups."""
    share = dense.w / dense.w.sum()
    means = pd.get_dummies(np.broadcast_to(group, dense.n)).to_numpy(float) * share[:, None]
    return np.diag(share) - means / means.sum(axis=0) @ means.T


def corrected(dense, omega, one, other, middle):
    form = one.T @ middle @ other
    return dense.raw @ form @ dense.raw - (form * omega).sum()


@pytest.mark.parametrize("controls", [[], ["x", "kind"]])
@pytest.mark.parametrize("unit", [["firm", "t"], ["worker", "late"], "worker", ["worker", "club"]])
def test_any_unit_agrees_with_dense_algebra(unit, controls):
    panel = with_columns(
        careers(1, 70, 9), late=lambda f: f["t"] > 0, club=lambda f: f["firm"] // 2
    )
    result = akm.decompose(panel, controls, unit)
    dense = Dense(result.panel, controls)
    omega = cross_fit_noise(dense, dense.frame.groupby(unit).ngroup().to_numpy())
    alpha, psi = dense.D @ dense.H, dense.F @ dense.H
    pairs = (psi, psi), (alpha, alpha), (alpha, psi)
    expected = pd.Series([corrected(dense, omega, *pair, about(dense)) for pair in pairs], MOMENTS)
    if unit not in ("worker", ["worker", "club"]):
        expected["cov"] = (expected["cov"] + corrected(dense, omega, psi, alpha, about(dense))) / 2
    else:
        assert result.params.isna().tolist() == [False, True, False, True, True]
        assert "not_identified" in kinds(result)
        # Where a level has no residual, the covariance's block may be taken in either order.
        expected = expected.drop(["var_worker", *["cov"] * bool(controls or unit != "worker")])
    np.testing.assert_allclose(result.params[expected.index], expected, atol=1e-9)
    assert result.panel.n_obs + sum(result.panel.dropped.values()) == panel.n_obs


def test_a_unit_that_alone_ties_a_firm_to_the_rest_is_pruned():
    frame = careers(1, 120, 5).frame
    early = frame["worker"].isin(range(12)) & (frame["t"] == 0)
    panel = rebuilt(careers(1), frame.assign(firm=frame["firm"].mask(early, 9)))
    assert 9 in akm.decompose(panel).panel.firms
    sample = akm.decompose(panel, leave_out=["firm", "t"]).panel
    assert 9 not in sample.firms and "one unit alone ties" in repr(sample)
    with pytest.raises(bk.NotIdentifiedError, match="smaller units"):
        akm.decompose(panel, leave_out=["firm"])
    same = [akm.decompose(panel, leave_out=unit).tidy() for unit in ("match", ["firm", "worker"])]
    pd.testing.assert_frame_equal(*same)


@pytest.mark.parametrize("column", ["kind", "firm"])
def test_between_and_within_agree_with_dense_algebra(column):
    result = akm.decompose(careers(2, 60), ["x"], between=column, standard_errors=True)
    dense = Dense(result.panel, ["x"])
    omega, within = dense.omega(), about(dense, dense.frame[column].to_numpy())
    alpha, psi = dense.D @ dense.H, dense.F @ dense.H
    for part, middle in {"within": within, "between": about(dense) - within}.items():
        table = [
            [corrected(dense, omega, a, b, middle) for a in (psi, alpha)] for b in (psi, alpha)
        ]
        expected = table[0][0], table[1][1], (table[0][1] + table[1][0]) / 2
        np.testing.assert_allclose(result.between[part], expected, atol=1e-9)
    assert (result.between["between_std_error"] > 0).all()
    assert f"(within {column})" in result.to_csv()


@pytest.fixture(scope="module")
def islands():
    parts = [careers(seed, 50, 5).leave_out_connected("maximal").frame for seed in range(3)]
    parts = [
        f.assign(worker=f["worker"] + 99 * k, firm=f["firm"] + 9 * k) for k, f in enumerate(parts)
    ]
    frame = pd.concat(parts, ignore_index=True).assign(island=lambda f: f["firm"] // 9)
    return rebuilt(careers(0), frame)


def test_every_component_informs_the_slopes(islands):
    dense, fit = Dense(islands, ["x"]), akm.fit(islands, ["x"], sample="all")
    linear = bk.differencing.linear(islands, ["x"], sample="all")
    assert fit.params["x"] == pytest.approx(dense.beta[0]) == linear.params["x"]
    free = dense.n - np.linalg.matrix_rank(dense.all)
    assert linear.sigma2 == pytest.approx(dense.w @ dense.e**2 / free)
    own = akm.fit(islands.subset(islands.frame["island"] == 1))
    together = akm.fit(islands, sample="all")
    np.testing.assert_allclose(together.firm_effects[own.firm_effects.index], own.firm_effects)
    np.testing.assert_allclose(together.firm_std_errors[own.panel.firms], own.firm_std_errors)
    assert together.firm_components.nunique() == 3
    for across in (
        lambda: linear.moment(firm=2),
        lambda: akm.fit(islands, sample="all", reference=0),
    ):
        with pytest.raises(bk.NotIdentifiedError, match="3 components"):
            across()
    for method in akm.fit, akm.decompose, bk.differencing.linear:
        assert "other_components" in kinds(method(islands, ["x"]))


@pytest.mark.parametrize("method", ["exact", "sketch"])
def test_within_components_is_the_mean_of_their_own_decompositions(islands, method):
    result = akm.decompose(islands, method=method, sample="all", by="island")
    own = [akm.decompose(islands.subset(islands.frame["island"] == k)) for k in range(3)]
    weights = islands.frame.groupby("island")["w"].sum()
    expected = np.average([fit.components.loc[MOMENTS] for fit in own], axis=0, weights=weights)
    error = 1e-9 + 4 * result.simulation_errors.max()
    np.testing.assert_allclose(result.between["within"], expected[:, 2], atol=error)
    assert (
        result.components.iloc[:4].isna().all(axis=None) and result.between["between"].isna().all()
    )
    if method == "exact":
        with_errors = akm.decompose(islands, sample="all", standard_errors=True)
        assert with_errors.eigenvalue_shares.isna().all()
        assert with_errors.robust_intervals().iloc[:4].isna().all(axis=None)
        np.testing.assert_allclose(result.subgroups.loc[1, "leave_out"], own[1].params[:4])
        assert akm.decompose(islands, sample="all", by="kind").subgroups.isna().all(axis=None)


@pytest.mark.parametrize(("side", "within"), [("firm", None), ("firm", "odd"), ("worker", "third")])
def test_effects_agree_with_dense_algebra(side, within):
    panel = with_columns(
        careers(3, 80, 10), odd=lambda f: f["firm"] % 2, third=lambda f: f["worker"] % 3
    )
    result = akm.decompose(panel, leave_out="observation")
    effects, dense = result.effects(side, within), Dense(result.panel)
    own, other = (dense.F, dense.D) if side == "firm" else (dense.D, dense.F)
    used = own.any(axis=0)
    group = dense.frame.groupby(side)[within or "t"].first() * bool(within)
    members = pd.get_dummies(group).to_numpy(float)
    sizes = members * (dense.w @ own)[used, None]
    centre = np.eye(used.sum()) - members @ (sizes / sizes.sum(axis=0)).T
    weights = centre @ dense.H[used]
    np.testing.assert_allclose(effects["estimate"], weights @ dense.raw, atol=1e-9)
    squares = dense.e**2 / (1 - np.diag(dense.X @ dense.H))
    np.testing.assert_allclose(effects["std_error"] ** 2, weights**2 @ squares, rtol=1e-5)

    left = own[:, used] - other @ dense.hat(other) @ own[:, used]
    laplacian = left.T * dense.w @ left
    means = pd.Series(dense.w * dense.e).groupby(dense.match).sum()
    noise = (means**2 / np.bincount(dense.match, dense.w)).sum()
    noise /= len(means) - np.linalg.matrix_rank(dense.X)
    pull = noise / float(effects.diagnostics["prior"].split()[-1]) ** 2
    prior = np.eye(len(members)) - members @ np.linalg.pinv(members)
    inverse = centre @ np.linalg.pinv(laplacian + pull * prior, rcond=1e-10)
    np.testing.assert_allclose(
        effects["shrunk"], inverse @ laplacian @ weights @ dense.raw, atol=1e-3
    )
    np.testing.assert_allclose(
        effects["posterior_sd"] ** 2, noise * np.diag(inverse @ centre.T), 1e-3
    )
    best = effects["shrunk"].groupby(group).idxmax()
    assert effects["rank"][best].eq(1).all() and effects["rows"].sum() == result.panel.n_obs
    assert "posterior" in effects.plot().axes[0].get_ylabel() and "shrunk" in effects.to_csv()


def test_effects_that_cannot_be_had():
    with pytest.raises(bk.DataError, match="varies within"):
        akm.decompose(careers(0)).effects(within="kind")
    with pytest.raises(bk.NotIdentifiedError, match="all of some worker's rows"):
        akm.decompose(careers(0), leave_out="worker").effects("worker")


@pytest.mark.parametrize("controls", [[], ["x"]])
@pytest.mark.parametrize("column", ["sex", "late"])
def test_two_groups_agree_with_dense_algebra(column, controls):
    panel = with_columns(
        careers(4, 200, 6), sex=lambda f: f["worker"] % 2, late=lambda f: f["t"] // 2 % 2
    )
    both = akm.compare(shuffled(panel), column, controls)
    for name in 0, 1:
        own = akm.decompose(
            panel.subset(panel.frame[column] == name), controls, standard_errors=True
        )
        np.testing.assert_allclose(both.components[name], own.params)
        np.testing.assert_allclose(both.std_errors[name], own.std_errors, rtol=1e-5)
        assert both.sizes.loc["rows", name] == own.panel.n_obs

    frame = pd.concat(fit.panel.frame for fit in both.fits.values())
    side, match = frame[column].to_numpy(), frame.groupby(["worker", "firm"]).ngroup().to_numpy()
    y = frame["y"] - (frame["y"] * frame["w"]).groupby(side).transform("sum") / frame["w"].groupby(
        side
    ).transform("sum")
    apart = frame.assign(y=y, worker=2 * frame["worker"] + side, firm=2 * frame["firm"] + side)
    apart = apart.assign(x0=frame["x"] * (1 - side), x1=frame["x"] * side)
    dense = Dense(rebuilt(panel, apart), ["x0", "x1"] * bool(controls))
    omega = cross_fit_noise(dense, match)
    first, second = dense.H[-12::2], dense.H[-11::2]
    size = frame.groupby([column, "firm"])["w"].sum().unstack().to_numpy()
    share = size.sum(axis=0) / size.sum()
    middle = np.diag(share) - np.outer(share, share)
    table = np.array(
        [[corrected(dense, omega, a, b, middle) for a in (first, second)] for b in (first, second)]
    )
    cov = (table[0, 1] + table[1, 0]) / 2
    expected = cov, cov / np.sqrt(table[0, 0] * table[1, 1]), cov / table[0, 0]
    # A stayer's level has no residual, which matters a little through the controls.
    tolerance = 1e-2 if controls else 1e-8
    np.testing.assert_allclose(both.shared(0, 1).params, expected, rtol=tolerance)

    a, b = size / size.sum(axis=1, keepdims=True)
    zero = size * np.isin(range(6), [1, 2])
    zero_a, zero_b = zero / zero.sum(axis=1, keepdims=True)
    parts = np.array([(a - zero_a) @ first - (a - zero_b) @ second, (a - b) @ second])
    parts = np.vstack([parts.sum(axis=0), parts])
    gap = both.gap(0, 1, reference=[1, 2])
    np.testing.assert_allclose(gap.params, parts @ dense.raw, atol=1e-9)
    variances = np.diag(parts @ omega @ parts.T)
    expected = np.where(variances < 0, np.nan, variances)
    np.testing.assert_allclose(gap.std_errors**2, expected, rtol=10 * tolerance)
    assert both.gap(0, 1, range(1, 3)).params.equals(gap.params)
    assert both.tidy().equals(both.tidy())
    assert both.gap(0, 1).params.isna().tolist() == [True, True, False]
    assert "1 - 0" in both.to_csv() and "movers" in repr(both) and both.plot()


def test_a_group_gets_the_notes_that_the_whole_would():
    """A large market with a small island, which three movers tie to it."""
    rng = np.random.default_rng(0)
    firm = np.r_[rng.integers(40, size=(3000, 2)), 40 + rng.integers(4, size=(60, 2))]
    firm[:3, 1] = 40
    frame = pd.DataFrame({"worker": np.arange(firm.size) // 2, "firm": firm.ravel()})
    frame["group"] = np.where((frame["firm"] == 0) | (frame["firm"] >= 40), "shore", "inland")
    signal = np.cos(frame["worker"]) + (frame["group"] == "inland") * np.cos(frame["firm"])
    signs = set()
    for _ in range(8):  # the shore's firms do not differ, so most estimates are negative
        frame["y"] = signal + rng.normal(0, 0.5, len(frame))
        result = akm.decompose(bk.Panel(frame, outcome="y"), by="group")
        notes = {note.kind: note for note in result.notes}
        assert "shore" in notes["bottleneck"] and "inland" not in notes["bottleneck"]
        negative = result.subgroups.loc[("shore", "var_firm"), "leave_out"] < 0
        assert negative == ("in the group 'shore'" in notes.get("negative_variance", ""))
        signs.add(negative)
    assert True in signs


def test_a_comparison_names_the_group_that_fails():
    panel = with_columns(careers(0, 80), few=lambda f: f["worker"] == 0)
    with pytest.raises(bk.NotIdentifiedError, match="In the group True"):
        akm.compare(panel, "few")
    with pytest.raises(bk.DataError, match="takes from 2"):
        akm.compare(with_columns(panel, one=1), "one")


def test_changes_around_a_move_agree_with_a_count_by_hand():
    network = bk.network.simulate.mobility(900, 12, 0.2, n_periods=4)
    frame = akm.simulate.wages(network).data.frame.assign(w=lambda f: 1 + f["worker"] % 3)
    frame["wage"] += 0.3 * frame["period"] ** 2
    study = akm.event_study(bk.Panel(frame, outcome="wage", time="period", weights="w"))
    cell = frame.groupby(["firm", "period"])["wage"]
    others = (cell.transform("sum") - frame["wage"]) / (cell.transform("size") - 1)
    frame["quartile"] = np.ceil(4 * others.groupby(frame["period"]).rank(pct=True))
    wide = frame.pivot(index="worker", columns="period")
    wide = wide[(wide["firm", 0] == wide["firm", 1]) & (wide["firm", 2] == wide["firm", 3])]
    change, w = wide["wage", 3] - wide["wage", 0], wide["w", 0]
    moves = wide["firm", 1] != wide["firm", 2]
    usual = ~moves | (wide["quartile", 1] == wide["quartile", 2])
    up = moves & (wide["quartile", 1] == 1) & (wide["quartile", 2] == 4)
    means = [np.average(change[rows], weights=w[rows]) for rows in (up, usual)]
    variances = [
        ((w * (change - mean))[rows] ** 2).sum() / w[rows].sum() ** 2
        for mean, rows in zip(means, (up, usual), strict=True)
    ]
    error = np.sqrt(variances[0] * up.sum() / (up.sum() - 1) + variances[1])
    assert study.changes().loc[1, 4].tolist() == pytest.approx(
        [means[0] - means[1], error, up.sum()]
    )
    assert study.plot().axes[0].collections


def test_the_veneto_extract_answers_each_question():
    names = ["worker", "firm", "year", "wage"]
    table = pd.read_csv(reference_file("veneto_extract.csv"), names=names, usecols=range(4))
    panel = bk.Panel(table.assign(odd=table["worker"] % 2), outcome="wage", time="year")
    by_match, by_worker = (akm.decompose(panel, leave_out=unit) for unit in ("match", "worker"))
    # With two periods, a worker's one change in wages is all that she says about firms.
    assert by_worker.params["var_firm"] == pytest.approx(by_match.params["var_firm"])
    effects = by_match.effects()
    assert effects["shrunk"].std() < effects["estimate"].std()
    halves = akm.compare(panel, "odd").shared(0, 1)  # which share their firms' true effects
    assert halves.wald_test("slope = 1")["p_value"] > 0.01
