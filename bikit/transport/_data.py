"""Wages, skills and demands as standardised arrays."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bikit._base import Names, checks, listed
from bikit._linear import complete_rows, require_varying
from bikit.errors import DataError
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
    facts: dict[str, str]
    notes: tuple[str, ...]


def read(frame: pd.DataFrame, wage: Hashable, skills: Names, demands: Names) -> Data:
    of_workers, of_jobs = listed(skills), listed(demands)
    names = [wage, *of_workers, *of_jobs]
    if not of_workers or not of_jobs or len(set(names)) < len(names):
        raise DataError(
            "Name a wage, at least one skill and at least one demand, all different columns."
        )
    roles = {"wage": [wage], "skill": of_workers, "demand": of_jobs}
    table = complete_rows(frame, roles)
    w, x, y = (columns(table.frame, group, role) for role, group in roles.items())
    for values, group in ((x, of_workers), (y, of_jobs), (w, [wage])):
        require_varying(values, group)
    return Data(x, np.hstack([w, y]), wage, of_workers, of_jobs, table.facts(), table.notes)
