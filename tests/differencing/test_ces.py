import numpy as np
import pytest
from markets import ring, unbiased

import bikit as bk
from bikit.differencing.simulate import ces
from bikit.network.simulate import mobility


@pytest.mark.parametrize("gamma", [-3.0, 0.0, 1e-12, 0.5])
def test_wages_and_the_average_effect_follow_equation_4(gamma):
    panel, truth = ces(mobility(40, 5, 0.5), gamma, 0.3, scale=2.0, noise=0)
    frame = panel.frame
    alpha, psi = frame["worker"].map(truth["alpha"]), frame["firm"].map(truth["psi"])

    def wage(alpha):
        if abs(gamma) < 1e-9:
            return np.log(2 * alpha**0.3 * psi**0.7)
        return np.log(2) + np.log(0.3 * alpha**gamma + 0.7 * psi**gamma) / gamma

    np.testing.assert_allclose(frame["y"], wage(alpha), atol=1e-9)
    slope = (wage(alpha * np.exp(1e-6)) - wage(alpha)).mean() / 1e-6
    assert truth["worker_elasticity"] == pytest.approx(slope, rel=1e-5)


def test_a_cycle_differences_the_effects_out_of_exp_gamma_y():
    panel, truth = ces(ring(2), -1.0, noise=0)
    frame, rng = panel.frame, np.random.default_rng(0)
    sign = np.where(frame["worker"] == frame["firm"], 1, -1)
    y = frame[["y"]].T.iloc[[0] * 200_000] + rng.normal(0, 0.2, (200_000, 4))
    assert unbiased(np.exp(truth["gamma"] * y) @ sign)
    assert not unbiased(y @ sign)


@pytest.mark.parametrize("change", [{"rho": 1}, {"scale": 0}, {"gamma": np.nan}, {"noise": -1}])
def test_parameters_are_checked(change):
    with pytest.raises(bk.DataError, match=next(iter(change))):
        ces(ring(2), **change)
