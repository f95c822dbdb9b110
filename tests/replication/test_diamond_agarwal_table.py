"""Table 1 of Diamond and Agarwal (2017). BIKIT_FULL=1 runs the paper's 500 samples a block."""

import intervals
import numpy as np
import pytest
from markets import draws

import bikit as bk

TABLE = bk.tables.published("diamond_agarwal_table_1")
BLOCKS = {key: block.set_index("trait") for key, block in TABLE.groupby(list(TABLE)[:3])}
PAPER = {"moments": "paper", "method": "simulated", "weighting": "identity"}


def margin(ours, n):
    """Three standard errors of the gap between our RMSE and one from the paper's 500 samples."""
    return 3 * ours["rmse_error"] * np.sqrt(1 + n / 500)


@pytest.mark.parametrize("block", [key for key in BLOCKS if key[0] == 1], ids=str)
def test_the_papers_estimator_has_the_papers_rmse(block):
    n = draws(60, 500)
    ours = bk.assortative.simulate.monte_carlo(*block, replications=n, **PAPER)
    print(ours.join(BLOCKS[block].iloc[:, -4:].add_suffix("_paper")).round(3).to_string())
    assert (abs(ours["rmse"] - BLOCKS[block]["rmse"]) < margin(ours, n)).all()


@pytest.mark.parametrize("block", BLOCKS, ids=str)
def test_the_default_is_no_worse_and_its_intervals_cover(block):
    n = draws(50, 500)
    ours = bk.assortative.simulate.monte_carlo(*block, replications=n)
    print(ours.join(BLOCKS[block].iloc[:, -4:].add_suffix("_paper")).round(3).to_string())
    assert (ours["rmse"] < BLOCKS[block]["rmse"] + margin(ours, n)).all()
    if block[1] == 500:
        coverage, length = intervals.limits(n)
        assert ours["coverage"].between(*coverage).all()
        assert (ours["std_error"] / ours["rmse"]).between(*length).all()
