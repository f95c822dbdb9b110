"""The sketch where it is hardest: on a badly connected network, and with many controls."""

import numpy as np
import pandas as pd
import pytest
from markets import careers, rebuilt, unbiased

from bikit import akm
from bikit._leave_out import _sketch
from bikit.network.simulate import economy


def gaps_and_errors(panel, repeats, **options):
    """The sketch's gaps from the exact tables, and its own errors, with a row for each seed."""

    def flat(result):
        table = result.components.drop("corr")
        if result.subgroups is not None:
            table.loc["a group's var_firm"] = result.subgroups.iloc[0]
        return table.drop(columns="plug_in").stack()

    exact = flat(akm.decompose(panel, method="exact", **options))
    found = [akm.decompose(panel, method="sketch", seed=s, **options) for s in range(repeats)]
    errors = pd.DataFrame([result.simulation_errors.drop("corr") for result in found])
    return pd.DataFrame([flat(result) - exact for result in found]), errors.reset_index(drop=True)


def assert_centred_and_honest(gaps, errors):
    assert unbiased(gaps).all()
    squares = pd.DataFrame({name: gaps[name, "leave_out"] ** 2 for name in errors})
    assert unbiased(errors**2 - squares).all()


def test_slow_directions_are_taken_out_without_bias(monkeypatch):
    network = economy(3000, 300, 0.15, n_periods=4, n_markets=30, local=0.98)
    panel = akm.simulate.wages(network, noise=0.3).data.leave_out_connected()
    monkeypatch.setattr(_sketch, "_MOST_DRAWS", 100)  # far fewer directions than firms
    assert "20 slow directions" in akm.decompose(panel, method="sketch").diagnostics["method"]
    gaps, errors = gaps_and_errors(panel, 25, draws=20, by="period")
    assert_centred_and_honest(gaps, errors)
    monkeypatch.setattr(_sketch, "_GOAL", np.inf)
    plain = gaps_and_errors(panel, 10, draws=20)[0]
    assert gaps["var_firm", "leave_out"].std() < plain["var_firm", "leave_out"].std() / 3


def test_with_as_many_directions_as_firms_the_sketch_is_exact():
    panel = careers(0, 60)
    exact, sketch = (akm.decompose(panel, method=m, draws=20) for m in ("exact", "sketch"))
    assert "slow directions" in sketch.diagnostics["method"]
    assert sketch.params["var_firm"] == pytest.approx(exact.params["var_firm"], rel=1e-6)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_of_the_weights_does_not_matter(scale):
    panel = careers(0, 300, 20)
    scaled = rebuilt(panel, panel.frame.assign(w=scale * panel.frame["w"]))
    ours, usual = (akm.decompose(p, method="sketch") for p in (scaled, panel))
    np.testing.assert_allclose(ours.components, usual.components, rtol=1e-6)
    np.testing.assert_allclose(ours.simulation_errors, usual.simulation_errors, 1e-2, 1e-9)


def with_match_traits(panel, n):
    match = panel.frame.groupby(["worker", "firm"]).ngroup()
    traits = np.random.default_rng(0).normal(size=(n, match.max() + 1))
    columns = {f"z{k}": trait[match] for k, trait in enumerate(traits)}
    return rebuilt(panel, panel.frame.assign(**columns)), list(columns)


def test_the_error_counts_controls_and_imputed_noise(monkeypatch):
    """The control nearly follows the firm, so most of the bias passes through its coefficient."""
    panel = akm.simulate.wages(economy(1200, 20, 0.3, n_markets=1)).data.leave_out_connected()
    panel, _ = with_match_traits(panel, 1)
    panel = rebuilt(panel, panel.frame.eval("z0 = cos(firm) + z0 / 100"))
    monkeypatch.setattr(_sketch, "_GOAL", np.inf)
    gaps, errors = gaps_and_errors(panel, 40, controls=["z0"], stayers="impute", draws=20)
    assert_centred_and_honest(gaps, errors[["var_firm", "var_noise"]])
    # For the other two, the probes' noise in each match's influence counts as error too.
    for name in "var_worker", "cov":
        excess = errors[name] ** 2 - gaps[name, "leave_out"] ** 2
        assert excess.mean() > -4 * excess.sem() and errors[name].max() < errors["var_firm"].mean()
