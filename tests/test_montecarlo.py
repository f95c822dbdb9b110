import numpy as np
import pandas as pd
import pytest

import bikit as bk
from bikit.montecarlo import run, summarize


def test_draws_depend_on_the_seed_alone():
    def experiment(rng):
        return {"x": rng.normal()}

    draws = run(experiment, 120, seed=3)
    assert draws["x"].is_unique
    pd.testing.assert_frame_equal(draws, run(experiment, 120, seed=3, n_jobs=2))
    pd.testing.assert_frame_equal(draws[:7], run(experiment, 7, seed=3))
    assert not draws.equals(run(experiment, 120, seed=4))


def test_summary_has_the_monte_carlo_error():
    row = summarize(run(lambda rng: rng.normal(5, 2), 2500)).loc["value"]
    assert row["mc_error"] == pytest.approx(2 / 50, rel=4 / np.sqrt(2 * 2500))
    assert abs(row["mean"] - 5) < 4 * row["mc_error"]


def test_frames_are_stacked():
    stacked = run(lambda rng: pd.DataFrame({"x": rng.random(2)}, ["a", "b"]), 3)
    assert stacked.index.tolist() == [(r, k) for r in range(3) for k in "ab"]


def test_a_failure_names_its_replication():
    with pytest.raises(ZeroDivisionError, match="replication 0"):
        run(lambda rng: 1 / 0, 3)
    with pytest.raises(bk.DataError, match="returned None"):
        run(lambda rng: None, 3)
