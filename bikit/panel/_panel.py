"""The user's face of matched data. The arrays behind it are in `Matches`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bikit._base import guarded
from bikit.errors import DataError
from bikit.panel import _exchange
from bikit.panel._coding import coded, columns_of
from bikit.panel._collapse import collapse
from bikit.panel._matches import Matches
from bikit.panel._source import is_partitioned
from bikit.tables import (
    as_pandas,
    read_table,
    usable,
    with_index,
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
        A Dask DataFrame, or the path of a folder of data files, is collapsed to matches on
        Dask. That panel serves `akm.fit`, `akm.decompose` and the methods that need no single
        rows; see docs/clusters.md.
    worker, firm : column name
        Or the name of a level of the index.
    outcome : column name, optional
        Not needed for work on the network alone.
    time : column name, optional
        If given, a worker may have only one row a period.
    weights : column name, optional
    **reading
        Arguments of `read_table`: any for a folder, and ``missing`` for a table.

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
        **reading: Any,
    ) -> None:
        if unknown := reading.keys() - signature(read_table).parameters.keys():
            raise TypeError(f"Panel() got an unexpected keyword argument {min(unknown)!r}")
        if worker is None or firm is None:
            raise DataError("A Panel needs a worker column and a firm column. Name both.")
        roles = {"worker": worker, "firm": firm, "outcome": outcome, "time": time}
        named = {r: name for r, name in (roles | {"weights": weights}).items() if name is not None}
        self._matches: Matches
        if is_partitioned(frame):
            self._matches = collapse(frame, named, reading)
            return
        frame = with_index(as_pandas(frame), named.values())
        frame = read_table(frame, **reading) if reading else frame
        columns = columns_of(frame.columns, named)
        table = usable(frame, [(name, role, role) for role, name in columns.items()])
        self._matches = coded(table.require_rows(), columns)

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
            dropped = {**panel.dropped, "nodes without a match": n_isolated}
            return panel_of(replace(matches_of(panel), dropped=dropped))
        return panel

    def to_networkx(self) -> "nx.Graph":
        """The matching network, with nodes ``("worker", id)`` and ``("firm", id)``.

        Nodes carry ``bipartite`` and ``id``, and edges carry the columns of `matches`.
        """
        return _exchange.graph(self.matches(), self.workers, self.firms)

    @property
    def frame(self) -> pd.DataFrame:
        """The rows in use, in their original order and with all their columns."""
        return guarded(self._matches.frame)

    @property
    def columns(self) -> Mapping[str, Hashable]:
        """The column that plays each role."""
        return guarded(self._matches.columns)

    @property
    def dropped(self) -> Mapping[str, int]:
        """How many rows were left out, by reason."""
        return guarded(self._matches.dropped)

    @property
    def workers(self) -> pd.Index:
        """The workers' ids, sorted."""
        return self._matches.workers.copy()

    @property
    def firms(self) -> pd.Index:
        """The firms' ids, sorted."""
        return self._matches.firms.copy()

    @property
    def n_obs(self) -> int:
        return self._matches.n_obs

    @property
    def n_workers(self) -> int:
        return self._matches.n_workers

    @property
    def n_firms(self) -> int:
        return self._matches.n_firms

    @property
    def n_matches(self) -> int:
        """Distinct worker-firm pairs."""
        return self._matches.graph.n_matches

    @property
    def n_movers(self) -> int:
        """Workers seen at more than one firm."""
        return self._matches.n_movers

    def matches(self) -> pd.DataFrame:
        """One row a match: ``worker``, ``firm``, ``n_obs``, and the mean ``outcome`` if any.

        With weights, the mean is weighted and ``weight`` holds the match's total.
        """
        sample = self._matches
        table = sample.match_ids().assign(n_obs=sample.match_rows)
        if "weights" in sample.columns:
            table["weight"] = sample.match_weights
        if "outcome" in sample.columns:
            table["outcome"] = sample.match_means
        return table

    def subset(self, rows: Any, reason: str = "left out by subset") -> "Panel":
        """The panel of the rows where a boolean mask over ``frame`` is true."""
        sample, mask = self._matches, np.asarray(rows)
        if isinstance(rows, pd.Series) and not rows.index.equals(sample.frame.index):
            raise DataError("The mask's index is not that of panel.frame. Build it from there.")
        if mask.dtype != bool or mask.shape != sample.match.shape:
            raise DataError(
                f"subset needs one True or False for each of {len(sample.match):,} rows, "
                f"not {mask.dtype} values of shape {mask.shape}."
            )
        return self._cut_to(sample.subset(mask, reason))

    def largest_connected(self) -> "Panel":
        """The component with the most firms (ties: most rows, then the smallest firm id)."""
        return self._cut_to(self._matches.largest_connected())

    def leave_out_connected(self, sample: str = "pruned") -> "Panel":
        """A part of the network that stays connected without any one worker.

        Under either rule, workers with a single row are dropped at the end.

        Parameters
        ----------
        sample : {"pruned", "maximal", "all"}
            "pruned" is the rule of other packages: workers who are cut vertices are dropped and the
            largest component is taken again, until none is left. If that leaves no mover, the other
            components are tried. "maximal" keeps every row at the largest set of firms that no
            single worker holds together. On a thin network it is far larger. "all" does the same in
            every component, and keeps them all.

        Raises
        ------
        NotIdentifiedError
            If no mover remains.
        """
        return self._cut_to(self._matches.leave_out_connected(sample))

    def _cut_to(self, part: Matches) -> "Panel":
        return self if part is self._matches else panel_of(part)

    def __repr__(self) -> str:
        facts = self._matches.facts
        dropped = f"\ndropped: {facts['dropped']}" if "dropped" in facts else ""
        notes = "".join(f"\nNote: {note}" for note in self._matches.notes)
        return f"Panel: {facts['sample']}{dropped}{notes}"


def matches_of(panel: Panel) -> Matches:
    """The way into an estimator, with a clear error for anything that is not a panel."""
    if not isinstance(panel, Panel):
        raise DataError(
            f"Expected a Panel, not a {type(panel).__name__}. Make one with "
            "bk.Panel(frame, worker=..., firm=..., outcome=...) or bk.Panel.from_networkx(graph)."
        )
    return panel._matches  # noqa: SLF001


def panel_of(sample: Matches) -> Panel:
    """The way back, for a result that shows its sample."""
    panel = object.__new__(Panel)
    panel._matches = sample.closed()
    return panel
