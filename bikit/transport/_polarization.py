"""What moved the wage distribution between two periods (section 7)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import checks, seeds
from bikit.errors import DataError
from bikit.results import Result
from bikit.transport import plots
from bikit.transport._equilibrium import assign
from bikit.transport._fit import TransportFit, data_of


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


class _Period(NamedTuple):
    """A fit's workers, in an order that does not depend on that of the rows."""

    x: np.ndarray
    weights: np.ndarray
    actual: np.ndarray
    fitted: np.ndarray
    errors: np.ndarray  # the residuals, shuffled, or zeros

    @classmethod
    def of(cls, fit: TransportFit, noise: bool, rng: np.random.Generator) -> "_Period":
        data = data_of(fit)
        order = np.lexsort((data.weights, data.outcomes[:, 0], *data.x.T))
        x, weights, actual = data.x[order], data.weights[order], data.outcomes[order, 0]
        fitted = fit.wage(x)
        if np.ptp(weights):
            errors = rng.choice(actual - fitted, len(x), p=weights / weights.sum())
        else:
            errors = rng.permutation(actual - fitted)
        return cls(x, weights, actual, fitted, noise * errors)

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
    earlier_data, later_data = data_of(before), data_of(after)
    if (earlier_data.skills, earlier_data.demands) != (later_data.skills, later_data.demands):
        raise DataError("before and after must be fits with the same skills and demands.")
    points = [checks.between("percentiles", p, 0, 100) for p in percentiles]
    rng = seeds.generator(seed, "wages")
    first, last = _Period.of(before, noise, rng), _Period.of(after, noise, rng)

    x = last.x
    a, shift = before.complementarity.to_numpy(), x @ (after.linear - before.linear).to_numpy()
    size = min(len(x), checks.whole("market_size", market_size, 2))
    chances = last.weights / last.weights.sum() if np.ptp(last.weights) else None
    part = x[rng.choice(len(x), size, replace=chances is not None, p=chances)]
    jobs = after.assignment(part).to_numpy()
    profits = assign(part, jobs, a).profits
    blocks = np.array_split(x, len(x) * size // 2_000_000 + 1)  # everyone takes the best offer
    earlier = np.concatenate([(block @ a @ jobs.T - profits).max(axis=1) for block in blocks])
    earlier += x @ before.linear.to_numpy()

    def spread(wages: np.ndarray, period: _Period) -> np.ndarray:
        quantiles = period.percentiles(wages, [50, *points])
        if log and quantiles.min() <= 0:
            raise DataError(
                "A percentile of wages is not positive, so it has no log. Use log=False."
            )
        quantiles = np.log(quantiles) if log else quantiles
        return quantiles[1:] - quantiles[0]

    scenarios = {
        "predicted": last.fitted,
        "task_biased": last.fitted - shift,
        "skill_biased": earlier + shift,
    }
    table = {"actual": spread(last.actual, last) - spread(first.actual, first)}
    baseline = spread(first.fitted + first.errors, first)
    for name, wages in (scenarios | {"distributional": earlier}).items():
        levelled = wages - last.percentiles(wages, 50) + last.percentiles(last.fitted, 50)
        table[name] = spread(levelled + last.errors, last) - baseline
    fits = {"earlier": before, "later": after}
    facts = {
        "samples": f"{len(first.x):,} and {len(x):,} rows",
        "scale": "log wages" if log else "wages",
    }
    return WageChange(
        _table=pd.DataFrame(table, pd.Index(list(percentiles), name="percentile")),
        diagnostics=facts,
        notes=tuple(
            f"In the {when} fit: {note}" for when, fit in fits.items() for note in fit.notes
        ),
    )
