"""The outcomes as the standard errors see them, so that these need no pass over the rows.

Effects depend on the outcomes only through each cell's mean, and through the controls' products
with what varies inside matches. So a vector here has an entry for each cell, scaled by the root of
its weight, and then a few for those products. Vectors are columns.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from bikit._base import at_once, seeds, summing
from bikit._leave_out._blocks import Blocks
from bikit._leave_out._engine import Corrected
from bikit._leave_out._noise import Noise

_TOLERANCE = 1e-7


class Cells:
    """The regression on such vectors, and what is known of their noise.

    Attributes
    ----------
    y, e : the outcomes and their residuals
    scaled_residuals : e, scaled so that a unit's sum of squares is e'ê
    supplied, usual : the variance of each cell that has no residual, and a smooth version of it
    surprise : by match, the gap between those two
    """

    def __init__(self, result: Corrected) -> None:
        design, units = result.design, result.units
        self._result = result
        self.dummies, self.controls = design.dummies, design.controls
        self.match_weight, self._rows = design.dummies.weight, design.sample.match_rows
        self.match, self.unit, weight, deviation = _cells_of(result)
        self.n, self.root = len(weight), np.sqrt(weight)
        self._to_matches = summing(self.match, self.root).tocsr()
        self._to_units = summing(self.unit, np.ones(self.n)).tocsr()
        self.inside = result.measured.sums.inside - np.bincount(self.match, weight * deviation**2)

        self.blocks = Blocks(self.unit)
        self._levels = self._in_blocks(units.level_leverage(units.level >= 0))
        hat = self._in_blocks(result.measured.leverage)
        self._within = self._within_noise = np.zeros((0, 0))
        within_outcome = np.zeros(0)
        if self.controls is not None:
            for c in self.controls.unit_columns():
                u = self._to_matches.T @ self.controls.residuals(c)
                hat += self.blocks.products(u, u)
            self._within, back = _power(design.inside[0], 0.5), _power(design.inside[0], -0.5)
            self._within_noise = back @ result.measured.sums.scores @ back
            within_outcome = back @ design.inside[1]
        self._maker = (self.blocks.one == self.blocks.other) - hat + self._levels

        means = design.sample.match_means if self.controls else design.means
        means = means - design.component_means(means)
        self.y = np.r_[self.root * (means[self.match] + deviation), within_outcome][:, None]
        self.e = self.residuals(self.y)
        cross_fit = self.cross_fit(self.e)[: self.n, 0]
        product = self._to_units @ (self.e[: self.n, 0] * cross_fit)
        square = self._to_units @ cross_fit**2
        self.scaled_residuals = (
            cross_fit * np.sqrt(product.clip(0) / square.clip(1e-300))[self.unit]
        )

        variance = result.measured.supplied / self.match_weight
        self.surprise = self.unexpected(variance, result.measured.supplied != 0)
        self.supplied = variance[self.match]
        self.usual = (variance - self.surprise)[self.match].clip(0)

    def _in_blocks(self, by_match: np.ndarray) -> np.ndarray:
        one, other = self.blocks.one, self.blocks.other
        values = np.asarray(by_match[self.match[one], self.match[other]]).ravel()
        return self.root[one] * values * self.root[other]

    def _solved(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The effects of the dummies alone, and the coefficients on U."""
        sums = self._to_matches @ v[: self.n]
        effects = self.dummies.solve(self.dummies.z.T @ sums, _TOLERANCE)
        if self.controls is None:
            return effects, v[self.n :]
        return effects, self.controls.transposed(sums) + self._within @ v[self.n :]

    def _vector(self, by_match: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Values that are constant in a match, plus Uc."""
        if self.controls is None:
            return self._to_matches.T @ by_match
        by_cell = self._to_matches.T @ (by_match + self.controls.residuals(c))
        return np.vstack([by_cell, self._within.T @ c])

    def effects(self, v: np.ndarray) -> np.ndarray:
        effects, c = self._solved(v)
        return effects if self.controls is None else effects - self.controls.effects(c)

    def residuals(self, v: np.ndarray) -> np.ndarray:
        """Mv."""
        effects, c = self._solved(v)
        return v - self._vector(self.dummies.z @ effects, c)

    def influence(self, contrasts: np.ndarray) -> np.ndarray:
        """How each entry moves these weighted sums of the effects."""
        reach = self.dummies.z @ self.dummies.solve(contrasts, _TOLERANCE)
        return self._vector(reach, self.controls.moved_by(reach) if self.controls else reach)

    def times(self, blocks: np.ndarray, v: np.ndarray) -> np.ndarray:
        """A matrix with a block for each unit, times v."""
        return self._padded(self.blocks.times(blocks, v[: self.n]))

    def cross_fit(self, e: np.ndarray) -> np.ndarray:
        return self._padded(self.blocks.solve(self._maker, e[: self.n]))

    def level_twice(self, v: np.ndarray) -> np.ndarray:
        """As the estimates take a level that has no residual."""
        return v + self.times(self._levels, v)

    def _padded(self, v: np.ndarray) -> np.ndarray:
        more = len(self._within_noise)
        return np.vstack([v, np.zeros((more, v.shape[1]))]) if more else v

    def by_match(self, blocks: np.ndarray) -> np.ndarray:
        """From blocks of B in rows, what a unit of each match's ω adds to the estimate."""
        own = self.blocks.one == self.blocks.other
        cell = self.blocks.one[own]
        average = summing(self.match[cell], 1 / self.match_weight[self.match[cell]])
        return (average @ blocks[:, own].T).T

    def on_diagonal(self, by_match: np.ndarray) -> np.ndarray:
        return by_match[:, self.match[self.blocks.one]] * (self.blocks.one == self.blocks.other)

    def by_unit(self, vectors: np.ndarray, e: np.ndarray) -> np.ndarray:
        """Each unit's product of e with each of several vectors, as a row for each."""
        return np.array([(self._to_units @ (v * e)[: self.n]).ravel() for v in vectors])

    def robust_noise(self) -> Noise:
        """HC2. Unlike the leave-out noise it is never negative, as a single effect needs."""
        sums = sparse.csr_matrix((self.root * self.scaled_residuals, (self.unit, self.match)))
        supplied = np.bincount(self.match, self.root**2 * self.usual)
        between = np.eye(len(self._within)) - self._within @ self._within
        typical = np.mean(self.scaled_residuals**2 + self.usual)
        of_controls = typical * between + self._within @ self._within_noise @ self._within
        return Noise((sums.T @ sums).tocsr(), of_controls).plus(supplied)

    def if_alike(self, v: np.ndarray) -> np.ndarray:
        """v'Σv for each column, if all cells with a residual were equally noisy."""
        has_residual = self.scaled_residuals != 0
        noise = self.scaled_residuals @ self.scaled_residuals / max(has_residual.sum(), 1)
        return noise * has_residual @ v[: self.n] ** 2

    def as_measured(self, v: np.ndarray) -> np.ndarray:
        """v'Σv for columns that the regression fits, with the very noise of the estimates."""
        effects, c = self._solved(v)
        design, noise = self._result.design, self._result.measured.noise
        return noise.of_sums(design, self.dummies.z @ effects, c)[0].diagonal()

    def variance(self, vectors: np.ndarray, e: np.ndarray, supplied: np.ndarray) -> np.ndarray:
        """v'Σv between these vectors, added up over their columns.

        A unit's Σ is e times its cross-fit residual.
        """
        total = self.by_unit(vectors, e) @ self.by_unit(vectors, self.cross_fit(e)).T
        cells, within = vectors[:, : self.n], vectors[:, self.n :]
        flat = len(cells), -1
        total += (cells * supplied[:, None]).reshape(flat) @ cells.reshape(flat).T
        total += np.einsum("aik,ij,bjk->ab", within, self._within_noise, within, optimize=True)
        return (total + total.T) / 2

    def pure_noise(self, rng: np.random.Generator, draws: int) -> Iterator[np.ndarray]:
        """Outcomes with mean zero and about the errors' covariance, a few at a time.

        A unit's mean residual gets one sign, and each cell's gap from it another. One sign for all
        would keep the mirror image that a worker's residuals have in two units.
        """
        root = _power(self._within_noise, 0.5)
        of_cells = (self.scaled_residuals + np.sqrt(self.usual))[:, None]
        shared = self._unit_means(of_cells)
        n_units, size = self._to_units.shape[0], np.bincount(self.unit)[self.unit, None]
        n_signs = n_units + len(root) + self.n * (self.n > n_units)
        for q in seeds.signs(rng, n_signs, draws, at_once(10 * self.n)):
            v = shared * q[self.unit]
            if self.n > n_units:
                own = (of_cells - shared) * q[-self.n :]
                v += (own - self._unit_means(own)) * np.sqrt(size / (size - 1).clip(1))
            yield np.vstack([v, root @ q[n_units : n_units + len(root)]])

    def _unit_means(self, v: np.ndarray) -> np.ndarray:
        root = self.root[:, None]
        return root * (self._to_units @ (root * v) / (self._to_units @ root**2))[self.unit]

    def unexpected(self, values: np.ndarray, among: np.ndarray | bool = True) -> np.ndarray:
        """What a match's rows and weight do not predict of some values. Zero for the others."""
        among = np.broadcast_to(among, len(values))
        sizes = np.c_[
            np.ones(len(values)), self._rows, self.match_weight / self.match_weight.mean()
        ]
        slopes = np.linalg.lstsq(sizes[among], values[among], rcond=1e-10)[0]
        return among * (values - sizes @ slopes)


def _power(matrix: np.ndarray, power: float) -> np.ndarray:
    """Of a symmetric matrix, apart from the directions in which it is zero."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-10 * values.max(initial=0) + (power < 0) * 1e-10
    return vectors[:, kept] * values[kept] ** power @ vectors[:, kept].T


def _cells_of(result: Corrected) -> tuple[np.ndarray, ...]:
    """Each cell's match, unit and weight, and its mean residual less that of its match.

    They come in an order that owes nothing to that of the rows, since random draws follow it.
    """
    design, units = result.design, result.units
    if units.cell is None:
        return units.match, units.unit, design.dummies.weight, np.zeros(len(units.match))
    weight = np.bincount(units.cell, design.sample.w)
    e = np.bincount(units.cell, design.sample.w * design.residuals) / weight
    y = np.bincount(units.cell, design.sample.w * design.sample.y) / weight
    order = np.lexsort((e, y, units.match))
    _, first, unit = np.unique(units.unit[order], return_index=True, return_inverse=True)
    deviation = e - design.match_residuals[units.match]
    return units.match[order], first.argsort().argsort()[unit], weight[order], deviation[order]
