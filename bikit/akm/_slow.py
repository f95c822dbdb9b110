"""The slow directions of a badly connected network, which the sketch does not leave to chance.

Where few movers join two groups of firms, noise moves one whole group against the other. A few
such directions then hold most of the bias, and random draws measure them poorly. With V scaled so
that V'SV = I, the part of S⁻¹ along them is VV'. The bias through that part is computed exactly,
and draws measure only what it leaves, as in Hutch++ (Meyer, Musco, Musco and Woodruff 2021).
This is unbiased for any V, so the directions need not be accurate.
"""

from typing import NamedTuple

import numpy as np

from bikit.akm._movers import Movers


class Slow(NamedTuple):
    directions: np.ndarray  # V, a column of potentials for each
    influence: np.ndarray  # what a unit of each match's ω adds to var_firm along them

    @classmethod
    def of(cls, movers: Movers, count: int, rng: np.random.Generator) -> "Slow":
        """Two steps of subspace iteration towards the largest var_firm for a given v'Sv."""
        graph, share = movers.twoway.graph, movers.shares[0][3][:, None]
        count = min(count, graph.n_firms - 1)
        firms = rng.normal(size=(graph.n_firms, count)) / np.sqrt(share)
        for _ in range(2):
            loads = share * (firms - share.T @ firms)
            x = np.zeros((graph.n_nodes, loads.shape[1]))
            x[graph.n_workers :] = loads
            for block in movers.in_blocks(x.shape[1]):
                x[:, block] = movers.solve(x[:, block])
            x -= share.T @ x[graph.n_workers :]
            values, vectors = np.linalg.eigh(_gram(movers, x, movers.twoway.weight))
            clear = values > 1e-12 * values.max()
            x = x @ (vectors[:, clear] / np.sqrt(values[clear]))
            firms = x[graph.n_workers :]
        fitted = movers.twoway.design @ x
        return cls(x, np.einsum("ij,ij->i", fitted @ (firms.T @ (share * firms)), fitted))

    def part(self, totals: np.ndarray) -> np.ndarray:
        """Of the potentials S⁻¹ × totals."""
        return self.directions @ (self.directions.T @ totals)

    def bias(self, movers: Movers, omega: np.ndarray) -> np.ndarray:
        """What errors of variance ω add to the moments of that part."""
        v = self.directions
        return movers.products(v, v @ _gram(movers, v, omega))

    def moved_by(self, omega: np.ndarray) -> np.ndarray:
        """About the first row of `bias`, and far quicker: along V, α falls as ψ rises."""
        return self.influence @ omega * np.array([1, 1, -1])


def _gram(movers: Movers, potentials: np.ndarray, weight: np.ndarray) -> np.ndarray:
    fitted = movers.twoway.design @ potentials
    return fitted.T @ (weight[:, None] * fitted)
