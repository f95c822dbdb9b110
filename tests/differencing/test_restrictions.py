from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import ring
from scipy.special import expit, ndtr

import bikit as bk
from bikit.differencing import (
    configuration,
    find_effect_function,
    find_restrictions,
    logit_restrictions,
)


def binary_model(design, x, link=expit):
    design, x = np.array(design), np.array(x)

    def model(y, a, theta):
        return link((2 * np.array(y) - 1) * (design @ np.atleast_1d(a) + np.dot(x, theta))).prod()

    return model, list(product((0, 1), repeat=len(x)))


def design_of(observations):
    agents = list(dict.fromkeys(agent for row in observations for agent in row))
    return [[row.count(agent) for agent in agents] for row in observations]


@settings(max_examples=25)
@given(
    st.lists(
        st.lists(st.integers(0, 3), min_size=1, max_size=3, unique=True), min_size=1, max_size=6
    )
)
def test_every_restriction_has_mean_zero_and_none_is_missed(observations):
    found, design, rng = (
        logit_restrictions(observations),
        design_of(observations),
        np.random.default_rng(0),
    )
    x = rng.normal(size=len(design))
    model, outcomes = binary_model(design, x)
    values = np.array([found.moments(y, 0.8 * x) for y in outcomes])
    numerical = find_restrictions(model, outcomes, 0.8, len(design[0]))
    for a in rng.normal(0, 2, (4, len(design[0]))):
        probabilities = np.array([model(y, a, 0.8) for y in outcomes])
        np.testing.assert_allclose(probabilities @ values, 0, atol=1e-12)
        np.testing.assert_allclose(probabilities @ numerical.functions, 0, atol=1e-9)
    assert values.shape[1] == numerical.functions.shape[1]
    assert numerical.informative == bool(found.sets)
    assert not values.size or np.linalg.matrix_rank(values) == values.shape[1]


@pytest.mark.parametrize(
    ("name", "sets"),
    [
        *[(name, []) for name in "ABDE"],
        ("C", [{"1001", "0110"}]),
        ("F", [{"101010", "010101"}]),
        ("panel", [{"10", "01"}]),
    ],
)
def test_the_configurations_of_the_paper(name, sets):
    found = configuration(name)
    assert [{"".join(map(str, y)) for y in members} for members in found.sets] == sets
    assert found.plot()._repr_png_() and found._repr_markdown_().count("$$") == 2 * len(sets)


def test_tetrads_give_equations_18_to_20():
    found = configuration("tetrad")
    sets = [{"".join(map(str, y)) for y in members} for members in found.sets]
    assert sets[:2] == [{"100001", "010010", "001100"}, {"110011", "101101", "011110"}]
    assert {"110010", "101100"} in sets and list(map(len, sets[2:])) == [2] * 6
    assert found.formulas()[0].startswith(
        r"\phi(100001)\,e^{(x_{1} + x_{6})'\theta} + \phi(010010)"
    )


def test_a_large_network_is_refused():
    with pytest.raises(bk.DataError, match="from 1 to 16"):
        logit_restrictions(ring(9))
    assert len(logit_restrictions(ring(8)).sets) == 1


def test_probit_has_no_restriction_and_a_constant_covariate_no_informative_one():
    probit = find_restrictions(*binary_model([[1], [1]], [0, 1], ndtr), 1.0)
    assert probit.functions.empty and "None exists" in repr(probit)
    assert "None exists" in probit._repr_html_()
    constant = find_restrictions(*binary_model([[1], [1]], [1, 1]), 1.0)
    assert (constant.functions.shape[1], constant.informative) == (1, False)


def test_a_vector_of_parameters_and_a_doubtful_rank():
    model, outcomes = binary_model([[1]] * 3, [[0, 1], [1, 0], [2, 2]])
    assert find_restrictions(model, outcomes, np.array([0.3, -0.2])).informative
    assert find_restrictions(*binary_model([[1]] * 5, np.arange(5) / 5, ndtr), 1.0).notes


def test_a_model_that_is_no_distribution():
    model, outcomes = binary_model([[1], [1]], [0, 1])
    with pytest.raises(bk.DataError, match="add up to"):
        find_restrictions(model, outcomes[:3], 1.0)


def test_average_effects_exist_for_movers_only():
    def effect(a, theta):
        level = a if np.ndim(a) == 0 else a[0] + a[2]
        return expit(level + theta) - expit(level)

    psi = find_effect_function(*binary_model([[1], [1]], [0, 1]), 0.7, effect).function.to_numpy()
    assert [psi[0], psi[3], psi[2] + psi[1] * np.exp(0.7)] == pytest.approx(
        [0, 0, np.expm1(0.7)]
    )  # (23)
    for x in ([0, 0], [1, 1]):
        stayer = find_effect_function(*binary_model([[1], [1]], x), 0.7, effect)
        assert not stayer.exists and stayer.function is None
    square = [[1, 0, 1, 0], [1, 0, 0, 1], [0, 1, 1, 0], [0, 1, 0, 1]]
    for x in product((0, 1), repeat=4):
        assert not find_effect_function(*binary_model(square, x), 0.7, effect, 4).exists
