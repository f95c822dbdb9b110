"""Columns with mean zero and variance one, which is what searches and sieves work on."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np


class Standardised(NamedTuple):
    """``values`` has a row for each observation and a column for each name.

    ``mean`` may have those rows too, where groups of them are centred apart.
    """

    values: np.ndarray
    names: list[Hashable]
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, names: list[Hashable]) -> "Standardised":
        """A constant column becomes zero."""
        columns = values.T.copy()  # sums along a row are quicker
        mean, varies = columns.mean(axis=1), np.ptp(columns, axis=1) > 0
        scale = np.where(varies, columns.std(axis=1), 1.0)
        return cls((values - mean) / scale * varies, names, mean, scale)

    def taking(self, rows: np.ndarray) -> "Standardised":
        means = np.broadcast_to(self.mean, self.values.shape)
        return self._replace(values=self.values[rows], mean=means[rows])

    def like(self, values: np.ndarray) -> np.ndarray:
        """Other rows, in the same standard units."""
        return (values - self.mean) / self.scale

    @property
    def original(self) -> np.ndarray:
        return self.mean + self.scale * self.values
