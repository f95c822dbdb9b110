"""The sieve estimator away from the paper's designs. With BIKIT_FULL=1 and -s this prints the
table of docs/transport.md. No design here but the paper's own uses bikit's simulators.
"""

from functools import partial

import intervals
import numpy as np
import pandas as pd
import pytest
from markets import draws
from scipy import stats

import bikit as bk

NAMES = "w", ["x1", "x2"], ["y1", "y2"]
A, B = np.array([0.5, 0.2]), np.array([1.7, -0.4])


def observed(rng, x, jobs, bowl, sizes=(2, 1, 1)):
    """``jobs`` is the true assignment, and ``bowl`` a function whose gradient is A × jobs."""
    exact = np.column_stack([bowl + x @ B, jobs])
    outcomes = exact + np.multiply(sizes, rng.normal(size=exact.shape))
    return pd.DataFrame(np.hstack([outcomes, x]), columns=["w", "y1", "y2", "x1", "x2"])


def skewed(rng, spread=0.6):
    y = rng.normal(size=(3_000, 2))
    x = np.exp(spread * y)
    return observed(rng, x, y, (x * np.log(x) - x) / spread @ A)


def skewed_and_entangled(rng):
    """Correlated lognormal skills, and a wage that is no sum of one function of each."""
    x = np.exp(0.5 * rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 3_000))
    total = x.sum(axis=1, keepdims=True)
    jobs = 1.5 * np.log(x) + 0.2 * np.log(total) / A
    bowl = 1.5 * (x * np.log(x) - x) @ A + 0.2 * (total * np.log(total) - total)[:, 0]
    return observed(rng, x, jobs, bowl)


def discrete(rng):
    x = rng.binomial(6, [0.5, 0.35], (2_000, 2)) - 3.0
    return observed(rng, x, x, x**2 / 2 @ A)


def occupations(rng, side=10):
    """Similar jobs share an occupation, and with it one error in each demand."""
    x = rng.normal(size=(3_000, 2))
    blurred = stats.norm.cdf(0.9 * x + np.sqrt(0.19) * rng.normal(size=x.shape))
    occupation = (side * blurred).astype(int) @ [side, 1]
    frame = observed(rng, x, x, x**2 / 2 @ A, (1, 0.2, 0.2))
    frame[["y1", "y2"]] += 0.7 * rng.normal(size=(side**2, 2))[occupation]
    return frame.assign(occupation=occupation)


def oversampled(rng):
    """Well-paid workers are five times as likely to be asked."""
    x = rng.normal(size=(6_000, 2))
    frame = observed(rng, x, x, x**2 / 2 @ A)
    chance = np.where(frame["w"] > 2, 1, 0.2)
    return frame.assign(weight=1 / chance)[rng.random(len(x)) < chance]


def weak(rng):
    """The second demand hardly responds to skill."""
    x = rng.normal(size=(1_000, 2))
    return observed(rng, x, x * [1, 0.06], x**2 / 2 @ (A * [1, 0.06]), (0.3, 1, 1))


def capped(rng, share=0.05):
    """The highest wages are recorded at a ceiling, as in social security files."""
    x = rng.normal(size=(2_000, 2))
    frame = observed(rng, x, x, x**2 / 2 @ A, (0.5, 0.5, 0.5))
    return frame.assign(w=frame["w"].clip(upper=frame["w"].quantile(1 - share)))


def clear_of_the_cap(rng):
    """What the note on capped wages recommends."""
    frame = capped(rng)
    fitted = bk.transport.estimate(frame, *NAMES).wage(frame)
    return frame[fitted < frame["w"].max() - 3 * np.std(frame["w"] - fitted)]


CROSSED = np.array([[0.5, 0.12], [0, 0.2]])


def crossed(rng):
    """The first skill also complements the second demand."""
    x = rng.normal(size=(2_000, 2))
    gradient = x @ [[0.5, 0.08], [0.08, 0.2]]
    jobs = np.linalg.solve(CROSSED, gradient.T).T
    return observed(rng, x, jobs, (x * gradient).sum(axis=1) / 2, (0.5, 0.5, 0.5))


def the_papers(rng):
    return bk.transport.simulate.market(seed=rng).data.set_axis(["w", *NAMES[1], *NAMES[2]], axis=1)


def replicate(design, samples, a=A, **options):
    def fit_of(rng):
        return bk.transport.estimate(design(rng), *NAMES, **options)

    return intervals.replicate(fit_of, np.r_[a, B], samples)


def median_length(results):
    """Over the length that the root mean square error needs."""
    length = results["length"].median() / (2 * 1.96 * np.sqrt((results["error"] ** 2).mean()))
    print("median length:", length.round(2).tolist())
    return length


RECOMMENDED = {  # the design, the call's options, and the quick and the full number of samples
    "skewed": (skewed, {"degree": "bic"}, 20, 60),
    "entangled": (skewed_and_entangled, {"knots": 4}, 30, 100),
    "little curvature": (partial(skewed, spread=0.3), {}, 30, 100),
    "discrete": (discrete, {}, 40, 100),
    "clear of the cap": (clear_of_the_cap, {}, 30, 100),
    "oversampled": (oversampled, {"weights": "weight"}, 40, 100),
}


@pytest.mark.parametrize("name", RECOMMENDED)
def test_the_recommended_call_covers(name):
    design, options, *counts = RECOMMENDED[name]
    intervals.assert_honest(replicate(design, draws(*counts), **options))


def test_clustered_intervals_cover_and_are_usually_of_the_right_length():
    """The occupations' errors now and then flatten the Hessian in the smaller complementarity.
    Its interval is then long, so its median length is bounded in place of the mean square."""
    samples = draws(40, 100)
    results = replicate(occupations, samples, cluster="occupation")
    intervals.assert_honest(results.drop(columns="x2 × y2", level=1))
    (least, most), (shortest, longest) = intervals.limits(samples)
    assert least <= results["covered", "x2 × y2"].mean() <= most
    assert shortest <= median_length(results)["x2 × y2"] <= longest


def test_with_few_clusters_intervals_err_on_the_wide_side():
    """Sixteen errors in a demand make its signal weak, and some profile intervals are open."""
    samples = draws(30, 100)
    results = replicate(partial(occupations, side=4), samples, cluster="occupation", method="sml")
    assert (results["covered"].mean() >= intervals.limits(samples)[0][0]).all()
    assert (median_length(results) < 2 * intervals.limits(samples)[1][1]).all()


def test_a_weak_demand_leaves_its_own_interval_open_and_the_others_honest():
    results = replicate(weak, samples := draws(30, 100))
    intervals.assert_honest(results.loc[:, (slice(None), ["x1 × y1", "x1"])])
    assert results["covered", "x2 × y2"].mean() >= intervals.limits(samples)[0][0]
    assert np.isinf(results["length", "x2 × y2"]).mean() > 0.5


def test_a_full_matrix_mends_a_rejected_diagonal():
    intervals.assert_honest(replicate(crossed, draws(30, 100), CROSSED.ravel(), diagonal=False))


@pytest.mark.parametrize(
    ("design", "quick", "kind"),
    [
        (skewed, 12, "stiff_sieve"),
        (capped, 12, "capped_wages"),
        (crossed, 12, "off_diagonal"),
        (occupations, 40, None),  # the data cannot show these two faults
        (oversampled, 8, None),
    ],
)
def test_the_default_call_does_not(design, quick, kind):
    results = replicate(design, draws(quick, 100))
    with pytest.raises(AssertionError, match="coverage"):
        intervals.assert_honest(results)
    assert kind is None or intervals.noted(results)[kind] >= 0.9


def test_notes_are_rare_on_the_papers_design():
    results = replicate(the_papers, draws(80, 200))
    intervals.assert_honest(results)
    assert intervals.noted(results)["any note"] < 0.05
