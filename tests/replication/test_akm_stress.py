"""The decomposition on designs that its simulator never draws. With BIKIT_FULL=1 and -s, this
prints the table of docs/akm.md."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from markets import draws, rate_error

import bikit as bk

YEARS, DRAWS = 5, draws(24, 150)
MOMENTS = ["var_firm", "var_worker", "cov"]
# Every two of many controls, serial correlation and heavy tails meet on every network.
ERRORS = ["", "controls, serial", "controls, tails", "serial, tails"]
CELLS = [(network, errors) for network in ("plain", "bottleneck", "thin") for errors in ERRORS]
REMEDIES = {
    "bottleneck": "robust_intervals()",
    "thin": 'sample="maximal"',
    "serial": 'stayers="impute"',
}


def careers(rng, network):
    """Each worker's firm in each year."""
    n, firms = 700, 120 if network == "thin" else 60
    firm = np.empty((n, YEARS), dtype=int)
    firm[:, 0] = rng.integers(firms, size=n)
    for t in range(1, YEARS):
        now = firm[:, t - 1]
        offer = {
            "plain": rng.integers(firms, size=n),
            "bottleneck": now // 30 * 30 + rng.integers(30, size=n),  # two towns
            "thin": (now + rng.choice([-2, -1, 1, 2], n)).clip(0, firms - 1),  # a line
        }[network]
        firm[:, t] = np.where(rng.random(n) < 0.2, offer, now)
    if network == "bottleneck":
        firm[:4, 3:] = (firm[:4, 3:] + 30) % 60
    if network == "thin":  # some end their careers at a firm of their own, and so are cut vertices
        firm[: n // 4, -1] = firms + np.arange(n // 4)
    return firm


@cache
def market(network):
    rng = np.random.default_rng(0)
    firm = careers(rng, network)
    worker, year = np.divmod(np.arange(firm.size), YEARS)
    frame = pd.DataFrame({"worker": worker, "firm": firm.ravel(), "year": year})
    starts = frame["firm"].diff().ne(0) | (year == 0)
    spell = (starts | (rng.random(len(frame)) < 0.05)).cumsum()
    job, psi = rng.integers(60, size=spell.max() + 1)[spell], rng.normal(0, 0.2, firm.max() + 1)
    alpha = rng.normal(0, 0.35, len(firm)) + 0.5 * psi[firm[:, 0]]
    spread = 0.3 * rng.uniform(0.6, 1.4, len(psi))
    return frame.assign(
        job=job,
        premium=0.1 * np.cos(job),
        alpha=alpha[worker],
        psi=psi[firm.ravel()],
        spread=spread[firm.ravel()],
        starts=starts,
    )


def sample(rng, network, errors):
    frame = market(network)
    e = (
        rng.standard_t(5, len(frame)) * 0.6**0.5
        if "tails" in errors
        else rng.normal(size=len(frame))
    )
    if "serial" in errors:
        e, stays = e.reshape(-1, YEARS), ~frame["starts"].to_numpy().reshape(-1, YEARS)
        for t in range(1, YEARS):
            e[:, t] = np.where(stays[:, t], 0.8 * e[:, t - 1] + 0.6 * e[:, t], e[:, t])
    y = (
        frame.eval("alpha + psi")
        + frame["premium"] * ("controls" in errors)
        + frame["spread"] * e.ravel()
    )
    return bk.Panel(frame.assign(y=y), outcome="y", time="year")


def judged(result, intervals):
    frame = result.panel.frame
    cov = np.cov(frame["psi"], frame["alpha"], ddof=0)
    truth = pd.Series([cov[0, 0], cov[1, 1], cov[0, 1]], MOMENTS)
    covered = truth.between(intervals["low"][MOMENTS], intervals["high"][MOMENTS])
    return result.params[MOMENTS] - truth, covered


@cache
def cell(network, errors):
    controls = ["C(job)"] * ("controls" in errors)
    options = {"sample": "maximal"} if network == "thin" else {}
    options |= {"stayers": "impute"} if "serial" in errors else {}
    wanted = [remedy for cause, remedy in REMEDIES.items() if cause in network + errors]

    def experiment(rng):
        panel = sample(rng, network, errors)
        default = bk.akm.decompose(panel, controls, standard_errors=True, seed=rng)
        advised = (
            bk.akm.decompose(panel, controls, standard_errors=True, seed=rng, **options)
            if options
            else default
        )
        (error, covered), notes = (
            judged(advised, advised.robust_intervals()),
            " ".join(default.notes),
        )
        led = all(remedy in notes for remedy in wanted) if wanted else bool(notes)
        parts = {
            "error": error,
            "covered": covered,
            "default": judged(default, default.conf_int())[1],
            "length": advised.robust_intervals().eval("high - low")[MOMENTS],
        }
        return pd.concat(parts | {"noted": pd.Series({"": led})}).astype(float)

    found = bk.montecarlo.run(experiment, DRAWS, seed=CELLS.index((network, errors)))
    return found.set_axis(pd.MultiIndex.from_tuples(found.columns), axis=1), wanted


@pytest.mark.parametrize(("network", "errors"), CELLS)
def test_the_recommended_call_is_right_and_the_default_leads_to_it(network, errors):
    found, wanted = cell(network, errors)
    z, mean = found["error"].mean() / found["error"].sem(), found.mean()
    shares = (
        " / ".join(f"{x:.0%}" for x in mean[part]) for part in ("covered", "default", "noted")
    )
    lengths = " / ".join(f"{x:.1f}" for x in relative_length(found))
    print(f"\n| {network} | {errors} | {abs(z).max():.1f} | {lengths} |", " | ".join(shares), "|")
    assert (abs(z) < 4).all()
    assert (mean["covered"] > 0.95 - 4 * rate_error(0.95, DRAWS)).all()
    if wanted:
        assert mean["noted", ""] > 0.95
    else:
        assert mean["noted", ""] < 0.01 + 4 * rate_error(0.01, DRAWS) + 1 / DRAWS


def relative_length(found):
    """The median interval, beside the one that the errors' own spread would give."""
    return found["length"].median() / (2 * 1.96 * found["error"].std())


@pytest.mark.parametrize("network", ["plain", "bottleneck", "thin"])
def test_coverage_and_length_on_each_network(network):
    cells = [cell(network, errors)[0] for errors in ERRORS]
    n = len(cells) * DRAWS
    covered = pd.concat(found["covered"] for found in cells).mean()
    assert (covered > 0.95 - 3 * rate_error(0.95, n)).all()
    # A spread from n draws is off by a share of 1/√(2n), or by √(3.5/n) for a squared normal. For
    # that, an interval of the right level has a median length of 1.3 times the spread's, and the
    # widest ellipsoid, with three contrasts, takes it to 2.5.
    length = np.exp(np.mean([np.log(relative_length(found)) for found in cells], axis=0))
    longest, error = (1, (0.5 / n) ** 0.5) if network == "plain" else (2.5, (3.5 / n) ** 0.5)
    assert (np.log(length) < np.log(longest) + 4 * error).all()
    assert (np.log(length) > -4 * error).all()
