"""The labelled cycles that an estimate rests on, and the variance of a sum over them.

Held-out labels split the matches at random, so they are drawn many times. Other labels are the case
of a single split that holds nothing out.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bikit._base import Note, progress
from bikit._linear import overlapping, overlaps
from bikit.errors import NotIdentifiedError
from bikit.network import find_cycles, pack_cycles
from bikit.panel import Graph
from bikit.tukey import _inference, _labels


@dataclass(frozen=True)
class Cycles:
    """Each is a row of four matches, (i, j), (i, j'), (i', j), (i', j').

    Either both i and j rank first or neither does, which gives the same Δ₁ and Δ₂.
    """

    splits: list[np.ndarray]
    thinned: float  # the share of cycles that max_cycles left out
    description: str
    notes: list[Note]

    def deltas(self, y: np.ndarray) -> np.ndarray:
        """A row of Δ₁ and one of Δ₂, from an outcome for each match."""
        return np.hstack([_inference.deltas(y[split.T]) for split in self.splits])

    @property
    def worth(self) -> float:
        """In independent cycles: a split's number squared, over that of its overlapping pairs.

        A match in k cycles makes k² pairs. A cycle is paired with itself at its four matches,
        so three of those are taken off. Two cycles that share two matches still count twice, which
        errs on the low side.
        """
        counts = np.array([len(split) for split in self.splits], dtype=float)
        by_match = sum((np.bincount(split.ravel()) ** 2).sum() for split in self.splits)
        return counts.mean() * counts.sum() / (by_match - 3 * counts.sum())

    def overlaps(self) -> Iterator[Iterable]:
        return (overlaps(split, most_shared=2) for split in self.splits)

    def covariance(self, terms: np.ndarray, kept: list | None = None) -> np.ndarray:
        """Of each row's sum over the cycles. Cycles are dependent where they share a match.

        However S splits depend on each other, their total has at most S times the sum of their
        variances. But the variance that comes from thinning is independent, and counts once. It
        is the share thinned of each cycle's own square, so S - 1 times that is taken off again.
        ``kept`` are the `overlaps`, if they are used often.
        """
        n_splits = len(self.splits)
        by_split = np.split(
            terms.T, np.cumsum([len(split) for split in self.splits[:-1]], dtype=int)
        )
        within = sum(map(overlapping, by_split, kept or self.overlaps()))
        return n_splits * within - (n_splits - 1) * self.thinned * (terms @ terms.T)


def labelled_cycles(
    graph: Graph,
    y: np.ndarray,
    labelling: _labels.Labelling,
    disjoint: bool,
    max_cycles: int,
    rng: np.random.Generator,
) -> Cycles:
    """In each split: hold matches out, find cycles among the rest, and label them."""
    n_splits = labelling.splits
    limit = max(max_cycles // min(n_splits, 10), 1)
    splits = []
    all_signs = []
    total = 0
    counted = True
    for _ in progress.steps(range(n_splits), "split", n_splits):
        free, ranks = labelling.hold_out(graph, y, rng)
        find = pack_cycles if disjoint else find_cycles
        drawn = find(graph.keeping(free), limit, rng)
        matches = free.astype(np.int32)[drawn.matches]
        signs = labelling.signs(graph, matches, y, ranks, rng)
        sign = signs.prod(axis=0)
        # Definition 5. Swapping the workers flips the sign of both Δ, as swapping the firms would.
        matches[sign < 0] = matches[sign < 0][:, [2, 3, 0, 1]]
        splits.append(matches[abs(sign) == 1])  # ties go, where the paper tosses a coin
        all_signs.append(signs.astype(np.float16))
        total += drawn.total
        counted &= drawn.counted

    signs = np.hstack(all_signs)
    if not signs.size:
        where = "The matches that were not held out have" if labelling.n_held else "The network has"
        raise NotIdentifiedError(
            f"{where} no 4-cycle: no two workers share two firms. The estimator needs many. "
            "A longer period may bring more movers; bk.identify(panel) says what else is possible."
        )
    labelling.require_ranked(signs)
    sign = signs.prod(axis=0)
    description = f"{(abs(sign) == 1).sum():,} ({'disjoint' if disjoint else 'overlap allowed'})"
    for count, why in ((sign == 0).sum(), "a tie"), (np.isnan(sign).sum(), "a missing instrument"):
        description += f"; {count:,} left out for {why}" if count else ""
    thinning = Note(
        f"The cycles{' of all splits' * (n_splits > 1)} were thinned at random from "
        f"{'' if counted else 'about '}{total:,} to {len(sign):,} (max_cycles={max_cycles:,}). The "
        "standard error allows for this; the seed decides which are used.",
        "sampled",
    )
    return Cycles(splits, 1 - len(sign) / total, description, [thinning] * (len(sign) < total))
