from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from markets import STALLED, networks, rebuilt, ring

import bikit as bk
from bikit.identification import beta_set, cycle_polynomial, cycle_roots, rank_bounds, recover
from bikit.identification.simulate import outcomes
from bikit.network import from_matches


def tukey_market(firms_of, alpha, psi, beta):
    return from_matches(
        {
            i: {j: alpha[i] + psi[j] + beta * alpha[i] * psi[j] for j in firms}
            for i, firms in firms_of.items()
        }
    )


def assert_recovers(network, model):
    panel, truth = outcomes(network, model)
    found = recover(panel, model)
    for name, value in truth.items():
        table = {**found.params, **found.workers, **found.firms}
        np.testing.assert_allclose(table[name], value, atol=1e-6)


@pytest.mark.parametrize("model", ["twfe", "tukey", "blm"])
@given(networks())
def test_recovery_succeeds_exactly_where_identify_says(model, network):
    row = bk.identify(network).tidy().loc[model]
    if row["identified"] and not (model == "blm" and network.n_workers == 1):
        assert_recovers(network, model)
    elif not row["only_local"]:
        with pytest.raises(bk.NotIdentifiedError):
            recover(outcomes(network, model).data, model)


def test_blm_is_recovered_where_snowballs_stall():
    assert_recovers(from_matches(STALLED), "blm")


@pytest.mark.parametrize("model", ["twfe", "tukey", "blm"])
def test_noise_is_refused(model):
    panel = outcomes(bk.network.simulate.erdos_renyi(6, 5, 1), model).data
    noise = np.random.default_rng(0).normal(0, 0.01, panel.n_obs)
    with pytest.raises(bk.DataError, match="noiseless"):
        recover(rebuilt(panel, panel.frame.assign(outcome=lambda f: f.outcome + noise)), model)


def test_theorem_2_fails_through_an_agent_with_zero_slope():
    firms_of = {0: "XY", 1: "XYZ", 2: "Z"}
    alpha, psi = [0, 1, 5], {"X": 1, "Y": 2, "Z": -2}
    panel = tukey_market(firms_of, alpha, psi, 0.5)
    assert panel.matches().equals(tukey_market(firms_of, [0, 1, 9], psi, 0.5).matches())
    with pytest.raises(bk.NotIdentifiedError, match="-1/β = -2"):
        recover(panel, "tukey")


@pytest.mark.parametrize("n", [2, 3, 4, 6])
def test_a_cycle_gives_a_polynomial_with_beta_among_its_roots(n):
    alpha, psi = np.random.default_rng(n).uniform(0, 3, (2, n))
    alpha, psi = np.roll(np.repeat(alpha, 2), -1), np.repeat(psi, 2)
    theta = alpha + psi + 0.7 * alpha * psi
    polynomial = cycle_polynomial(theta)
    assert polynomial.degree() == n - 1
    gap = np.prod(1 + 1.3 * theta[::2]) - np.prod(1 + 1.3 * theta[1::2])
    assert 1.3 * polynomial(1.3) == pytest.approx(gap)
    assert abs(cycle_roots(theta) - 0.7).min() < 1e-8


def test_one_six_cycle_leaves_two_values_and_a_second_decides():
    panel = outcomes(ring(3), "tukey", beta=0.5).data
    assert len(beta_set(panel)) == 2
    with pytest.raises(bk.NotIdentifiedError, match="One more cycle"):
        recover(panel, "tukey")
    two = from_matches(dict(enumerate(map(list, ["AB", "BC", "CA", "CD", "DA"]))))
    assert bk.network.count_four_cycles(two) == 0
    assert beta_set(outcomes(two, "tukey", beta=0.5).data) == pytest.approx([0.5])


def test_equal_workers_say_nothing_about_beta():
    with pytest.raises(bk.NotIdentifiedError, match="do not differ"):
        beta_set(tukey_market({0: "XY", 1: "XY"}, [1, 1], {"X": 1, "Y": 2}, 0.5))


def test_transitivity_ranks_without_diameter_two():
    panel = from_matches({"A": {"X": 1}, "B": {"X": 2, "Y": 3}, "C": {"Y": 4}})
    assert bk.network.diameters(panel).workers == 4
    assert rank_bounds(panel).workers.to_numpy().tolist() == [[1, 1], [2, 2], [3, 3]]


@given(networks(6, 5))
def test_rank_bounds_span_every_order_that_the_comparisons_allow(network):
    panel, truth = outcomes(network, "seriation")
    bounds = rank_bounds(panel)
    matches = panel.matches()
    sides = ("worker", "firm", bounds.workers, "alpha"), ("firm", "worker", bounds.firms, "psi")
    for side, other, table, name in sides:
        pairs = matches.merge(matches, on=other).query("outcome_x < outcome_y")
        pairs = list(zip(pairs[f"{side}_x"], pairs[f"{side}_y"], strict=True))
        ranks = [
            [order.index(agent) + 1 for agent in table.index]
            for order in permutations(table.index)
            if all(order.index(low) < order.index(high) for low, high in pairs)
        ]
        assert table["lowest"].tolist() == np.min(ranks, axis=0).tolist()
        assert table["highest"].tolist() == np.max(ranks, axis=0).tolist()
        assert truth[name].rank().between(table["lowest"], table["highest"]).all()


def test_ties_share_their_ranks_and_circles_are_refused():
    tied = rank_bounds(from_matches({"A": {"X": 1}, "B": {"X": 1}, "C": {"X": 2}}))
    assert tied.workers.to_numpy().tolist() == [[1, 2], [1, 2], [3, 3]]
    assert tied.plot().axes[0].get_title() == "1 of 3 workers have an exact rank"
    with pytest.raises(bk.DataError, match="circle"):
        rank_bounds(from_matches({"A": {"X": 1, "Y": 4}, "B": {"X": 2, "Y": 3}}))
