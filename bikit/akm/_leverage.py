"""Leverages, exact or from random draws.

For random signs q and the hat matrix P, a unit's (Pq)² has its leverage as mean, and (q - Pq)² one
less that. Dividing by their sum removes much of the noise (Kline, Saggio and Sølvsten 2020).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bikit._base import progress, seeds
from bikit._linear import Laplacian
from bikit.errors import ConvergenceError

_TOLERANCE = 1e-5  # far below the noise of a draw
_CELLS_AT_ONCE = 2_000_000


class Leverage(NamedTuple):
    """Each match's leverage. A sketched one comes with the variance and bias of 1 - value."""

    value: np.ndarray
    variance: np.ndarray | None = None
    bias: np.ndarray | None = None

    def inflation(self, match: Any, share: Any = 1.0, extra: Any = 0.0) -> np.ndarray:
        """1/(1 - P) for a part of each given match that carries this share of its weight.

        ``extra`` is what controls add to P.
        """
        left = 1 - share * self.value[match] - extra
        if self.variance is None or self.bias is None:
            return 1 / left
        return (
            1 - self.variance[match] * (share / left) ** 2 + self.bias[match] * share / left
        ) / left


def sketch_sums(q: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """Over draws in rows, the sums of a = (Pq)², b = (q - Pq)², a², b² and ab."""
    a, b = np.square(fitted, order="C"), np.square(q - fitted, order="C")
    return np.array([part.sum(axis=0) for part in (a, b, a * a, b * b, a * b)])


def sketched(sums: np.ndarray, draws: int) -> Leverage:
    """Leverages from random signs q, with what is needed to remove the bias of 1/(1 - P)."""
    a, b, aa, bb, ab = sums / draws
    p, m = a / (a + b), b / (a + b)
    if m.min() < 1e-7:
        raise ConvergenceError(
            "Some leverage is too close to one for the sketch to tell the difference, as on a very "
            "long cycle. Use method='exact'."
        )
    variance = (m**2 * aa + p**2 * bb - 2 * m * p * ab) / draws
    return Leverage(p, variance, (m * aa - p * bb + (m - p) * ab) / draws)


def random_signs(n: int, draws: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Columns of n signs, a few at a time, with a progress bar."""
    with progress.bar(draws, "draw") as bar:
        for q in seeds.signs(rng, n, draws, max(_CELLS_AT_ONCE // n, 4)):
            yield q
            bar.update(q.shape[1])


def respond(laplacian: Laplacian, design: sparse.csr_matrix, errors: np.ndarray) -> np.ndarray:
    """How random errors in the edges' weighted sums move the nodes."""
    return laplacian.solve(design.T @ errors, _TOLERANCE)


def on_cycles(
    laplacian: Laplacian,
    design: sparse.csr_matrix,
    weight: np.ndarray,
    cyclic: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> Leverage:
    """Sketched leverages of a network's ``cyclic`` edges. The bridges play no part in them."""
    design, root = design[cyclic], np.sqrt(weight[cyclic])[:, None]
    sums = np.zeros((5, len(root)))
    for q in random_signs(len(root), draws, rng):
        sums += sketch_sums(q.T, (root * (design @ respond(laplacian, design, root * q))).T)
    return sketched(sums, draws)
