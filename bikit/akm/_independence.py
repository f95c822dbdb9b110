"""Tests of the errors' independence, mostly from changes between a worker's consecutive rows.

A change inside a match is free of both effects. Each test adds up terms that have mean zero if its
assumption holds, and divides by their spread across workers or firms.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bikit._base import distinct, pair_keys
from bikit._leave_out import Corrected
from bikit._linear import Regression, RowFit, stacked
from bikit.errors import DataError
from bikit.panel import Careers
from bikit.tables import period_codes

_ROWS = 200_000  # that are looked at, as whole careers
_ENOUGH = 30  # clusters for a test


class Finding(NamedTuple):
    z: float = 0.0
    size: float = 0.0  # about a correlation, unless the test says otherwise


class Changes(NamedTuple):
    """From each row to the worker's next, in order. Nothing is said of the last row's."""

    value: np.ndarray  # of the residual
    worker: np.ndarray
    firm: np.ndarray
    period: np.ndarray
    stays: np.ndarray  # in the same match
    moves: np.ndarray  # to another match of the same worker
    of_stayer: np.ndarray

    def net(self) -> np.ndarray:
        """Less each period's mean change inside matches."""
        sums, counts = (np.bincount(self.period, x * self.stays) for x in (self.value, 1.0))
        return self.value - (sums / counts.clip(1))[self.period]


def changes(design: Regression) -> Changes | None:
    """None if the order of the rows is not at hand."""
    sample, graph = design.sample, design.graph
    if (time := sample.columns.get("time")) not in sample.rows.opened:
        return None
    wanted = graph.worker % -(-sample.n_obs // _ROWS) == 0
    task = partial(_some_rows, design.row_fit, time)
    fitted = design.by_match["fitted"]
    pieces = sample.each(task, len(design.names) + 1, wanted=wanted, fitted=fitted)
    rows = stacked(pieces.listed("rows"))
    try:
        period = period_codes(rows["time"])
    except DataError:
        return None
    order = np.lexsort((period, graph.worker[rows["match"]]))
    match, e = rows["match"].to_numpy()[order], rows["e"].to_numpy()[order]
    worker, stays = graph.worker[match], np.diff(match) == 0
    return Changes(
        value=np.diff(e),
        worker=worker[1:],
        firm=graph.firm[match[1:]],
        period=period[order][1:],
        stays=stays,
        moves=(np.diff(worker) == 0) & ~stays,
        of_stayer=graph.worker_degree[worker[1:]] == 1,
    )


def _some_rows(
    row_fit: RowFit, time: Any, careers: Careers, wanted: np.ndarray, fitted: np.ndarray
) -> dict[str, Any]:
    rows = wanted[careers.match]
    columns = {
        "match": careers.matches[careers.match[rows]],
        "time": careers.frame[time].array[rows],
        "e": row_fit.residuals(careers, fitted)[rows],
    }
    return {"rows": pd.DataFrame(columns)}


def _ratio(cluster: np.ndarray, terms: np.ndarray, scale: np.ndarray) -> tuple[float, float]:
    """Σterms/Σscale and its clustered standard error, which is infinite with too few clusters."""
    code = distinct(cluster)[1]
    if code.max(initial=0) + 1 < _ENOUGH or not scale.sum() > 1e-12 * abs(terms).sum():
        return 0.0, np.inf
    ratio = terms.sum() / scale.sum()
    spread = np.linalg.norm(np.bincount(code, terms - ratio * scale)) / scale.sum()
    return ratio, max(spread, 1e-9)


def _correlation(changes: Changes, among: np.ndarray | bool = True) -> tuple[float, float]:
    """Two changes in a row have the correlation -(1 - ρ)/2, if errors are an AR(1) with ρ."""
    used = changes.stays[:-1] & changes.stays[1:] & np.broadcast_to(among, len(changes.stays))[1:]
    one, other = changes.value[:-1][used], changes.value[1:][used]
    scale = (one**2 + other**2) / 4
    return _ratio(changes.worker[1:][used], one * other + scale, scale)


def within_matches(changes: Changes | None) -> Finding:
    if changes is None:
        return Finding()
    rho, error = _correlation(changes)
    return Finding(rho / error, rho)


def of_means(result: Corrected) -> Finding:
    """Is the mean of a mover's match noisier than the spread of its rows implies?

    This sees an error that lasts as long as the match, which leaves no mark on changes.
    """
    design, sample = result.design, result.design.sample
    worker, weight, rows = design.graph.worker, design.dummies.weight, sample.match_rows
    used = np.flatnonzero((design.graph.worker_degree[worker] > 1) & (rows > 1))
    leverage = result.measured.leverage.diagonal()[used]
    if design.controls is not None:
        for c in design.controls.unit_columns():
            leverage += np.square(design.controls.residuals(c)[used]).sum(axis=1)
    left = 1 - weight[used] * leverage
    of_mean = (
        weight * (design.means - design.component_means(design.means)) * design.match_residuals
    )
    net = result.measured.sums.inside[used] / sample.within.squares[used].clip(1e-300)
    of_rows = left * net * sample.within.second[used] / weight[used]
    # Where all of a worker's matches count, her level cancels from the sum, which is then precise.
    trust = np.where(np.bincount(worker, rows == 1)[worker[used]] == 0, 1.0, 0.3)
    excess, error = _ratio(worker[used], trust * (of_mean[used] - of_rows), trust * of_rows)
    return Finding(excess / error, excess / 2)


def across_moves(changes: Changes | None) -> Finding:
    """If errors start afresh with a job, the change across a move takes back half of the change
    before it, and the one after takes back half of that. Errors that last take back less."""
    if changes is None:
        return Finding()
    value = changes.net()
    before, after = changes.stays[:-1] & changes.moves[1:], changes.moves[:-1] & changes.stays[1:]
    used = before | after
    scale = np.where(before, value[:-1], value[1:])[used] ** 2 / 2
    rho, error = _ratio(changes.worker[1:][used], (value[:-1] * value[1:])[used] + scale, scale)
    return Finding(max(rho / error, 0), rho)


def among_coworkers(changes: Changes) -> Finding:
    """Coworkers' changes in one period are uncorrelated, unless the firm has shocks of its own.

    The size is what the mean of those shocks over the periods adds to the variance of firms.
    """
    value, firm = changes.net()[changes.stays], changes.firm[changes.stays]
    periods = changes.period.max(initial=0) + 1
    cells, cell = distinct(pair_keys(firm, changes.period[changes.stays], periods))
    count = np.bincount(cell)
    pairs = count > 1
    products = (np.bincount(cell, value) ** 2 - np.bincount(cell, value**2))[pairs]
    covariance, error = _ratio(
        cells[pairs] // periods, products / (count[pairs] - 1), 1.0 * count[pairs]
    )
    return Finding(max(covariance / error, 0), covariance / 2 / periods)


def of_stayers(result: Corrected, changes: Changes | None) -> Finding:
    """Are stayers like movers, in the way that the imputation of their noise assumes?"""
    assert result.measured.imputation is not None
    if result.measured.imputation.uses_changes:
        if changes is None:
            return Finding()
        stayers = _correlation(changes, changes.of_stayer)
        movers = _correlation(changes, ~changes.of_stayer)
        gap = stayers[0] - movers[0]
        return Finding(gap / np.hypot(stayers[1], movers[1]), 2 * gap)
    # If rows are equally noisy, a stayer's vary at least as much as those of a mover's shorter
    # match, and no more than a single row does.
    design, inside = result.design, result.measured.sums.inside
    worker, free = design.graph.worker, design.sample.match_rows - 1.0
    weight = design.dummies.weight / (free + 1)
    stays = result.measured.imputation.borrows > 0
    moves = (result.measured.imputation.lends > 0) & (free > 0)
    stayers, movers = (_ratio(worker[x], inside[x], (weight * free)[x]) for x in (stays, moves))
    lends = result.measured.imputation.lends > 0
    rows = _ratio(worker[lends], result.measured.sums.products[lends], design.dummies.weight[lends])
    low = (movers[0] - stayers[0]) / np.hypot(stayers[1], movers[1])
    high = (stayers[0] - rows[0]) / np.hypot(stayers[1], rows[1])
    gap = movers[0] - stayers[0] if low > high else stayers[0] - rows[0]
    return Finding(max(low, high, 0), 2 * gap / (stayers[0] or 1.0))
