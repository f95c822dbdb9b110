import networkx as nx
import numpy as np
import pandas as pd
import pytest
from markets import careers, rebuilt, shuffled, unbiased

import bikit as bk
from bikit import akm
from bikit._leave_out import _estimate
from bikit.akm.simulate import selection, wages
from bikit.network.simulate import economy, mobility

FIGURE_1 = [(1, 2), (2, 3), (3, 4), (1, 4), (2, 4), (4, 2)]


def moves(edges, changes):
    rows = [
        (i, firm, t, t * y)
        for i, (edge, y) in enumerate(zip(edges, changes, strict=True))
        for t, firm in enumerate(edge)
    ]
    return bk.Panel(pd.DataFrame(rows, columns=["worker", "firm", "t", "y"]), outcome="y", time="t")


def test_figure_1():
    net = akm.edge_effects(moves(FIGURE_1, [3, 1, 4, 1, 5, 9]))
    weights = [[7, -1, -1, 5, -2, 2], [6, 6, -6, 6, 0, 0], [5, 1, 1, 7, 2, -2]]
    np.testing.assert_allclose(
        12 * net.combination_weights().loc[2:, FIGURE_1], weights, atol=1e-12
    )
    hat = [
        [7, -1, -1, 5, -2, 2],
        [-1, 7, -5, 1, 2, -2],
        [-1, -5, 7, 1, 2, -2],
        [5, 1, 1, 7, 2, -2],
        [-2, 2, 2, 2, 4, -4],
        [2, -2, -2, -2, -4, 4],
    ]
    np.testing.assert_allclose(12 * net.hat_matrix().loc[FIGURE_1, FIGURE_1], hat, atol=1e-12)
    assert net.hat_matrix().iloc[0].sum() == pytest.approx(5 / 6)  # the text says one
    cycles = net.fundamental_cycles(FIGURE_1[:3]).loc[FIGURE_1, FIGURE_1[3:]]
    assert cycles.T.to_numpy().tolist() == [
        [-1, -1, -1, 1, 0, 0],
        [0, -1, -1, 0, 1, 0],
        [0, 1, 1, 0, 0, 1],
    ]
    assert net.spanning_tree(FIGURE_1[:3]).firm_effects.tolist() == pytest.approx([0, 3, 4, 8])
    with pytest.raises(bk.DataError, match="connect all firms"):
        net.spanning_tree([(2, 4), (4, 2), (1, 2)])


@pytest.mark.parametrize("weighted", [True, False])
def test_edges_split_into_firm_and_cycle_effects(weighted):
    net = akm.edge_effects(careers(3, 50, 18), weighted=weighted)
    edges, B, C = net.edges, net.incidence(), net.fundamental_cycles()
    assert C.shape[1] == len(edges) - len(B) + 1 and not (B @ C).to_numpy().any()
    cyclic = C @ net.cycle_effects() / (edges["movers"] if weighted else 1)
    np.testing.assert_allclose(B.T @ net.firm_effects + cyclic, edges["effect"], atol=1e-10)
    np.testing.assert_allclose(np.diag(net.hat_matrix()), edges["leverage"])
    assert edges["bridge"].tolist() == (C == 0).all(axis=1).tolist()
    best = nx.maximum_spanning_tree(
        nx.MultiGraph(list(net.to_networkx().edges(data=True))), "movers"
    )
    assert net.spanning_tree().edges["movers"].sum() == best.size("movers")


def test_two_periods_give_the_akm_effects_in_any_row_order():
    panel = wages(economy(2000, 200)).data
    fit = akm.fit(panel, ["period"])
    found = akm.edge_effects(shuffled(panel), ["period"]).firm_effects
    np.testing.assert_allclose(found, fit.firm_effects - fit.firm_effects.iloc[0], atol=1e-10)


def test_time_must_have_an_order():
    panel = moves(FIGURE_1, range(6))
    with pytest.raises(bk.DataError, match="time="):
        akm.edge_effects(bk.Panel(panel.frame, outcome="y"))
    with pytest.raises(bk.DataError, match="order is unknown"):
        akm.edge_effects(rebuilt(panel, panel.frame.assign(t=["9", "10"] * 6)))


@pytest.mark.parametrize("misfit", [0, 0.08])
def test_the_noise_adjusted_fit_finds_the_true_one(misfit):
    network = mobility(3000, 40, 0.9)
    frame = network.frame
    edge = frame.groupby("worker")["firm"].transform("first") * 40 + frame["firm"]
    signal = np.sin(frame["firm"]) / 5 + misfit * np.cos(edge**2) * frame["period"] * (
        edge % 41 > 0
    )

    def edges_of(y):
        return akm.edge_effects(bk.Panel(frame.assign(y=y), outcome="y", time="period"))

    truth = edges_of(signal).goodness_of_fit()["r_squared"].iloc[:4]
    draws = bk.montecarlo.run(
        lambda rng: edges_of(signal + rng.normal(0, 0.1, len(frame))).goodness_of_fit()[
            "r_squared"
        ],
        60,
    )
    assert unbiased(draws.iloc[:, :4], truth).all() and (truth < 0.99).all() == (misfit > 0)
    assert unbiased(draws.iloc[:, 4:], truth.iloc[3]).all()


def test_the_log_log_imputation_extends_a_power_law():
    movers = np.r_[1, np.arange(2, 12)]
    edges = pd.DataFrame(
        {"movers": movers, "variance": np.r_[np.nan, 0.04 * movers[1:-1] ** -1.2, 9]}
    )
    assert akm._edge_fit._log_log(edges) == pytest.approx(0.04)


@pytest.mark.parametrize(
    ("options", "holds"),
    [({}, [True, True]), ({"on_match": 1}, [True, False]), ({"on_shock": 2}, [False, False])],
)
def test_propositions_1_and_2(options, holds):
    def experiment(rng):
        panel, truth = selection(4000, 3, seed=rng, **options)
        net = akm.edge_effects(panel)
        on_movers = net.edges["effect"] - truth["effect_on_movers"]
        return [on_movers.mean(), net.firm_effects[2] - (truth["psi"][2] - truth["psi"][0])]

    assert unbiased(bk.montecarlo.run(experiment, 40)).tolist() == holds


def test_event_study_agrees_with_a_loop():
    panel = careers(0, 400, 9)
    panel = panel.subset(np.arange(panel.n_obs) % 11 > 0)  # gaps in time
    frame = panel.frame
    colleagues = frame.groupby(["firm", "t"])["y"]
    pay = (colleagues.transform("sum") - frame["y"]) / (colleagues.transform("size") - 1)
    frame["q"] = np.ceil(4 * pay.groupby(frame["t"]).rank(pct=True))
    rows = []
    for _, career in frame.groupby("worker"):
        for k in range(len(career) - 3):
            firm, t, q, y = career.iloc[k : k + 4][["firm", "t", "q", "y"]].to_numpy().T
            if firm[0] == firm[1] != firm[2] == firm[3] and t[3] - t[0] == 3:
                rows += [(q[1], q[2], s - 2, y[s]) for s in range(4)]
    expected = pd.DataFrame(rows).groupby([0, 1, 2])[3].mean()
    np.testing.assert_allclose(akm.event_study(shuffled(panel)).tidy()["mean"], expected)
    with pytest.raises(bk.NotIdentifiedError, match="smaller window"):
        akm.event_study(panel, window=4)


def test_sketched_leverages_agree_with_the_hat_matrix(monkeypatch):
    panel = wages(economy(1500, 300, n_markets=2)).data
    exact = akm.edge_effects(panel)
    monkeypatch.setattr(_estimate, "AUTO_BLOCK", 20)
    sketches = [akm.edge_effects(panel, seed=seed) for seed in range(12)]
    assert "sketched" in repr(sketches[0]) and "sketched" not in repr(exact)
    assert "sketched" not in repr(sketches[0].spanning_tree())
    others = exact.edges.columns.drop("leverage")
    pd.testing.assert_frame_equal(sketches[0].edges[others], exact.edges[others])
    errors = np.array([net.edges["leverage"] - np.diag(exact.hat_matrix()) for net in sketches])
    assert exact.edges["bridge"].any() and abs(errors[:, exact.edges["bridge"]]).max() < 1e-10
    assert abs(errors.mean()) < 4 * errors.mean(axis=1).std(ddof=1) / 12**0.5
    assert errors.std() < 1 / 200**0.5  # for each of an edge's two ends, 2P(1 - P)/√draws at most
