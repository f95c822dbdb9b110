"""Which worker and which firm of a cycle come first. A label is a sign, and a tie is zero."""

from collections.abc import Hashable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bikit._base import checks
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Graph, Matches
from bikit.tables import as_numbers, by_agent, get_column

Instrument: TypeAlias = Hashable | pd.Series | None


def instrument_values(sample: Matches, instrument: Instrument, side: str) -> np.ndarray:
    """One number an agent, NaN where it is missing."""
    codes, ids = (
        (sample.worker, sample.workers) if side == "worker" else (sample.firm, sample.firms)
    )
    role = f"{side}_instrument"
    if instrument is None:
        raise DataError(
            f"Rank labels need a {role}: a trait that tends to be higher for more productive "
            f"{side}s. If the data have none, use labels='held_out'."
        )
    if not isinstance(instrument, pd.Series):
        column = get_column(sample.frame, instrument, role)
        if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            column = column.cat.codes.where(column.notna()).rename(column.name)
        return by_agent(codes, ids, column, side)
    is_column = instrument.index.equals(sample.frame.index) and len(instrument) != len(ids)
    if is_column or not instrument.index.is_unique or not ids.isin(instrument.index).any():
        raise DataError(
            f"A Series given as {role} must have one entry a {side}, indexed by ids such as "
            f"{checks.examples(ids)}. For a column of the frame, pass its name."
        )
    return as_numbers(instrument.reindex(ids), role)


def held_out_means(held: Graph, y: np.ndarray) -> dict[str, np.ndarray]:
    """Each worker's and each firm's mean outcome over the held-out matches, NaN without any.

    Means are rounded, so that rounding error cannot break a tie.
    """

    def means(agent: np.ndarray, n: int) -> np.ndarray:
        degree = np.bincount(agent, minlength=n)
        total = np.bincount(agent, y / (abs(y).max(initial=0) or 1.0), n)
        return (total / np.where(degree > 0, degree, np.nan)).round(12)

    return {"worker": means(held.worker, held.n_workers), "firm": means(held.firm, held.n_firms)}


def signs(
    labels: str, graph: Graph, cycles: np.ndarray, y: np.ndarray, ranks: dict, rng: Any
) -> np.ndarray:
    """Each cycle's label, as a row for its workers and one for its firms, to be multiplied."""
    if labels == "random":
        return np.array([rng.choice([-1.0, 1.0], len(cycles)), np.ones(len(cycles))])
    return by_outcome(y[cycles]) if labels == "outcome" else by_rank(graph, cycles, ranks)


def by_rank(graph: Graph, cycles: np.ndarray, ranks: dict[str, np.ndarray]) -> np.ndarray:
    """Definition 5. NaN where an instrument is missing."""
    by_match = ranks["worker"][graph.worker], ranks["firm"][graph.firm]
    return np.sign([rank[cycles[:, 0]] - rank[cycles[:, 3]] for rank in by_match])


def require_ranked(signs: np.ndarray) -> None:
    for side, sign in zip(("worker", "firm"), signs, strict=True):
        if not (abs(sign) == 1).any():
            cause = "is missing for one of" if np.isnan(sign).all() else "ties, or is missing for,"
            raise NotIdentifiedError(
                f"The {side} instrument {cause} the two {side}s in every one of the "
                f"{checks.counted(len(sign), 'cycle')}, so it cannot rank them. Use a trait "
                f"that differs between {side}s who meet in a cycle."
            )


def by_outcome(y: np.ndarray) -> np.ndarray:
    """Definition 9: the worker, and the firm, with the higher total outcome in the cycle."""
    a, b, c, d = y.T
    gaps = np.array([a + b - c - d, a + c - b - d])
    return np.where(abs(gaps) > 1e-12 * abs(y).max(axis=1), np.sign(gaps), 0.0)
