import numpy as np
import pytest
from markets import rate_error

import bikit as bk
from bikit.network import simulate


def test_erdos_renyi_has_the_expected_matches_and_cycles():
    def experiment(rng):
        panel = simulate.erdos_renyi(40, 25, 0.12, seed=rng)
        return {"matches": panel.n_matches, "cycles": bk.network.count_four_cycles(panel)}

    table = bk.montecarlo.summarize(bk.montecarlo.run(experiment, 600))
    expected = [40 * 25 * 0.12, 40 * 39 * 25 * 24 / 4 * 0.12**4]  # Appendix D
    assert (abs(table["mean"] - expected) < 4 * table["mc_error"]).all()


def test_cycles_come_long_before_connectedness():
    n = 2000
    sparse, dense = (simulate.erdos_renyi(n, n, k * np.log(n) / n) for k in (0.6, 2))
    assert bk.network.count_four_cycles(sparse) > 50  # 108 are expected
    assert sparse.largest_connected().n_workers < n  # 21 are expected to have no match
    assert dense.largest_connected().n_workers == n  # fails with chance 1 in 1,000


def test_a_higher_density_only_adds_matches():
    sets = [set(map(tuple, simulate.erdos_renyi(30, 20, p).frame.values)) for p in (0.05, 0.3, 1)]
    assert sets[0] < sets[1] < sets[2]


def test_mobility_moves_as_often_and_as_far_as_asked():
    frame = simulate.mobility(20_000, 41, 0.3, n_periods=3, n_markets=4, local=1).frame
    firms = frame.pivot(index="worker", columns="period", values="firm").to_numpy()
    assert (np.diff(firms) != 0).mean() == pytest.approx(0.3, abs=4 * rate_error(0.3, 40_000))
    assert (np.diff(firms) % 4 == 0).all() and firms.max() == 40


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ((10, 10, 1.5), bk.DataError, "density must be a number between 0 and 1, not 1.5"),
        ((10, 10, 0), bk.NotIdentifiedError, "No match was drawn"),
        ((10**6, 10**6, 0.5), bk.DataError, "limit"),
    ],
)
def test_impossible_networks(arguments, error, message):
    with pytest.raises(error, match=message):
        simulate.erdos_renyi(*arguments)
