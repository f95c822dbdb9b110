"""The forms of a decomposition for the groups of rows that a column marks."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import distinct, pair_keys
from bikit._leave_out import Form
from bikit.errors import DataError
from bikit.panel import Careers, Matches
from bikit.tables import encode, get_column

_MAX_GROUPS = 500


class Groups(NamedTuple):
    """The weight that each group has in each match. Missing values are a group."""

    sample: Matches
    names: list[Hashable]
    weights: sparse.csc_matrix

    @classmethod
    def of(cls, sample: Matches, column: Hashable) -> "Groups":
        """For a column that is open, or that holds the ids."""
        graph = sample.graph
        ids = {sample.columns["worker"]: "worker", sample.columns["firm"]: "firm"}
        if side := ids.get(column):
            match, group = np.arange(graph.n_matches), getattr(graph, side)
            weight, names = sample.match_weights, list(getattr(sample, f"{side}s"))
        else:
            cells = pd.concat(sample.each(partial(_cells, column)).listed("cells"))
            group, levels = encode(cells["level"].rename(column))
            names = list(levels) + ["(missing)"] * bool((group < 0).any())
            match, weight, group = cells["match"], cells["weight"], group % len(names)
        return cls(sample, names, sparse.csc_matrix((weight, (match, group))))

    def each(self, column: Hashable) -> dict[Hashable, Form]:
        """A form for each group that lies in one component. No other has a variance."""
        if len(self.names) > _MAX_GROUPS:
            raise DataError(
                f"The column {column!r} has {len(self.names):,} groups, and the limit is "
                f"{_MAX_GROUPS}. Merge some, or use between= for the mean over all groups."
            )
        forms = {}
        for k, name in enumerate(self.names):
            own = self.weights[:, k]
            if np.ptp(self._component(own.indices)) == 0:
                forms[name] = Form(self._nodes(own.indices), own.data)
        return forms

    def within(self) -> Form:
        """About the means of the groups, or of their parts in each component."""
        cells = self.weights.tocsr().tocoo()
        keys = pair_keys(self._component(cells.row), cells.col, len(self.names))
        return Form(self._nodes(cells.row), cells.data, distinct(keys)[1])

    def _nodes(self, matches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        graph = self.sample.graph
        return graph.n_workers + graph.firm[matches], graph.worker[matches]

    def _component(self, matches: np.ndarray) -> np.ndarray:
        return self.sample.graph.component[self.sample.graph.worker[matches]]


def _cells(column: Hashable, careers: Careers) -> dict[str, Any]:
    values = get_column(careers.frame, column, "by")
    code = encode(values)[0] + 1
    cell = distinct(pair_keys(careers.match, code, code.max() + 1))[1]
    some_row = np.empty(cell.max() + 1, dtype=np.int64)
    some_row[cell] = np.arange(len(cell))
    table = {
        "match": careers.matches[careers.match[some_row]],
        "level": values.array[some_row],
        "weight": np.bincount(cell, careers.w),
    }
    return {"cells": pd.DataFrame(table)}
