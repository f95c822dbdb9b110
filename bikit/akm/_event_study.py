"""Movers' wages around a move, by the pay of their coworkers (Kline 2024, section 3.3)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bikit import style
from bikit._base import Names, checks, distinct, listed, pair_keys
from bikit._linear import Regression, complete
from bikit.akm import _gaps, plots
from bikit.errors import NotIdentifiedError
from bikit.panel import Panel, matches_of
from bikit.results import Result

_ENDS = ["origin", "destination"]
_ENOUGH = 20  # movers of one kind, for a test


class EventStudy(Result):
    """The answer of `event_study`."""

    _table: pd.DataFrame
    _spans: "_Spans"
    _title = "Mean outcome around a move, by quartile of coworkers' pay"

    def tidy(self) -> pd.DataFrame:
        """``mean``, ``std_error`` and ``movers`` by ``origin``, ``destination`` and ``time``.

        Quartile 1 pays least, and time 0 is the first period at the new firm.
        """
        return self._table.copy()

    def changes(self) -> pd.DataFrame:
        """The change from the first period to the last, net of trend, for each kind of move.

        The columns are ``estimate``, ``std_error`` and ``movers``. The trend is the change over the
        same periods of those who keep their firm or their quartile. Workers count by the panel's
        weights, and errors are clustered by worker. A single mover gives no standard error.
        """
        return self._spans.net(-1)[0]

    def tests(self) -> pd.DataFrame:
        """Wald tests, with columns ``statistic``, ``df`` and ``p_value``.

        ``symmetry`` asks whether each gain equals the loss on the opposite move, and
        ``earlier_trends`` whether the changes before the move are zero, net of trend. They use the
        kinds of move with 20 movers or more, and are NaN without any.
        """
        table, covariance = self._spans.net(-1)
        kinds = [kind for kind, n in table["movers"].items() if n >= _ENOUGH]
        pairs = [[kind, kind[::-1]] for kind in kinds if kind[0] < kind[1] and kind[::-1] in kinds]
        tests = {"symmetry": _wald(table, covariance, pairs)}
        window = self._spans.paths.shape[1] // 2
        moves = [[kind] for kind in kinds if kind[0] != kind[1] and window > 1]
        tests["earlier_trends"] = _wald(*self._spans.net(window - 1), moves)
        return pd.DataFrame(tests, ["statistic", "df", "p_value"]).T

    def plot(self, ax: "style.Axes | None" = None) -> "style.Figure":
        """Draw the paths of those who leave the lowest and the highest quartile, with 95% bands."""
        return plots.draw_event_study(self._table, ax)

    def _shown(self) -> pd.DataFrame:
        movers = self._table["movers"].xs(0, level="time")
        changes = self.changes().rename(columns={"estimate": "net_change"}).drop(columns="movers")
        return self._table["mean"].unstack("time").assign(movers=movers, **changes)


class _Spans(NamedTuple):
    """Runs of consecutive rows of one worker: the moves, and the stays that give the trend."""

    paths: np.ndarray
    weight: np.ndarray
    worker: np.ndarray
    period: np.ndarray
    kind: np.ndarray  # 4 × origin + destination, with quartiles from zero; 16 for a stay

    def net(self, end: int) -> tuple[pd.DataFrame, np.ndarray]:
        """Each kind's mean change up to this row of the span, and their covariance."""
        gives_trend = self.weight * ((self.kind == 16) | (self.kind % 5 == 0))
        in_period = np.bincount(self.period, gives_trend)[self.period]
        gives_trend /= np.where(in_period > 0, in_period, 1)
        change = self.paths[:, end] - self.paths[:, 0]
        change -= np.bincount(self.period, gives_trend * change)[self.period]

        moves = np.flatnonzero((self.kind < 16) & (in_period > 0))
        kinds, kind = distinct(self.kind[moves])
        share = self.weight[moves] / np.bincount(kind, self.weight[moves])[kind]
        estimate, count = np.bincount(kind, share * change[moves]), np.bincount(kind)
        # A worker's influence on a kind: through her own move, and through the trend.
        n_workers, n_periods = self.worker.max() + 1, self.period.max() + 1
        own = (
            share
            * (change[moves] - estimate[kind])
            * np.sqrt(count / np.maximum(count - 1, 1))[kind]
        )
        own = sparse.csr_matrix((own, (self.worker[moves], kind)), (n_workers, len(kinds)))
        on_trend = sparse.csr_matrix((gives_trend * change, (self.worker, self.period)))
        timing = sparse.csr_matrix((share, (self.period[moves], kind)), (n_periods, len(kinds)))
        influence = own - on_trend @ timing
        covariance = (influence.T @ influence).toarray()

        index = pd.MultiIndex.from_arrays(np.add(np.divmod(kinds, 4), 1), names=_ENDS)
        errors = np.where(count > 1, covariance.diagonal() ** 0.5, np.nan)
        columns = {"estimate": estimate, "std_error": errors, "movers": count}
        return pd.DataFrame(columns, index), covariance


def _wald(table: pd.DataFrame, covariance: np.ndarray, sums: list[list]) -> list[float]:
    """Of the hypothesis that the changes in each list of kinds add up to zero."""
    from scipy.special import chdtrc

    if not sums:
        return [np.nan, 0, np.nan]
    rows = np.array([table.index.isin(kinds) for kinds in sums], dtype=float)
    gaps = rows @ table["estimate"]
    statistic = gaps @ np.linalg.pinv(rows @ covariance @ rows.T) @ gaps
    return [statistic, len(sums), chdtrc(len(sums), statistic)]


def event_study(
    panel: Panel, controls: Names = (), *, window: int = 2, gaps: str = "drop"
) -> EventStudy:
    """Follow movers who spend ``window`` consecutive periods at each of their two firms.

    A job is classed by the mean outcome of the mover's coworkers, in the last period at the old
    firm and the first at the new one. Quartiles are over all rows of that period. If wages are flat
    before the move, and gains mirror losses, the AKM model passes. In the paths each move
    counts once.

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
    steady = sample.worker[first] == sample.worker[last]
    steady &= period[before] - period[first] + period[last] - period[after] == 2 * window - 2
    for half in np.hsplit(firm, 2):
        steady &= (half == half[:, :1]).all(axis=1)
    event = steady & (sample.firm[before] != sample.firm[after])
    stay = steady & ~event & (time[after] - time[before] == 1)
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
    used = classed | stay
    kind = np.where(stay, 16, 4 * quartile[before] + quartile[after] - 5)[used].astype(int)
    weight = sample.w[span[used]].mean(axis=1)
    study = EventStudy(
        _table=table.rename_axis([*_ENDS, "time"]),
        _spans=_Spans(y[span[used]], weight, sample.worker[first[used]], period[first[used]], kind),
        notes=tuple(notes),
    )
    tests = {
        name.replace("_", " "): f"p = {p:.3f}"
        for name, p in study.tests()["p_value"].dropna().items()
    }
    return replace(study, diagnostics=sample.facts | {"moves": moves} | tests)
