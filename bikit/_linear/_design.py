"""From column names to a matrix of regressors."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bikit._base import Names, checks, indicators, listed
from bikit.errors import DataError
from bikit.panel import Matches
from bikit.tables import Table, as_numbers, as_pandas, encode, get_column, recode, usable

MAX_COLUMNS = 2_000


class Design(NamedTuple):
    matrix: sparse.csc_matrix
    names: list[Hashable]
    numeric: list[int]  # the columns that are not dummies


def _column(frame: pd.DataFrame, name: Hashable, role: str) -> tuple[pd.Series, bool]:
    """The column, and whether it was asked for as categories with C(name)."""
    wrapped = isinstance(name, str) and name.startswith("C(") and name.endswith(")")
    if wrapped and name not in frame.columns:
        return get_column(frame, str(name)[2:-1], role), True
    return get_column(frame, name, role), False


def _uses(frame: pd.DataFrame, names: Names, role: str) -> list[tuple[Hashable, str, Hashable]]:
    """The columns behind these entries, for `usable`. One inside C(...) has the role "category"."""
    found = [_column(frame, name, role) for name in listed(names)]
    return [(v.name, "category" if wrapped else role, v.name) for v, wrapped in found]


def complete(sample: Matches, names: Names, role: str = "control") -> Matches:
    """The sample without the rows in which one of these columns is missing."""
    if not listed(names):
        return sample
    sample.require_rows(f"A {role}")
    table = usable(sample.frame, _uses(sample.frame, names, role)).require_rows()
    dropped = dict(Counter(sample.dropped) + Counter(table.dropped))
    sample = sample if table.kept is None else sample.subset(table.kept)
    return replace(sample, dropped=dropped, notes=tuple(dict.fromkeys(sample.notes + table.notes)))


def complete_rows(frame: pd.DataFrame, roles: Mapping[str, Names]) -> Table:
    """`complete` for a plain table. Its columns come back spelt as the caller named them."""
    frame = as_pandas(frame)
    uses = [use for role, names in roles.items() for use in _uses(frame, names, role)]
    given = [name for names in roles.values() for name in listed(names)]
    spelt = {use[0]: name for use, name in zip(uses, given, strict=True) if use[1] != "category"}
    table = usable(frame, uses).require_rows()
    return table._replace(frame=table.frame.rename(columns=spelt))


def _is_categorical(values: pd.Series, role: str) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return True
    if pd.api.types.is_numeric_dtype(values) or values.dtype.kind in "mM":
        return False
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


def build_design(frame: pd.DataFrame, names: Names, role: str = "control") -> Design:
    """Numbers as they are, and for categories a dummy for each level but the first."""
    blocks, numeric = [sparse.csc_matrix((len(frame), 0))], []
    labels: list[Hashable] = []
    for name in listed(names):
        values, forced = _column(frame, name, role)
        if not (forced or _is_categorical(values, role)):
            numeric.append(len(labels))
            labels.append(name)
            blocks.append(sparse.csc_matrix(as_numbers(values, role)[:, None]))
            continue
        if isinstance(values.dtype, pd.CategoricalDtype):
            codes, levels = recode(values.cat.codes.to_numpy(), values.cat.categories)
        else:
            codes, levels = encode(values)
        if len(labels) + len(levels) - 1 > MAX_COLUMNS:
            raise DataError(
                f"The {role} {values.name!r} has {len(levels):,} levels, and the limit is "
                f"{MAX_COLUMNS:,} columns in all. Merge levels, or convert it to numbers."
            )
        labels += [f"{values.name}={level}" for level in levels[1:]]
        blocks.append(indicators(codes, len(levels)).tocsc()[:, 1:])
    return Design(sparse.hstack(blocks, format="csc"), labels, numeric)


def require_rank(gram: np.ndarray, scale: np.ndarray, names: list[Hashable], absorbed: str) -> None:
    """Name the first regressor that earlier ones, and what was partialled out, explain fully.

    ``scale`` is each regressor's sum of squares before anything but its mean was taken out.
    """
    left = gram.copy()
    for k, name in enumerate(names):
        if left[k, k] <= 1e-10 * scale[k]:
            loadings = np.linalg.solve(gram[:k, :k], gram[:k, k])
            involved = loadings**2 * gram.diagonal()[:k] > 1e-8 * scale[k]
            others = checks.examples([names[j] for j in np.flatnonzero(involved)], 4)
            raise DataError(
                f"{name!r} is collinear with {absorbed}{' and ' if others else ''}{others}, so its "
                "coefficient is not identified. Leave it out or, if it is a level, merge it."
            )
        left[k:, k:] -= np.outer(left[k:, k], left[k, k:]) / left[k, k]


def require_varying(values: np.ndarray, names: list[Hashable]) -> None:
    """`require_rank` for dense columns beside a constant."""
    centred = values - values.mean(axis=0)
    gram = centred.T @ centred
    require_rank(gram, gram.diagonal() + 1e-14 * (values**2).sum(axis=0), names, "the constant")


def spread(covariates: sparse.spmatrix, weights: np.ndarray) -> np.ndarray:
    """Each column's weighted sum of squares about its mean, kept above its rounding error."""
    squares = covariates.multiply(covariates).T @ weights
    return np.maximum(squares - (covariates.T @ weights) ** 2 / weights.sum(), 1e-12 * squares)
