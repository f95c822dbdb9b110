import numpy as np
import pytest
from dense import Dense
from markets import careers, rebuilt

import bikit as bk
from bikit import akm


@pytest.fixture(scope="module")
def panel():
    panel = careers(2, 60, 12)
    return rebuilt(
        panel, panel.frame.assign(size=lambda f: f["firm"] ** 0.5, school=lambda f: f["worker"] % 4)
    )


@pytest.mark.parametrize("weighting", ["rows", "agents"])
@pytest.mark.parametrize(("effects", "trait"), [("firm", "size"), ("worker", "school")])
@pytest.mark.parametrize(("controls", "leave_out"), [([], "observation"), (["x"], "match")])
def test_agrees_with_dense_algebra(panel, effects, trait, weighting, controls, leave_out):
    result = akm.project(
        panel, [trait, "t"], controls, effects=effects, weighting=weighting, leave_out=leave_out
    )
    dense, frame = Dense(result.panel, controls), result.panel.frame
    w = dense.w / (
        frame.groupby(effects)["w"].transform("sum").to_numpy() if weighting == "agents" else 1
    )
    z = np.c_[np.ones(dense.n), frame[[trait, "t"]]]
    second = np.linalg.solve(z.T * w @ z, z.T * w)
    mean = dense.w @ dense.F / dense.w.sum()
    first = (dense.F - mean if effects == "firm" else dense.D + mean) @ dense.full[
        : dense.X.shape[1]
    ]
    a = second @ first
    np.testing.assert_allclose(result.params, a @ dense.raw, atol=1e-10)
    variance = np.diag(a @ dense.omega(leave_out) @ a.T)
    np.testing.assert_allclose(result.std_errors**2, np.where(variance < 0, np.nan, variance))

    residual = first @ dense.raw - z @ result.params.to_numpy()
    own, other = (dense.F, dense.D) if effects == "firm" else (dense.D, dense.F)
    n = frame[effects].nunique()
    np.testing.assert_allclose(
        result.naive_std_errors**2, ((second * residual @ own) ** 2).sum(1) * n / (n - 3)
    )
    one_step = dense.hat(np.c_[z[:, 1:], dense.Z, other]) @ dense.raw
    np.testing.assert_allclose(result.one_step[1:], one_step[:2])


def test_what_cannot_be_estimated(panel):
    assert np.isnan(akm.project(panel, ["school", "size"]).one_step).tolist() == [True, True, False]
    with pytest.raises(bk.DataError, match="'twice' is collinear with the constant and 'size'"):
        akm.project(
            rebuilt(panel, panel.frame.assign(twice=lambda f: 2 * f["size"] + 1)), ["size", "twice"]
        )
