from itertools import product

import numpy as np
import pandas as pd
import pytest
from markets import rebuilt, renamed, ring, shuffled

import bikit as bk
from bikit.network import _cycles, from_matches
from bikit.network.simulate import erdos_renyi
from bikit.tukey import estimate, simulate

SIGNALS = ("worker_signal", "firm_signal")


@pytest.fixture(scope="module")
def market():
    return simulate.outcomes(erdos_renyi(60, 25, 0.2), beta=0.4, heteroskedastic=True).data


def beta(fit):
    return fit.params["beta"]


def test_examples_1_and_2():
    """The paper gives only the second cycle's Δ's; these outcomes have them."""
    wages = {
        "Alice": {"Canon": 120, "Dell": 100},
        "Bob": {"Canon": 100, "Dell": 90},
        "Elizabeth": {"Honda": 90, "GM": 60},
        "Fred": {"Honda": 60, "GM": 50},
    }
    schooling = pd.Series({"Alice": 16, "Bob": 14, "Elizabeth": 18, "Fred": 12})
    size = pd.Series({"Canon": 170, "Dell": 110, "GM": 160, "Honda": 190})
    fit = estimate(from_matches(wages), schooling, size)
    assert sorted(fit.cycle_statistics().to_numpy().tolist()) == [[10, 800], [20, 900]]
    assert beta(fit) == pytest.approx(-30 / 1700)


def brute_force(panel):
    """Each cycle's labelled Δ's, and which pairs of cycles share a match."""
    rows = panel.frame.set_index(["worker", "firm"])
    y, deltas, members = rows["outcome"].to_dict(), [], []
    for i, k, j, m in bk.network.four_cycles(panel).itertuples(index=False):
        sign = np.sign(rows.loc[(i, j), list(SIGNALS)] - rows.loc[(k, m), list(SIGNALS)]).prod()
        a, b, c, d = y[i, j], y[i, m], y[k, j], y[k, m]
        deltas.append(sign * np.array([a - b - c + d, a * d - b * c]))
        members.append(set(product((i, k), (j, m))))
    return np.array(deltas).T, np.array([[bool(a & b) for a in members] for b in members])


def test_all_cycles_agree_with_a_sum_over_every_overlapping_pair(market):
    (delta_1, delta_2), overlap = brute_force(market)
    fit = estimate(market, *SIGNALS)

    def statistic(u):
        return abs(u.sum()) / np.sqrt(u @ overlap @ u)

    u = delta_1 + beta(fit) * delta_2
    assert fit.n_cycles == len(u) and beta(fit) == pytest.approx(-delta_1.sum() / delta_2.sum())
    assert fit.std_errors["beta"] == pytest.approx(np.sqrt(u @ overlap @ u) / abs(delta_2.sum()))
    assert fit.strength == pytest.approx(statistic(delta_2))
    assert abs(fit.test().loc["robust", "statistic"]) == pytest.approx(statistic(delta_1))
    for end in fit.robust_set(0.9)[0]:
        assert statistic(delta_1 + end * delta_2) == pytest.approx(1.644854)


def test_robust_set_inverts_the_test_in_all_three_shapes():
    shapes, grid = set(), np.tan(np.linspace(-1.56, 1.56, 41))
    for seed, accuracy in product(range(12), (0.5, 0.9)):
        fit = estimate(simulate.cycles(60, 1, noise=2, accuracy=accuracy, seed=seed).data, *SIGNALS)
        pieces = fit.robust_set(0.9)
        delta_1, delta_2 = fit.cycle_statistics().to_numpy().T
        for b in grid:
            u = delta_1 + b * delta_2
            inside = any(low <= b <= high for low, high in pieces)
            assert inside == (abs(u.sum()) <= 1.6448536 * np.sqrt(u @ u))
        shapes.add((len(pieces), bool(np.isfinite(pieces).all())))
        assert np.isfinite(pieces).all() == (fit.strength > 1.6448536)
    assert shapes == {(1, True), (2, False), (1, False)}


@pytest.mark.parametrize("cycles", ["all", "disjoint"])
def test_no_noise_gives_beta_exactly(cycles):
    panel = simulate.outcomes(erdos_renyi(30, 20, 0.3), beta=-0.7, noise=0).data
    fit = estimate(panel, *SIGNALS, cycles)
    assert (beta(fit), fit.std_errors["beta"]) == (pytest.approx(-0.7), 0)


@pytest.mark.parametrize(
    "options", [{}, {"cycles": "disjoint"}, {"labels": "held_out"}, {"max_cycles": 200}]
)
def test_row_order_does_not_matter(market, options):
    one, other = (estimate(p, *SIGNALS, **options) for p in (market, shuffled(market)))
    pd.testing.assert_frame_equal(one.tidy(), other.tidy())


def test_names_origin_and_unit(market):
    fit, frame = estimate(market, *SIGNALS), market.frame

    def on(**columns):
        return beta(estimate(rebuilt(market, frame.assign(**columns)), *SIGNALS))

    pd.testing.assert_frame_equal(estimate(renamed(market), *SIGNALS).tidy(), fit.tidy())
    assert on(outcome=frame["outcome"] + 7) == pytest.approx(beta(fit) / (1 - 7 * beta(fit)))
    assert on(outcome=frame["outcome"] * 3) == pytest.approx(beta(fit) / 3)
    assert on(firm_signal=np.exp(frame["firm_signal"])) == beta(fit)


@pytest.mark.parametrize("cycles", ["all", "disjoint"])
def test_splits_pool_their_sums_and_average_their_variances(cycles):
    panel = simulate.outcomes(erdos_renyi(60, 30, 0.4), beta=0.4).data
    options, rng = {"cycles": cycles, "labels": "held_out"}, np.random.default_rng(1)
    singles = [estimate(panel, **options, splits=1, seed=rng) for _ in range(4)]
    fit = estimate(panel, **options, splits=4, seed=np.random.default_rng(1))
    sums = pd.DataFrame([single.cycle_statistics().sum() for single in singles])
    assert beta(fit) == pytest.approx(-sums["delta_1"].sum() / sums["delta_2"].sum())
    assert fit.n_cycles == sum(single.n_cycles for single in singles)
    for b in (-1, beta(fit), 2):
        u = sums["delta_1"] + b * sums["delta_2"]
        variances = (u / [single.test(b)["statistic"]["robust"] for single in singles]) ** 2
        expected = abs(u.mean()) / np.sqrt(variances.mean())
        assert abs(fit.test(b)["statistic"]["robust"]) == pytest.approx(expected, abs=1e-9)


def test_the_noise_of_thinning_averages_out_over_splits():
    """With instruments for both sides and next to nothing held out, splits differ by thinning
    alone. Ten samples of 300 cycles are then as good as one of 3,000."""
    panel = simulate.outcomes(erdos_renyi(60, 40, 0.5), beta=0.4).data
    ten = {"labels": "held_out", "held_out_share": 1e-6, "splits": 10}

    def log_ratio(rng):
        one, other = (estimate(panel, *SIGNALS, max_cycles=3000, seed=rng, **o) for o in ({}, ten))
        return 2 * np.log(one.strength / other.strength)

    ratios = bk.montecarlo.run(log_ratio, 20)["value"]
    assert abs(ratios.mean()) < 4 * ratios.sem()


def test_a_split_without_cycles_does_not_end_the_fit():
    panel = simulate.cycles(8).data
    with pytest.raises(bk.NotIdentifiedError, match="not held out have no 4-cycle"):
        for seed in range(25):
            estimate(panel, *SIGNALS, labels="held_out", splits=1, seed=seed)
    assert estimate(panel, *SIGNALS, labels="held_out").notes
    with pytest.raises(bk.DataError, match="splits"):
        estimate(panel, labels="held_out", splits=0)


@pytest.mark.parametrize("origin", [0, -3, 1000])
@pytest.mark.parametrize("options", [{}, {"cycles": "disjoint"}, {"labels": "held_out"}])
def test_centred_is_the_fit_of_the_centred_outcome(market, origin, options):
    frame = pd.concat([market.frame, market.frame[:50]])
    frame["w"] = np.random.default_rng(0).lognormal(size=len(frame))

    def on(outcome):
        panel = bk.Panel(frame.assign(y=outcome), outcome="y", weights="w")
        return estimate(panel, *SIGNALS, **options)

    fit = on(frame["outcome"] + origin).centred()
    direct = on(frame["outcome"] - np.average(frame["outcome"], weights=frame["w"]))
    for found in (fit, fit.centred()):
        pd.testing.assert_frame_equal(found.tidy(), direct.tidy())
        pd.testing.assert_frame_equal(found.cycle_statistics(), direct.cycle_statistics())
        np.testing.assert_allclose(found.robust_set(), direct.robust_set(), rtol=1e-6)
        assert (found.strength, found.notes) == (pytest.approx(direct.strength), direct.notes)
        assert found.diagnostics.items() > direct.diagnostics.items()


def test_repeated_rows_are_averaged(market):
    frame = market.frame
    twice = pd.concat([frame.assign(outcome=frame["outcome"] + s * frame["firm"]) for s in (-1, 1)])
    assert beta(estimate(rebuilt(market, twice), *SIGNALS)) == pytest.approx(
        beta(estimate(market, *SIGNALS))
    )


def test_tied_and_missing_instruments_are_counted(market):
    frame = market.frame
    coarse = (frame["worker_signal"] > 0).astype(float).where(frame["worker"] >= 5)
    fit = estimate(rebuilt(market, frame.assign(coarse=coarse)), "coarse", "firm_signal")
    rank = coarse.groupby(frame["worker"]).first()
    cycles = bk.network.four_cycles(market)
    gap = cycles["worker_1"].map(rank) - cycles["worker_2"].map(rank)
    assert fit.diagnostics["cycles"] == (
        f"{(abs(gap) == 1).sum()} (overlap allowed); {(gap == 0).sum()} left out for a tie; "
        f"{gap.isna().sum()} left out for a missing instrument"
    )


def test_weak_labels_are_flagged():
    weak, strong = (estimate(simulate.cycles(400, accuracy=p).data, *SIGNALS) for p in (0.5, 1))
    assert "labels are weak" in repr(weak) and not strong.notes


def test_dense_networks_are_thinned_and_say_so(monkeypatch):
    panel = simulate.outcomes(erdos_renyi(120, 100, 0.5), beta=0.4).data
    total = bk.network.count_four_cycles(panel)
    fit = estimate(panel, *SIGNALS, max_cycles=5000)
    assert fit.n_cycles == 5000 and f"from {total:,} to 5,000" in fit.notes[0]
    monkeypatch.setattr(_cycles, "_MAX_PATHS", 1)
    rough = estimate(panel, *SIGNALS, max_cycles=5000)
    assert "from about" in rough.notes[0]
    for thinned in (fit, rough):
        assert abs(beta(thinned) - 0.4) < 4 * thinned.std_errors["beta"]


def test_one_cycle_has_no_interval():
    fit = estimate(simulate.cycles(1).data, *SIGNALS)
    assert np.isnan(fit.std_errors["beta"])
    with pytest.raises(bk.NotIdentifiedError, match="too few"):
        fit.robust_set()


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (("outcome", "firm_signal"), bk.DataError, "'outcome' varies within .* workers"),
        (("worker_signal", "worker_signal"), bk.DataError, "varies within .* firms"),
        (("one", "firm_signal"), bk.NotIdentifiedError, "worker instrument ties"),
        (("worker_signal", "one"), bk.NotIdentifiedError, "firm instrument ties"),
        ((), bk.DataError, "held_out"),
        ((*SIGNALS, "some"), bk.DataError, "'all', 'disjoint'"),
    ],
)
def test_errors_name_the_cause(market, arguments, error, message):
    with pytest.raises(error, match=message):
        estimate(rebuilt(market, market.frame.assign(one=1)), *arguments)


@pytest.mark.parametrize("cycles", ["all", "disjoint"])
def test_no_four_cycle(cycles):
    with pytest.raises(bk.NotIdentifiedError, match="no 4-cycle"):
        estimate(simulate.outcomes(ring(5)).data, *SIGNALS, cycles)


@pytest.mark.parametrize(
    ("first", "second", "limit"),
    [
        ([3, -1, -1, -1], [2] * 5 + [-5] * 2, -13 / 3),
        ([1, 1, 1, -3], [6, -2, -2, -2], -27 / 17),
    ],
)
def test_outcome_labels_are_biased(first, second, limit):
    """Appendix E, with one cycle for each equally likely pair of errors. The true β is zero."""
    wages = {}
    for n, (e, f) in enumerate(product(first, second)):
        wages[2 * n] = {2 * n: 2 + e, 2 * n + 1: 1 + f}
        wages[2 * n + 1] = {2 * n: 1, 2 * n + 1: 0}
    panel = from_matches(wages)
    fit = estimate(panel, labels="outcome")
    assert beta(fit) == pytest.approx(limit) and "biased" in repr(fit)
    oracle = pd.Series(1 - panel.workers % 2, panel.workers)
    assert beta(estimate(panel, oracle, oracle)) == pytest.approx(0)


def test_figures():
    fit = estimate(simulate.cycles(200).data, *SIGNALS, "disjoint")
    wald, robust = (lines.get_segments()[0][:, 0] for lines in fit.plot().axes[0].collections)
    assert wald == pytest.approx(fit.conf_int().loc["beta"].to_numpy())
    assert robust == pytest.approx(fit.robust_set()[0])
    mu = fit.relabel(4000)["mu"]
    expected = np.sqrt((fit.cycle_statistics()["delta_2"] ** 2).sum()) / fit.n_cycles
    assert mu.std() == pytest.approx(expected, rel=4 / np.sqrt(2 * 4000))


def test_held_out_labels_on_two_periods_say_what_they_need():
    panel = bk.akm.simulate.wages(bk.network.simulate.mobility(400, 6, density=0.8)).data
    with pytest.raises(bk.NotIdentifiedError, match="three or more firms"):
        bk.tukey.estimate(panel, labels="held_out")
