import numpy as np
import pandas as pd
import pytest
from dense import Dense
from markets import careers, rebuilt, unbiased

import bikit as bk
from bikit import akm
from bikit.network.simulate import economy, mobility

MOMENTS = ["var_firm", "var_worker", "cov"]


@pytest.mark.parametrize("controls", [[], ["x"]])
def test_table_2_agrees_with_dense_imputations(controls):
    panel = akm.simulate.wages(economy(150, 40, 0.45, n_markets=1)).data.largest_connected()
    panel = rebuilt(panel, panel.frame.assign(x=lambda f: np.cos(f.index) + f["period"]))
    dense, table = Dense(panel, controls), akm.bounds(panel, controls).tidy()
    change = (
        pd.Series(dense.y)
        .groupby(dense.frame["worker"].to_numpy())
        .transform(lambda y: y.diff().iloc[-1])
    )
    imputed = dense.omega(stayers="impute")
    imputed, omega = imputed + dense.imputed(imputed, dense.stays), dense.omega()
    assert dense.unknown.sum() > 4
    most, typical = np.diag(dense.unknown * change**2 / 2), dense.imputed(omega, dense.unknown)
    cases = {
        "plug-in": [0],
        "bias-corrected": [omega, omega + most],
        "connected at random": [omega + typical],
        "stayer noise imputed": [imputed, imputed + most],
        "at random, stayer noise imputed": [imputed + typical],
    }
    for (quantity, estimator), row in table.loc[MOMENTS].iterrows():
        ends = [dense.corrected(o)[MOMENTS.index(quantity)] for o in cases[estimator]]
        assert [row["low"], row["high"]] == pytest.approx([min(ends), max(ends)])
    alone = table.xs("bias-corrected", level=1)["leave_out_set"]
    np.testing.assert_allclose(alone, akm.decompose(panel, controls).params[alone.index])


def test_bounds_hold_on_average_in_long_panels():
    network = economy(800, 250, 0.12, n_periods=4, n_markets=1).largest_connected()

    def experiment(rng):
        panel, truth = akm.simulate.wages(network, heteroskedasticity=0, noise_seed=rng)
        table = (
            akm.bounds(panel).tidy().loc["var_firm"]
            - akm.simulate.true_components(panel, truth)["var_firm"]
        )
        return {
            **table.loc["bias-corrected"][:2],
            "random": table.loc["connected at random", "low"],
        }

    draws = bk.montecarlo.run(experiment, 60)
    assert draws["low"].mean() < 0 < draws["high"].mean()
    assert unbiased(draws).tolist() == [False, False, True]


def test_bounds_print_like_the_paper():
    text = repr(akm.bounds(careers(0, 30, 14), ["x"]))
    assert "sd of firms" in text and "connected at random" in text and "[" in text


def test_split_sample_is_unbiased_where_the_plug_in_is_not():
    network = mobility(1200, 25, 0.3)

    def experiment(rng):
        panel, truth = akm.simulate.wages(network, noise=0.4, noise_seed=rng)
        true = akm.simulate.true_components(panel, truth)[["var_firm", "cov"]]
        split = akm.split_sample(panel, n_splits=1, seed=rng).params
        assert split["n_firms"] == 25
        return [
            *(split[true.index] - true),
            akm.decompose(panel).components.iloc[0, 0] - true.iloc[0],
        ]

    assert unbiased(bk.montecarlo.run(experiment, 100)).tolist() == [True, True, False]


def test_thinning_raises_the_plug_in_and_not_the_leave_out_estimate():
    network = mobility(2000, 100, 0.5)

    def experiment(rng):
        panel = akm.simulate.wages(network, noise=0.2, noise_seed=rng).data
        table = akm.thinning(panel, shares=[0.3, 1], draws=1, seed=rng).tidy().loc["var_firm"]
        return table.loc[0.3] - table.loc[1.0]

    draws = bk.montecarlo.run(experiment, 40)
    assert draws["plug_in"].mean() > 4 * draws["plug_in"].sem() and unbiased(draws)["leave_out"]


def test_the_errors_of_thinning_predict_how_much_another_seed_differs():
    panel = akm.simulate.wages(mobility(600, 40, 0.5), noise=0.2).data

    def experiment(rng):
        table = akm.thinning(panel, shares=[0.5, 1], draws=4, seed=rng).tidy().loc["var_firm"]
        return {"mean": table["leave_out"][0.5], "error": table["leave_out_error"][0.5]}

    draws = bk.montecarlo.run(experiment, 25)
    ratio = draws["mean"].var() / (draws["error"] ** 2).mean()
    assert abs(np.log(ratio)) < 4 * np.sqrt(2 / 24 + 2 / 75)  # of an F with 24 and 75 degrees


def test_figure_3_shows_every_study():
    table = bk.tables.published("kline_table_a1")
    points = np.concatenate([line.get_xydata() for line in akm.plots.studies().axes[0].lines[:-1]])
    assert len(points) == len(table) == 25
    assert pd.Series(points[:, 0]).agg(["median", "mean"]).round(2).tolist() == [0.26, 0.30]


def test_the_imputation_allows_for_the_length_of_a_match():
    network = economy(800, 60, 0.1, n_periods=6, n_markets=1).largest_connected()

    def experiment(rng):
        panel, truth = akm.simulate.wages(
            network, heteroskedasticity=0, persistence=0.7, noise=0.3, noise_seed=rng
        )
        table = akm.bounds(panel).tidy().loc["var_worker", "low"]
        rows = ["connected at random", "at random, stayer noise imputed"]
        return table[rows] - akm.simulate.true_components(panel, truth)["var_worker"]

    assert unbiased(bk.montecarlo.run(experiment, 60)).tolist() == [False, True]
