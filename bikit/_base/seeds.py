"""The one place that turns a seed into a generator."""

import numpy as np

from bikit._base import checks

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
