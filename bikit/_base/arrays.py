"""Sorting, grouping and adding up by integer keys.

Positions are int64 by name. With NumPy 1 on Windows the default is int32, which the product of two
positions overflows.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

_AT_ONCE = 4_000_000  # numbers in a working array


def numbered(mask: np.ndarray) -> np.ndarray:
    """For each entry, the number from zero of the last true one up to there."""
    number = mask.astype(np.int64)
    number[:1] -= 1
    return np.cumsum(number, out=number)


def pair_keys(first: np.ndarray, second: np.ndarray, n: int) -> np.ndarray:
    """One integer for each pair, in the pairs' order. The second of each is below n."""
    keys = np.multiply(first, n, dtype=np.int64)
    keys += second
    return keys


def unique(keys: np.ndarray) -> np.ndarray:
    """The sorted distinct keys. NumPy's own function hashes them, which is many times slower."""
    ordered = np.sort(keys)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct keys, and each key's position among them."""
    if not len(keys) or keys.dtype != np.int64 or keys.min() < 0:
        return np.unique(keys, return_inverse=True)
    if (top := int(keys.max())) < 4 * len(keys):  # then a table of all keys needs no sort
        used = np.zeros(top + 1, dtype=bool)
        used[keys] = True
        return np.flatnonzero(used), numbered(used)[keys]
    # Rows by worker are nearly sorted, and a stable sort only mends their order.
    nearly_sorted = np.mean(np.diff(keys[:: len(keys) // 500 + 1], prepend=0) >= 0) > 0.8
    order = np.argsort(keys, kind="stable" if nearly_sorted else None)
    ordered, place = keys[order], np.empty_like(keys)
    is_new = np.r_[True, ordered[1:] != ordered[:-1]]
    place[order] = numbered(is_new)
    return ordered[is_new], place


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The concatenation of ``arange(start, start + count)`` over both arrays."""
    before = np.cumsum(counts, dtype=np.int64) - counts
    return np.repeat(starts - before, counts) + np.arange(
        counts.sum(dtype=np.int64), dtype=np.int64
    )


def totals(index: np.ndarray, values: np.ndarray, n: int) -> np.ndarray:
    return np.bincount(index, values, n).astype(float, copy=False)  # even if there are no values


def is_constant(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each group, whether all its values are the same."""
    some = np.empty(group.max() + 1, dtype=values.dtype)
    some[group] = values
    return np.bincount(group, values != some[group]) == 0


def mean_by(group: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """For each entry, the weighted mean of its group."""
    return np.bincount(group, weight * values)[group] / np.bincount(group, weight)[group]


def summing(group: np.ndarray, values: np.ndarray, n: int | None = None) -> sparse.csc_matrix:
    """The matrix that multiplies rows by values and adds them up in n groups."""
    shape = None if n is None else (n, len(group))
    return sparse.csc_matrix((values, group, np.arange(len(group) + 1)), shape)


def indicators(codes: np.ndarray, n: int) -> sparse.csr_matrix:
    """A dummy for each of n codes."""
    return sparse.csr_matrix(
        (np.ones(len(codes)), codes, np.arange(len(codes) + 1)), (len(codes), n)
    )


def incidence(tail: np.ndarray, head: np.ndarray, n: int, sign: float = -1.0) -> sparse.csr_matrix:
    """One row for each edge among n nodes, with 1 at its tail and ``sign`` at its head."""
    ends, starts = np.column_stack([tail, head]).ravel(), 2 * np.arange(len(tail) + 1)
    return sparse.csr_matrix((np.tile([1.0, sign], len(tail)), ends, starts), (len(tail), n))


def at_once(size: int) -> int:
    """How many things, of so many numbers each, to work on together. This bounds memory."""
    return max(1, _AT_ONCE // size) if size else 2**62


def blocks(n: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most ``size`` that cover n items, to keep memory in bounds."""
    size = max(1, size)
    return (slice(start, min(start + size, n)) for start in range(0, n, size))
