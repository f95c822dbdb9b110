"""The cycle estimator on overlapping cycles, and the analysis of Figures 6 and 7 on real data."""

import numpy as np
import pandas as pd
import pytest
from markets import draws, rate_error

import bikit as bk
from bikit.tukey import estimate


def experiment_on(network, beta, noise, **options):
    """Productivities stay fixed and errors are redrawn, as in the paper."""
    frame = bk.tukey.simulate.outcomes(network, beta, noise=0).data.frame
    scale = noise * np.exp((frame["worker_signal"] + frame["firm_signal"]) / 4)
    instruments = () if "labels" in options else ("worker_signal", "firm_signal")

    def experiment(rng):
        errors = scale * rng.normal(size=len(frame))
        panel = bk.Panel(frame.assign(y=frame["outcome"] + errors), outcome="y")
        fit = estimate(panel, *instruments, seed=rng, **options)
        row = {"beta": fit.params["beta"], "wald": fit.test(beta)["p_value"]["wald"]}
        return row | {"robust": fit.test(beta)["p_value"]["robust"]}

    return experiment


def test_all_cycles_cover_with_heteroskedastic_errors():
    network = bk.network.simulate.erdos_renyi(500, 150, 0.04)
    assert bk.network.count_four_cycles(network) * 4 > 4 * network.n_matches  # cycles overlap
    found = bk.montecarlo.run(experiment_on(network, 0.5, 1), 3000)
    assert (found[["wald", "robust"]] > 0.1).mean().between(0.88, 0.92).all()


@pytest.mark.parametrize("options", [{"labels": "held_out", "splits": 1}, {"max_cycles": 1500}])
def test_held_out_labels_and_thinning_keep_their_level(options):
    network = bk.network.simulate.erdos_renyi(300, 100, 0.1)
    found = bk.montecarlo.run(experiment_on(network, 0.5, 1, **options), 600)
    assert (found["robust"] > 0.1).mean() == pytest.approx(0.9, abs=3 * rate_error(0.9, 600))


@pytest.fixture(scope="module")
def baseball():
    table = bk.tables.baseball_salaries().assign(early_debut=lambda t: -t["debut_age"])
    return bk.Panel(table, "player", "franchise", "relative_salary")


def test_all_cycles_halve_the_spread_on_the_baseball_network(baseball):
    every, packed = (
        bk.montecarlo.run(experiment_on(baseball, 0.3, 0.7, cycles=cycles), 150)
        for cycles in ("all", "disjoint")
    )
    ratio = every["beta"].std() / packed["beta"].std()
    assert abs(np.log(ratio / (0.020 / 0.045))) < 3 / np.sqrt(150)  # the error of a log ratio
    for found in (every, packed):
        assert (found["wald"] > 0.05).mean() == pytest.approx(0.95, abs=3 * rate_error(0.95, 150))


def test_baseball_instruments_are_weak(baseball):
    instruments = "early_debut", "past_attendance"
    packings = [estimate(baseball, *instruments, "disjoint", seed=seed) for seed in range(4)]
    assert np.ptp([fit.params["beta"] for fit in packings]) > 2
    assert all("weak" in repr(fit) for fit in packings)
    assert not np.isfinite(estimate(baseball, *instruments).robust_set()).all()


def test_lecture_ratings_show_a_negative_interaction_that_random_labels_miss():
    table = bk.tables.lecture_ratings()
    panel = bk.Panel(
        table.assign(y=table["rating"] - table["rating"].mean()), "student", "lecturer", "y"
    )
    n = draws(6, 20)
    fits = pd.concat(estimate(panel, labels="held_out", seed=seed).tidy() for seed in range(n))
    assert (fits["high"] < 0).all()
    moved = fits["estimate"].std() / fits["std_error"].mean()  # 0.73 with one split
    print(f"the seed moves the estimate by {moved:.2f} standard errors")
    assert moved < 0.3 * (1 + 2 / np.sqrt(2 * (n - 1)))
    assert fits["std_error"].between(0.06, 0.08).all()

    packed = estimate(panel, cycles="disjoint", labels="held_out", splits=1)
    ours = abs(packed.cycle_statistics()["delta_2"].mean())
    assert (abs(packed.relabel(2000)["mu"]) < ours).mean() > 0.99
