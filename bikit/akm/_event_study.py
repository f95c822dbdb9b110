"""Movers' wages around a move, by the pay of their coworkers (Kline 2024, section 3.3)."""

import numpy as np
import pandas as pd

from bikit import style
from bikit._base import Names, checks, distinct, listed, pair_keys
from bikit._linear import Regression, complete
from bikit.akm import _gaps, plots
from bikit.errors import NotIdentifiedError
from bikit.panel import Panel, matches_of
from bikit.results import Result


class EventStudy(Result):
    """The answer of `event_study`."""

    _table: pd.DataFrame
    _title = "Mean outcome around a move, by quartile of coworkers' pay"

    def tidy(self) -> pd.DataFrame:
        """``mean``, ``std_error`` and ``movers`` by ``origin``, ``destination`` and ``time``.

        Quartile 1 pays least, and time 0 is the first period at the new firm.
        """
        return self._table.copy()

    def plot(self, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the paths of those who leave the lowest and the highest quartile."""
        return plots.draw_event_study(self._table, ax)

    def _shown(self) -> pd.DataFrame:
        movers = self._table["movers"].xs(0, level="time")
        return self._table["mean"].unstack("time").assign(movers=movers)


def event_study(
    panel: Panel, controls: Names = (), *, window: int = 2, gaps: str = "drop"
) -> EventStudy:
    """Follow movers who spend ``window`` consecutive periods at each of their two firms.

    A job is classed by the mean outcome of the mover's coworkers, in the last period at the old
    firm and the first at the new one. Quartiles are over all rows of that period. If wages are flat
    before the move, and gains mirror losses, the AKM model passes. Each move counts once.

    Parameters
    ----------
    panel : Panel
        With a time column.
    controls : list of column names or terms
        Partialled out with the AKM fit, which restricts the sample to the largest component.
    window : int
    gaps : {"drop", "keep"}
        What to do with a move after which the worker is not seen in the very next period. Such
        moves are counted either way.
    """
    checks.choice("gaps", gaps, _gaps.OPTIONS)
    window, controls = checks.whole("window", window), listed(controls)
    sample = complete(matches_of(panel), controls)
    sample = sample.largest_connected() if controls else sample
    (period, time), y, notes = _gaps.clock(sample, "An event study"), sample.y, [*sample.notes]
    if controls:
        y, notes = (model := Regression(sample, controls)).y, model.notes
    cell = distinct(pair_keys(period, sample.firm, sample.n_firms))[1]
    others = np.bincount(cell)[cell] - 1
    coworkers = (np.bincount(cell, y)[cell] - y) / np.where(others > 0, others, np.nan)
    coworkers = pd.Series(coworkers / (abs(y).max() or 1)).round(12)  # rounding must not break ties
    quartile = np.ceil(4 * coworkers.groupby(period).rank(pct=True)).to_numpy()

    order = np.lexsort((period, sample.worker))
    span = order[np.arange(max(sample.n_obs - 2 * window + 1, 0))[:, None] + np.arange(2 * window)]
    first, before, after, last = span[:, [0, window - 1, window, -1]].T
    firm = sample.firm[span]
    event = (sample.worker[first] == sample.worker[last]) & (
        sample.firm[before] != sample.firm[after]
    )
    event &= period[before] - period[first] + period[last] - period[after] == 2 * window - 2
    event &= (firm[:, :window] == firm[:, :1]).all(axis=1) & (firm[:, window:] == firm[:, -1:]).all(
        axis=1
    )
    across = event & (time[after] - time[before] > 1)
    event &= ~across | (gaps == "keep")
    classed = event & np.isfinite(quartile[before] + quartile[after])
    if not classed.any():
        raise NotIdentifiedError(
            f"No mover has coworkers and {window} consecutive periods at each of two firms. "
            f"Use a longer panel or a smaller window{_gaps.describe(across, gaps)}."
        )
    paths = pd.DataFrame(y[span[classed]], columns=pd.RangeIndex(-window, window, name="time"))
    groups = paths.groupby([quartile[end[classed]].astype(int) for end in (before, after)])
    parts = {"mean": groups.mean(), "std_error": groups.sem(), "movers": groups.count()}
    table = pd.concat(parts, axis=1).stack("time", future_stack=True)
    moves = f"{classed.sum():,}{_gaps.describe(across & (classed | ~event), gaps)}"
    moves += f"; {(event & ~classed).sum():,} more have no coworker"
    return EventStudy(
        _table=table.rename_axis(["origin", "destination", "time"]),
        diagnostics=sample.facts | {"moves": moves},
        notes=tuple(notes),
    )
