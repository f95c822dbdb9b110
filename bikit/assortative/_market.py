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

    def of_firms(self, columns: list, role: str) -> Standardised:
        return _firm_side(self.frame, columns, role, self.firm, self.firms)


def _firm_side(
    frame: pd.DataFrame, columns: list, role: str, firm: np.ndarray, firms: pd.Index
) -> Standardised:
    values, names = matrix_of(frame, columns, role)
    series = (pd.Series(column, name=name) for column, name in zip(values.T, names, strict=True))
    fixed = [by_agent(firm, firms, column, "firm") for column in series]
    return Standardised.of(np.transpose(fixed), names)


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
    of_workers, of_firms = listed(worker_traits), listed(firm_traits)
    if shared := [name for name in of_workers if name in of_firms]:
        raise DataError(f"{checks.examples(shared)} is named as a trait of both sides.")
    roles: dict[str, Names] = {"firm": [] if firm is None else [firm]}
    roles |= {"worker trait": of_workers, "firm trait": of_firms, "moment": others}
    table = complete_rows(frame, roles)
    frame = table.frame
    codes, firms = encode(pd.Series(range(len(frame))) if firm is None else frame[firm])
    values, names = matrix_of(frame, of_workers, "worker trait")
    z = _firm_side(frame, of_firms, "firm trait", codes, firms)
    # An order that follows from the traits alone, so that simulations do not depend on the ids.
    order = np.lexsort(values.T) if len(names) > 1 else np.argsort(values[:, 0])
    least = [pd.Series(column).groupby(codes).min() for column in values.T]
    staff = _fingerprints(values[order], codes[order])
    by_traits = np.lexsort((staff, *least, np.bincount(codes), *z.values.T))
    codes, firms, z = np.argsort(by_traits)[codes], firms[by_traits], z.taking(by_traits)
    order = order[np.sort(codes[order] * len(order) + np.arange(len(order))) % len(order)]
    frame, codes, x = frame.iloc[order], codes[order], Standardised.of(values[order], names)
    for side in (x, z):
        require_varying(side.values, side.names)
    sample = f"{checks.counted(len(frame), 'worker')} at {checks.counted(len(firms), 'firm')}"
    return Market(x, z, codes, firms, frame, table.facts(sample), table.notes)
