"""Whether 95% intervals are honest: they cover neither too seldom nor too often, and are as long
as the estimates' errors call for."""

import numpy as np
import pandas as pd
from scipy import stats

import bikit as bk

CHANCE = 0.001  # that honest intervals fail any one comparison
ACCEPTED = 0.90, 0.98  # coverage that passes however many samples there are


def replicate(fit_of, truth, samples):
    """For each sample and parameter: the error, the interval, and whether there were notes."""

    def experiment(rng):
        fit = fit_of(rng)
        table = fit.tidy()
        noted = {note.kind: True for note in fit.notes}
        return pd.DataFrame(
            {
                "error": table["estimate"] - truth,
                "length": table["high"] - table["low"],
                "covered": (table["low"] <= truth) & (truth <= table["high"]),
                "any note": bool(fit.notes),
                **noted,
            }
        )

    draws = bk.montecarlo.run(experiment, samples, progress=False).unstack(sort=False)
    print(f"\n{samples} samples, noted: {noted(draws).round(3).to_dict()}")
    figures = {"bias": draws["error"].mean(), "coverage": draws["covered"].mean()}
    print(pd.DataFrame(figures | {"length": relative_length(draws)}).round(3).T.to_string())
    return draws


def noted(draws):
    """The share of samples with any note, and with each kind."""
    notes = draws.drop(columns=["error", "length", "covered"], level=0)
    return notes.eq(True).mean().groupby(level=0).mean()


def relative_length(draws):
    """The intervals' root mean square length, over that which the root mean square error needs."""
    return np.sqrt((draws["length"] ** 2).mean() / (draws["error"] ** 2).mean()) / (2 * 1.96)


def limits(trials):
    """The coverage and the relative length that so many independent intervals may show."""
    covering = np.divide(stats.binom.interval(1 - CHANCE, round(trials), 0.95), round(trials))
    length = np.sqrt(trials / np.array(stats.chi2.interval(1 - CHANCE, trials)))
    accepted_length = stats.norm.interval(np.array(ACCEPTED))[1] / 1.96
    return np.sort([*covering, *ACCEPTED])[[0, -1]], np.sort([*length, *accepted_length])[[0, -1]]


def assert_honest(draws):
    """Each parameter alone, and then all together, which tells more unless they are correlated."""
    coverage = draws["covered"].mean()
    length = relative_length(draws)
    worth = len(coverage) ** 2 / np.sum(draws["error"].corr().to_numpy() ** 2)
    for trials, covers, long in (
        (len(draws), coverage, length),
        (len(draws) * worth, coverage.mean(), stats.gmean(length)),
    ):
        (least, most), (shortest, longest) = limits(trials)
        assert np.all((least <= covers) & (covers <= most)), f"coverage of {covers}"
        assert np.all((shortest <= long) & (long <= longest)), f"relative length of {long}"
