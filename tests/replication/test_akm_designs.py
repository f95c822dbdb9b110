"""Designs on which an assumption fails, or none does, and the coverage of the later questions.

With BIKIT_FULL=1 and -s, this prints the rates in docs/notes.md and docs/questions.md.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from markets import draws, kinds, rate_error

import bikit as bk
from bikit import akm

DRAWS = draws(12, 150)


@cache
def market(workers=1200, firms=80, years=5, moving=0.2, regions=1):
    """Better workers draw better firms. With regions, 98% of moves stay inside one."""
    rng = np.random.default_rng(0)
    alpha, psi = rng.normal(0, 0.4, workers), rng.normal(0, 0.2, firms)
    size = firms // regions
    region = rng.integers(regions, size=workers) + (rng.random((years, workers)) < 0.02)
    offers = (region % regions * size)[..., None] + rng.integers(size, size=(years, workers, 2))
    takes_first = (psi[offers[..., 0]] - psi[offers[..., 1]]) * alpha > rng.normal(
        0, 0.2, region.shape
    )
    firm = np.where(takes_first, offers[..., 0], offers[..., 1])
    for year in range(1, years):
        firm[year] = np.where(rng.random(workers) < moving, firm[year], firm[year - 1])
    worker, year = np.divmod(np.arange(workers * years), years)
    rows = pd.DataFrame({"worker": worker, "firm": firm.T.ravel(), "year": year})
    spell = (rows.groupby("worker")["firm"].diff() != 0).cumsum()
    return rows.assign(
        tenure=rows.groupby(spell).cumcount(),
        moves=rows.groupby("worker")["firm"].transform("nunique") > 1,
        age=20 + worker % 40 + year,
        sex=worker % 2,
        sector=rows["firm"] % 4,
        alpha=alpha[worker],
        psi=psi[rows["firm"]],
    )


def lasting(rng, age, rho):
    """An AR(1) with a variance of one, which starts afresh where the age is zero."""
    errors, age = rng.normal(size=len(age)), age.to_numpy()
    for step in range(1, age.max() + 1):
        now = np.flatnonzero(age == step)
        errors[now] = rho * errors[now - 1] + np.sqrt(1 - rho**2) * errors[now]
    return errors


def panel(rows, errors):
    return bk.Panel(rows.assign(y=rows["alpha"] + rows["psi"] + errors), outcome="y", time="year")


def z(result, component):
    """The error of a variance, in its standard errors."""
    effects = result.panel.frame["psi" if component == "var_firm" else "alpha"]
    return (result.params[component] - effects.var(ddof=0)) / result.std_errors[component]


def with_errors(data, *arguments, **options):
    return akm.decompose(data, *arguments, standard_errors=True, **options)


# Each design returns errors in standard errors, and whether the notes are as they should be.


def clean(rng):
    rows = market()
    trends = 0.02 * rows["tenure"] + 0.01 * rows["year"] - 0.0005 * (rows["age"] - 40) ** 2
    data = panel(rows, trends + rng.normal(0, 0.1 + 0.05 * rows["sector"]))
    result = with_errors(data, ["C(year)", "tenure", "I((age - 40)**2)"])
    return {"z": z(result, "var_worker"), "quiet": not result.notes}


def fifty_firms(rng):
    rows = market(600, 50, 3, 0.3)
    result = with_errors(panel(rows, rng.normal(0, 0.2, len(rows))))
    return {"z": z(result, "var_firm"), "quiet": not result.notes}


def three_periods(rng):
    rows = market(years=3)
    data = panel(rows, 0.25 * lasting(rng, rows["tenure"], 0.3))
    advised = with_errors(data, stayers="impute")
    noted = "serial_correlation" in kinds(akm.decompose(data))
    return {"z": z(advised, "var_worker"), "noted": noted, "quiet": not advised.notes}


def quiet_stayers(rng):
    rows = market()
    data = panel(rows, np.where(rows["moves"], 0.3, 0.15) * lasting(rng, rows["tenure"], 0.5))
    untimed = akm.decompose(bk.Panel(data.frame, outcome="y"), stayers="impute")
    result = with_errors(data, stayers="impute")
    noted = "unlike_stayers" in kinds(untimed)
    return {"z": z(result, "var_worker"), "quiet": not result.notes, "noted": noted}


def persistent_stayers(rng):
    rows = market()
    errors = np.where(rows["moves"], *(lasting(rng, rows["tenure"], rho) for rho in (0.1, 0.7)))
    result = akm.decompose(panel(rows, 0.25 * errors), stayers="impute")
    return {"noted": "unlike_stayers" in kinds(result)}


def noisy_group(rng):
    rows = market()
    data = panel(rows, np.where(rows["sex"], 0.3, 0.15) * lasting(rng, rows["tenure"], 0.6))
    result = with_errors(data, stayers="impute", by="sex")
    row, truth = result.subgroups.loc[1, "var_worker"], rows["alpha"][rows["sex"] == 1].var(ddof=0)
    return {"z": (row["leave_out"] - truth) / row["std_error"]}


def second_step(rng):
    rows = market(1500, 50, 8, 0.03)
    data = panel(rows, 0.25 * lasting(rng, rows["tenure"], 0.8))
    default, advised = (
        akm.project(data, "sex", effects="worker", stayers=s) for s in ("rows", "impute")
    )
    used = advised.panel.frame
    error = advised.params["sex"] - np.polyfit(used["sex"], used["alpha"], 1)[0]
    others = akm.bounds(data), akm.grouped(data, 4, "cre", n_starts=1)
    noted = all("serial_correlation" in kinds(result) for result in (default, *others))
    return {"z": error / advised.std_errors["sex"], "noted": noted}


def shocks_across_moves(rng):
    rows = market()
    data = panel(rows, 0.25 * lasting(rng, rows["year"], 0.7))
    noted = "lasting_shocks" in kinds(akm.decompose(data, stayers="impute"))
    return {"z": z(with_errors(data, leave_out="worker"), "var_firm"), "noted": noted}


def firm_year_shocks(rng):
    rows = market(1000, 100, 2, 0.4)
    shocks = rng.normal(0, 0.1, (100, 2))[rows["firm"], rows["year"]]
    data = panel(rows, shocks + rng.normal(0, 0.15, len(rows)))
    advised = with_errors(data, leave_out=["firm", "year"])
    return {"z": z(advised, "var_firm"), "noted": "coworker_shocks" in kinds(akm.decompose(data))}


def regional_trends(rng):
    rows = market().assign(t=lambda rows: rows["year"] + 20)
    data = panel(
        rows, 0.015 * (rows["sector"] - 1) * (rows["year"] - 2) + rng.normal(0, 0.2, len(rows))
    )
    advised = with_errors(data, ["C(sector):I(t - 22)"])
    noted = "origin_of_controls" in kinds(akm.decompose(data, ["C(sector):t"]))
    return {"z": z(advised, "var_firm"), "noted": noted, "quiet": not advised.notes}


def between_sectors(rng):
    rows = market(800, 80, 3, 0.3)
    result = with_errors(panel(rows, 0.2 * rng.standard_t(5, len(rows))), between="sector")
    used, row = result.panel.frame, result.between.loc["var_firm"]
    between = used.groupby("sector")["psi"].transform("mean").var(ddof=0)
    return {"z": (row["within"] + between - used["psi"].var(ddof=0)) / row["within_std_error"]}


def two_periods(rng):
    """Firms' premia halve, and each match has an error that spans the two periods."""
    rows = market(800, 40, 6, 0.25).assign(late=lambda rows: rows["year"] // 3)
    rows["psi"] *= 1 - rows["late"] / 2
    both = akm.compare(
        panel(rows, 0.25 * lasting(rng, rows["tenure"], 0.8)), "late", stayers="impute"
    )
    first, second = (fit.panel.frame["psi"] for fit in both.fits.values())
    change, slope = both.change(0, 1).loc["var_firm"], both.shared(0, 1).tidy().loc["slope"]
    gap = both.gap(0, 1, reference=0).tidy().loc["total"]
    true_gap = (
        first.mean()
        - second.mean()
        - rows["psi"][rows["firm"] == 0].abs().min()
        * np.sign(rows["psi"][rows["firm"] == 0].iloc[0])
    )
    return {
        "z change": (change["estimate"] - second.var(ddof=0) + first.var(ddof=0))
        / change["std_error"],
        "z slope": (slope["estimate"] - 0.5) / slope["std_error"],
        "z gap": (gap["estimate"] - true_gap) / gap["std_error"],
    }


def moves(rng):
    rows = market(4000, 40, 4, 0.25)
    errors = 0.03 * rows["year"] ** 2 + 0.15 * lasting(rng, rows["year"], 0.5)
    unmoved = rows.assign(alpha=0.0, psi=rows["psi"] * ~rows["moves"])  # a move changes nothing
    study = akm.event_study(panel(unmoved, errors))
    dip = 0.1 * (rows.groupby("worker")["firm"].diff(-1).fillna(0) != 0)
    dipped = akm.event_study(panel(rows, errors - dip)).tests()["p_value"]
    row = study.changes().loc[1, 4]
    return {
        "z": row["estimate"] / row["std_error"],
        "quiet": study.tests()["p_value"]["earlier_trends"] > 0.01,
        "noted": dipped["earlier_trends"] < 0.01,
    }


@cache
def hires():
    data = akm.hiring_origins(akm.simulate.auctions(500, 40, noise=0).data, "came_from")
    return data.panel.frame, data.components["plug_in"]


def hiring(rng):
    frame, truth = hires()
    x = rng.normal(size=len(frame))
    wage = frame["wage"] + 0.1 * x + rng.standard_t(5, len(frame)) * (0.03 + frame["firm"] / 400)
    data = bk.Panel(frame.assign(wage=wage, x=x), outcome="wage")
    table = akm.hiring_origins(data, "came_from", ["x"], standard_errors=True).components
    return dict(((table["leave_out"] - truth) / table["std_error"]).add_prefix("z "))


DESIGNS = [
    *(clean, fifty_firms, three_periods, quiet_stayers, persistent_stayers, noisy_group),
    *(second_step, shocks_across_moves, firm_year_shocks, regional_trends, between_sectors),
    *(two_periods, moves, hiring),
]


@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_cover_and_notes_come_when_they_should(design):
    table = bk.montecarlo.run(design, DRAWS, seed=DESIGNS.index(design)).astype(float)
    errors = table.filter(like="z")
    covered, rates = (errors.abs() < 1.96).mean(), table.drop(columns=errors.columns).mean()
    print(f"\n{design.__name__}: covers {covered.to_dict()}, rates {rates.to_dict()}")
    # Errors in standard errors have a mean of zero and a spread of one: neither more nor less.
    assert np.isfinite(errors).all(axis=None)
    assert (errors.mean().abs() < 4 / DRAWS**0.5).all()
    assert (abs(np.log(errors.std())) < 4 / (2 * DRAWS) ** 0.5).all()
    least = pd.Series({"noted": 0.9, "quiet": 0.95})[rates.index]
    assert (rates > least - 3 * rate_error(least, DRAWS)).all()


@pytest.mark.parametrize("regions", [1, 10])
def test_posterior_intervals_cover_and_shrinking_together_is_better(regions):
    rows = market(1500, 200, 3, 0.3, regions)

    def experiment(rng):
        psi = pd.Series(rng.normal(0, 0.2, 200))
        noise = rng.standard_t(5, len(rows)) * (0.15 + 0.03 * rows["sector"])
        result = akm.decompose(panel(rows.assign(psi=rows["firm"].map(psi)), noise))
        table = result.effects().tidy()
        truth = psi[table.index] - result.panel.frame["psi"].mean()
        singly = table["estimate"] * 0.2**2 / (0.2**2 + table["std_error"] ** 2)
        return {
            "posterior": (abs(table["shrunk"] - truth) < 1.96 * table["posterior_sd"]).mean(),
            "raw": ((table["estimate"] - truth) ** 2).mean(),
            "singly": ((singly - truth) ** 2).mean(),
            "together": ((table["shrunk"] - truth) ** 2).mean(),
        }

    table = bk.montecarlo.run(experiment, DRAWS)
    print(f"\n{regions} regions: {table.mean().round(4).to_dict()}")
    assert table["posterior"].mean() == pytest.approx(0.95, abs=0.01 + 4 * table["posterior"].sem())
    assert table["together"].mean() < table["singly"].mean() < table["raw"].mean()
