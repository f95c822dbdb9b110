from itertools import product

import numpy as np
import pandas as pd
import pytest
from markets import rebuilt
from scipy.optimize import approx_fprime, brentq, root

import bikit as bk
from bikit.network.simulate import erdos_renyi
from bikit.tukey import _controls, estimate, simulate

SIGNALS = ("worker_signal", "firm_signal")


def market(noise=0.5, size=(60, 25, 0.25)):
    """x is tied to αψ and has a mean. β is 0.3, x has 0.5, and the category "b" has -1."""
    panel, truth = simulate.outcomes(erdos_renyi(*size), beta=0.3, noise=noise)
    frame, rng = panel.frame, np.random.default_rng(0)
    both = frame["worker"].map(truth["alpha"]) * frame["firm"].map(truth["psi"])
    frame["x"] = 2 + both / 2 + rng.normal(size=len(frame))
    frame["kind"] = rng.choice(["a", "b"], len(frame))
    frame["outcome"] += 0.5 * frame["x"] - (frame["kind"] == "b")
    return rebuilt(panel, frame)


def test_it_agrees_with_the_equations_written_cycle_by_cycle():
    panel = market()
    rows = panel.frame.set_index(["worker", "firm"])
    cycles = bk.network.four_cycles(panel).itertuples(index=False)
    corners = np.array([rows.index.get_indexer([*product(c[:2], c[2:])]) for c in cycles]).T
    signals = rows[list(SIGNALS)].to_numpy()
    sign = np.sign(signals[corners[0]] - signals[corners[3]]).prod(axis=1)
    touches = np.eye(len(rows))[corners].sum(axis=0)
    overlap = touches @ touches.T > 0
    x = rows["x"].to_numpy()
    instruments = np.array([sign, [1, -1, -1, 1] @ x[corners]])

    def terms(theta):
        a, b, c, d = (rows["outcome"].to_numpy() - theta[1] * x)[corners]
        return instruments * (a - b - c + d + theta[0] * (a * d - b * c))

    def sums(theta):
        return terms(theta).sum(axis=1)

    fit = estimate(panel, *SIGNALS, controls="x")
    theta = root(sums, [0.3, 0.5], tol=1e-12).x
    influence = np.linalg.solve(approx_fprime(theta, sums), terms(theta))
    np.testing.assert_allclose(fit.params, theta, rtol=1e-8)
    np.testing.assert_allclose(fit.cov_params(), influence @ overlap @ influence.T, rtol=1e-5)
    [ends] = fit.robust_set(0.9)
    for b in ends:
        point = np.array([b, brentq(lambda gamma, b=b: sums([b, gamma])[1], 0, 1)])
        in_gamma = approx_fprime(point, sums)[:, 1]
        u = [1, -in_gamma[0] / in_gamma[1]] @ terms(point)
        assert abs(u.sum()) / np.sqrt(u @ overlap @ u) == pytest.approx(1.6449, abs=1e-3)
        assert fit.test(b)["p_value"]["robust"] == pytest.approx(0.1, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"cycles": "disjoint"}, {"labels": "held_out"}])
def test_no_noise_gives_every_coefficient_exactly(options):
    fit = estimate(market(noise=0), *SIGNALS, controls=["x", "kind"], **options)
    assert fit.params.to_dict() == pytest.approx({"beta": 0.3, "x": 0.5, "kind=b": -1})
    assert fit.robust_set() == [pytest.approx((0.3, 0.3))]


def test_origins_move_beta_alone_and_centring_undoes_them():
    panel = market()
    frame = panel.frame
    moved = rebuilt(panel, frame.assign(outcome=frame["outcome"] + 1000, x=frame["x"] - 30))
    fit, other = (estimate(p, *SIGNALS, controls="x") for p in (panel, moved))
    beta, gamma = fit.params
    assert other.params.tolist() == pytest.approx([beta / (1 - (1000 + 30 * gamma) * beta), gamma])
    pd.testing.assert_frame_equal(other.centred().tidy(), fit.centred().tidy())


def test_rows_of_a_match_are_averaged_and_a_missing_control_drops_its_row():
    panel = market()
    frame = panel.frame
    rows = [frame.assign(x=frame["x"] + s * frame["firm"]) for s in (-1, 1, np.nan)]
    fit = estimate(rebuilt(panel, pd.concat(rows)), *SIGNALS, controls="x")
    pd.testing.assert_frame_equal(fit.tidy(), estimate(panel, *SIGNALS, controls="x").tidy())
    assert "missing" in repr(fit)


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        (["firm_signal"], "'firm_signal' is collinear with the worker and firm effects"),
        (["x", "I(2 * x + worker_signal)"], "collinear .* and 'x'"),
        (["beta"], "Rename"),
        (["absent"], "absent"),
        (["outcome"], "outcome"),
        (["x", "kind", "I(x**2)"], "Lower max_cycles"),
    ],
)
def test_errors_name_the_cause(controls, message, monkeypatch):
    panel = market()
    monkeypatch.setattr(_controls, "MAX_CELLS", 2 * bk.network.count_four_cycles(panel))
    with pytest.raises(bk.BikitError, match=message):
        estimate(rebuilt(panel, panel.frame.eval("beta = x")), *SIGNALS, controls=controls)
