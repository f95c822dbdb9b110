"""The single rows of a sample, and the one way to work on them wherever they are.

A task is applied to a few whole careers at a time, and its results are put together. Rows in memory
are one partition, and `_spread.py` has the same for many.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import at_once, numbered, summing
from bikit.errors import DataError
from bikit.tables import Table, usable

Uses = list[tuple[Hashable, str, Hashable]]


class Careers(NamedTuple):
    """All the rows of some workers, in order of match. This is what a task gets."""

    frame: pd.DataFrame  # the columns that were opened
    y: np.ndarray
    w: np.ndarray
    position: np.ndarray  # in the partition
    match: np.ndarray  # numbered from zero here, as is the worker
    worker: np.ndarray
    matches: np.ndarray  # the number that each match has in the sample

    def less_mean(self, values: np.ndarray, group: np.ndarray) -> np.ndarray:
        """Columns over the rows, less their weighted mean in each match, or each worker."""
        return values - self.mean(values, group)[group]

    def mean(self, values: np.ndarray, group: np.ndarray) -> np.ndarray:
        return summing(group, self.w / np.bincount(group, self.w)[group]) @ values


Task = Callable[..., dict[str, Any]]


class Pieces(NamedTuple):
    """What a task returned, a dictionary for each batch of careers."""

    matches: list[np.ndarray]
    results: list[dict[str, Any]]

    def listed(self, name: str) -> list[Any]:
        return [result[name] for result in self.results]

    def total(self, name: str) -> Any:
        return sum(self.listed(name))

    def by_match(self, name: str) -> Any:
        """Dense or sparse arrays with a row for each match, as one in the sample's order."""
        pieces = self.listed(name)
        order = np.argsort(np.concatenate(self.matches), kind="stable")
        if sparse.issparse(pieces[0]):
            return sparse.vstack(pieces, format="csr")[order]
        return np.concatenate(pieces)[order]


class Within(NamedTuple):
    """What the leave-out decomposition needs of each match's rows, beyond their weight and mean.

    With e a row's gap from that mean, w its weight and s its share of the match's weight, these
    are Σwe², Σw²e/(1 - s) and Σw²e²/(1 - s).
    """

    squares: np.ndarray
    first: np.ndarray
    second: np.ndarray


@dataclass(frozen=True, eq=False)
class Rows:
    """One partition, in memory. ``match``, ``outcome`` and ``weights`` have an entry a row."""

    source: pd.DataFrame
    match: np.ndarray
    outcome: np.ndarray | None
    weights: np.ndarray | None
    owner: np.ndarray  # the worker of each match
    kept: np.ndarray | None = None  # which rows of the source these are, if not all
    opened: Sequence[Hashable] = ()  # the columns that tasks get

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A subset copies its rows only when they are wanted, which is often never."""
        return self.source if self.kept is None else self.source[self.kept]

    @cached_property
    def w(self) -> np.ndarray:
        return np.ones(len(self.match)) if self.weights is None else self.weights

    @cached_property
    def counts(self) -> np.ndarray:
        return np.bincount(self.match)

    @cached_property
    def totals(self) -> np.ndarray:
        if self.weights is None:
            return self.counts.astype(float)
        return np.bincount(self.match, self.weights)

    @cached_property
    def means(self) -> np.ndarray | None:
        if self.outcome is None:
            return None
        return np.bincount(self.match, self.w * self.outcome) / self.totals

    @cached_property
    def within(self) -> Within:
        assert self.outcome is not None and self.means is not None
        e = self.outcome - self.means[self.match]
        left = 1 - self.w / self.totals[self.match]
        inflated = np.divide(self.w**2 * e, left, out=np.zeros(len(e)), where=left > 0)
        terms = self.w * e**2, inflated, inflated * e
        return Within(*(np.bincount(self.match, term) for term in terms))

    def names(self) -> pd.Index:
        return self.source.columns

    def open(self, columns: Sequence[Hashable]) -> "Rows":
        if set(columns) <= set(self.opened):
            return self
        return replace(self, opened=list(dict.fromkeys([*self.opened, *columns])))

    def closed(self) -> "Rows":
        return self

    def taking(self, rows: np.ndarray) -> "Rows":
        """Those where a mask is true. Matches keep their numbers."""
        kept = np.ones(len(self.source), dtype=bool) if self.kept is None else self.kept.copy()
        kept[kept] = rows
        return replace(
            self,
            match=self.match[rows],
            outcome=None if self.outcome is None else self.outcome[rows],
            weights=None if self.weights is None else self.weights[rows],
            kept=kept,
        )

    def of_matches(self, matches: np.ndarray) -> "Rows":
        """Those of the matches where a mask is true, which are numbered anew."""
        part = self.taking(matches[self.match])
        return replace(part, match=numbered(matches)[part.match], owner=self.owner[matches])

    def usable(self, uses: Uses) -> tuple["Rows", Table]:
        """Those that have a value in each of these columns, and what is said of the others."""
        table = usable(self.frame, uses)
        return self if table.kept is None or not table.dropped else self.taking(table.kept), table

    def each(self, task: Task, width: int, by_match: Mapping[str, Any]) -> Pieces:
        """See `Matches.each`."""
        pieces = Pieces([], [])
        for careers in self._batches(at_once(width)):
            own = {name: values[careers.matches] for name, values in by_match.items()}
            pieces.matches.append(careers.matches)
            pieces.results.append(task(careers, **own))
        return pieces

    def by_row(self, task: Callable, width: int, by_match: Mapping[str, Any]) -> np.ndarray:
        """The same for a task that returns an array over its rows."""

        def placed(careers: Careers, **own: Any) -> dict[str, Any]:
            return {"position": careers.position, "values": task(careers, **own)}

        pieces = self.each(placed, width, by_match)
        order = np.argsort(np.concatenate(pieces.listed("position")), kind="stable")
        return np.concatenate(pieces.listed("values"))[order]

    def where(self, task: Callable, width: int, by_match: Mapping[str, Any]) -> "Rows":
        """Those for which the task returns True."""
        return self.taking(self.by_row(task, width, by_match))

    def _batches(self, size: int) -> Iterator[Careers]:
        """Of about ``size`` rows, cut between workers."""
        assert self.outcome is not None
        order = np.argsort(self.match, kind="stable")
        owner = self.owner[self.match[order]]
        columns = self.source[list(self.opened)]
        columns = columns if self.kept is None else columns[self.kept]
        cuts = np.unique(np.r_[np.searchsorted(owner, owner[::size]), len(order)])
        for start, stop in pairwise(cuts):
            rows = order[start:stop]
            match = self.match[rows]
            starts_match = np.diff(match, prepend=-1) > 0
            yield Careers(
                frame=columns.iloc[rows],
                y=self.outcome[rows],
                w=self.w[rows],
                position=rows,
                match=numbered(starts_match),
                worker=numbered(np.diff(owner[start:stop], prepend=-1) > 0),
                matches=match[starts_match],
            )


@contextmanager
def rows_named_by_worker() -> Iterator[None]:
    """Rows in partitions have no labels of their own, and an error that names some must say so."""
    try:
        yield
    except DataError as error:
        if " in rows " not in str(error):
            raise
        raise DataError(f"{error} (Rows are named here by their worker.)") from None
