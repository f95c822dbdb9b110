"""Each quick way of sorting keys, against NumPy's own."""

import numpy as np
import pytest

from bikit._base import distinct, numbered, unique

N = 20_000
KEYS = {
    "every code": lambda rng: rng.permutation(N) // 2,
    "codes with gaps": lambda rng: rng.integers(2 * N, size=N),
    "sorted": lambda rng: np.sort(rng.integers(10 * N, size=N)),
    "sorted by worker": lambda rng: np.arange(N) // 5 * 1_000 + rng.integers(4, size=N),
    "stacked years": lambda rng: np.tile(np.arange(N // 4) * 1_000, 4) + rng.integers(2, size=N),
    "shuffled": lambda rng: rng.integers(10 * N, size=N),
    "very large": lambda rng: rng.integers(N, size=N) * 2**48,
    "negative": lambda rng: rng.integers(-N, N, size=N),
}


@pytest.mark.parametrize("kind", KEYS)
def test_distinct_keys_are_numpys_and_the_given_ones_are_left_alone(kind):
    keys = KEYS[kind](np.random.default_rng(0))
    before, (expected, inverse) = keys.copy(), np.unique(keys, return_inverse=True)
    found, place = distinct(keys)
    assert np.array_equal(found, expected) and np.array_equal(place, inverse)
    assert np.array_equal(unique(keys), expected)
    assert np.array_equal(keys, before) and not np.shares_memory(place, keys)


def test_numbering_counts_from_zero_and_takes_an_empty_mask():
    assert numbered(np.array([False, True, False, True])).tolist() == [-1, 0, 0, 1]
    assert numbered(np.zeros(0, dtype=bool)).tolist() == []
