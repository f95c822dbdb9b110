from functools import partial

import numpy as np
import pandas as pd
import pytest
from dense import Dense
from markets import careers, rebuilt

import bikit as bk
from bikit import akm
from bikit._leave_out import Uncertainty
from bikit.akm._decomposition import tables_of
from bikit.network.simulate import economy, mobility


@pytest.mark.parametrize("leave_out", ["match", "worker", ["firm", "t"]])
def test_the_gradient_is_that_of_the_estimate(leave_out):
    """Given B's true blocks, 2Cy is the derivative of the leave-out estimate in the outcomes."""
    frame = careers(0, 60, 4).frame.drop_duplicates(["worker", "firm"])
    result = akm.decompose(bk.Panel(frame, outcome="y", weights="w"), leave_out=leave_out)
    panel, fit = result.panel, tables_of(result).result
    panel = bk.Panel(panel.frame.sort_values(["worker", "firm"]), **panel.columns)
    dense, uncertainty = Dense(panel), Uncertainty(fit, seed=0)
    cells, root = uncertainty.cells, np.sqrt(dense.w)
    forms = dense.forms() / np.outer(root, root)
    plug_in = partial(uncertainty.plug_in, fit.forms["whole"])
    np.testing.assert_allclose(plug_in(np.eye(dense.n)), forms, atol=1e-9)

    blocks = forms[:, cells.blocks.one, cells.blocks.other]
    gradients = 2 * uncertainty.leave_out(plug_in, blocks)(cells.y, cells.e)[:, :, 0]
    step = np.cos(np.arange(dense.n))
    step -= np.average(step, weights=dense.w)
    ends = [
        akm.decompose(
            rebuilt(panel, panel.frame.assign(y=dense.raw + x)), leave_out=leave_out
        ).params
        for x in (step, -step)
    ]
    slopes = ((ends[0] - ends[1]) / 2).iloc[:3]
    np.testing.assert_allclose((gradients @ (root * step))[slopes.notna()], slopes.dropna(), 1e-6)


def test_eigenvalue_shares_agree_with_dense_algebra():
    result = akm.decompose(careers(0), leave_out="observation", standard_errors=True)
    dense = Dense(result.panel)
    for share, form in zip(result.eigenvalue_shares, dense.forms(), strict=True):
        squares = np.sort(np.linalg.eigvalsh(form / np.sqrt(np.outer(dense.w, dense.w))) ** 2)
        error = np.sqrt(2 * (squares[:-1] ** 2).sum() / 12) / squares[:-1].sum()  # of 12 probes
        assert share == pytest.approx(squares[-1] / squares.sum(), rel=4 * error)


def test_the_diagnostic_fires_on_a_bottleneck_only():
    town = mobility(3000, 100, 0.5).frame
    other = town.assign(worker=town["worker"] + 3000, firm=town["firm"] + 100)
    results = []
    for links in (3, 600):
        both = pd.concat([town, other], ignore_index=True)
        both.loc[(both["worker"] < links) & (both["period"] == 1), "firm"] += 100
        results.append(akm.decompose(akm.simulate.wages(bk.Panel(both)).data, standard_errors=True))
    assert results[0].eigenvalue_shares["var_firm"] > 0.9 and "bottleneck" in repr(results[0])
    assert f"({results[0].robust_intervals().iloc[0, 0]:.4g}, " in " ".join(
        repr(results[0]).split()
    )
    assert results[1].eigenvalue_shares.max() < 0.1 and not results[1].notes


def test_the_sketch_gives_about_the_same_errors():
    panel = akm.simulate.wages(economy(4000, 400)).data
    exact, sketch = (
        akm.decompose(panel, method=m, standard_errors=True) for m in ("exact", "sketch")
    )
    # Each unit's influence is sketched to within √(2/100), and these errors mostly average out.
    np.testing.assert_allclose(sketch.std_errors, exact.std_errors, rtol=np.sqrt(2 / 100))
    with pytest.raises(bk.DataError, match="standard_errors=True"):
        akm.decompose(panel).conf_int()
