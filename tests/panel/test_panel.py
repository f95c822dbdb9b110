import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from markets import networks, panel_of, shuffled

import bikit as bk


@pytest.fixture
def jobs():
    return pd.DataFrame(
        {
            "id": ["Ann", "Ann", "Ann", "Bo", "Bo", "Cy"],
            "plant": ["X", "X", "Y", "Y", "Y", "Z"],
            "wage": [1.0, 3.0, 5.0, 2.0, 4.0, 7.0],
            "year": [1, 2, 3, 1, 2, 1],
            "hours": [3.0, 1.0, 1.0, 1.0, 1.0, 1.0],
        }
    )


def make(frame, **roles):
    return bk.Panel(frame, **{"worker": "id", "firm": "plant", "outcome": "wage", **roles})


def test_counts(jobs):
    panel = make(jobs, time="year")
    assert (panel.n_obs, panel.n_workers, panel.n_firms, panel.n_movers) == (6, 3, 3, 1)


def test_repeated_matches_are_averaged(jobs):
    assert make(jobs).matches()["outcome"].tolist() == [2, 5, 3, 7]
    assert make(jobs, weights="hours").matches()["outcome"].tolist() == [1.5, 5, 3, 7]


def test_dropped_rows_are_counted(jobs):
    jobs.loc[0, "wage"], jobs.loc[1, "plant"], jobs.loc[2, "hours"] = np.nan, None, 0
    panel = make(jobs, weights="hours").largest_connected()
    assert dict(panel.dropped) == {
        "with missing firm": 1,
        "with missing outcome": 1,
        "with zero weight": 1,
        "outside the largest component": 1,
    }
    assert "1 with zero weight" in repr(panel)


def test_panel_and_frame_cannot_change_each_other(jobs):
    before, panel = jobs.copy(), make(jobs)
    view = panel.frame
    view.loc[0, "wage"] = 99.0
    pd.testing.assert_frame_equal(jobs, before)
    jobs.loc[0, "wage"] = -99.0
    pd.testing.assert_frame_equal(panel.frame, before)
    assert panel.matches()["outcome"][0] == 2


@pytest.mark.parametrize(
    "ids",
    [
        [1, "2", (1, 2)],
        ["A ", "b", "e\u0301"],
        [(1, 2), (1, 3), (0, 5)],
        ["007", "7", "07"],
        [2**63 + 1, 2**63 + 2, 2**70],
        list(pd.to_datetime(["2020-01-01", "2021-01-01", "2019-01-01"])),
    ],
)
def test_ids_come_back_as_given(ids):
    column = pd.Series(ids, dtype=object)
    panel = bk.Panel(pd.DataFrame({"worker": column, "firm": column}))
    for same in (panel, bk.Panel.from_networkx(panel.to_networkx())):
        assert set(same.workers) == set(same.firms) == set(ids)
        assert len(bk.network.components(same)) == 3


def test_unused_categories_are_no_agents(jobs):
    jobs["id"] = pd.Categorical(jobs["id"], ["Zed", "Cy", "Bo", "Ann"])
    assert make(jobs).workers.tolist() == ["Ann", "Bo", "Cy"]


@pytest.mark.parametrize(
    ("change", "roles", "message"),
    [
        ({}, {"outcome": "Wages"}, "Did you mean 'wage'"),
        ({}, {"firm": "id"}, "both name 'id'"),
        ({"wage": [1, 2, "lots", 4, 5, 6]}, {}, "'lots' in rows 2"),
        ({"wage": [1, 2, 3, -np.inf, 5, 6]}, {}, "infinite in rows 3"),
        ({"wage": np.nan}, {}, "6 with missing outcome"),
        ({"hours": [1, -1, 1, 1, 1, 1]}, {"weights": "hours"}, "negative in rows 1"),
        ({"hours": [1, 5.4e-79, 1, 1, 1, 1]}, {"weights": "hours"}, "too small.*rows 1"),
        ({"hours": 1e-200}, {"weights": "hours"}, "too small.*rescale"),
        ({"hours": 1e200}, {"weights": "hours"}, "too large"),
        ({"year": [1, 1, 2, 1, 2, 1]}, {"time": "year"}, r"\('Ann', 1\)"),
        ({"id": [[1]] * 6}, {}, "cannot be ids"),
    ],
)
def test_bad_input_is_named(jobs, change, roles, message):
    with pytest.raises(bk.DataError, match=message):
        make(jobs.assign(**change), **roles)


def test_functions_ask_for_a_panel(jobs):
    with pytest.raises(bk.DataError, match="Expected a Panel, not a DataFrame"):
        bk.identify(jobs)


def test_subset_refuses_a_misaligned_mask(jobs):
    with pytest.raises(bk.DataError, match="index"):
        make(jobs).subset((jobs["wage"] > 2)[::-1])


def test_networkx_round_trip(jobs):
    panel = make(jobs, weights="hours")
    graph = panel.to_networkx()
    assert nx.is_bipartite(graph)
    columns = ["worker", "firm", "weight", "outcome"]
    pd.testing.assert_frame_equal(
        bk.Panel.from_networkx(graph).matches()[columns], panel.matches()[columns]
    )


def test_from_networkx_needs_sides_and_counts_isolates():
    with pytest.raises(bk.DataError, match="which side"):
        bk.Panel.from_networkx(nx.path_graph(3))
    graph = nx.complete_bipartite_graph(2, 3)
    graph.add_node("alone", bipartite=0)
    panel = bk.Panel.from_networkx(graph)
    assert (panel.n_matches, dict(panel.dropped)) == (6, {"nodes without a match": 1})


def test_equal_components_give_one_answer_in_any_row_order():
    panel = panel_of([(1, "C"), (1, "D"), (2, "A"), (2, "B")])
    for seed in range(6):
        assert shuffled(panel, seed).largest_connected().firms.tolist() == ["A", "B"]


def largest_by_networkx(frame):
    def size(part):
        firms = [node for side, node in part if side == "firm"]
        return len(firms), frame["firm"].isin(firms).sum(), -min(firms)

    best = max(nx.connected_components(bk.Panel(frame).to_networkx()), key=size)
    return frame[[("firm", firm) in best for firm in frame["firm"]]]


@given(networks(20, 9))
def test_leave_out_set_agrees_with_networkx(panel):
    frame = largest_by_networkx(panel.frame)
    assert panel.largest_connected().frame.equals(frame)
    while len(frame):
        points = nx.articulation_points(bk.Panel(frame).to_networkx())
        cut = [node for side, node in points if side == "worker"]
        if not cut:
            break
        frame = frame[~frame["worker"].isin(cut)]
        frame = largest_by_networkx(frame) if len(frame) else frame
    frame = frame[frame.duplicated("worker", keep=False)]
    if frame["firm"].nunique() > 1:
        assert panel.leave_out_connected().frame.equals(frame)
        return
    try:  # another component may do
        other = panel.leave_out_connected()
    except bk.NotIdentifiedError as error:
        assert "largest_connected" in str(error)
    else:
        assert other.n_movers and bk.network.is_leave_out_connected(other)


@pytest.mark.parametrize("career", [1, 7, 40_000])
def test_many_rows_by_worker_give_the_matches_that_pandas_finds(career):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"worker": np.arange(90_000) // career, "firm": rng.integers(5, size=90_000)}
    )
    rows["y"] = rng.normal(size=len(rows))
    expected = rows.groupby(["worker", "firm"])["y"].agg(n_obs="size", outcome="mean").reset_index()
    pd.testing.assert_frame_equal(bk.Panel(rows, outcome="y").matches(), expected)
