"""Every fact about a network, against networkx or the definition itself."""

from itertools import combinations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from markets import STALLED, networks, ring

import bikit as bk
from bikit import network
from bikit.network import _cycles, _snowballs


def ids(nodes, side):
    return {node for which, node in nodes if which == side}


def all_cycles(panel):
    firms = panel.matches().groupby("worker")["firm"].agg(set)
    return {
        (i, k, *pair)
        for i, k in combinations(firms.index, 2)
        for pair in combinations(sorted(firms[i] & firms[k]), 2)
    }


def matches_of(cycle):
    return {(worker, firm) for worker in cycle[:2] for firm in cycle[2:]}


@given(networks(25, 14))
def test_components_bridges_and_cut_vertices(panel):
    graph = panel.to_networkx()
    sizes = [(len(ids(c, "worker")), len(ids(c, "firm"))) for c in nx.connected_components(graph)]
    table = network.components(panel)
    assert sorted(zip(table["workers"], table["firms"], strict=True)) == sorted(sizes)
    assert table["firms"].is_monotonic_decreasing

    bridges = {(dict(edge)["worker"], dict(edge)["firm"]) for edge in nx.bridges(graph)}
    assert set(network.bridges(panel).itertuples(index=False)) == bridges
    points, cut = list(nx.articulation_points(graph)), network.cut_vertices(panel)
    assert (set(cut.workers), set(cut.firms)) == (ids(points, "worker"), ids(points, "firm"))


def test_a_long_ring_needs_no_recursion():
    panel = ring(20_000)
    assert network.bridges(panel).empty and network.is_leave_out_connected(panel)
    chain = panel.subset(np.arange(panel.n_obs) > 0)
    assert len(network.bridges(chain)) == chain.n_matches


@given(networks())
def test_four_cycles(panel):
    expected = all_cycles(panel)
    assert len(expected) == len(list(nx.simple_cycles(panel.to_networkx(), length_bound=4)))
    assert sorted(network.four_cycles(panel).itertuples(index=False)) == sorted(expected)
    assert network.count_four_cycles(panel) == len(expected)


@pytest.mark.parametrize("max_cycles", [2, 1000])
@given(networks())
def test_packing_is_disjoint_and_cannot_grow(max_cycles, panel):
    table = network.four_cycles(panel, disjoint=True, max_cycles=max_cycles)
    packed = set(table.itertuples(index=False))
    used = set().union(*map(matches_of, packed))
    assert packed <= all_cycles(panel) and len(used) == 4 * len(table)
    assert all(matches_of(cycle) & used for cycle in all_cycles(panel))


def test_cycles_do_not_depend_on_the_batches(monkeypatch):
    panel = network.simulate.erdos_renyi(30, 20, 0.3)
    monkeypatch.setattr(_cycles, "_PATHS_AT_ONCE", 17)
    assert set(network.four_cycles(panel).itertuples(index=False)) == all_cycles(panel)


def test_listing_refuses_past_its_limit():
    with pytest.raises(bk.DataError, match="2,025 4-cycles"):
        network.four_cycles(network.simulate.erdos_renyi(10, 10, 1), max_cycles=2000)


def test_baseball_has_about_1950_disjoint_cycles():
    panel = bk.Panel(bk.tables.baseball_salaries(), "player", "franchise")
    sizes = [len(network.four_cycles(panel, disjoint=True, seed=seed)) for seed in range(5)]
    assert len(set(sizes)) > 1
    assert np.mean(sizes) == pytest.approx(1950, rel=0.05)  # the count depends on the packing rule


@given(networks())
def test_diameters(panel):
    distance = dict(nx.all_pairs_shortest_path_length(panel.to_networkx()))
    expected = [
        max(distance[u].get(v, np.inf) for u in distance for v in distance if u[0] == v[0] == side)
        for side in ("worker", "firm")
    ]
    assert list(network.diameters(panel)) == expected


def snowball_by_definition(panel, seed):
    matches, firms = panel.matches(), {seed}
    while True:
        workers = set(matches["worker"][matches["firm"].isin(firms)])
        count = matches["firm"][matches["worker"].isin(workers)].value_counts()
        if set(count.index[count >= 2]) <= firms:
            return workers, firms
        firms |= set(count.index[count >= 2])


@given(networks())
def test_snowballs(panel):
    seeds = []
    for firm in panel.firms:
        workers, firms = snowball_by_definition(panel, firm)
        grown = network.snowball(panel, firm)
        assert (set(grown.workers.index), set(grown.firms.index)) == (workers, firms)
        seeds += [firm] * (len(firms) == panel.n_firms)
    assert network.snowball_seed(panel) in (seeds or [None])
    if seeds:  # Proposition 8
        assert network.is_leave_out_connected(panel)


@pytest.mark.parametrize("panel", [ring(3), network.from_matches(STALLED)])
def test_leave_out_connected_networks_may_have_no_snowball(panel):
    assert network.is_leave_out_connected(panel) and network.snowball_seed(panel) is None


@pytest.mark.parametrize("density", [0.01, 0.04, 0.3])
def test_the_firms_that_share_two_workers_are_found_in_short_careers_and_long(density):
    graph = bk.panel.matches_of(bk.network.simulate.erdos_renyi(40, 60, density)).graph
    links = graph.biadjacency.toarray()
    expected = {frozenset(pair) for pair in np.argwhere(np.triu(links.T @ links, 1) > 1)}
    pairs = _snowballs._firms_on_cycles(graph, np.random.default_rng(0))
    assert {frozenset(pair) for pair in pairs.T} == expected
    assert _cycles.any_cycle(graph) == bool(expected)
