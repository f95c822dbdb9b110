import numpy as np
import pytest
from dense import Dense
from markets import careers, ring, unbiased
from scipy import sparse

import bikit as bk
from bikit.differencing import linear, simulate


@pytest.mark.parametrize("weights", [False, True])
def test_equations_24_25_and_12(weights):
    fit = linear(careers(1, weights=weights), ["x", "kind"])
    dense = Dense(fit.panel, ["x", "kind"])
    sigma2 = dense.w @ dense.e**2 / (dense.n - np.linalg.matrix_rank(np.c_[dense.X, dense.Z]))
    np.testing.assert_allclose(fit.params, dense.beta)
    np.testing.assert_allclose(fit.std_errors**2, sigma2 * dense.full[-3:] ** 2 @ (1 / dense.w))
    assert fit.sigma2 == pytest.approx(sigma2)

    n = dense.X.shape[1]
    side = np.where(np.arange(n) < fit.panel.n_workers, 1, -1)
    hat = dense.hat(dense.X) + np.outer(
        side, dense.w @ dense.F @ dense.hat(dense.X) / dense.w.sum()
    )
    for q in (np.random.default_rng(0).normal(size=(n, n)), dense.D.T @ dense.F, np.eye(n)):
        form = hat.T @ q @ hat
        expected = dense.y @ form @ dense.y - sigma2 * form.diagonal() @ (1 / dense.w)
        assert fit.quadratic_form(q) == pytest.approx(expected)
        assert fit.quadratic_form(sparse.coo_matrix(q)) == pytest.approx(expected)


def test_second_moments_are_the_homoskedastic_column():
    result = bk.akm.decompose(careers(2))
    fit = linear(result.panel)
    expected = result.components["homoskedastic"].iloc[:3]
    np.testing.assert_allclose(
        [fit.moment(firm=2), fit.moment(worker=2), fit.moment(1, 1)], expected
    )


def test_higher_moments_are_unbiased():
    network = bk.network.simulate.mobility(60, 12, 0.7).largest_connected()
    panel, truth = simulate.linear(network, beta=0, noise=0)
    frame, orders = panel.frame, [(0, 3), (0, 4), (4, 0), (2, 1), (2, 2), (1, 3)]
    alpha, psi = frame["worker"].map(truth["alpha"]), frame["firm"].map(truth["psi"])
    true = [((alpha - alpha.mean()) ** p * (psi - psi.mean()) ** q).mean() for p, q in orders]

    def experiment(rng):
        fit = linear(
            bk.Panel(frame.assign(y=frame["y"] + rng.normal(size=len(frame))), outcome="y")
        )
        return [fit.moment(*order) for order in orders]

    assert unbiased(bk.montecarlo.run(experiment, 600), true).all()


def test_no_degree_of_freedom():
    with pytest.raises(bk.NotIdentifiedError, match="fit every row"):
        linear(simulate.linear(ring(4)).data, ["x"])


def test_clustering_mends_the_intervals_under_serial_correlation_and_the_default_says_so():
    frame = bk.network.simulate.mobility(300, 10, 0.2, n_periods=8).frame

    def experiment(rng):
        x, y = rng.normal(size=(2, 300, 8)).cumsum(axis=2).reshape(2, -1)
        panel = bk.Panel(frame.assign(x=x, y=y), outcome="y")
        plain, clustered = (
            bk.differencing.linear(panel, ["x"], cluster=c) for c in (None, "worker")
        )
        assert (
            "independent" in repr(plain)
            and "clustered by worker" in clustered.diagnostics["assumed"]
        )
        covered = [fit.conf_int().loc["x"].prod() < 0 for fit in (plain, clustered)]
        return [*covered, "cluster='worker'" in " ".join(plain.notes)]

    plain, clustered, noted = bk.montecarlo.run(experiment, 200).mean()
    assert plain < 0.95 - 3 * np.sqrt(0.05 * 0.95 / 200) < clustered and noted > 0.95
