"""The sample in standard units, and what is assumed of A and of the wage."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd

from bikit._base import Names, listed
from bikit._linear import Clusters, Standardised, complete_rows, require_varying
from bikit.errors import DataError, NotIdentifiedError
from bikit.tables import as_numbers, get_column


class Model(NamedTuple):
    """``x`` holds the skills, and ``y`` the wage and then the demands."""

    x: Standardised
    y: Standardised
    weights: np.ndarray  # with mean one
    clusters: Clusters | None
    facts: dict[str, str]
    notes: tuple
    diagonal: bool = True
    convex: bool = True

    @property
    def demands(self) -> list[Hashable]:
        return self.y.names[1:]

    @property
    def free(self) -> np.ndarray:
        """Which entries of A are estimated. The others are zero."""
        shape = len(self.x.names), len(self.demands)
        return np.eye(*shape, dtype=bool) | (not self.diagonal)

    @property
    def labels(self) -> pd.Index:
        """The parameters: the free entries of A, and then b."""
        of_a = [f"{self.x.names[j]} × {self.demands[k]}" for j, k in np.argwhere(self.free)]
        return pd.Index([*of_a, *map(str, self.x.names)])

    @property
    def to_user(self) -> np.ndarray:
        """The matrix that takes the parameters back to the columns' own units."""
        skill, demand = np.nonzero(self.free)
        unit_of_b = self.y.scale[0] / self.x.scale
        unit_of_a = unit_of_b[skill] / self.y.scale[1 + demand]
        matrix = np.diag(np.r_[unit_of_a, unit_of_b])
        # Ay + b stays as it is when the demands get back their means.
        matrix[len(skill) + skill, range(len(skill))] = -unit_of_a * self.y.mean[1 + demand]
        return matrix

    @property
    def freedom(self) -> int | None:
        return self.clusters.count - 1 if self.clusters else None


def worth(weights: np.ndarray) -> float:
    """The number of equally weighted rows that would be as informative (Kish's formula)."""
    return weights.sum() ** 2 / (weights @ weights)


def columns(frame: pd.DataFrame, names: list[Hashable], role: str) -> np.ndarray:
    return np.column_stack([as_numbers(get_column(frame, name, role), role) for name in names])


def read(
    frame: pd.DataFrame,
    wage: Hashable,
    skills: Names,
    demands: Names,
    weights: Hashable | None = None,
    cluster: Names | None = None,
) -> Model:
    skills = listed(skills)
    demands = listed(demands)
    names = [wage, *skills, *demands]
    if not skills or not demands or len(set(names)) < len(names):
        raise DataError(
            "Name a wage, at least one skill and at least one demand, all different columns."
        )
    roles = {"wage": [wage], "skill": skills, "demand": demands}
    sampling = {"weights": [] if weights is None else [weights], "group": cluster}
    table = complete_rows(frame, {**roles, **sampling})
    values = {role: columns(table.frame, group, role) for role, group in roles.items()}
    for role, group in roles.items():
        require_varying(values[role], group)
    x = Standardised.of(values["skill"], skills)
    y = Standardised.of(np.hstack([values["wage"], values["demand"]]), [wage, *demands])

    facts = table.facts()
    shares = np.ones(len(table.frame))
    if weights is not None:
        shares = as_numbers(table.frame[weights], "weights")
        facts["weights"] = f"{weights}, worth {worth(shares):,.0f} equal rows"
    notes = table.notes
    clusters = None if cluster is None else Clusters.of(table.frame, cluster)
    if clusters:
        facts["standard errors"] = clusters.describe()
        notes = (*notes, *clusters.notes())
    return Model(x, y, shares / shares.mean(), clusters, facts, notes)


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
