"""The lower triangle of a symmetric matrix on the pattern of its factor, as strips in one array.

Nodes are numbered in the order of elimination. A strip holds a run of columns: their square on the
diagonal, and below it a row for each later node that they touch, the strip's boundary. Any two
nodes of a boundary meet in some later strip, so no step needs an entry that is not stored.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bikit._base import blocks
from bikit._linear._fronts import Plan

_WIDTH = 256  # enough for quick products, and little is wasted above the diagonal


class Strip(NamedTuple):
    own: slice
    boundary: np.ndarray
    cells: slice

    @property
    def width(self) -> int:
        return self.own.stop - self.own.start

    @property
    def work(self) -> int:
        """About the multiplications that eliminate it."""
        return self.width * (self.width + len(self.boundary)) ** 2

    def of(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Views of its square and of the rows below."""
        rows = matrix[self.cells].reshape(-1, self.width)
        return rows[: self.width], rows[self.width :]


class _Piece(NamedTuple):
    """The part [start:, start:stop] of the matrix on a boundary, which one later strip holds."""

    start: int
    stop: int
    rows: np.ndarray  # these two add up to its cells
    columns: np.ndarray


class Strips:
    """Where the entries are kept. A matrix itself is a flat array of ``size`` numbers.

    Attributes
    ----------
    order, rank : the graph's node at each place in the order of elimination, and the reverse
    """

    def __init__(self, plan: Plan) -> None:
        none = np.arange(0)  # a core may have no node but the ground
        self.order = np.concatenate([none, *plan.own])
        self.rank, n = np.argsort(self.order), len(self.order)
        self.all: list[Strip] = []
        self._owner = np.empty(n, dtype=np.int64)
        keys, origins, self.size = [none], [none], 0
        for own, boundary in zip(plan.own, plan.boundary, strict=True):
            front = np.r_[self.rank[own], np.sort(self.rank[boundary])]
            for part in blocks(len(own), _WIDTH):
                rows, width = front[part.start :], part.stop - part.start
                columns = slice(int(rows[0]), int(rows[0]) + width)
                cells = slice(self.size, self.size + len(rows) * width)
                self._owner[columns] = len(self.all)
                keys.append(len(self.all) * n + rows)
                origins.append(np.arange(cells.start, cells.stop, width) - columns.start)
                self.all.append(Strip(columns, rows[width:], cells))
                self.size = cells.stop
        self._keys, self._origins = np.concatenate(keys), np.concatenate(origins)
        self._pieces = {strip.own.start: self._find_pieces(strip.boundary) for strip in self.all}

    def cells(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries are. A row must not come before its column's strip."""
        keys = self._owner[columns] * len(self.order) + rows
        return self._origins[np.searchsorted(self._keys, keys)] + columns

    def _find_pieces(self, boundary: np.ndarray) -> list[_Piece]:
        cuts = np.flatnonzero(np.diff(self._owner[boundary], prepend=-1, append=-1))
        pieces = []
        for start, stop in pairwise(cuts.tolist()):
            first = boundary[start]
            rows, columns = self.cells(boundary[start:], first), boundary[start:stop] - first
            pieces.append(_Piece(start, stop, rows[:, None], columns))
        return pieces

    def subtract(self, matrix: np.ndarray, strip: Strip, a: np.ndarray, b: np.ndarray) -> None:
        """Take the symmetric product ab' off the matrix on a strip's boundary."""
        for start, stop, rows, columns in self._pieces[strip.own.start]:
            update = a[start:] @ b[start:stop].T
            np.subtract.at(matrix, (rows + columns).ravel(), update.ravel())

    def times(self, matrix: np.ndarray, strip: Strip, x: np.ndarray) -> np.ndarray:
        """The matrix on a strip's boundary, times x."""
        product = np.zeros(x.shape)
        for start, stop, rows, columns in self._pieces[strip.own.start]:
            piece = matrix.take(rows + columns, mode="wrap")  # which skips a check of bounds
            product[start:] += piece @ x[start:stop]
            product[start:stop] += piece[stop - start :].T @ x[stop:]
        return product
