import numpy as np
import pandas as pd
import pytest
from dense import Dense
from markets import careers

import bikit as bk
from bikit import akm
from bikit.akm import _decompose, _sample
from bikit.akm._leverage import Leverage
from bikit.network.simulate import economy, mobility


def test_the_operators_are_the_matrices_of_the_theory():
    panel = careers(0).leave_out_connected()
    panel = bk.Panel(panel.frame.sort_values(["worker", "firm", "y"]), **panel.columns)
    fit = _sample.fit_leaving_out(
        bk.panel.matches_of(panel), [], "exact", "observation", "rows", True
    )
    dense, leverage = Dense(panel), Leverage(fit.model.twoway.leverage)
    forms = _decompose._sampling_error(
        fit, leverage, fit.model.twoway.weight, np.random.default_rng(0)
    )
    root = np.sqrt(dense.w)
    M = np.eye(dense.n) - root[:, None] * (dense.X @ dense.H) / root
    found, shares = (
        forms.leave_out(np.eye(dense.n)),
        forms.bottlenecks(akm.decompose(panel).params)[0],
    )
    for k, form in enumerate(dense.forms()):
        B = form / np.outer(root, root)
        ratio = B.diagonal() / M.diagonal()
        np.testing.assert_allclose(found[k], B - M * np.add.outer(ratio, ratio) / 2, atol=1e-12)
        squares = np.sort(np.linalg.eigvalsh(B) ** 2)
        error = np.sqrt(2 * (squares[:-1] ** 2).sum() / 12) / squares[:-1].sum()  # of 12 probes
        assert shares.iloc[k] == pytest.approx(squares[-1] / squares.sum(), rel=4 * error)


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
