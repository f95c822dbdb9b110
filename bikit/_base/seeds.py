"""The one place that turns a seed into a generator."""

from collections.abc import Iterator

import numpy as np

from bikit._base import checks
from bikit._base.arrays import blocks

Seed = int | np.random.Generator


def generator(seed: Seed, purpose: str = "") -> np.random.Generator:
    """A generator as it is, or a new one from a whole number.

    Each ``purpose`` gets its own stream, so that a network, its outcomes and an estimator's
    random labels stay independent when a user gives all three the same seed.
    """
    if isinstance(seed, np.random.Generator):
        return seed
    entropy = checks.whole("seed", seed, least=0)
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=tuple(purpose.encode())))


def frozen(seed: Seed) -> int:
    """A whole number, for work that may be done later and must not advance a caller's generator."""
    return int(seed.integers(2**63)) if isinstance(seed, np.random.Generator) else seed


def signs(rng: np.random.Generator, n: int, draws: int, at_once: int) -> Iterator[np.ndarray]:
    """Columns of n random signs, a few at a time."""
    for block in blocks(draws, at_once):
        yield 2 * rng.integers(2, size=(n, block.stop - block.start), dtype=np.int8) - 1
