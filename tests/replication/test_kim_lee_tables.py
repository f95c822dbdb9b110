"""Tables III to V of Kim and Lee (2026). BIKIT_FULL=1 runs the paper's 1,000 samples a table.

docs/transport.md explains the cells that differ from the published ones.
"""

import numpy as np
import pytest
from markets import draws, rate_error

import bikit as bk

PUBLISHED = (
    bk.tables.published("kim_lee_tables_3_5")
    .set_index(["design", "errors", "parameter", "estimator"])
    .sort_index()
)
SIEVES, ALPHAS = ["SML", "SLS", "SGLS"], ["xc × yc", "xm × ym"]


def replicate(design, errors, quick=96):
    """Our table beside the paper's, once the sieves have passed what holds in every design."""
    closed_form = design == "gaussian"
    n, each = draws(quick, 1_000), 1 if closed_form else draws(12, 10)
    ours = bk.transport.simulate.monte_carlo(design, errors, replications=n, draws_a_market=each)
    table = ours.join(PUBLISHED.xs((design, errors)).add_suffix("_paper")).swaplevel().sort_index()
    print(table.round(3).to_string())
    sieves = table.loc[SIEVES]
    assert (abs(sieves["bias"]) < 4 * sieves["rmse"] / np.sqrt(n)).all()
    assert (abs(sieves["coverage"] - 0.95) < 4 * rate_error(0.95, n)).all()  # 92% to 98% in full
    table["gap"] = abs(table["rmse"] / table["rmse_paper"] - 1) / np.sqrt(0.5 / n + 0.5 / 1_000)
    return table


def test_table_3():
    table = replicate("gaussian", "normal")
    assert (table["gap"] < 4).all()  # standard errors of the ratio of RMSEs: 13% in full
    original = table.loc["ML"].loc[ALPHAS]
    assert (original["bias"] * np.sign(original["bias_paper"]) > 4 * original["bias_error"]).all()


def test_table_4_with_gamma_errors():
    assert (replicate("gumbel", "gamma", quick=48).loc[SIEVES, "gap"] < 4).all()


@pytest.mark.parametrize("design", [("gumbel", "correlated"), ("mixture", "mixture")], ids=str)
def test_where_errors_are_correlated_ml_fails_and_gls_gains(design):
    table = replicate(*design)
    gaussian = table.loc["ML*"].loc[ALPHAS]
    assert (abs(gaussian["bias"]) > 4 * gaussian["bias_error"]).all()
    assert table.loc["SGLS", "rmse"][ALPHAS].sum() < table.loc["SLS", "rmse"][ALPHAS].sum()
