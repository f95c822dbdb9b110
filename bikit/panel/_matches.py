"""The arrays that estimators work on. A `Panel` holds one `Matches`, and is its public face."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bikit._base import checks, distinct, pair_keys
from bikit._base.checks import counted
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import _leave_out
from bikit.panel._graph import Graph
from bikit.tables import describe_dropped, period_codes, recode

_IN_CACHE = 16_384  # rows


class Within(NamedTuple):
    """What the leave-out decomposition needs of each match's rows, beyond their weight and mean.

    With e a row's gap from that mean, w its weight and s its share of the match's weight, these
    are Σwe², Σw²e/(1 - s) and Σw²e²/(1 - s).
    """

    squares: np.ndarray
    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Matches:
    """A sample, with ids as codes.

    ``match``, ``worker``, ``firm``, ``y`` and ``w`` have an entry for each row of ``frame``.
    ``graph`` and the arrays called ``match_…`` have one for each match, in order of worker id and
    then firm id, so that nothing which is drawn at random depends on the order of the rows.
    """

    graph: Graph
    workers: pd.Index  # the id behind each code
    firms: pd.Index
    match: np.ndarray
    outcome: np.ndarray | None
    weights: np.ndarray | None
    columns: Mapping[str, Hashable]  # the column of the frame that plays each role
    source: pd.DataFrame
    kept: np.ndarray | None = None  # which rows of the source are in the sample, if not all
    dropped: Mapping[str, int]
    notes: tuple[str, ...] = ()  # for every result on this sample
    rule: str | None = None  # by which it is known to be its own leave-out set

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A subset copies its rows only when they are wanted, which is often never."""
        return self.source if self.kept is None else self.source[self.kept]

    @cached_property
    def worker(self) -> np.ndarray:
        return self.graph.worker[self.match]

    @cached_property
    def firm(self) -> np.ndarray:
        return self.graph.firm[self.match]

    @property
    def y(self) -> np.ndarray:
        self.require_rows("This method")
        return self._outcome()

    @cached_property
    def w(self) -> np.ndarray:
        return np.ones(len(self.match)) if self.weights is None else self.weights

    @cached_property
    def n_obs(self) -> int:
        return int(self.match_rows.sum())

    @property
    def n_workers(self) -> int:
        return self.graph.n_workers

    @property
    def n_firms(self) -> int:
        return self.graph.n_firms

    @property
    def n_movers(self) -> int:
        return int((self.graph.worker_degree > 1).sum())

    @cached_property
    def match_rows(self) -> np.ndarray:
        return np.bincount(self.match)

    @cached_property
    def match_weights(self) -> np.ndarray:
        if self.weights is None:
            return self.match_rows.astype(float)
        return np.bincount(self.match, self.weights)

    @cached_property
    def match_means(self) -> np.ndarray:
        return self.average(self._outcome())

    @cached_property
    def within(self) -> Within:
        e = self.y - self.match_means[self.match]
        left = 1 - self.w / self.match_weights[self.match]
        inflated = np.divide(self.w**2 * e, left, out=np.zeros(len(e)), where=left > 0)
        return Within(
            *(np.bincount(self.match, x) for x in (self.w * e**2, inflated, inflated * e))
        )

    @property
    def facts(self) -> dict[str, str]:
        """The diagnostics that every result on this sample shows."""
        size = (
            f"{counted(self.n_obs, 'row')}, {counted(self.n_workers, 'worker')} "
            f"({counted(self.n_movers, 'mover')}), {counted(self.n_firms, 'firm')}, "
            f"{counted(self.graph.n_matches, 'match')}"
        )
        origin = (
            {"source": str(self.source.attrs["source"])} if "source" in self.source.attrs else {}
        )
        return origin | {"sample": size} | describe_dropped(self.dropped)

    def _outcome(self) -> np.ndarray:
        if self.outcome is None:
            raise DataError("This panel has no outcome. Name one with Panel(..., outcome=...).")
        return self.outcome

    def average(self, values: np.ndarray) -> np.ndarray:
        """Each match's weighted mean of a variable over rows."""
        weighted = values if self.weights is None else values * self.weights
        return np.bincount(self.match, weighted) / self.match_weights

    def match_ids(self) -> pd.DataFrame:
        ends = {"worker": self.workers[self.graph.worker], "firm": self.firms[self.graph.firm]}
        return pd.DataFrame(ends)

    def periods(self, what: str) -> np.ndarray:
        """Each row's period, counted among the periods that occur in the sample."""
        self.require_rows(what)
        if "time" not in self.columns:
            raise DataError(f"{what} needs the order of jobs. Name it with Panel(..., time=...).")
        return period_codes(self.frame[self.columns["time"]])

    def require_rows(self, what: str) -> None:
        """Lets long work fail early. Only `Collapsed` has no single rows."""

    def require_connected(self, what: str) -> None:
        if (n := self.graph.n_components) > 1:
            raise NotIdentifiedError(
                f"The network has {n:,} components, and {what} cannot be compared across them. "
                "Use panel.largest_connected()."
            )

    def with_outcome(self, values: np.ndarray, name: str | None = None) -> Self:
        """The same rows with another outcome. With a name, it becomes a column of the frame."""
        if name is None:
            return replace(self, outcome=values)
        source, columns = self.frame.assign(**{name: values}), {**self.columns, "outcome": name}
        return replace(self, outcome=values, source=source, kept=None, columns=columns)

    def with_firms(self, group: np.ndarray) -> Self:
        """The same rows with each firm replaced by its group, numbered from zero."""
        groups = pd.RangeIndex(group.max() + 1)
        graph, match = paired(self.worker, group[self.firm], self.n_workers, len(groups))
        return replace(self, graph=graph, match=match, firms=groups, rule=None)

    def subset(self, rows: np.ndarray, reason: str = "left out by subset") -> Self:
        """The rows where a mask is true. The others are counted under this reason."""
        if rows.all():
            return self
        if not rows.any():
            raise DataError(f"No row is left: all {self.n_obs:,} are {reason}.")
        match, used = recode(self.match[rows], np.arange(self.graph.n_matches))
        worker, workers = recode(self.graph.worker[used], self.workers)
        firm, firms = recode(self.graph.firm[used], self.firms)
        kept = np.ones(len(self.source), dtype=bool) if self.kept is None else self.kept.copy()
        kept[kept] = rows
        return replace(
            self,
            graph=Graph(worker, firm, len(workers), len(firms)),
            workers=workers,
            firms=firms,
            match=match,
            outcome=None if self.outcome is None else self.outcome[rows],
            weights=None if self.weights is None else self.weights[rows],
            kept=kept,
            dropped={**self.dropped, reason: self.dropped.get(reason, 0) + self._count(~rows)},
            rule=None,
        )

    def _count(self, rows: np.ndarray) -> int:
        return int(rows.sum())

    def largest_connected(self) -> Self:
        if self.graph.n_components == 1:
            return self
        keep = self.graph.in_largest_component(self.match_rows)
        return self.subset(keep[self.match], "outside the largest component")

    def leave_out_connected(self, rule: str = "pruned") -> Self:
        """See `Panel.leave_out_connected`."""
        checks.choice("sample", rule, ["pruned", "maximal"])
        if self.rule in (rule, "pruned"):  # a pruned set is also its own maximal one
            return self
        graph, rows = replace(self.graph), self.match_rows  # a copy, whose caches are then freed
        keep, notes = _leave_out.choose(graph, rows, rule)
        connected = graph.in_largest_component(rows)
        lost = {
            "outside the largest component": int(rows @ (~connected & ~keep)),
            "outside the leave-out set": int(rows @ (connected & ~keep)),
        }
        del graph
        dropped = dict(Counter(self.dropped) + Counter(lost))
        part = self.subset(keep[self.match])
        return replace(part, dropped=dropped, notes=(*self.notes, *notes), rule=rule)


def paired(
    worker: np.ndarray, firm: np.ndarray, n_workers: int, n_firms: int
) -> tuple[Graph, np.ndarray]:
    """The distinct pairs, and each row's place among them."""
    match, keys = (np.empty(len(worker), dtype=np.int64) for _ in range(2))
    done = 0
    for rows in _stretches(worker):
        pairs, place = distinct(pair_keys(worker[rows], firm[rows], n_firms))
        match[rows], keys[done : done + len(pairs)] = done + place, pairs
        done += len(pairs)
    return Graph(*np.divmod(keys[:done], max(n_firms, 1)), n_workers, n_firms), match


def _stretches(worker: np.ndarray) -> list[slice]:
    """Rows that come by worker are cut between workers, so that each sort fits in the cache."""
    in_order = (worker[1:] >= worker[:-1]).all()
    cuts = np.searchsorted(worker, worker[_IN_CACHE::_IN_CACHE]).tolist() if in_order else []
    return [slice(*ends) for ends in pairwise([0, *cuts, len(worker)])]
