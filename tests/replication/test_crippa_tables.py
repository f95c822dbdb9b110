"""Crippa (2025), Tables 1 to 3: all 48 cells at the paper's 10,000 replications.

The paper draws productivities and labels once and does not give that draw. A published cell is
therefore one value from a distribution across designs, whose spread sets the tolerance here.
"""

import numpy as np
import pandas as pd
import pytest
from markets import rate_error

import bikit as bk
from bikit.tukey.simulate import monte_carlo

CELL = ["noise", "n_cycles", "accuracy"]
PUBLISHED = bk.tables.published("crippa_tables_1_3").set_index(CELL)
ROUNDING = {"mse": 0.0005, "width": 0.005, "size": 0.0005, "power": 0.0005}


@pytest.fixture(scope="module")
def full():
    return monte_carlo()


@pytest.fixture(scope="module")
def designs():
    runs = [monte_carlo(replications=400, seed=seed) for seed in range(1, 21)]
    return pd.concat(runs).groupby(CELL)


def test_the_robust_set_covers_in_every_cell(full):
    assert len(full) == 48
    assert full["robust_coverage"].between(0.88, 0.92).all()
    assert full["robust_size"].between(0.08, 0.12).all()


@pytest.mark.parametrize("column", ["size", "power"])
def test_table_3(designs, column):
    mean = designs[column].mean()
    # A rate that was 0 or 1 in all 8,000 draws may still be 3 in 8,000 away from there.
    spread = np.maximum(designs[column].std(), rate_error(mean.clip(3 / 8000, 1 - 3 / 8000), 400))
    assert (abs(PUBLISHED[column] - mean) <= 4 * spread + ROUNDING[column]).all()


@pytest.mark.parametrize("column", ["mse", "width"])
def test_tables_1_and_2(designs, column):
    """A ratio whose denominator can be zero has no mean, so weak cells agree only in being wild."""
    mean, spread, published = designs[column].mean(), designs[column].std(), PUBLISHED[column]
    steady = spread < 0.5 * mean
    assert steady.sum() >= 22
    gap = abs(published - mean) - 4 * spread
    assert (gap[steady.index[steady]] <= ROUNDING[column]).all()
    useless = designs[["mse", "median_se"]].median().xs(0.5, level="accuracy")
    assert (useless["mse"] > 20 * useless["median_se"]).all()
    assert (published.xs(0.5, level="accuracy") > 10).all()


@pytest.mark.parametrize(
    ("cell", "column", "value"),
    [
        ((1, 500, 1), "width", 0.068),
        ((1, 500, 1), "size", 0.092),
        ((1, 500, 1), "power", 0.997),
        ((2, 1000, 1), "width", 0.103),
        ((2, 1000, 1), "size", 0.090),
        ((2, 1000, 1), "power", 0.915),
        ((2, 500, 0.5), "coverage", 0.32),
        ((2, 500, 0.5), "robust_coverage", 0.90),
        ((2, 100, 0.65), "power", 0.03),
        ((2, 100, 0.65), "robust_power", 0.92),
    ],
)
def test_values_from_an_independent_implementation(designs, cell, column, value):
    gap = designs[column].mean()[cell] - value
    assert abs(gap) <= 3 * designs[column].std()[cell] + 0.0005
