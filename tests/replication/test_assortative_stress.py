"""Coverage of assortative.estimate in markets that its simulator never draws.

BIKIT_FULL=1 and -s print the table of docs/assortative.md.
"""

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
