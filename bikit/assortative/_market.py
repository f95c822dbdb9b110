"""A many-to-one market: its stable match, and its data as arrays."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import Names, checks, listed
from bikit._linear import Standardised, build_design, complete_rows, require_varying
from bikit.errors import DataError
from bikit.tables import by_agent, encode


def stable_match(worker_index: Any, firm_index: Any, capacities: Any = 1) -> np.ndarray:
    """The unique stable match when everyone agrees on the ranking of the other side.

    The best firm takes the best workers, and so on down. Of equals, the earlier ranks higher.

    Parameters
    ----------
    worker_index, firm_index : array
    capacities : int or array
        The places at each firm.

    Returns
    -------
    array
        Each worker's firm, as a position in ``firm_index``, or -1 if the places run out.

    Examples
    --------
    >>> stable_match([0.3, 2.0, -1.0, 0.9], [1.0, 5.0], capacities=[1, 2]).tolist()
    [0, 1, -1, 1]
    """
    v, u, places = (np.asarray(x, dtype=float) for x in (worker_index, firm_index, capacities))
    if v.ndim != 1 or u.ndim != 1 or np.isnan(v).any() or np.isnan(u).any():
        raise DataError("worker_index and firm_index must each be a list of numbers, none missing.")
    if places.shape not in ((), u.shape) or not ((places >= 0) & (places == places.round())).all():
        raise DataError(f"capacities must be a whole number, or one for each of {len(u):,} firms.")
    firms = np.argsort(-u, kind="stable")
    filled = np.cumsum(np.broadcast_to(places, u.shape)[firms])
    rank = np.argsort(np.argsort(-v, kind="stable"))
    return np.append(firms, -1)[np.searchsorted(filled, rank, side="right")]


def matrix_of(frame: pd.DataFrame, columns: list, role: str) -> tuple[np.ndarray, list[Hashable]]:
    matrix, names, _ = build_design(frame, columns, role)
    values = matrix.toarray()
    single = [c for c in columns if c in frame and c not in names and frame[c].nunique() == 1]
    for name in single + [names[k] for k in np.flatnonzero(np.ptp(values, axis=0) == 0)]:
        raise DataError(f"The {role} {name!r} is constant, so it cannot rank anyone. Leave it out.")
    if not names:
        raise DataError(f"Name at least one {role} that varies.")
    return values, names


@dataclass(frozen=True)
class Market:
    """Traits and the observed match. Firms are sorted by traits, workers by firm and traits."""

    x: Standardised
    z: Standardised
    firm: np.ndarray
    firms: pd.Index
    frame: pd.DataFrame
    facts: dict[str, str]
    notes: tuple[str, ...]

    @property
    def capacity(self) -> np.ndarray:
        return np.bincount(self.firm)


def _fingerprints(sorted_traits: np.ndarray, firm: np.ndarray) -> np.ndarray:
    """A whole number for each firm, which tells apart firms whose workers differ in any way."""
    kind = np.cumsum(np.r_[False, np.diff(sorted_traits, axis=0).any(axis=1)])
    return np.bincount(firm, np.random.default_rng(0).integers(2**30, size=kind[-1] + 1)[kind])


def read(
    frame: pd.DataFrame,
    firm: Hashable | None,
    worker_traits: Names,
    firm_traits: Names,
    others: Names = (),
) -> Market:
    """Without a firm column, every row has a firm of its own."""
    worker_traits = listed(worker_traits)
    firm_traits = listed(firm_traits)
    if shared := [name for name in worker_traits if name in firm_traits]:
        raise DataError(f"{checks.examples(shared)} is named as a trait of both sides.")
    roles = {"worker trait": worker_traits, "firm trait": firm_traits, "moment": others}
    table = complete_rows(frame, {"firm": [] if firm is None else [firm], **roles})
    frame = table.frame
    employer, firms = encode(pd.Series(range(len(frame))) if firm is None else frame[firm])
    x, x_names = matrix_of(frame, worker_traits, "worker trait")
    z_by_row, z_names = matrix_of(frame, firm_traits, "firm trait")
    columns = pd.DataFrame(z_by_row, columns=z_names).items()
    z = np.transpose([by_agent(employer, firms, column, "firm") for _, column in columns])
    require_varying(x - x.mean(axis=0), x_names)
    require_varying(z - z.mean(axis=0), z_names)

    # An order that follows from the traits alone, so that simulations do not depend on the ids.
    rows = np.lexsort(x.T)
    least = pd.DataFrame(x).groupby(employer).min().to_numpy()
    staff = _fingerprints(x[rows], employer[rows])
    order = np.lexsort((staff, *least.T, np.bincount(employer), *z.T))
    employer = np.argsort(order)[employer]
    rows = rows[np.argsort(employer[rows], kind="stable")]

    sample = f"{checks.counted(len(frame), 'worker')} at {checks.counted(len(firms), 'firm')}"
    return Market(
        Standardised.of(x[rows], x_names),
        Standardised.of(z[order], z_names),
        employer[rows],
        firms[order],
        frame.iloc[rows],
        table.facts(sample),
        table.notes,
    )
