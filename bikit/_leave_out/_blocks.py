"""Matrices with a block for each unit. Units of one size are worked on together."""

from collections.abc import Iterator

import numpy as np


class Blocks:
    """A matrix is a flat array, with an entry for each pair (``one``, ``other``) in a unit."""

    def __init__(self, unit: np.ndarray) -> None:
        size = np.bincount(unit)[unit]
        order = np.argsort(unit, kind="stable")
        sizes = np.flatnonzero(np.bincount(size))
        self.members = [order[size[order] == m].reshape(-1, m) for m in sizes]
        self.one = np.concatenate([np.repeat(m, m.shape[1], 1).ravel() for m in self.members])
        self.other = np.concatenate([np.tile(m, m.shape[1]).ravel() for m in self.members])

    def products(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The blocks of uv'."""
        stacks = (
            np.einsum("gik,gjk->gij", u[m], v[m], optimize=m.shape[1] > 8) for m in self.members
        )
        return np.concatenate([stack.ravel() for stack in stacks])

    def times(self, matrix: np.ndarray, v: np.ndarray) -> np.ndarray:
        product = np.empty(v.shape)
        for members, stack in self._stacks(matrix):
            product[members] = stack * v[members] if stack.shape[1] == 1 else stack @ v[members]
        return product

    def solve(self, matrix: np.ndarray, v: np.ndarray) -> np.ndarray:
        x = np.empty(v.shape)
        for members, stack in self._stacks(matrix):
            single = stack.shape[1] == 1
            x[members] = v[members] / stack if single else np.linalg.solve(stack, v[members])
        return x

    def _stacks(self, matrix: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        start = 0
        for members in self.members:
            size = members.shape[1]
            stop = start + members.size * size
            yield members, matrix[start:stop].reshape(-1, size, size)
            start = stop
