import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import STALLED, networks, panel_of, renamed, ring

import bikit as bk
from bikit.network import from_matches


def blm_jacobian(panel):
    """The derivatives of a + bα in (α, a, b), at random parameters."""
    rng, matches = np.random.default_rng(0), panel.matches()
    worker = np.eye(panel.n_workers)[panel.workers.get_indexer(matches["worker"])]
    firm = np.eye(panel.n_firms)[panel.firms.get_indexer(matches["firm"])]
    alpha, b = worker @ rng.normal(size=panel.n_workers), firm @ rng.uniform(1, 2, panel.n_firms)
    return np.hstack([worker * b[:, None], firm, firm * alpha[:, None]])


def largest_blm_part(panel):
    """The most firms whose (a, b) are pinned down by normalising one firm."""
    jacobian, n, k = blm_jacobian(panel), panel.n_workers, panel.n_firms
    sizes = []
    for seed in range(k):
        pinned = np.vstack([jacobian, np.eye(n + 2 * k)[[n + seed, n + k + seed]]])
        _, values, vectors = np.linalg.svd(pinned)
        free = abs(vectors[(values > 1e-9).sum() :]).sum(axis=0) > 1e-7
        sizes.append((~free[n : n + k] & ~free[n + k :]).sum())
    return max(sizes)


@st.composite
def barely_rigid(draw):
    """About as many moves as the BLM model needs, and few 4-cycles."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    k = rng.integers(4, 16)
    sizes = rng.choice([2, 3], rng.integers(k, 2 * k + 2), p=[0.8, 0.2])
    return panel_of((i, j) for i, n in enumerate(sizes) for j in rng.choice(k, n, replace=False))


@settings(max_examples=400)
@given(networks() | barely_rigid())
def test_blm_verdict_is_the_rank_of_the_jacobian(panel):
    row = bk.identify(panel).tidy().loc["blm"]
    full = panel.n_workers + 2 * panel.n_firms - 2
    assert row["identified"] == (np.linalg.matrix_rank(blm_jacobian(panel)) == full)
    assert round(row["firm_share"] * panel.n_firms) == largest_blm_part(panel)


def test_seed_and_snowballs_is_not_necessary():
    panel = from_matches(STALLED)
    assert {len(bk.network.snowball(panel, firm).firms) for firm in "ABCD"} == {2}
    assert np.linalg.matrix_rank(blm_jacobian(panel)) == 12
    row = bk.identify(panel).tidy().loc["blm"]
    assert (row["identified"], row["test"], row["only_local"]) == (True, "merged snowballs", False)


def test_the_generic_rank_decides_where_there_is_no_four_cycle():
    panel = from_matches(dict(enumerate(map(list, ["AB", "AC", "AD", "BC", "BD", "CD"]))))
    table = bk.identify(panel).tidy()
    assert table["test"][["tukey", "blm"]].tolist() == ["longer cycles", "generic rank"]
    assert table["identified"].tolist() == [True, True, True, False]


@pytest.mark.parametrize(
    ("panel", "verdicts"),
    [
        (from_matches({1: "X", 2: "Y"}), [False, False, False, False]),
        (from_matches({1: "X", 2: ["X", "Y"], 3: "Y"}), [True, False, False, False]),
        (ring(2), [True, True, True, True]),
        (ring(3), [True, False, False, True]),
        (ring(4), [True, False, False, False]),
    ],
)
def test_small_markets(panel, verdicts):
    table = bk.identify(panel).tidy()
    assert table.index.tolist() == ["twfe", "tukey", "blm", "seriation"]
    assert table["identified"].tolist() == verdicts


def test_one_long_cycle_identifies_only_locally():
    row = bk.identify(ring(4)).tidy().loc["tukey"]
    assert row["only_local"] and "length 8" in row["reason"] and "3 values" in row["reason"]


def test_shares_of_a_split_market():
    result = bk.identify(from_matches({1: ["X", "Y"], 2: ["X", "Y"], 3: ["Y", "Z"], 4: "W"}))
    shares = result.tidy()[["worker_share", "firm_share"]]
    assert shares.to_numpy().tolist() == [[0.75, 0.75], [0.75, 0.75], [0.75, 0.5], [0, 0]]
    assert "75.0% of workers" in repr(result)
    assert result.plot().axes[0].get_title() == "The network identifies 0 of the 4 models"


@given(networks())
def test_seriation_is_diameter_two_and_names_do_not_matter(panel):
    table = bk.identify(panel).tidy()
    assert table.loc["seriation", "identified"] == (max(bk.network.diameters(panel)) <= 2)
    columns = ["identified", "test", "firm_share"]
    assert table[columns].equals(bk.identify(renamed(panel)).tidy()[columns])
