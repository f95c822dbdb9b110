"""Sorting, grouping and adding up by integer keys.

Positions are int64 by name. With NumPy 1 on Windows the default is int32, which the product of two
positions overflows.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse


def _starts(ordered: np.ndarray) -> np.ndarray:
    new = np.ones(len(ordered), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:])
    return new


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


def _nearly_sorted(keys: np.ndarray) -> bool:
    """As rows by worker are. A stable sort then only mends the order, and is the quickest."""
    return bool((np.diff(keys[:: len(keys) // 500 + 1]) >= 0).sum() > 400)


def unique(keys: np.ndarray) -> np.ndarray:
    """The sorted distinct keys. NumPy's own function hashes them, which is many times slower."""
    ordered = np.sort(keys, kind="stable" if _nearly_sorted(keys) else None)
    return ordered.compress(_starts(ordered))


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct keys, and each key's position among them."""
    n, bits = len(keys), len(keys).bit_length()
    if n < 2_500 or keys.dtype != np.int64 or keys.min() < 0:
        return np.unique(keys, return_inverse=True)
    if (top := int(keys.max())) < 4 * n:
        used = np.zeros(top + 1, dtype=bool)
        used[keys] = True
        return np.flatnonzero(used), keys.copy() if used.all() else numbered(used)[keys]
    if (stable := _nearly_sorted(keys)) or top.bit_length() + bits > 63:
        order = np.argsort(keys, kind="stable" if stable else None)
        ordered = keys[order]
    else:  # a plain sort, with each position in the low bits, is far quicker than an argsort
        ordered = (keys << bits) | np.arange(n)
        ordered.sort()
        order = ordered & (2**bits - 1)
        ordered >>= bits
    new = _starts(ordered)
    found, place = ordered.compress(new), ordered  # whose memory is used again
    place[order] = numbered(new)
    return found, place


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The concatenation of ``arange(start, start + count)`` over both arrays."""
    before = np.cumsum(counts, dtype=np.int64) - counts
    return np.repeat(starts - before, counts) + np.arange(
        counts.sum(dtype=np.int64), dtype=np.int64
    )


def totals(index: np.ndarray, values: np.ndarray, n: int) -> np.ndarray:
    return np.bincount(index, values, n).astype(float, copy=False)  # even if there are no values


def summing(group: np.ndarray, values: np.ndarray) -> sparse.csc_matrix:
    """The matrix that multiplies rows by values and adds them up by group."""
    return sparse.csc_matrix((values, group, np.arange(len(group) + 1)))


def indicators(codes: np.ndarray, n: int) -> sparse.csr_matrix:
    """A dummy for each of n codes."""
    return sparse.csr_matrix(
        (np.ones(len(codes)), codes, np.arange(len(codes) + 1)), (len(codes), n)
    )


def incidence(tail: np.ndarray, head: np.ndarray, n: int, sign: float = -1.0) -> sparse.csr_matrix:
    """One row for each edge among n nodes, with 1 at its tail and ``sign`` at its head."""
    ends, starts = np.column_stack([tail, head]).ravel(), 2 * np.arange(len(tail) + 1)
    return sparse.csr_matrix((np.tile([1.0, sign], len(tail)), ends, starts), (len(tail), n))


def blocks(n: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most ``size`` that cover n items, to keep memory in bounds."""
    size = max(1, size)
    return (slice(start, min(start + size, n)) for start in range(0, n, size))
