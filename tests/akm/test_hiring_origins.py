import numpy as np
import pandas as pd
import pytest
from markets import rebuilt, shuffled, unbiased

import bikit as bk
from bikit import akm
from bikit.akm.simulate import auctions


def dummies(frame):
    origin = frame["came_from"].fillna(0)
    return [
        pd.get_dummies(c, dtype=float).to_numpy() for c in (frame["firm"], origin, frame["worker"])
    ]


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_dense_least_squares_on_a_sample_that_is_identified(seed):
    rng, frame = np.random.default_rng(seed), auctions(70, 30, n_hires=3, seed=seed).data.frame
    frame = frame.assign(x=rng.normal(size=len(frame)), w=rng.uniform(0.5, 2, len(frame)))
    result = akm.hiring_origins(bk.Panel(frame, outcome="wage", weights="w"), "came_from", ["x"])
    frame = result.panel.frame
    assert 0 < len(frame) < 210
    (F, H, D), w = dummies(frame), frame["w"].to_numpy()
    X, root = np.c_[F, H, D], np.sqrt(w)
    assert np.linalg.matrix_rank(X) == X.shape[1] - 2
    delta = np.linalg.lstsq(root[:, None] * np.c_[X, frame["x"]], root * frame["wage"], rcond=None)[
        0
    ][-1]
    assert result.coefficients["x"] == pytest.approx(delta)

    y, hat = (
        (frame["wage"] - delta * frame["x"]).to_numpy(),
        np.linalg.pinv(root[:, None] * X, 1e-10) * root,
    )
    psi, lam = hat[: F.shape[1]], hat[F.shape[1] : F.shape[1] + H.shape[1]]
    assert np.ptp(result.destination_effects - psi @ y) < 1e-9
    np.testing.assert_allclose(result.origin_effects, np.roll(lam @ y - lam[0] @ y, -1), atol=1e-9)
    full, y = np.c_[X, frame["x"]], frame["wage"].to_numpy()
    hat = np.linalg.pinv(root[:, None] * full, 1e-10) * root
    psi, lam = hat[: F.shape[1]], hat[F.shape[1] : F.shape[1] + H.shape[1]]
    noise = (y - np.average(y, weights=w)) * (y - full @ hat @ y) / (1 - np.diag(full @ hat))
    centre = np.diag(w / w.sum()) - np.outer(w, w) / w.sum() ** 2
    psi, lam = F @ psi, H @ lam
    forms = [a.T @ centre @ b for a, b in ((psi, psi), (lam, lam), (psi, lam))]
    expected = [[y @ B @ y, y @ B @ y - B.diagonal() @ noise] for B in forms]
    np.testing.assert_allclose(result.components.iloc[:3], expected, atol=1e-9)


def test_effects_that_only_appear_together_are_left_out():
    """Both of the graphs are well connected, yet 'to 99' always comes with 'from 98'."""
    panel = auctions(300, 10).data
    frame = panel.frame
    twins = (frame["worker"] < 20) & (frame["hire"] == 3)
    frame.loc[twins, ["firm", "came_from"]] = 99, 98
    result = akm.hiring_origins(rebuilt(panel, frame), "came_from")
    assert result.panel.frame.index.tolist() == frame.index[~twins].tolist()


@pytest.mark.parametrize("bargaining", [0, 0.4, 0.8, 1])
def test_the_two_ladders_add_up_to_productivity(bargaining):
    panel, truth = auctions(1500, 30, bargaining=bargaining, noise=0)
    result = akm.hiring_origins(panel, "came_from")
    total = (
        result.destination_effects + result.origin_effects.drop("unemployment").rename(int)
    ).dropna()
    assert np.ptp(total - truth["log_productivity"][total.index]) < 1e-8
    assert result.origin_effects[3] == pytest.approx(
        truth["lambda"][3] - truth["unemployment"], abs=1e-8
    )
    if bargaining < 1:
        assert result.bounds["bargaining_power"] <= bargaining
        assert not result.bounds["correlation"] > result.firm_components.loc["corr", "leave_out"]


@pytest.mark.parametrize("method", ["exact", "sketch"])
def test_the_correction_removes_the_bias(method):
    panel = akm.hiring_origins(auctions(300, 50, bargaining=0.7, noise=0).data, "came_from").panel
    frame, truth = (
        panel.frame,
        akm.hiring_origins(panel, "came_from").tidy()["plug_in"].drop("corr", level=1),
    )

    def experiment(rng):
        wage = frame["wage"] + rng.normal(size=len(frame)) * frame["firm"] / 150
        table = akm.hiring_origins(
            rebuilt(panel, frame.assign(wage=wage)), "came_from", method=method, seed=rng
        )
        return [
            *(table.tidy()["leave_out"][truth.index] - truth),
            table.tidy().iloc[0, 0] - truth.iloc[0],
        ]

    assert unbiased(bk.montecarlo.run(experiment, 40)).tolist() == [True] * 6 + [False]


def test_section_6_3():
    assert akm.auction_bounds(0.26**2, 0.07**2, 0.25 * 0.26 * 0.07).round(2).tolist() == [
        0.88,
        0.84,
    ]


def test_ways_to_mark_unemployment():
    panel = auctions(300, 10).data
    base, frame = akm.hiring_origins(panel, "came_from"), panel.frame
    labelled = frame["came_from"].astype(object).where(frame["came_from"].notna(), "U")
    for column, mark in (
        (frame["came_from"].astype(float), None),
        (labelled, "U"),
        (labelled, None),
    ):
        other = shuffled(rebuilt(panel, frame.assign(came_from=column)))
        pd.testing.assert_frame_equal(
            akm.hiring_origins(other, "came_from", unemployment=mark).tidy(), base.tidy()
        )
    with pytest.raises(bk.DataError, match="no origin 'U'"):
        akm.hiring_origins(panel, "came_from", unemployment="U")
    with pytest.raises(bk.NotIdentifiedError, match="several hires"):
        akm.hiring_origins(panel.subset(frame["hire"] == 1), "came_from")
