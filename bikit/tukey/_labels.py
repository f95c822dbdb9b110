"""Which worker and which firm of a cycle come first. A label is a sign, and a tie is zero."""

from collections.abc import Hashable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bikit._base import Note, checks
from bikit.errors import DataError, NotIdentifiedError
from bikit.panel import Graph, Matches
from bikit.tables import as_numbers, by_agent, get_column

Instrument: TypeAlias = Hashable | pd.Series | None

INVALID = {
    "random": Note(
        "Random labels carry no information, so this estimate does not converge to β.",
        "inconsistent",
    ),
    "outcome": Note(
        "Outcome labels depend on the errors, so the estimate is biased and every interval and "
        "test here is invalid (Crippa 2025, Appendix E). Use an instrument or labels='held_out'.",
        "inconsistent",
    ),
}


class Labelling(NamedTuple):
    """A rule for labels. ``ranks`` has, for each side with an instrument, its value by agent."""

    labels: str
    ranks: dict[str, np.ndarray]
    n_held: int
    splits: int

    @classmethod
    def of(
        cls, sample: Matches, labels: str, given: dict[str, Instrument], share: float, splits: int
    ) -> "Labelling":
        checks.choice("labels", labels, ["rank", "held_out", *INVALID])
        splits = checks.whole("splits", splits)
        ranks = {
            side: _instrument_values(sample, instrument, side)
            for side, instrument in given.items()
            if instrument is not None or labels == "rank"
        }
        if ranks and labels in INVALID:
            raise DataError(f"labels={labels!r} uses no instrument. Leave the instruments out.")
        if labels != "held_out":
            return cls(labels, ranks, n_held=0, splits=1)
        share = checks.between("held_out_share", share, 0, 1, ends=False)
        return cls(labels, ranks, round(share * sample.graph.n_matches), splits)

    @property
    def facts(self) -> dict[str, str]:
        if self.labels != "held_out":
            return {"labels": self.labels}
        bound = ", so the standard error is an upper bound" * (self.splits > 1)
        labels = f"mean outcomes in {self.n_held:,} held-out matches"
        return {"labels": labels, "splits": f"{self.splits:,}{bound}"}

    def hold_out(
        self, graph: Graph, y: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The matches that may form cycles, and what ranks the agents in them."""
        if self.labels != "held_out":
            return np.arange(graph.n_matches), self.ranks
        held = rng.permutation(graph.n_matches) < self.n_held
        return np.flatnonzero(~held), _mean_outcomes(graph.keeping(held), y[held]) | self.ranks

    def signs(
        self, graph: Graph, cycles: np.ndarray, y: np.ndarray, ranks: dict, rng: np.random.Generator
    ) -> np.ndarray:
        """A row for the cycles' workers and one for their firms. NaN where a rank is missing."""
        if self.labels == "random":
            return np.array([rng.choice([-1.0, 1.0], len(cycles)), np.ones(len(cycles))])
        if self.labels == "outcome":  # Definition 9: the higher total outcome in the cycle
            a, b, c, d = outcomes = y[cycles.T]
            gaps = np.array([a + b - c - d, a + c - b - d])
            return np.sign(gaps) * (abs(gaps) > 1e-12 * abs(outcomes).max(axis=0))
        by_match = ranks["worker"][graph.worker], ranks["firm"][graph.firm]  # Definition 5
        return np.sign([rank[cycles[:, 0]] - rank[cycles[:, 3]] for rank in by_match])

    def require_ranked(self, signs: np.ndarray) -> None:
        if self.n_held and not (abs(signs) == 1).all(axis=0).any():
            raise NotIdentifiedError(
                "The held-out matches rank the workers and the firms of no cycle. Held-out labels "
                "need workers with three or more firms. Pass worker_instrument and firm_instrument "
                "instead."
            )
        for side, sign in zip(("worker", "firm"), signs, strict=True):
            if side in self.ranks and not (abs(sign) == 1).any():
                raise NotIdentifiedError(
                    f"The {side} instrument ties, or is missing for, the two {side}s in every one "
                    f"of the {checks.counted(len(sign), 'cycle')}, so it cannot rank them. Use a "
                    f"trait that differs between {side}s who meet in a cycle."
                )


def _instrument_values(sample: Matches, instrument: Instrument, side: str) -> np.ndarray:
    """One number an agent, NaN where it is missing."""
    codes = sample.worker if side == "worker" else sample.firm
    ids = sample.workers if side == "worker" else sample.firms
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


def _mean_outcomes(held: Graph, y: np.ndarray) -> dict[str, np.ndarray]:
    """Each worker's and each firm's mean outcome over the held-out matches, NaN without any.

    Means are rounded, so that rounding error cannot break a tie.
    """

    def means(agent: np.ndarray, n: int) -> np.ndarray:
        degree = np.bincount(agent, minlength=n)
        total = np.bincount(agent, y / (abs(y).max(initial=0) or 1.0), n)
        return (total / np.where(degree > 0, degree, np.nan)).round(12)

    return {"worker": means(held.worker, held.n_workers), "firm": means(held.firm, held.n_firms)}
