"""Coverage of the leave-out intervals, with errors redrawn in a fixed market."""

import numpy as np
import pytest
from markets import rate_error

import bikit as bk
from bikit import akm
from bikit.network.simulate import economy


def test_intervals_for_the_components():
    network = economy(2500, 200, 0.3, n_markets=1).leave_out_connected()

    def truth(rng):
        return akm.simulate.true_components(*akm.simulate.wages(network, noise=0.2, noise_seed=rng))

    # var_noise stands for the errors' expected variance, and not for that of one draw.
    target = bk.montecarlo.run(truth, 200, seed=1).mean()

    def experiment(rng):
        panel = akm.simulate.wages(network, noise=0.2, noise_seed=rng).data
        interval = akm.decompose(panel, standard_errors=True, seed=rng).conf_int()
        return target.between(interval["low"], interval["high"])

    coverage = bk.montecarlo.run(experiment, 500).mean()
    print(coverage)
    assert (abs(coverage - 0.95) < 3.1 * rate_error(0.95, 500)).all()


@pytest.fixture(scope="module")
def second_step():
    network = economy(2500, 200, 0.2, n_periods=3, n_markets=4).leave_out_connected()
    frame = network.frame.assign(
        log_size=lambda f: np.log(f["size"]), east=lambda f: f["market"] > 1
    )
    network, z = (
        bk.Panel(frame),
        np.c_[np.ones(len(frame)), frame[["log_size", "east"]].astype(float)],
    )

    def experiment(rng):
        panel, truth = akm.simulate.wages(network, persistence=0.5, noise_seed=rng)
        target = np.linalg.lstsq(z, frame["firm"].map(truth["psi"]), rcond=None)[0]
        interval = akm.project(panel, ["log_size", "east"]).conf_int()
        return (interval["low"] < target) & (target < interval["high"])

    return bk.montecarlo.run(experiment, 1200).mean()


def test_intervals_for_the_second_step(second_step):
    assert second_step.between(0.93, 0.97).all()
