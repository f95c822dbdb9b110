"""Matched data: who was matched with whom, when, and with what outcome."""

from collections import Counter
from collections.abc import Hashable, Mapping
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bikit._base import checks
from bikit._base.arrays import distinct
from bikit._base.guard import guarded
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import _collapse, _exchange
from bikit.panel._graph import Graph
from bikit.tables import (
    as_pandas,
    check_one_row_a_period,
    encode,
    period_codes,
    recode,
    resolve,
    usable,
)

if TYPE_CHECKING:
    import networkx as nx


class Panel:
    """Rows of a table, read as matches between workers and firms.

    "Worker" and "firm" stand for any two sides. Ids are any hashable values, and a worker and a
    firm may share one. Rows with a missing value in a named column, or with zero weight, are
    dropped and counted in ``dropped``. The caller's frame is never changed.

    Parameters
    ----------
    frame : DataFrame
        From pandas, Polars or Arrow. Its other columns stay available, as instruments or controls.
        A Dask DataFrame, or the path of a folder of Parquet files, is collapsed to matches on
        Dask. That panel serves the methods that need no single rows; see docs/clusters.md.
    worker, firm : column name
    outcome : column name, optional
        Not needed for work on the network alone.
    time : column name, optional
        If given, a worker may have only one row a period.
    weights : column name, optional

    Examples
    --------
    >>> jobs = pd.DataFrame({"id": ["Ann", "Ann", "Bo"], "plant": ["X", "Y", "Y"]})
    >>> Panel(jobs, worker="id", firm="plant")
    Panel: 3 rows, 2 workers (1 mover), 2 firms, 3 matches
    """

    def __init__(
        self,
        frame: Any,
        worker: Hashable = "worker",
        firm: Hashable = "firm",
        outcome: Hashable | None = None,
        time: Hashable | None = None,
        weights: Hashable | None = None,
    ) -> None:
        partitioned = _collapse.is_partitioned(frame)
        frame = _collapse.opened(frame) if partitioned else as_pandas(frame)
        if worker is None or firm is None:
            raise DataError("A Panel needs a worker column and a firm column. Name both.")
        roles = {"worker": worker, "firm": firm, "outcome": outcome, "time": time}
        roles["weights"] = weights
        self._columns = {
            role: resolve(frame.columns, name, role)
            for role, name in roles.items()
            if name is not None
        }
        self._within: _collapse.Within | None = None
        if partitioned:
            self._frame, weight, self._within, self._dropped = _collapse.collapse(
                frame, self._columns
            )
            name = self._columns.get("outcome")
            self._y, self._w = (
                None if name is None else self._frame[name].to_numpy(),
                cast("np.ndarray | None", weight),
            )
        else:
            self._frame, self._y, self._w, self._dropped = usable(frame, self._columns)
        self._worker, self._workers = encode(self._frame[self._columns["worker"]])
        self._firm, self._firms = encode(self._frame[self._columns["firm"]])
        if time is not None and not partitioned:
            check_one_row_a_period(self._frame, self._columns, self._worker)

    @classmethod
    def from_networkx(
        cls, graph: "nx.Graph", outcome: str | None = None, weights: str | None = None
    ) -> "Panel":
        """A panel with one row an edge.

        Every node needs the attribute ``bipartite``: 0 for a worker and 1 for a firm. Its id is
        its attribute ``id`` if it has one, and otherwise the node itself. Edge attributes become
        columns; ``outcome`` and ``weights`` name two of them, and default to those that
        `to_networkx` wrote. Nodes without an edge are counted in ``dropped``.
        """
        frame, n_isolated = _exchange.edge_table(graph)
        outcome = outcome or graph.graph.get("outcome")
        panel = cls(frame, outcome=outcome, weights=weights or graph.graph.get("weights"))
        if n_isolated:
            panel._dropped["nodes without a match"] = n_isolated
        return panel

    def to_networkx(self) -> "nx.Graph":
        """The matching network, with nodes ``("worker", id)`` and ``("firm", id)``.

        Nodes carry ``bipartite`` and ``id``, and edges carry the columns of `matches`.
        """
        return _exchange.graph(self.matches(), self._workers, self._firms)

    @property
    def frame(self) -> pd.DataFrame:
        """The rows in use, in their original order and with all their columns."""
        return guarded(self._frame)

    @property
    def columns(self) -> Mapping[str, Hashable]:
        """The column that plays each role."""
        return guarded(self._columns)

    @property
    def dropped(self) -> Mapping[str, int]:
        """How many rows were left out, by reason."""
        return guarded(self._dropped)

    @property
    def workers(self) -> pd.Index:
        """The workers' ids, sorted."""
        return self._workers.copy()

    @property
    def firms(self) -> pd.Index:
        """The firms' ids, sorted."""
        return self._firms.copy()

    @property
    def n_obs(self) -> int:
        return len(self._worker) if self._within is None else int(self._within.rows.sum())

    @property
    def n_workers(self) -> int:
        return len(self._workers)

    @property
    def n_firms(self) -> int:
        return len(self._firms)

    @property
    def n_matches(self) -> int:
        """Distinct worker-firm pairs."""
        return self._graph.n_matches

    @property
    def n_movers(self) -> int:
        """Workers seen at more than one firm."""
        return int((self._graph.worker_degree > 1).sum())

    def matches(self) -> pd.DataFrame:
        """One row a match: ``worker``, ``firm``, ``n_obs``, and the mean ``outcome`` if any.

        With weights, the mean is weighted and ``weight`` holds the match's total.
        """
        table = self._match_ids().assign(n_obs=self._match_rows)
        if "weights" in self._columns:
            table["weight"] = self._match_weights
        if self._y is not None:
            table["outcome"] = self._match_outcomes()
        return table

    def subset(self, rows: Any, reason: str = "left out by subset") -> "Panel":
        """The panel of the rows where a boolean mask over ``frame`` is true."""
        if isinstance(rows, pd.Series) and not rows.index.equals(self._frame.index):
            raise DataError("The mask's index is not that of panel.frame. Build it from there.")
        mask = np.asarray(rows)
        if mask.dtype != bool or mask.shape != self._worker.shape:
            raise DataError(
                f"subset needs one True or False for each of {len(self._worker):,} rows, "
                f"not {mask.dtype} values of shape {mask.shape}."
            )
        if mask.all():
            return self
        if not mask.any():
            raise DataError(f"No row is left: all {self.n_obs:,} are {reason}.")
        part = object.__new__(Panel)
        part._columns, vars(part)["_cut_from"] = self._columns, (self._frame, mask.copy())
        part._y = None if self._y is None else self._y[mask]
        part._w = None if self._w is None else self._w[mask]
        part._worker, part._workers = recode(self._worker[mask], self._workers)
        part._firm, part._firms = recode(self._firm[mask], self._firms)
        if "_pairs" in vars(self):  # the matches that are left keep their order
            kept, match = distinct(self._match[mask])
            keys = np.empty(len(kept), dtype=np.int64)
            keys[match] = part._worker * part.n_firms + part._firm
            vars(part)["_pairs"] = keys, match
        part._within = self._within and _collapse.Within(*(sums[mask] for sums in self._within))
        lost = self.n_obs - part.n_obs
        part._dropped = {**self._dropped, reason: self._dropped.get(reason, 0) + lost}
        return part

    def largest_connected(self) -> "Panel":
        """The component with the most firms (ties: most rows, then the smallest firm id)."""
        keep = self._graph.in_largest_component(self._match_rows)
        return self.subset(keep[self._match], "outside the largest component")

    def leave_out_connected(self) -> "Panel":
        """The part of the largest component that stays connected without any one worker.

        Workers who are cut vertices are dropped and the largest component is taken again, until
        none is left. Then workers with a single row are dropped.

        Raises
        ------
        NotIdentifiedError
            If no mover remains.
        """
        graph, keep = self._graph, self._in_leave_out_set
        if not (graph.worker_degree[graph.worker[keep]] > 1).any():
            raise NotIdentifiedError(
                "No two firms of the largest component stay connected when any one worker is "
                "left out: that takes a cycle of movers. Effects can still be fitted on "
                "panel.largest_connected(), without a leave-out correction. A longer period "
                "may bring more movers."
            )
        part = self.subset(keep[self._match])  # in one step, which spares a copy of the rows
        if part is not self:
            connected = int(self._match_rows @ graph.in_largest_component(self._match_rows))
            lost = {"outside the largest component": self.n_obs - connected}
            lost["outside the leave-out set"] = connected - part.n_obs
            part._dropped = dict(Counter(self._dropped) + Counter(lost))
            vars(part)["_in_leave_out_set"] = np.ones(keep.sum(), dtype=bool)
        return part

    def __repr__(self) -> str:
        facts = self._diagnostics()
        dropped = f"\ndropped: {facts['dropped']}" if self._dropped else ""
        return f"Panel: {facts['sample']}{dropped}"

    # The rest is shared with the estimators. Matches are in order of worker id, then firm id,
    # so that nothing which is drawn at random for a match depends on the order of the rows.

    @cached_property
    def _frame(self) -> pd.DataFrame:
        """A subset copies its rows only when they are wanted, which is often never."""
        frame, mask = vars(self).pop("_cut_from")
        return frame[mask]

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return distinct(self._worker * self.n_firms + self._firm)

    @property
    def _match(self) -> np.ndarray:
        return self._pairs[1]

    @cached_property
    def _graph(self) -> Graph:
        return Graph(*np.divmod(self._pairs[0], self.n_firms), self.n_workers, self.n_firms)

    @cached_property
    def _match_rows(self) -> np.ndarray:
        return np.bincount(self._match, self._within and self._within.rows).astype(np.int64)

    @cached_property
    def _match_weights(self) -> np.ndarray:
        return np.bincount(self._match, self._w).astype(float)

    @cached_property
    def _in_leave_out_set(self) -> np.ndarray:
        return self._graph.in_leave_out_set(self._match_rows)

    def _with_outcome(self, name: str, values: np.ndarray) -> "Panel":
        """The same rows with a new outcome column. What is known of the network is kept."""
        twin = copy(self)
        twin._columns, twin._y = self._columns | {"outcome": name}, values
        twin._frame = self._frame.assign(**{name: values})
        return twin

    def _with_firms(self, group: np.ndarray) -> "Panel":
        """The same rows with each firm replaced by its group, numbered from zero."""
        twin = copy(self)
        twin._firm, twin._firms = group[self._firm], pd.RangeIndex(group.max() + 1)
        for cached in ("_pairs", "_graph", "_match_rows", "_match_weights", "_in_leave_out_set"):
            vars(twin).pop(cached, None)
        return twin

    def _row_weights(self) -> np.ndarray:
        return np.ones(self.n_obs) if self._w is None else self._w

    def _periods(self, what: str) -> np.ndarray:
        """Each row's period, counted among the periods that occur in the panel."""
        self._require_rows(what)
        if "time" not in self._columns:
            raise DataError(f"{what} needs the order of jobs. Name it with Panel(..., time=...).")
        return period_codes(self._frame[self._columns["time"]])

    def _require_rows(self, what: str) -> None:
        if self._within is not None:
            raise DataError(
                f"{what} needs single rows, and this panel was collapsed to matches on Dask. Make "
                "the panel from a pandas DataFrame, such as that of a sample of workers."
            )

    def _outcomes(self, or_means: bool = False) -> np.ndarray:
        """One for each row of the frame. Say ``or_means`` if a collapsed panel will do."""
        if self._y is None:
            raise DataError("This panel has no outcome. Name one with Panel(..., outcome=...).")
        if not or_means:
            self._require_rows("This method")
        return self._y

    def _match_means(self, values: np.ndarray) -> np.ndarray:
        weighted = values if self._w is None else values * self._w
        return np.bincount(self._match, weighted) / self._match_weights

    def _match_outcomes(self) -> np.ndarray:
        return self._match_means(self._outcomes(or_means=True))

    def _match_ids(self) -> pd.DataFrame:
        graph = self._graph
        return pd.DataFrame(
            {"worker": self._workers[graph.worker], "firm": self._firms[graph.firm]}
        )

    def _diagnostics(self) -> dict[str, str]:
        count = checks.counted
        facts = {
            "sample": f"{count(self.n_obs, 'row')}, {count(self.n_workers, 'worker')} "
            f"({count(self.n_movers, 'mover')}), {count(self.n_firms, 'firm')}, "
            f"{count(self.n_matches, 'match')}"
        }
        if self._dropped:
            facts["dropped"] = "; ".join(f"{n:,} {why}" for why, n in self._dropped.items())
        return facts


def _graph_of(panel: Panel) -> Graph:
    """A panel's network, with a clear error for anything that is not a panel."""
    if not isinstance(panel, Panel):
        raise DataError(
            f"Expected a Panel, not a {type(panel).__name__}. Make one with "
            "bk.Panel(frame, worker=..., firm=..., outcome=...) or bk.Panel.from_networkx(graph)."
        )
    return panel._graph


def _require_connected(panel: Panel, what: str) -> None:
    n = _graph_of(panel).n_components
    if n > 1:
        raise NotIdentifiedError(
            f"The network has {n:,} components, and {what} cannot be compared across them. "
            "Use panel.largest_connected()."
        )
