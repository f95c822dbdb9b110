"""Networks and tolerances that several test files share."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import bikit as bk

# Every snowball stalls at two firms, yet the BLM model is identified.
STALLED = {1: ["A", "B"], 2: ["A", "B"], 3: ["C", "D"], 4: ["C", "D"], 5: ["A", "C"], 6: ["B", "D"]}


def panel_of(pairs):
    return bk.Panel(pd.DataFrame(list(pairs), columns=["worker", "firm"]))


@st.composite
def networks(draw, max_workers=12, max_firms=7):
    """Small networks from trees to dense ones, some of them with repeated rows."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n_workers, n_firms = rng.integers(1, [max_workers + 1, max_firms + 1])
    rows = np.maximum(rng.poisson(rng.uniform(1, 3.5), n_workers), 1)
    worker = np.repeat(np.arange(n_workers), rows)
    return panel_of(zip(worker, rng.integers(n_firms, size=len(worker)), strict=True))


def ring(n):
    """One cycle of n workers and n firms."""
    return bk.network.from_matches({i: [i, (i + 1) % n] for i in range(n)})


def rebuilt(panel, frame):
    """A panel of another frame, with the same roles."""
    return bk.Panel(frame, **panel.columns)


def shuffled(panel, seed=0):
    return rebuilt(panel, panel.frame.sample(frac=1, random_state=seed))


def untimed(panel):
    return bk.Panel(panel.frame, **{role: c for role, c in panel.columns.items() if role != "time"})


def kinds(result):
    return [note.kind for note in result.notes]


def renamed(panel, seed=0):
    """The same panel under string ids that sort in another order."""
    rng, frame = np.random.default_rng(seed), panel.frame
    for side, ids in (("worker", panel.workers), ("firm", panel.firms)):
        names = dict(zip(ids, (f"id{k}" for k in rng.permutation(len(ids))), strict=True))
        frame[panel.columns[side]] = frame[panel.columns[side]].map(names)
    return rebuilt(panel, frame)


def rate_error(rate, draws):
    """The Monte Carlo standard error of a share."""
    return np.sqrt(rate * (1 - rate) / draws)


def reference_file(name):
    folder = os.environ.get("BIKIT_REFERENCE_DATA")
    if not folder:
        pytest.skip(f"BIKIT_REFERENCE_DATA does not name a folder with {name}")
    return Path(folder) / name


def careers(seed, n_workers=40, n_firms=7, weights=True):
    """An unbalanced panel with return moves, a control tied to α, and a categorical one."""
    rng = np.random.default_rng(seed)
    worker = np.repeat(np.arange(n_workers), rng.integers(1, 7, n_workers))
    n, alpha = len(worker), rng.normal(size=n_workers)[worker]
    home = rng.integers(n_firms, size=n_workers)[worker]
    firm = np.where(rng.random(n) < 0.35, rng.integers(n_firms, size=n), home)
    frame = pd.DataFrame({"worker": worker, "firm": firm, "x": alpha + rng.normal(size=n)})
    frame = frame.assign(kind=rng.choice(list("abc"), n), t=frame.groupby("worker").cumcount())
    frame["y"] = 5 + alpha + np.sin(firm) + 0.5 * frame["x"] + rng.normal(size=n) * (1 + firm) / 8
    frame["w"] = rng.lognormal(0, 0.7, n)
    return bk.Panel(frame, outcome="y", time="t", weights="w" if weights else None)


def unbiased(draws, truth=0.0):
    """Whether each column's mean is within four Monte Carlo standard errors of the truth."""
    return abs(draws.mean() - truth) < 4 * draws.sem()


def draws(quick, full):
    """How many samples a replication takes: the paper's own number if BIKIT_FULL is set."""
    return full if os.environ.get("BIKIT_FULL") else quick
