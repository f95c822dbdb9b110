"""With NumPy 1 on Windows, the default integer has 32 bits."""

import numpy as np
import pandas as pd
import pytest
from markets import ring

import bikit as bk
from bikit._base import distinct, ranges
from bikit.panel import matches_of


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    """Make the two functions that choose their own integer type choose as they would there."""
    cumsum, arange = np.cumsum, np.arange

    def narrow_cumsum(values, axis=None, dtype=None, **more):
        given = np.asarray(values).dtype
        small = given.kind in "bi" and given.itemsize <= 4
        return cumsum(values, axis, dtype or (np.int32 if small else None), **more)

    def narrow_arange(*ends, dtype=None, **more):
        made = arange(*ends, dtype=dtype, **more)
        return made.astype(np.int32) if dtype is None and made.dtype.kind == "i" else made

    monkeypatch.setattr(np, "cumsum", narrow_cumsum)
    monkeypatch.setattr(np, "arange", narrow_arange)


@pytest.mark.parametrize("step", [1, 1_000, -1_000])
def test_positions_have_64_bits(step):
    keys = 10**7 * (step < 0) + step * np.arange(2_000, dtype=np.int64)
    assert distinct(keys)[1].dtype == ranges(np.int32([0]), np.int32([3])).dtype == np.int64


def test_keys_of_150_000_workers_at_20_000_firms():
    worker = np.arange(150_000, dtype=np.int64)
    frame = pd.DataFrame({"worker": worker, "firm": worker % 20_000, "t": worker % 30_000})
    panel = bk.Panel(frame, time="t").subset(worker > 0)
    assert panel.matches()[["worker", "firm"]].equals(frame.iloc[1:, :2].reset_index(drop=True))
    regrouped = matches_of(panel).recoded(worker[:-1], worker[1:] % 20_000)
    assert (regrouped.worker == worker[:-1]).all()
    assert bk.network.simulate.economy(100, 70_000, n_markets=35_000).frame["market"].min() >= 0


def test_the_solver_on_a_network_whose_keys_pass_32_bits():
    panel, truth = bk.akm.simulate.wages(ring(80_000), noise=0)
    np.testing.assert_allclose(bk.akm.fit(panel).firm_effects, truth["psi"], atol=1e-7)
