"""The arrays that estimators work on. A `Panel` holds one `Matches`, and is its public face."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bikit._base import Note, checks, distinct, pair_keys
from bikit._base.checks import counted
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import _leave_out
from bikit.panel._graph import Graph
from bikit.panel._rows import Pieces, Rows, Task, Uses, Within
from bikit.panel._spread import Spread
from bikit.tables import describe_dropped, period_codes, recode


@dataclass(frozen=True, eq=False, kw_only=True)
class Matches:
    """A sample, with ids as codes.

    ``graph`` and the arrays called ``match_…`` have an entry for each match, in order of worker id
    and then firm id, so that nothing which is drawn at random depends on the order of the rows.
    They serve any sample, as does `each`. ``y`` and ``w`` have an entry a row, and need the rows
    in memory.
    """

    graph: Graph
    workers: pd.Index  # the id behind each code
    firms: pd.Index
    rows: Rows | Spread
    columns: Mapping[str, Hashable]  # the column of the frame that plays each role
    dropped: Mapping[str, int]
    notes: tuple[str, ...] = ()  # for every result on this sample
    rule: str | None = None  # by which it is known to be its own leave-out set

    @property
    def in_memory(self) -> bool:
        return isinstance(self.rows, Rows)

    def single(self, what: str = "This method") -> Rows:
        """The rows in memory, or else a refusal. Long work calls it first, to fail early."""
        if isinstance(self.rows, Rows):
            return self.rows
        raise DataError(
            f"{what} needs single rows, and this panel was collapsed to matches on Dask. Make "
            "the panel from a pandas DataFrame, such as that of a sample of workers."
        )

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The rows or, if they are not in memory, each match's ids and mean outcome."""
        if self.in_memory:
            return self.single().frame
        frame = self.match_ids().rename(columns=self.columns)
        if "outcome" in self.columns:
            frame[self.columns["outcome"]] = self.match_means
        return frame

    @property
    def match(self) -> np.ndarray:
        """That of each row of ``frame``. So are ``worker`` and ``firm``."""
        return self.single().match if self.in_memory else np.arange(self.graph.n_matches)

    @cached_property
    def worker(self) -> np.ndarray:
        return self.graph.worker[self.match]

    @cached_property
    def firm(self) -> np.ndarray:
        return self.graph.firm[self.match]

    @property
    def y(self) -> np.ndarray:
        return _required(self.single().outcome)

    @property
    def w(self) -> np.ndarray:
        return self.single().w

    @property
    def weights(self) -> np.ndarray | None:
        return self.single().weights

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

    @property
    def match_rows(self) -> np.ndarray:
        return self.rows.counts

    @property
    def match_weights(self) -> np.ndarray:
        return self.rows.totals

    @property
    def match_means(self) -> np.ndarray:
        return _required(self.rows.means)

    @property
    def within(self) -> Within:
        return self.rows.within

    @property
    def facts(self) -> dict[str, str]:
        """The diagnostics that every result on this sample shows."""
        size = (
            f"{counted(self.n_obs, 'row')}, {counted(self.n_workers, 'worker')} "
            f"({counted(self.n_movers, 'mover')}), {counted(self.n_firms, 'firm')}, "
            f"{counted(self.graph.n_matches, 'match')}"
        )
        about = self.single().source.attrs if self.in_memory else {}
        origin = {"source": str(about["source"])} if "source" in about else {}
        return origin | {"sample": size} | describe_dropped(self.dropped)

    def average(self, values: np.ndarray) -> np.ndarray:
        """Each match's weighted mean of a variable over rows."""
        return np.bincount(self.match, self.w * values) / self.match_weights

    def match_ids(self) -> pd.DataFrame:
        ends = {"worker": self.workers[self.graph.worker], "firm": self.firms[self.graph.firm]}
        return pd.DataFrame(ends)

    def periods(self, what: str) -> np.ndarray:
        """Each row's period, counted among the periods that occur in the sample."""
        self.single(what)
        if "time" not in self.columns:
            raise DataError(f"{what} needs the order of jobs. Name it with Panel(..., time=...).")
        return period_codes(self.frame[self.columns["time"]])

    def other_components(self) -> list[Note]:
        """For a method that could use them: a note if they hold over a third of the rows."""
        outside = self.dropped.get("outside the largest component", 0)
        text = (
            f'{outside:,} rows lie outside the largest component. With sample="all", slopes and '
            "variances within groups use them too."
        )
        is_many = 3 * outside > self.n_obs + sum(self.dropped.values())
        return [Note(text, "other_components")] if is_many else []

    def require_connected(self, what: str) -> None:
        if (n := self.graph.n_components) > 1:
            raise NotIdentifiedError(
                f"The network has {n:,} components, and {what} cannot be compared across them. "
                "Use panel.largest_connected()."
            )

    def opened(self, columns: Sequence[Hashable]) -> Self:
        """With these columns at hand for `each`. Open all at once, before any row is dropped."""
        rows = self.rows.open(columns)
        return self if rows is self.rows else replace(self, rows=rows)

    def closed(self) -> Self:
        rows = self.rows.closed()
        return self if rows is self.rows else replace(self, rows=rows)

    def each(self, task: Task, width: int = 1, /, **by_match: Any) -> Pieces:
        """Apply a task to all the rows, a few whole careers at a time.

        The task gets `Careers`, and by name their rows of the arrays ``by_match``. It may hold
        ``width`` numbers a row; with zero it gets a whole partition at once. It returns a
        dictionary of sums, or of arrays by match.
        """
        _required(self.rows.means)
        return self.rows.each(task, width, by_match)

    def where(self, task: Callable, reason: str, width: int = 1, /, **by_match: Any) -> Self:
        """The rows for which such a task returns True. The others are counted under this reason."""
        return self._counting(self._with_rows(self.rows.where(task, width, by_match)), reason)

    def having(self, uses: Uses) -> Self:
        """The rows that have a value in each of some columns, as `bikit.tables.usable` judges."""
        sample = self if self.in_memory else self.opened([name for name, _, _ in uses])
        rows, table = sample.rows.usable(uses)
        if sum(table.dropped.values()) == self.n_obs:
            table.require_rows()
        part = self._with_rows(rows) if table.dropped else sample
        dropped = dict(Counter(self.dropped) + Counter(table.dropped))
        return replace(part, dropped=dropped, notes=tuple(dict.fromkeys(self.notes + table.notes)))

    def with_outcome(self, values: np.ndarray, name: str | None = None) -> Self:
        """The same rows with another outcome. With a name, it becomes a column of the frame."""
        rows = replace(self.single(), outcome=values)
        if name is None:
            return replace(self, rows=rows)
        return replace(self, rows=rows, columns={**self.columns, "outcome": name}).with_frame(
            self.frame.assign(**{name: values})
        )

    def with_frame(self, frame: pd.DataFrame) -> Self:
        """The same rows with other columns."""
        return replace(self, rows=replace(self.single(), source=frame, kept=None, opened=()))

    def recoded(self, worker: np.ndarray, firm: np.ndarray) -> Self:
        """The same rows, each with another worker and firm. Ids are the codes, from zero."""
        workers = pd.RangeIndex(worker.max() + 1)
        firms = pd.RangeIndex(firm.max() + 1)
        graph, match = paired(worker, firm, len(workers), len(firms))
        rows = replace(self.single(), match=match, owner=graph.worker)
        return replace(self, graph=graph, workers=workers, firms=firms, rows=rows, rule=None)

    def subset(self, rows: np.ndarray, reason: str = "left out by subset") -> Self:
        """The rows of ``frame`` where a mask is true. The others are counted under this reason."""
        if rows.all():
            return self
        if not rows.any():
            raise DataError(f"No row is left: all {self.n_obs:,} are {reason}.")
        if self.in_memory:
            return self._counting(self._with_rows(self.single().taking(rows)), reason)
        return self.keeping(rows, reason)

    def keeping(self, matches: np.ndarray, reason: str) -> Self:
        """The same for a mask over the matches."""
        return self._counting(self._of_matches(self.rows, matches), reason)

    def _counting(self, part: Self, reason: str) -> Self:
        lost = Counter({reason: self.n_obs - part.n_obs})
        return replace(part, dropped=dict(Counter(self.dropped) + lost)) if +lost else self

    def _with_rows(self, rows: Rows | Spread) -> Self:
        """With fewer rows, and without the matches that have none left."""
        used = np.zeros(self.graph.n_matches, dtype=bool)
        used[: len(rows.counts)] = rows.counts > 0
        return self._of_matches(rows, used)

    def _of_matches(self, rows: Rows | Spread, matches: np.ndarray) -> Self:
        if rows is self.rows and matches.all():
            return self
        worker, workers = recode(self.graph.worker[matches], self.workers)
        firm, firms = recode(self.graph.firm[matches], self.firms)
        return replace(
            self,
            graph=Graph(worker, firm, len(workers), len(firms)),
            workers=workers,
            firms=firms,
            rows=rows.of_matches(matches),
            rule=None,
        )

    def largest_connected(self) -> Self:
        if self.graph.n_components == 1:
            return self
        keep = self.graph.in_largest_component(self.match_rows)
        return self.keeping(keep, "outside the largest component")

    def leave_out_connected(self, rule: str = "pruned") -> Self:
        """See `Panel.leave_out_connected`."""
        checks.choice("sample", rule, ["pruned", "maximal", "all"])
        if self.rule in (rule, "pruned"):  # a pruned set is also its own maximal one
            return self
        graph = replace(self.graph)  # a copy, whose caches are then freed
        keep, notes = _leave_out.choose(graph, self.match_rows, rule)
        connected = graph.in_largest_component(self.match_rows) | (rule == "all")
        lost = {
            "outside the largest component": int(self.match_rows @ (~connected & ~keep)),
            "outside the leave-out set": int(self.match_rows @ (connected & ~keep)),
        }
        del graph
        dropped = dict(Counter(self.dropped) + Counter(lost))
        part = self._of_matches(self.rows, keep)
        return replace(part, dropped=dropped, notes=(*self.notes, *notes), rule=rule)


def _required(outcome: np.ndarray | None) -> np.ndarray:
    if outcome is None:
        raise DataError("This panel has no outcome. Name one with Panel(..., outcome=...).")
    return outcome


def paired(
    worker: np.ndarray, firm: np.ndarray, n_workers: int, n_firms: int
) -> tuple[Graph, np.ndarray]:
    """The distinct pairs, and each row's place among them."""
    keys, match = distinct(pair_keys(worker, firm, n_firms))
    return Graph(*np.divmod(keys, max(n_firms, 1)), n_workers, n_firms), match
