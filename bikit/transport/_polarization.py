"""What moved the wage distribution between two periods (section 7)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Note, checks, seeds
from bikit.errors import DataError
from bikit.results import Result
from bikit.transport import plots
from bikit.transport._equilibrium import assign
from bikit.transport._fit import TransportFit, model_of


class WageChange(Result):
    """The answer of `wage_change`."""

    _table: pd.DataFrame
    _title = "Wage change by percentile, relative to the median"

    def tidy(self) -> pd.DataFrame:
        """By percentile: the ``actual`` and ``predicted`` change, and the paper's three panels.

        All three have the later skills and demands. ``distributional`` keeps the earlier
        technology, ``task_biased`` has the later A only, and ``skill_biased`` the later b only.
        """
        return self._table.copy()

    def contributions(self) -> pd.DataFrame:
        """Parts that add up to the predicted change: each technology's panel less the
        distributional one, that one itself, and their ``interaction``."""
        table = self._table
        parts = table[["task_biased", "skill_biased"]].sub(table["distributional"], axis=0)
        parts["distributional"] = table["distributional"]
        return parts.assign(interaction=table["predicted"] - parts.sum(axis=1))

    def plot(self) -> "style.Figure":
        """Draw the four panels of the paper's Figure 4."""
        return plots.draw_wage_change(self._table)


class _Period:
    """A fit's workers, in an order that does not depend on that of the rows."""

    def __init__(self, fit: TransportFit, rng: np.random.Generator) -> None:
        model = model_of(fit)
        wages = model.y.original[:, 0]
        order = np.lexsort((model.weights, wages, *model.x.values.T))
        self.names = model.x.names, model.demands
        self.x = model.x.original[order]
        self.weights = model.weights[order]
        self.chances = self.weights / len(order) if np.ptp(self.weights) else None
        self.actual = wages[order]
        self.fitted = fit.wage(self.x)
        residuals = self.actual - self.fitted
        if self.chances is None:
            self.errors = rng.permutation(residuals)
        else:
            self.errors = rng.choice(residuals, len(order), p=self.chances)

    def percentiles(self, wages: np.ndarray, points: Any) -> np.ndarray:
        """NumPy's usual ones, if the weights are equal."""
        order = np.argsort(wages, kind="stable")
        middles = np.cumsum(self.weights[order]) - self.weights[order] / 2
        return np.interp(points, 100 * (middles - middles[0]) / np.ptp(middles), wages[order])


def wage_change(
    before: TransportFit,
    after: TransportFit,
    *,
    percentiles: Sequence[float] = tuple(range(5, 96, 5)),
    log: bool = True,
    noise: bool = False,
    market_size: int = 1_500,
    seed: seeds.Seed = 0,
) -> WageChange:
    """Split the change in wages into technology and distributions, from two fitted periods.

    The earlier A gives another assignment of the later workers to the later jobs, so that
    equilibrium is solved afresh. The model leaves the level of wages open, and every scenario is
    given the later period's median.

    Parameters
    ----------
    before, after
        Results of `estimate` or `gaussian_ml`, with the same columns in the same units. Their
        sampling weights carry over, and so do their notes.
    percentiles : sequence of float
    log : bool
        Compare log wages. Use False if the wage is already a logarithm.
    noise : bool
        Add each period's wage residuals, shuffled, to its predictions. Without them, as in the
        paper, predicted wages are less spread out than actual ones.
    market_size : int
        The random sample on which the equilibrium is solved.
    seed : int or Generator
    """
    points = [checks.between("percentiles", p, 0, 100) for p in percentiles]
    rng = seeds.generator(seed, "wages")
    first = _Period(before, rng)
    last = _Period(after, rng)
    if first.names != last.names:
        raise DataError("before and after must be fits with the same skills and demands.")

    # The later workers and jobs under the earlier technology. A sample of them sets the profits.
    x = last.x
    a = before.complementarity.to_numpy()
    size = min(len(x), checks.whole("market_size", market_size, 2))
    sample = rng.choice(x, size, replace=last.chances is not None, p=last.chances)
    jobs = after.assignment(sample).to_numpy()
    profits = assign(sample, jobs, a).profits
    best_offer = np.full(len(x), -np.inf)
    for worth, profit in zip(jobs @ a.T, profits, strict=True):
        best_offer = np.maximum(best_offer, x @ worth - profit)

    scenarios = {
        "predicted": last.fitted,
        "task_biased": last.fitted - x @ (after.linear - before.linear),
        "skill_biased": best_offer + x @ after.linear,
        "distributional": best_offer + x @ before.linear,
    }

    def spread(wages: np.ndarray, period: _Period) -> np.ndarray:
        quantiles = period.percentiles(wages, [50, *points])
        if log and quantiles.min() <= 0:
            raise DataError(
                "A percentile of wages is not positive, so it has no log. Use log=False."
            )
        quantiles = np.log(quantiles) if log else quantiles
        return quantiles[1:] - quantiles[0]

    table = {"actual": spread(last.actual, last) - spread(first.actual, first)}
    baseline = spread(first.fitted + noise * first.errors, first)
    for name, wages in scenarios.items():
        levelled = wages - last.percentiles(wages, 50) + last.percentiles(last.fitted, 50)
        table[name] = spread(levelled + noise * last.errors, last) - baseline
    return WageChange(
        _table=pd.DataFrame(table, pd.Index(list(percentiles), name="percentile")),
        diagnostics={
            "samples": f"{len(first.x):,} and {len(x):,} rows",
            "scale": "log wages" if log else "wages",
        },
        notes=tuple(
            Note(f"In the {when} fit: {note}", note.kind)
            for when, fit in {"earlier": before, "later": after}.items()
            for note in fit.notes
        ),
    )
