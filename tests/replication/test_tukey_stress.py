"""Coverage of tukey.estimate in markets that its simulators never draw.

BIKIT_FULL=1 and -s print the table of docs/tukey.md.
"""

import numpy as np
import pandas as pd
import pytest
from markets import draws, rate_error

import bikit as bk

BETA = 0.3


def market(rng, alpha, psi, *, appeal=1.0, jobs=8, noise=1.0, blur=0.7, errors=None):
    """Each worker meets a few firms, chosen by their appeal. Instruments are noisy grades."""
    chosen = np.argsort(rng.exponential(size=(len(alpha), len(psi))) / appeal)[:, :jobs]
    worker, firm = np.repeat(np.arange(len(alpha)), jobs), chosen.ravel()
    a, p = alpha[worker], psi[firm]
    shocks = noise * (errors or rng.normal)(size=len(a)) * (0.5 + abs(a - a.mean()) / 2)
    frame = pd.DataFrame({"worker": worker, "firm": firm, "y": a + p + BETA * a * p + shocks})
    frame["school"] = np.round(alpha + blur * rng.normal(size=len(alpha)))[worker]
    frame["size"] = (psi + blur * rng.normal(size=len(psi)))[firm]
    return bk.Panel(frame, outcome="y")


def skewed(rng):
    def errors(size):
        return rng.exponential(size=size) - 1

    return market(rng, rng.lognormal(0, 0.8, 200), rng.lognormal(0, 0.8, 50), errors=errors)


def discrete(rng):
    def errors(size):
        return rng.choice([-1.0, 1.0], size)

    return market(rng, rng.choice([-1.0, 1.0], 200), rng.integers(-1, 2, 50), errors=errors)


def unequal_sizes(rng):
    psi = np.sort(rng.normal(size=100))  # and the good firms are the large ones
    return market(rng, rng.normal(size=200), psi, appeal=1 / np.arange(100, 0, -1), jobs=6)


def six_large_firms(rng):
    return market(rng, rng.normal(size=150), rng.normal(size=6), jobs=4)


def weak_signal(rng):
    return market(rng, rng.normal(size=200), rng.normal(size=50), noise=5, blur=5)


def record(fit):
    pieces = fit.robust_set()
    return {
        "robust": any(low <= BETA <= high for low, high in pieces),
        "Wald": fit.test(BETA)["p_value"]["wald"] > 0.05,
        "weak": fit.strength < 10**0.5,
        "error": abs(fit.params["beta"] - BETA),
        "length": np.ptp(fit.conf_int().loc["beta"]),
        "robust length": sum(high - low for low, high in pieces),
    }


def summary(table):
    """Rates, and the Wald interval's median length over what the median error calls for."""
    strong = table[~table["weak"]]  # at a strength s the ratio is at most 1/(1 - z²/s²)
    assert (strong["robust length"] <= strong["length"] / (1 - 1.96**2 / 10)).all()
    needed = 3.92 * table["error"].median() / 0.6745
    rates = table[["robust", "Wald", "weak"]].mean().to_dict()
    return rates | {"length": table["length"].median() / needed}


def test_the_robust_set_covers_and_is_no_longer_than_the_errors_call_for():
    n = draws(60, 100)

    def trials(design):
        def experiment(rng):
            panel = design(rng)
            fits = {
                "instruments": bk.tukey.estimate(panel, "school", "size"),
                "held out": bk.tukey.estimate(panel, labels="held_out", seed=rng),
            }
            return pd.DataFrame(map(record, fits.values()), list(fits))

        samples = bk.montecarlo.run(experiment, n).groupby(level=1)
        return pd.DataFrame({name: summary(table) for name, table in samples}).T

    designs = [skewed, discrete, unequal_sizes, six_large_firms, weak_signal]
    table = pd.concat({design.__name__: trials(design) for design in designs}).swaplevel()
    print("", table.round(2), sep="\n")
    assert (table["robust"] >= 0.95 - 3 * rate_error(0.95, n)).all()
    ranked = table.loc["instruments"]
    assert ranked["robust"].mean() == pytest.approx(0.95, abs=3 * rate_error(0.95, 5 * n))
    # Weak labels rightly give long intervals. The log of a median error is off by 1.17/√n.
    slack = 3 * 1.17 / np.sqrt(n)
    strong = ranked.loc[["skewed", "discrete", "six_large_firms"], "length"]
    assert (abs(np.log(strong)) <= slack).all()
    # Held-out labels have a bound for a variance, so they cover too often.
    assert table.loc[("held out", "discrete"), "length"] <= 2 * np.exp(slack)


def trade(rng, blur):
    """Distance has a mean of two, and is shorter between two productive partners."""
    alpha, psi = rng.uniform(-1.7, 1.7, 150), rng.exponential(size=40) - 1
    frame = market(rng, alpha, psi, jobs=7, noise=0.7, blur=blur).frame
    both = alpha[frame["worker"]] * psi[frame["firm"]]
    frame["distance"] = 2 - both / 2 + rng.gumbel(-0.45, 0.78, len(frame))
    return bk.Panel(frame.assign(y=frame["y"] - 0.5 * frame["distance"]), outcome="y")


@pytest.mark.parametrize("blur", [0.5, 3], ids=["strong labels", "weak labels"])
def test_controls_are_estimated_with_beta(blur):
    def experiment(rng):
        panel = trade(rng, blur)
        try:
            fit = bk.tukey.estimate(panel, "school", "size", controls="distance")
        except bk.NotIdentifiedError:
            return {"refused": True}
        without = bk.tukey.estimate(panel, "school", "size")
        return record(fit) | {
            "refused": False,
            "test": fit.test(BETA)["p_value"]["robust"] > 0.05,
            "distance": fit.wald_test("distance = -0.5")["p_value"] > 0.05,
            "without": record(without)["robust"],
        }

    n = draws(40, 150)
    table = bk.montecarlo.run(experiment, n).astype(float)
    rates = table.drop(columns=["error", "length", "robust length"]).mean()
    length = table["length"].median() / (3.92 * table["error"].median() / 0.6745)
    print("\n", rates.round(3).to_dict(), f"length {length:.2f}")
    slack = 3 * rate_error(0.95, n)
    assert rates["test"] == pytest.approx(0.95, abs=slack) and rates["robust"] >= 0.95 - slack
    if blur < 1:
        assert (abs(rates[["robust", "Wald", "distance"]] - 0.95) <= slack).all()
        assert rates["refused"] == 0 and rates["without"] < 0.95 - slack
        assert abs(np.log(length)) <= 3 * 1.17 / np.sqrt(n)
        assert table["robust length"].median() <= table["length"].median() / (1 - 1.96**2 / 10)


def test_the_papers_productivities_are_not_reversed():
    """Section 6 has normal productivities with means of 1 and 3. Here they share one network."""

    def noted(rng):
        alpha, psi = (rng.normal(np.resize([1, 3], n)) for n in (100, 30))
        panel = market(rng, alpha, psi)
        fit = bk.tukey.estimate(panel, "school", "size")
        found = bk.tukey.productivities(panel, fit.params["beta"], n_starts=1)
        return bool(found.notes)

    rate = bk.montecarlo.run(noted, draws(60, 100))["value"].mean()
    print(rate)
    assert rate < 0.05
