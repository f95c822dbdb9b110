import sys

import networkx as nx
import numpy as np
import pytest

import bikit as bk
from bikit._linear import Dummies, Entries, Laplacian, _fronts, _laplacian, _strips
from bikit._linear._elimination import Edges
from bikit.panel import matches_of

GRAPHS = {
    "edge": lambda: nx.path_graph(2),
    "star": lambda: nx.star_graph(300),
    "chain": lambda: nx.path_graph(700),
    "grid": lambda: nx.grid_graph([9, 9, 9]),
    "hubs": lambda: nx.barabasi_albert_graph(900, 3, seed=0),
    "cliques": lambda: nx.ring_of_cliques(30, 30),
}


def weighted(graph):
    """With every tenth edge repeated in reverse, and one of weight zero."""
    tail, head = np.array(nx.convert_node_labels_to_integers(graph).edges).T
    tail, head = np.r_[tail, head[::10]], np.r_[head, tail[::10]]
    weight = np.r_[np.random.default_rng(0).lognormal(size=len(tail)), 0]
    return len(graph), np.r_[tail, 0], np.r_[head, len(graph) - 1], weight


def dense(n, tail, head, weight):
    matrix = np.zeros((n, n))
    np.add.at(matrix, (np.r_[tail, head], np.r_[head, tail]), -np.r_[weight, weight])
    return matrix - np.diag(matrix.sum(axis=1))


@pytest.mark.parametrize("fronts", ["few", "many", "many, without PyMetis"])
@pytest.mark.parametrize("name", GRAPHS)
def test_agrees_with_the_dense_inverse(name, fronts, monkeypatch):
    if "PyMetis" in fronts:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    if "many" in fronts:
        monkeypatch.setattr(_fronts, "_ONE_BLOCK", 0)
        monkeypatch.setattr(_fronts, "_cost", lambda own, boundary: 300 + own**2)
        monkeypatch.setattr(_strips, "_WIDTH", 7)
    n, tail, head, weight = weighted(GRAPHS[name]())
    rng, laplacian = np.random.default_rng(1), Laplacian(n, tail, head, weight)
    inverse = laplacian.inverse()
    free = inverse[:n] > 0
    expected = np.zeros((n, n))
    expected[np.ix_(free, free)] = np.linalg.inv(dense(n, tail, head, weight)[free][:, free])
    edges, places = rng.normal(size=len(tail)), np.r_[np.arange(n), laplacian.place(tail, head)]
    sandwich = expected @ dense(n, tail, head, edges) @ expected
    for found, matrix in ((inverse, expected), (laplacian.sandwich(tail, head, edges), sandwich)):
        wanted = np.r_[matrix.diagonal(), matrix[tail, head]]
        np.testing.assert_allclose(found[places], wanted, atol=1e-9 * abs(wanted).max())
    x = rng.normal(size=(n, 2))
    found = laplacian.solve(dense(n, tail, head, weight) @ x)
    np.testing.assert_allclose(found, x - x[~free], atol=1e-8)


@pytest.mark.parametrize(
    ("graph", "route"),
    [
        (lambda: nx.random_regular_graph(6, 4000, seed=0), "conjugate gradients"),
        (lambda: nx.ring_of_cliques(1500, 7), "direct"),
        (lambda: nx.path_graph(100_000), "direct"),
    ],
)
def test_the_route_follows_the_network(graph, route):
    n, tail, head, weight = weighted(graph())
    x = np.random.default_rng(0).normal(size=n)
    flow = weight * (x[tail] - x[head])
    laplacian = Laplacian(n, tail, head, weight)
    found = laplacian.solve(np.bincount(tail, flow, n) - np.bincount(head, flow, n))
    assert np.ptp(found - x) < 1e-7 and laplacian.describe().startswith(route)


def test_leverages_add_up_to_the_rank():
    panel = bk.network.simulate.economy(60_000, 6_000).largest_connected()
    graph, weight = matches_of(panel).graph, matches_of(panel).match_weights
    leverage = weight * Entries(Dummies.two_way(graph, weight)).of_matches()
    assert leverage.sum() == pytest.approx(graph.n_nodes - 1, abs=1e-6)  # Foster's theorem
    assert ((leverage > 1 - 1e-9) == graph.is_bridge()).all()


def test_no_answer_from_a_solver_that_failed(monkeypatch):
    laplacian = Laplacian(*weighted(nx.random_regular_graph(6, 2000, seed=0)))
    for name in ("_PATIENCE", "_MAX_ITERATIONS", "MAX_BLOCK"):
        monkeypatch.setattr(_laplacian, name, 3)
    with pytest.raises(bk.ConvergenceError):
        laplacian.solve(np.r_[1.0, -1.0, np.zeros(1998)])


@pytest.mark.parametrize(
    ("graph", "hopeless"),
    [
        (lambda: nx.random_regular_graph(24, 1500, seed=0), True),
        (lambda: nx.ring_of_cliques(60, 25), False),
        (lambda: nx.full_join(nx.ring_of_cliques(56, 25), nx.empty_graph(100), "ab"), False),
    ],
)
def test_the_quick_guess_at_the_largest_block_agrees_with_the_plan(graph, hopeless):
    matrix = Edges.merging(*weighted(graph()))[0].laplacian()
    assert _fronts.is_hopeless(matrix, 500) == hopeless
    assert (_fronts.plan(matrix[:-1, :-1]).largest > 500) == hopeless


def test_many_small_blocks_are_refused_if_together_they_exceed_the_memory(monkeypatch):
    laplacian = Laplacian(*weighted(nx.grid_2d_graph(100, 100)))
    assert laplacian.fits()
    room_for_the_largest = 30 * (laplacian._plan.largest + 1) ** 2
    monkeypatch.setattr(_laplacian.memory, "capacity", lambda: room_for_the_largest)
    with pytest.raises(bk.DataError, match="GB, which is past what memory holds here"):
        laplacian.inverse()


@pytest.mark.parametrize("graph", [nx.star_graph(600), nx.complete_graph(450)])
def test_a_core_with_no_links_or_with_all_of_them_is_ordered(graph):
    matrix = Edges.merging(*weighted(graph))[0].laplacian()[1:, 1:]
    assert sorted(np.concatenate(_fronts.plan(matrix).own)) == list(range(matrix.shape[0]))
