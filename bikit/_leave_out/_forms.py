"""Quadratic forms in the effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bikit._base import summing


@dataclass(frozen=True, eq=False)
class Form:
    """The covariance matrix of two effects, over some rows, about the means of some groups.

    Each array has an entry for a set of rows that share their two effects, such as a match.

    Attributes
    ----------
    nodes : the node of the first effect, and that of the second
    weight : of the rows
    group : codes from zero. Without them, all rows are one group.
    """

    nodes: tuple[np.ndarray, np.ndarray]
    weight: np.ndarray
    group: np.ndarray | None = None

    def __call__(self, x: np.ndarray, z: np.ndarray | None = None) -> np.ndarray:
        """The 2×2 matrix for effects x. With other effects z, it has x's in rows and z's in
        columns. Several columns of effects add up."""
        x = x.reshape(len(x), -1)
        left = [self.centred(x.take(node, axis=0)) for node in self.nodes]
        right = left if z is None else [self.centred(z.reshape(x.shape)[n]) for n in self.nodes]
        return np.array([[np.vdot(self.share[:, None] * a, b) for b in right] for a in left])

    @cached_property
    def share(self) -> np.ndarray:
        return self.weight / self.weight.sum()

    @cached_property
    def group_share(self) -> np.ndarray:
        return np.ones(1) if self.group is None else np.bincount(self.group, self.share)

    def centred(self, values: np.ndarray) -> np.ndarray:
        """Columns over the rows, less their groups' means."""
        if self.group is None:
            return values - self.share @ values
        means = summing(self.group, self.share) @ values / self.group_share[:, None]
        return values - means[self.group]

    def contrasts(self, side: int, values: np.ndarray, n_nodes: int) -> np.ndarray:
        """Loadings on the nodes that give one effect's covariance with each of these columns."""
        return summing(self.nodes[side], self.share, n_nodes) @ self.centred(values)

    def means(self, side: int, n_nodes: int) -> sparse.csc_matrix:
        """Loadings on the nodes that give each group's mean of one effect."""
        group = np.zeros(len(self.share), dtype=int) if self.group is None else self.group
        loadings = self.share / self.group_share[group]
        shape = n_nodes, len(self.group_share)
        return sparse.csr_matrix((loadings, (self.nodes[side], group)), shape).tocsc()


def three(matrix: np.ndarray) -> np.ndarray:
    """The two variances and the covariance in a form's matrix, or in each of several."""
    covariance = (matrix[..., 0, 1] + matrix[..., 1, 0]) / 2
    return np.stack([matrix[..., 0, 0], matrix[..., 1, 1], covariance], axis=-1)


def correlation(one: float, other: float, covariance: float) -> float:
    return covariance / np.sqrt(one * other) if one > 0 and other > 0 else np.nan
