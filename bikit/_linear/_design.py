"""From a list of controls to the rows that have them and a matrix of regressors."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import Names, checks, indicators, listed
from bikit._linear import _terms
from bikit.errors import DataError
from bikit.tables import (
    Table,
    as_numbers,
    as_pandas,
    encode,
    get_column,
    kind_of,
    recode,
    usable,
    with_index,
)

MAX_COLUMNS = 2_000
_MAX_DENSE = 100_000_000  # cells of one term


class Block(NamedTuple):
    """Columns from one entry of the list: an array of numbers, or a sparse matrix of dummies."""

    entry: Hashable
    names: list[Hashable]
    values: Any

    @property
    def is_dense(self) -> bool:
        return isinstance(self.values, np.ndarray)


class Design(NamedTuple):
    matrix: sparse.csc_matrix
    names: list[Hashable]
    numeric: list[int]  # the columns that are not dummies


def uses_of(columns: pd.Index, entry: Hashable, role: str) -> list[tuple[Hashable, str, Hashable]]:
    """The columns behind an entry, for `usable`. One inside C(...) has the role "category"."""
    if named := _terms.named_column(columns, entry, role):
        used = [named]
    else:
        names = _terms.variables(columns, str(entry), role)
        used = [(name, _is_wrapped(name, str(entry))) for name in names]
    return [(name, "category" if wrapped else role, name) for name, wrapped in used]


def _is_wrapped(name: str, term: str) -> bool:
    return bool(re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", term))


def columns_behind(columns: Iterable[Hashable], entries: Names) -> list[Hashable]:
    """Which of these columns a list of controls needs."""
    uses = (
        use for entry in listed(entries) for use in uses_of(pd.Index(columns), entry, "control")
    )
    return list(dict.fromkeys(name for name, _, _ in uses))


def complete_rows(frame: pd.DataFrame, roles: Mapping[str, Names]) -> Table:
    """`complete` for a plain table. Its columns come back spelt as the caller named them."""
    named_here = [entry for entries in roles.values() for entry in listed(entries)]
    frame = with_index(as_pandas(frame), named_here)
    uses = []
    spelt = {}
    for role, entries in roles.items():
        for entry in listed(entries):
            uses += uses_of(frame.columns, entry, role)
            if (named := _terms.named_column(frame.columns, entry, role)) and not named[1]:
                spelt[named[0]] = entry
    table = usable(frame, uses).require_rows()
    return table._replace(frame=table.frame.rename(columns=spelt))


def _is_categorical(values: pd.Series, role: str) -> bool:
    """Text is categories, unless it looks like numbers: those become dummies only on request."""
    if (kind := kind_of(values)) != "text":
        return kind == "category"
    levels = pd.Series(values.unique(), dtype=object)
    text = levels[pd.to_numeric(levels, errors="coerce").isna()]
    if len(text) >= len(levels) / 2 and (len(levels) > 2 or len(text) == len(levels)):
        return True
    if len(text) or any(isinstance(level, str) for level in levels):
        raise DataError(
            f"The {role} {values.name!r} is text that looks like numbers "
            f"({checks.examples([*text[:2], *levels[:3]], 5)}). Convert it to numbers, or write "
            f"'C({values.name})' if its values are categories."
        )
    return False


def _require_room(entry: Hashable, role: str, levels: int, taken: int) -> None:
    if taken + levels - 1 > MAX_COLUMNS:
        raise DataError(
            f"The {role} {entry!r} has {levels:,} levels, and the limit is {MAX_COLUMNS:,} "
            "columns in all. Merge levels, or convert it to numbers."
        )


def _dummies(values: pd.Series, entry: Hashable, role: str, taken: int) -> Block:
    """One for each level but the first."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, levels = recode(values.cat.codes.to_numpy(), values.cat.categories)
    else:
        codes, levels = encode(values)
    _require_room(values.name, role, len(levels), taken)
    names: list[Hashable] = [f"{values.name}={level}" for level in levels[1:]]
    return Block(entry, names, indicators(codes, len(levels)).tocsc()[:, 1:])


def _variable(values: pd.Series, term: str, role: str, taken: int) -> Any:
    """A column as a term sees it."""
    name = str(values.name)
    kind = kind_of(values)
    is_wrapped = _is_wrapped(name, term)
    if is_wrapped or _is_categorical(values, role):
        _require_room(name, role, values.nunique(), taken)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_unused_categories().array
        if kind != "number" or values.abs().max() >= 2**53:  # long ids must stay apart
            return values.to_numpy()
    if kind == "true/false":
        return values.to_numpy(bool)
    if kind == "date" or (kind == "duration" and re.search(r"\.dt\b|timedelta64", term)):
        return values.array
    return as_numbers(values, role)  # floats, since powers of integers would overflow


def _term(frame: pd.DataFrame, term: str, role: str, taken: int) -> list[Block]:
    data = {
        name: _variable(get_column(frame, name, role), term, role, taken)
        for name in _terms.variables(frame.columns, term, role)
    }
    matrix, names = _terms.evaluate(pd.DataFrame(data).set_axis(frame.index), term, role)
    _require_room(term, role, len(names) + 1, taken)
    numeric = np.asarray(abs(matrix.multiply(matrix) - matrix).sum(axis=0)).ravel() > 0
    numeric &= len(frame) * numeric.sum() <= _MAX_DENSE
    dummies = np.flatnonzero(~numeric)
    numbers = np.flatnonzero(numeric)
    return [
        Block(term, [names[j] for j in dummies], matrix[:, dummies]),
        Block(term, [names[j] for j in numbers], matrix[:, numbers].toarray()),
    ]


def blocks_of(frame: pd.DataFrame, entries: Names, role: str = "control") -> list[Block]:
    """Numbers and blocks as they are, categories as dummies, and terms as formulaic reads them."""
    blocks: list[Block] = []
    for entry in listed(entries):
        if isinstance(entry, Block):
            blocks.append(entry)
            continue
        taken = sum(len(block.names) for block in blocks)
        if (named := _terms.named_column(frame.columns, entry, role)) is None:
            blocks += _term(frame, str(entry), role, taken)
            continue
        values = get_column(frame, named[0], role)
        if named[1] or _is_categorical(values, role):
            blocks.append(_dummies(values, entry, role, taken))
        else:
            blocks.append(Block(entry, [entry], as_numbers(values, role)[:, None]))
    return blocks


def build_design(frame: pd.DataFrame, entries: Names, role: str = "control") -> Design:
    """`blocks_of`, as one matrix."""
    blocks = blocks_of(frame, entries, role)
    parts = [sparse.csc_matrix((len(frame), 0)), *(sparse.csc_matrix(b.values) for b in blocks)]
    numeric = np.flatnonzero([block.is_dense for block in blocks for _ in block.names]).tolist()
    names = [name for block in blocks for name in block.names]
    return Design(sparse.hstack(parts, format="csc"), names, numeric)


def pivots(gram: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The sum of squares that earlier regressors leave of each, or zero if that is only rounding.

    ``scale`` is each regressor's sum of squares before anything but its mean was taken out.
    """
    left = gram.copy()
    squares = np.zeros(len(gram))
    for k in range(len(gram)):
        if left[k, k] > 1e-10 * scale[k]:
            squares[k] = left[k, k]
            left[k:, k:] -= np.outer(left[k:, k], left[k, k:]) / left[k, k]
    return squares


def collinear(gram: np.ndarray, scale: float, names: list[Hashable], absorbed: str) -> DataError:
    """The error for a last regressor that the others, and what was partialled out, explain."""
    size = np.sqrt(gram.diagonal()[:-1])
    loadings = np.linalg.lstsq(gram[:-1, :-1] / np.outer(size, size), gram[:-1, -1] / size, None)[0]
    involved = loadings**2 > 1e-8 * scale
    others = checks.examples([names[j] for j in np.flatnonzero(involved)], 4)
    return DataError(
        f"{names[-1]!r} is collinear with {absorbed}{' and ' if others else ''}{others}, so its "
        "coefficient is not identified. Leave it out or, if it is a level, merge it."
    )


def require_rank(gram: np.ndarray, scale: np.ndarray, names: list[Hashable], absorbed: str) -> None:
    """Name the first regressor that earlier ones, and what was partialled out, explain fully."""
    for k in np.flatnonzero(pivots(gram, scale) == 0):
        raise collinear(gram[: k + 1, : k + 1], scale[k], names[: k + 1], absorbed)


def require_varying(values: np.ndarray, names: list[Hashable]) -> None:
    """`require_rank` for dense columns beside a constant."""
    centred = values - values.mean(axis=0)
    gram = centred.T @ centred
    require_rank(gram, gram.diagonal() + 1e-14 * (values**2).sum(axis=0), names, "the constant")


def spread(covariates: sparse.spmatrix, weights: np.ndarray) -> np.ndarray:
    """Each column's weighted sum of squares about its mean, kept above its rounding error."""
    squares = covariates.multiply(covariates).T @ weights
    return np.maximum(squares - (covariates.T @ weights) ** 2 / weights.sum(), 1e-12 * squares)
