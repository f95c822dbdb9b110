import numpy as np
import pytest
from scipy.optimize import least_squares

import bikit as bk
from bikit.network import from_matches
from bikit.network.simulate import erdos_renyi
from bikit.tukey import productivities, simulate, twfe_projection


@pytest.mark.parametrize(("beta", "sorting"), [(0, 0.29985), (3, 0.02059)])
def test_example_3(beta, sorting):
    alpha, psi = (4, 5, 2), (10, 8, 1)
    wages = {
        i: {j: alpha[i] + psi[j] + beta * alpha[i] * psi[j] for j in range(i, 3)} for i in range(3)
    }
    assert twfe_projection(from_matches(wages)).sorting == pytest.approx(sorting, abs=5e-6)


def test_proposition_7():
    panel, truth = simulate.outcomes(erdos_renyi(15, 8, 0.4).largest_connected(), noise=0)
    alpha, psi, frame = truth["alpha"] - truth["alpha"].iloc[0], truth["psi"], panel.frame
    a, p = frame["worker"].map(alpha), frame["firm"].map(psi)
    panel = bk.Panel(frame.assign(outcome=a + p + 0.6 * a * p), outcome="outcome")
    columns = [frame["worker"] == i for i in panel.workers[1:]]
    design = np.column_stack(columns + [frame["firm"] == j for j in panel.firms]).astype(float)
    bias = 0.6 * np.linalg.solve(design.T @ design, design.T @ (a * p))
    fit = twfe_projection(panel, reference=panel.workers[0])
    found = np.r_[fit.worker_effects.iloc[1:], fit.firm_effects]
    np.testing.assert_allclose(found, np.r_[alpha.iloc[1:], psi] + bias, atol=1e-8)


@pytest.mark.parametrize("beta", [0, 1e-9, 0.3, -0.8])
def test_noiseless_productivities_are_recovered(beta):
    panel, truth = simulate.outcomes(erdos_renyi(40, 20, 0.4), beta=beta, noise=0)
    fit, origin = productivities(panel, beta, reference=0), truth["alpha"][0]
    slope = 1 + beta * origin
    np.testing.assert_allclose(fit.worker_effects, (truth["alpha"] - origin) / slope, atol=1e-6)
    np.testing.assert_allclose(fit.firm_effects, origin + slope * truth["psi"], atol=1e-6)


@pytest.mark.parametrize("shift", [8, -8])
@pytest.mark.parametrize("beta", [0.3, -0.3])
def test_the_outcomes_origin_does_not_reverse_sorting(beta, shift):
    panel, truth = simulate.outcomes(erdos_renyi(40, 20, 0.4), beta=beta, noise=0.1)
    frame = panel.frame.assign(y=lambda table: table["outcome"] + shift)
    fit = productivities(panel, beta)
    moved = beta / (1 - shift * beta)
    other = productivities(bk.Panel(frame, outcome="y"), moved)
    assert other.sorting == pytest.approx(fit.sorting, abs=1e-6) and not fit.notes
    assert other.worker_effects.corr(truth["alpha"]) > 0.99
    assert other.firm_effects.corr(truth["psi"]) > 0.99

    a, p = frame["worker"].map(other.worker_effects), frame["firm"].map(other.firm_effects)
    if shift * beta > 1:
        assert "is −α + ψ − βαψ" in other.notes[0]
        a = -a
    assert np.sqrt(np.mean((frame["y"] - a - p - moved * a * p) ** 2)) == pytest.approx(other.rmse)


def test_an_untypical_reference_worker_does_not_reverse_the_ranking():
    panel, truth = simulate.outcomes(erdos_renyi(40, 20, 0.4), beta=1, noise=0)
    fit = productivities(panel, 1, reference=truth["alpha"].idxmin())
    assert fit.worker_effects.corr(truth["alpha"]) == pytest.approx(1)
    assert fit.firm_effects.corr(truth["psi"]) == pytest.approx(1)
    assert "is −α − ψ + βαψ" in fit.notes[0]


@pytest.mark.parametrize("level", [0.0, 0.1])
def test_sorting_that_is_undefined_has_a_note(level):
    panel = bk.Panel(erdos_renyi(9, 7, 0.8).frame.assign(y=level), outcome="y")
    for fit in (productivities(panel, 0.3), twfe_projection(panel)):
        assert np.isnan(fit.sorting) and "undefined" in fit.notes[0]


def test_agrees_with_a_general_optimiser():
    panel, truth = simulate.outcomes(erdos_renyi(25, 12, 0.6), beta=0.3, noise=0.4)
    frame = panel.frame

    def residuals(x):
        alpha, psi = x[frame["worker"]], x[25 + frame["firm"]]
        return frame["outcome"] - alpha - psi - 0.3 * alpha * psi

    best = least_squares(residuals, np.r_[truth["alpha"], truth["psi"]], xtol=1e-14, ftol=1e-14)
    assert productivities(panel, 0.3).rmse == pytest.approx(np.sqrt(np.mean(best.fun**2)))


def test_several_starts_escape_a_local_minimum():
    """Two clean blocks are linked by matches that disagree on the blocks' relative sign.

    The TWFE start sides with the smaller link. A random start has about even odds.
    """
    wages = {i: {j: 1.0 for j in range(8) if i // 4 == j // 4} for i in range(8)}
    wages[0][4], wages[4][0] = 0.0, -3.0
    one, many = (productivities(from_matches(wages), 1, 0, n_starts=n).rmse for n in (1, 40))
    assert many < 0.9 * one


def test_no_answer_without_convergence_or_connection():
    with pytest.raises(bk.ConvergenceError, match="did not settle"):
        productivities(simulate.outcomes(erdos_renyi(40, 20, 0.3)).data, 0.5, max_iterations=1)
    with pytest.raises(bk.NotIdentifiedError, match="largest_connected"):
        productivities(simulate.cycles(3).data, 0.5)


def test_giving_up_a_drifting_start_changes_no_answer(monkeypatch):
    wages = {i: {j: 1.0 for j in range(8) if i // 4 == j // 4} for i in range(8)}
    wages[0][4], wages[4][0] = 0.0, -3.0
    fits = []
    for patience in (2, 10**6):
        monkeypatch.setattr(bk.tukey._productivities, "_PATIENCE", patience)
        fits.append(productivities(from_matches(wages), 1, 0, n_starts=40))
    assert fits[0].rmse == pytest.approx(fits[1].rmse)
    assert fits[0].diagnostics["starts"] != fits[1].diagnostics["starts"]
