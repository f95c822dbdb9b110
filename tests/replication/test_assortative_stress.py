"""Coverage of assortative.estimate and ratios in markets that its simulator never draws.

BIKIT_FULL=1 and -s print the table of docs/assortative.md.
"""

from functools import partial

import intervals
import numpy as np
import pandas as pd
import pytest
from markets import draws

import bikit as bk


def matched(rng, x, z, size, alpha=(1.0,), beta=(1.0,)):
    """Line up the workers and the firms' places from worst to best, and pair them off."""
    x, z = np.reshape(x, (len(alpha), -1)).T, np.reshape(z, (len(beta), -1)).T
    workers = np.argsort(x @ alpha + rng.normal(size=len(x)))
    firms = np.argsort(z @ beta + rng.normal(size=len(z)))
    firm = np.repeat(firms, size[firms])
    names = [f"x{k}" for k in range(len(alpha))] + [f"z{k}" for k in range(len(beta))]
    frame = pd.DataFrame(np.c_[x[workers], z[firm]], columns=names).assign(firm=firm)
    return frame, pd.Series([*alpha, *beta], names)


def lognormal_trait(rng):
    size = rng.integers(2, 11, 300)
    return matched(rng, rng.lognormal(size=size.sum()), rng.normal(size=300), size)


def discrete_traits(rng):
    size = rng.integers(2, 11, 200)
    x = rng.integers(5, size=size.sum()), rng.random(size.sum()) < 0.2
    return matched(rng, x, rng.random(200) < 0.4, size, alpha=(0.7, -0.5))


def unequal_sizes(rng):
    size = np.ceil(2 * (1 + rng.pareto(1.2, 200))).clip(max=300).astype(int)
    return matched(rng, rng.normal(size=size.sum()), rng.normal(size=200), size)


def good_firms_are_large(rng):
    z = rng.normal(size=100)
    size = np.ceil(np.exp(2 + 1.5 * z)).clip(max=500).astype(int)
    return matched(rng, rng.normal(size=size.sum()), z, size)


def a_dozen_large_firms(rng):
    size = rng.integers(100, 300, 12)
    return matched(rng, rng.normal(size=size.sum()), rng.normal(size=12), size)


def weak_signal(rng):
    size = rng.integers(2, 11, 300)
    return matched(rng, rng.normal(size=size.sum()), rng.normal(size=300), size, [0.3], [0.3])


def the_papers(rng):
    """Its smallest market, with two traits a side."""
    size = rng.integers(1, 6, 100)
    x, z = (rng.normal([[1], [2]], size=(2, n)) for n in (size.sum(), 100))
    return matched(rng, x, z, size, (1.0, 2.0), (-1.0, 2.0))


DESIGNS = [
    lognormal_trait,
    discrete_traits,
    unequal_sizes,
    good_firms_are_large,
    a_dozen_large_firms,
    weak_signal,
    the_papers,
]


@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_cover(design):
    def fit_of(rng):
        frame = design(rng)[0]
        sides = (list(frame.filter(regex=f"^{letter}")) for letter in "xz")
        return bk.assortative.estimate(frame, "firm", *sides, seed=rng)

    results = intervals.replicate(fit_of, design(np.random.default_rng(0))[1], draws(60, 300))
    # A far outlier can make an interval enormous. A note then says not to trust it.
    quiet = results[~results["any note"].any(axis=1)]
    assert len(quiet) > (0.85 if design is lognormal_trait else 0.95) * len(results)
    intervals.assert_honest(quiet)


def towns(rng, count, firms, places, alpha=1.0):
    """Separate markets, whose traits differ in level and in spread."""
    town = np.repeat(range(count), rng.integers(*firms, count, endpoint=True))
    size = rng.integers(*places, len(town), endpoint=True)
    home = np.repeat(town, size)
    level = rng.normal(size=count)
    x = level[home] + rng.uniform(0.6, 1.4, count)[home] * rng.normal(size=len(home))
    z = level[town] + rng.normal(size=len(town))
    workers = np.lexsort((alpha * x + rng.normal(size=len(x)), home))
    ladder = np.lexsort((z + rng.normal(size=len(z)), town))
    firm = np.repeat(ladder, size[ladder])
    return pd.DataFrame({"town": town[firm], "firm": firm, "x": x[workers], "z": z[firm]})


def in_towns(rng, market="town", **design):
    return bk.assortative.estimate(towns(rng, **design), "firm", "x", "z", market=market, seed=rng)


MARKETS = {
    "two of 200 firms": {"count": 2, "firms": (200, 200), "places": (2, 8)},
    "100 of 2 to 5 firms": {"count": 100, "firms": (2, 5), "places": (2, 6)},
    "300 of two firms with two workers": {"count": 300, "firms": (2, 2), "places": (2, 2)},
}


@pytest.mark.parametrize("name", MARKETS)
def test_intervals_cover_in_separate_markets(name):
    samples = draws(40, 300 if MARKETS[name]["count"] == 2 else 150)
    results = intervals.replicate(partial(in_towns, **MARKETS[name]), 1, samples)
    intervals.assert_honest(results)
    assert intervals.noted(results)["any note"] <= 0.05


def test_separate_markets_taken_for_one_do_not_cover():
    fit_of = partial(in_towns, market=None, **MARKETS["100 of 2 to 5 firms"])
    with pytest.raises(AssertionError, match="coverage"):
        intervals.assert_honest(intervals.replicate(fit_of, 1, draws(8, 30)))


def test_random_matches_are_noted_and_their_intervals_hold_the_truth():
    fit_of = partial(in_towns, count=30, firms=(3, 5), places=(8, 12), alpha=0)
    results = intervals.replicate(fit_of, [0, 1], samples := draws(30, 100))
    assert intervals.noted(results)["no_sorting"] >= 0.9
    assert (results["covered"].mean() >= intervals.limits(samples)[0][0]).all()


@pytest.mark.parametrize(("shares", "ratio"), [([0.3, 0.55, 0.15], 0.035), ([0.6, 0.4], 0.1)])
def test_ratios_cover_where_a_discrete_trait_rules_the_index(shares, ratio):
    def spouses(rng, sex):
        schooling = rng.choice(len(shares), 1_200, p=shares)
        height = rng.normal(size=1_200)
        rank = np.argsort(2 * (schooling + ratio * height) + rng.normal(size=1_200))
        return pd.DataFrame({"schooling": schooling[rank], "height": height[rank]}).add_prefix(sex)

    def fit_of(rng):
        wives = spouses(rng, "her ")
        husbands = spouses(rng, "his ")
        return bk.assortative.ratios(wives.join(husbands), list(wives), list(husbands))

    intervals.assert_honest(intervals.replicate(fit_of, ratio, draws(100, 300)))
