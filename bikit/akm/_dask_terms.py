"""Controls for rows that stay on Dask, where each partition must build the same columns.

A partition may lack a level. So its rows are always evaluated together with a few examples, which
hold every level of the sample. The examples also show whether a term looks at other rows, as
center(x) does: their values would then change with their company.
"""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._linear import MAX_COLUMNS, Block, blocks_of, columns_behind, complete, uses_of
from bikit.errors import DataError
from bikit.panel import Collapsed, Matches, rows_named_by_worker
from bikit.tables import Table, usable


def with_controls(sample: Matches, controls: list) -> Matches:
    """The sample without the rows that lack a control. On Dask, their columns are read first."""
    if not controls or not isinstance(sample, Collapsed):
        return complete(sample, controls)
    columns = sample.origin.names()
    time = [sample.columns["time"]] if "time" in sample.columns else []
    sample = sample.opened(list(dict.fromkeys([*columns_behind(columns, controls), *time])))
    uses = [use for entry in controls for use in uses_of(columns, entry, "control")]
    assert sample.rows is not None
    lost, notes = zip(*sample.rows.each(lambda chunk: usable(chunk.frame, uses)[1:3]), strict=True)
    total: Counter[str] = sum(map(Counter, lost), Counter())
    reasons = dict.fromkeys(f"with missing {label}" for _, _, label in uses)
    dropped = {reason: total[reason] for reason in reasons if total[reason]}
    if total.total() == sample.n_obs:
        Table(pd.DataFrame(), dropped).require_rows()
    if dropped:
        sample = sample.keeping_rows(lambda chunk: usable(chunk.frame, uses).kept)
    return replace(
        sample,
        dropped=dict(Counter(sample.dropped) + Counter(dropped)),
        notes=tuple(dict.fromkeys(sum(notes, sample.notes))),
    )


def stacked(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Categories stay categories, even if the partitions know different ones."""
    frames = list(frames)
    whole = pd.concat(frames)
    kinds = frames[0].dtypes.items()
    return whole.astype(
        {n: "category" for n, kind in kinds if isinstance(kind, pd.CategoricalDtype)}
    )


def _examples(frame: pd.DataFrame) -> pd.DataFrame:
    """Rows that hold every value of each column, or else more than a control may have levels."""
    firsts = [np.flatnonzero(~frame[name].duplicated())[: MAX_COLUMNS + 2] for name in frame]
    return frame.iloc[np.unique(np.concatenate(firsts))]


def _side_by_side(blocks: list[Block]) -> np.ndarray:
    return np.hstack([b.values if b.is_dense else b.values.toarray() for b in blocks])


class Terms(NamedTuple):
    controls: list
    examples: pd.DataFrame
    blocks: list[Block]  # of the examples

    @classmethod
    def of(cls, sample: Collapsed, controls: list) -> "Terms":
        assert sample.rows is not None
        examples = _examples(stacked(sample.rows.each(lambda chunk: _examples(chunk.frame))))
        with rows_named_by_worker():
            return cls(controls, examples, blocks_of(examples, controls))

    @property
    def names(self) -> list[Hashable]:
        return [name for block in self.blocks for name in block.names]

    def values(self, frame: pd.DataFrame, names: list[Hashable] | None = None) -> np.ndarray:
        """Of all the columns, or of the named ones."""
        blocks, n = blocks_of(stacked([self.examples, frame]), self.controls), len(self.examples)
        found = [name for block in blocks for name in block.names]
        values = _side_by_side(blocks)
        for block in self.blocks:
            own = {name for other in blocks if other.entry == block.entry for name in other.names}
            if not (
                set(block.names) <= own <= set(self.names)
                and np.allclose(
                    values[:n, [found.index(name) for name in block.names]],
                    _side_by_side([block]),
                    rtol=1e-10,
                    atol=1e-14,
                )
            ):
                raise DataError(
                    f"The control {block.entry!r} depends on which rows are evaluated together, "
                    "and on Dask that is one partition at a time. State what it takes from the "
                    "data, as in I(age - 40) or bs(age, knots=[30, 50], lower_bound=15, "
                    "upper_bound=70), or make it a column first."
                )
        return values[n:, [found.index(name) for name in names or self.names]]

    def split(self, values: np.ndarray) -> list[np.ndarray | sparse.csr_matrix]:
        """The columns of each block, with dummies held sparse."""
        parts = np.hsplit(values, np.cumsum([len(block.names) for block in self.blocks])[:-1])
        pairs = zip(self.blocks, parts, strict=True)
        return [part.copy() if block.is_dense else sparse.csr_matrix(part) for block, part in pairs]
