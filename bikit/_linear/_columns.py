"""The controls as a matrix, for any careers of a sample.

A partition may lack a level. So its rows are always evaluated together with a few examples, which
hold every level of the sample. The examples also show whether a term looks at other rows, as
center(x) does: their values would then change with their company. Rows in memory are their own
examples, and are evaluated once.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from bikit._base import at_once, blocks
from bikit._linear._design import MAX_COLUMNS, Block, blocks_of, columns_behind
from bikit.errors import DataError
from bikit.panel import Careers, Matches, rows_named_by_worker

Place = tuple[int, int]  # a block, and a column of it


@dataclass(frozen=True, eq=False)
class Columns:
    """Some columns of the controls: dummies, and then numbers, which are straightened.

    Year, year² and year³ are too alike for any product of two to tell them apart. So the numbers X
    give way to (X - origin) T⁻¹, with the triangle T that makes them uncorrelated in the examples.
    """

    controls: list
    examples: pd.DataFrame | None  # None for rows in memory
    blocks: list[Block]  # of the examples
    places: list[Place]

    @classmethod
    def of(cls, sample: Matches, controls: list) -> "Columns":
        examples = None
        if sample.in_memory:
            parts = blocks_of(sample.frame, controls)
        else:
            used = columns_behind(sample.rows.names(), controls)
            pieces = sample.each(lambda careers: {"rows": _examples(careers.frame[used])})
            examples = _examples(stacked(pieces.listed("rows")))
            with rows_named_by_worker():
                parts = blocks_of(examples, controls)
        # Dummies go first, so that a number which they absorb takes the blame. They go in reverse,
        # so that a redundant set loses its first level, as a single category does.
        places = [(b, j) for b, block in enumerate(parts) for j in range(len(block.names))]
        places.sort(key=lambda p: (1, *p) if parts[p[0]].is_dense else (0, p[0], -p[1]))
        return cls(controls, examples, parts, places)

    @property
    def names(self) -> list[Hashable]:
        return [self.blocks[b].names[j] for b, j in self.places]

    @cached_property
    def numeric(self) -> np.ndarray:
        return np.array([self.blocks[b].is_dense for b, _ in self.places], dtype=bool)

    @cached_property
    def _raw(self) -> tuple[sparse.csr_matrix, list[np.ndarray]]:
        """The examples' dummies, and their columns of numbers."""
        columns = [self.blocks[b].values[:, j] for b, j in self.places]
        n_dummies = int((~self.numeric).sum())
        none = sparse.csc_matrix((self.blocks[0].values.shape[0], 0))
        return sparse.hstack([none, *columns[:n_dummies]], format="csr"), columns[n_dummies:]

    def _of_examples(self, rows: np.ndarray | slice) -> np.ndarray:
        dummies, numbers = self._raw
        return np.column_stack([dummies[rows].toarray(), *(column[rows] for column in numbers)])

    @cached_property
    def origin(self) -> np.ndarray:
        """A row of the data, since taking that off loses no digit."""
        return self._of_examples(slice(1))[0] * self.numeric

    @cached_property
    def triangle(self) -> np.ndarray:
        """T. A column that the earlier ones explain is only rescaled, and is found out later."""
        dummies, numbers = self._raw
        n, k = dummies.shape[0], len(numbers)
        origin = self.origin[self.numeric]
        rows = np.zeros((0, k + 1))  # a few rows with the cross-products of a constant and X
        for some in blocks(n, at_once(4 * k)) if k else ():
            more = np.column_stack([column[some] for column in numbers]) - origin
            rows = _triangle(np.vstack([rows, np.c_[np.ones(len(more)), more]]))
        centred = rows[1:, 1:] / np.sqrt(n)
        size = np.array([abs(column).max() or 1.0 for column in numbers])
        triangle = np.diag(np.maximum(np.linalg.norm(centred, axis=0), 1e-6 * size))
        new: list[int] = []
        for j in range(k):
            square = _triangle(centred[:, [*new, j]])
            if len(square) > len(new) and square[-1, -1] > 1e-13 * size[j]:
                new.append(j)
                triangle[np.ix_(new, new)] = square
        return linalg.block_diag(np.eye(dummies.shape[1]), triangle)

    @cached_property
    def _straighten(self) -> np.ndarray:
        square = self.triangle[np.ix_(self.numeric, self.numeric)]
        return linalg.solve_triangular(square, np.eye(len(square))) if square.size else square

    def of_careers(self, careers: Careers) -> np.ndarray:
        if self.examples is None:
            x = self._of_examples(careers.position)
        else:
            x = self._evaluated(careers.frame)
        numbers = slice(int((~self.numeric).sum()), None)
        x[:, numbers] = (x[:, numbers] - self.origin[numbers]) @ self._straighten
        return x

    def _evaluated(self, frame: pd.DataFrame) -> np.ndarray:
        assert self.examples is not None
        n = len(self.examples)
        parts = blocks_of(stacked([self.examples, frame[self.examples.columns]]), self.controls)
        now, before = _by_name(parts), _by_name(self.blocks)
        for key in now.keys() | before.keys():
            known = key in now and key in before
            if not known or not np.allclose(now[key][:n], before[key], rtol=1e-10, atol=1e-14):
                raise DataError(
                    f"The control {key[0]!r} depends on which rows are evaluated together, and "
                    "this panel has them one partition at a time. State what it takes from the "
                    "data, as in I(age - 40) or bs(age, knots=[30, 50], lower_bound=15, "
                    "upper_bound=70), or make it a column first."
                )
        keys = [(self.blocks[b].entry, self.blocks[b].names[j]) for b, j in self.places]
        return np.column_stack([now[key][n:] for key in keys])


def _triangle(rows: np.ndarray) -> np.ndarray:
    """A few rows with the same cross-products, which keep digits that those would lose."""
    triangle = np.asarray(np.linalg.qr(rows, "r"))
    return triangle * np.copysign(1, triangle.diagonal())[:, None]


def _by_name(parts: list[Block]) -> dict[tuple[Hashable, Hashable], np.ndarray]:
    columns = {}
    for block in parts:
        values = block.values if block.is_dense else block.values.toarray()
        for name, column in zip(block.names, values.T, strict=True):
            columns[block.entry, name] = column
    return columns


def stacked(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Categories stay categories, even if the partitions know different ones."""
    frames = list(frames)
    kinds = frames[0].dtypes.items()
    categories = [name for name, kind in kinds if isinstance(kind, pd.CategoricalDtype)]
    return pd.concat(frames).astype(dict.fromkeys(categories, "category"))


def _examples(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows that hold every value of each column, or else more than a control may have levels."""
    firsts = [np.flatnonzero(~frame[name].duplicated())[: MAX_COLUMNS + 2] for name in frame]
    return frame.iloc[np.unique(np.concatenate(firsts))]
