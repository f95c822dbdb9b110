"""A many-to-one market: its stable match, and its data as arrays."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bikit._base import Names, checks, listed
from bikit._linear import Standardised, build_design, complete_rows, require_rank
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
    v = np.asarray(worker_index, dtype=float)
    u = np.asarray(firm_index, dtype=float)
    places = np.asarray(capacities, dtype=float)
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


def within_markets(values: np.ndarray, names: list[Hashable], market: np.ndarray) -> Standardised:
    """About each market's mean, since only rivals in the same market matter to a match."""
    means = pd.DataFrame(values).groupby(market).transform("mean").to_numpy()
    centred = values - means
    gram = centred.T @ centred
    absorbed = "the markets" if market.any() else "the constant"
    require_rank(gram, gram.diagonal() + 1e-14 * (values**2).sum(axis=0), names, absorbed)
    return Standardised.of(centred, names)._replace(mean=means)


@dataclass(frozen=True)
class Match:
    """Traits and the observed match. Firms are sorted by traits, workers by firm and traits."""

    x: Standardised
    z: Standardised
    firm: np.ndarray  # of each worker
    market: np.ndarray  # of each firm
    firms: pd.Index
    frame: pd.DataFrame
    facts: dict[str, str]
    notes: tuple


def _fingerprints(sorted_traits: np.ndarray, firm: np.ndarray) -> np.ndarray:
    """A whole number for each firm, which tells apart firms whose workers differ in any way."""
    kind = np.cumsum(np.r_[False, np.diff(sorted_traits, axis=0).any(axis=1)])
    return np.bincount(firm, np.random.default_rng(0).integers(2**30, size=kind[-1] + 1)[kind])


def _market_of_each_firm(column: pd.Series, employer: np.ndarray, firms: pd.Index) -> np.ndarray:
    by_row = encode(column)[0]
    markets = np.zeros(len(firms), dtype=int)
    markets[employer] = by_row
    if len(split := np.unique(employer[markets[employer] != by_row])):
        raise DataError(
            f"Firms {checks.examples(firms[split])} are in more than one {column.name!r}, but each "
            "must hire in one market. If these are different firms, give each its own id."
        )
    return markets


def read(
    frame: pd.DataFrame,
    firm: Hashable | None,
    worker_traits: Names,
    firm_traits: Names,
    others: Names = (),
    market: Hashable | None = None,
) -> Match:
    """Without a firm column, every row has a firm of its own. Without a market column, all
    firms share one."""
    worker_traits = listed(worker_traits)
    firm_traits = listed(firm_traits)
    if shared := [name for name in worker_traits if name in firm_traits]:
        raise DataError(f"{checks.examples(shared)} is named as a trait of both sides.")
    roles = {"worker trait": worker_traits, "firm trait": firm_traits, "moment": others}
    for role, column in ("firm", firm), ("group", market):
        roles[role] = [] if column is None else [column]
    table = complete_rows(frame, roles)
    frame = table.frame
    employer, firms = encode(pd.Series(range(len(frame))) if firm is None else frame[firm])
    sample = f"{checks.counted(len(frame), 'worker')} at {checks.counted(len(firms), 'firm')}"
    markets = np.zeros(len(firms), dtype=int)
    if market is not None:
        markets = _market_of_each_firm(frame[market], employer, firms)
        sample += f" in {checks.counted(markets.max() + 1, 'market')}"

    x = within_markets(*matrix_of(frame, worker_traits, "worker trait"), markets[employer])
    by_row, names = matrix_of(frame, firm_traits, "firm trait")
    columns = pd.DataFrame(by_row, columns=names).items()
    by_firm = [by_agent(employer, firms, column, "firm") for _, column in columns]
    z = within_markets(np.transpose(by_firm), names, markets)

    # An order that follows from the traits alone, so that simulations do not depend on the ids.
    rows = np.lexsort(x.values.T)
    least = pd.DataFrame(x.values).groupby(employer).min().to_numpy()
    staff = _fingerprints(x.values[rows], employer[rows])
    order = np.lexsort((staff, *least.T, np.bincount(employer), *z.values.T))
    employer = np.argsort(order)[employer]
    rows = rows[np.argsort(employer[rows], kind="stable")]
    return Match(
        x.taking(rows),
        z.taking(order),
        employer[rows],
        markets[order],
        firms[order],
        frame.iloc[rows],
        table.facts(sample),
        table.notes,
    )
