"""Wages, skills and demands as standardised arrays."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bikit._base import Names, checks, listed
from bikit._linear import Clusters, complete_rows, require_varying
from bikit.errors import DataError, NotIdentifiedError
from bikit.tables import as_numbers, as_pandas, get_column


def columns(frame: pd.DataFrame, names: list[Hashable], role: str) -> np.ndarray:
    return np.column_stack([as_numbers(get_column(frame, name, role), role) for name in names])


def points(values: Any, names: list[Hashable]) -> np.ndarray:
    """Skills given as a table with those columns, or as an array."""
    if hasattr(values, "columns"):
        return columns(as_pandas(values), names, "skill")
    array = np.asarray(values, dtype=float)
    array = array.reshape(-1, 1) if len(names) == 1 else np.atleast_2d(array)
    if array.ndim != 2 or array.shape[1] != len(names):
        raise DataError(
            f"Give one column for each of {checks.examples(names, 6)}, not shape {array.shape}."
        )
    return array


class Data(NamedTuple):
    """``outcomes`` holds the wage and then the demands. Both arrays are in the user's units."""

    x: np.ndarray
    outcomes: np.ndarray
    wage: Hashable
    skills: list[Hashable]
    demands: list[Hashable]
    weights: np.ndarray  # with mean one
    clusters: Clusters | None
    facts: dict[str, str]
    notes: tuple[str, ...]

    @property
    def freedom(self) -> int | None:
        return self.clusters.count - 1 if self.clusters else None


def worth(weights: np.ndarray) -> float:
    """The number of equally weighted rows that would be as informative (Kish's formula)."""
    return weights.sum() ** 2 / (weights @ weights)


def read(
    frame: pd.DataFrame,
    wage: Hashable,
    skills: Names,
    demands: Names,
    weights: Hashable | None = None,
    cluster: Names | None = None,
) -> Data:
    of_workers, of_jobs = listed(skills), listed(demands)
    names = [wage, *of_workers, *of_jobs]
    if not of_workers or not of_jobs or len(set(names)) < len(names):
        raise DataError(
            "Name a wage, at least one skill and at least one demand, all different columns."
        )
    roles = {"wage": [wage], "skill": of_workers, "demand": of_jobs}
    sampling = {"weights": [] if weights is None else [weights], "group": listed(cluster)}
    table = complete_rows(frame, roles | sampling)
    w, x, y = (columns(table.frame, group, role) for role, group in roles.items())
    for values, group in ((x, of_workers), (y, of_jobs), (w, [wage])):
        require_varying(values, group)

    facts, notes, shares, clusters = table.facts(), table.notes, np.ones(len(x)), None
    if weights is not None:
        shares = columns(table.frame, [weights], "weights")[:, 0]
        shares = shares / shares.mean()
        facts["weights"] = f"{weights}, worth {worth(shares):,.0f} equal rows"
    if cluster is not None:
        clusters = Clusters.of(table.frame, cluster)
        facts["standard errors"], notes = clusters.describe(), (*notes, *clusters.notes())
    return Data(x, np.hstack([w, y]), wage, of_workers, of_jobs, shares, clusters, facts, notes)


@contextmanager
def solvable() -> Iterator[None]:
    """Put a singular system in the user's terms."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise NotIdentifiedError(
            "The equations are singular in these data, as when a column is an exact function of "
            "the others or has a far outlier. Use fewer columns, or a simpler model."
        ) from error
