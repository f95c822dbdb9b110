"""Moments of a match: in the data, by simulation (equations 9 and 11), and by equation (13)."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, product

import numpy as np

from bikit._base import checks
from bikit._linear import Standardised
from bikit.assortative._errors import STEP, Errors
from bikit.assortative._market import Market, matrix_of
from bikit.errors import DataError

NAMED = ("all", "paper", "sorting", "within")
_CELLS_AT_ONCE = 300_000
_MAX_GRID = 20_000

Custom = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Choice = str | Sequence[tuple[Hashable, Hashable]] | Custom


@dataclass(frozen=True)
class Moments:
    """Means of products of a worker feature f with a firm feature g, or with another f about its
    firm's mean. ``keep`` picks from all of these, listed row by row. θ is for standardised
    traits."""

    x: Standardised
    z: Standardised
    f: Standardised
    g: Standardised
    capacity: np.ndarray
    keep: np.ndarray
    names: list[str]
    errors: tuple[Errors, Errors]
    custom: Custom | None = None

    @property
    def scale(self) -> np.ndarray:
        """What θ is divided by to be in the traits' own units."""
        return np.r_[self.x.scale, self.z.scale]

    @property
    def units(self) -> np.ndarray:
        """What the moments are multiplied by to be in the columns' own units."""
        if self.custom is not None:
            return np.ones(len(self.names))
        return np.outer(self.f.scale, np.r_[self.g.scale, self.f.scale]).ravel()[self.keep]

    @property
    def error_scale(self) -> np.ndarray:
        """For each coefficient, the standard deviation of the error on its side."""
        return np.repeat([law.sd for law in self.errors], [len(self.x.names), len(self.z.names)])

    @property
    def is_symmetric(self) -> bool:
        """Whether θ and -θ give the same matches."""
        return all(law.is_symmetric for law in self.errors)

    def indices(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        k = len(self.x.names)
        return self.x.values @ theta[:k], self.z.values @ theta[k:]

    def matches(
        self, theta: np.ndarray, draws: int, seed: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of simulated markets, each as its workers and its firms from worst to best."""
        rng, (h, g) = np.random.default_rng(seed), self.indices(theta)
        step = max(1, _CELLS_AT_ONCE // len(h))
        for start in range(0, draws, step):
            n = min(step, draws - start)
            v, u = (
                index + law.draw((n, len(index)), rng)
                for index, law in zip((h, g), self.errors, strict=True)
            )
            yield np.argsort(v), np.argsort(u)

    def firm_sums(self, values: np.ndarray, workers: np.ndarray, firms: np.ndarray) -> np.ndarray:
        """Each column's total at each firm, as (columns, markets, firms in their given order)."""
        places = self.capacity[firms].ravel()
        starts = np.cumsum(places) - places
        sums = [np.add.reduceat(column.take(workers.ravel()), starts) for column in values.T.copy()]
        return np.reshape(sums, (-1, *firms.shape))

    def of(self, workers: np.ndarray, firms: np.ndarray) -> np.ndarray:
        """One row for each market in which the firms, in order, take the workers in order."""
        if self.custom is not None:
            x, z = self.x.original, self.z.original
            employers = (np.repeat(row, self.capacity[row]) for row in firms)
            found = [self.custom(x[i], z[j], j) for i, j in zip(workers, employers, strict=True)]
            return np.array(found, dtype=float).reshape(len(firms), -1)
        f, sums = self.f.values, self.firm_sums(self.f.values, workers, firms).transpose(1, 0, 2)
        within = f.T @ f - sums / self.capacity[firms][:, None] @ sums.transpose(0, 2, 1)
        return self._picked(sums @ self.g.values[firms], within) / len(f)

    def _picked(self, sorting: np.ndarray, within: np.ndarray) -> np.ndarray:
        return np.concatenate([sorting, within], axis=-1).reshape(*sorting.shape[:-2], -1)[
            ..., self.keep
        ]

    def observed(self) -> np.ndarray:
        return self.of(np.arange(len(self.x.values))[None], np.arange(len(self.capacity))[None])[0]

    def simulated(self, theta: np.ndarray, draws: int, seed: int) -> np.ndarray:
        return np.concatenate([self.of(*batch) for batch in self.matches(theta, draws, seed)])

    def _side(self, side: int, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Remembered, since a derivative moves one side's coefficients and not the other's."""
        key, known = coefficients.tobytes(), vars(self).setdefault(f"_known_{side}", {})
        if (found := known.get(key)) is None:
            traits, features = (self.z, self.g) if side else (self.x, self.f)
            weight = self.capacity if side else np.ones(len(traits.values))
            index = traits.values.dot(coefficients)
            found = _given_quantile(index, weight, features.values, self.errors[side])
            if len(known) > 64:
                known.clear()
            known[key] = found
        return found

    def quadrature(self, theta: np.ndarray) -> np.ndarray:
        """Integrate over the quantile q at which workers and firms meet.

        Firms' quantiles are weighted by capacity. Colleagues are independent given q, so the
        variance within firms is what E[f | q] leaves, less a degree of freedom for each firm.
        """
        f, n, k = self.f.values, len(self.f.values), len(self.x.names)
        ends, mean_f = self._side(0, theta[:k])
        other_ends, mean_g = self._side(1, theta[k:])
        cuts = np.sort(np.r_[ends, other_ends])
        at_f, at_g = mean_f[np.searchsorted(ends, cuts)], mean_g[np.searchsorted(other_ends, cuts)]
        weighted = at_f.T * np.diff(cuts, prepend=0)
        within = (1 - len(self.capacity) / n) * (f.T @ f / n - weighted @ at_f)
        return self._picked(weighted @ at_g, within)


def _given_quantile(
    index: np.ndarray, weight: np.ndarray, features: np.ndarray, errors: Errors
) -> tuple[np.ndarray, np.ndarray]:
    """Cut index + error into narrow cells. Return their upper quantiles and mean features.

    Sharing each agent between the two nearest points of a grid makes this linear in their number.
    """
    place = index / (STEP * errors.sd)
    place = np.clip(place - np.floor(place.min()), 0, None)
    if place.max() > _MAX_GRID:  # close the empty stretches around outliers, which changes nothing
        order = np.argsort(place)
        gaps = np.maximum(np.diff(place[order], prepend=0) - len(errors.cells) - 2, 0)
        place[order] -= np.cumsum(np.floor(gaps))
    low = place.astype(np.int64)
    upper, size = place - low, int(low.max()) + 2
    sums = []
    for values in (weight, *(weight * features.T)):
        above = np.bincount(low, values * upper, size)
        sums.append(
            np.convolve(np.bincount(low, values, size) - above + np.roll(above, 1), errors.cells)
        )
    mass = np.maximum(sums[0], 1e-300)
    ends = np.cumsum(mass)
    return ends / ends[-1], np.transpose(sums[1:] / mass)


def columns_of(choice: Choice) -> list[Hashable]:
    if callable(choice):
        return []
    if isinstance(choice, str):
        checks.choice("moments", choice, NAMED)
        return []
    if not choice or any(isinstance(pair, str) or len(pair) != 2 for pair in choice):
        raise DataError(
            f"moments must be pairs of column names, such as [('ses', 'size')], not {choice!r}."
        )
    return list(dict.fromkeys(name for pair in choice for name in pair))


def chosen(market: Market, choice: Choice, errors: tuple[Errors, Errors]) -> Moments:
    f, g = market.x, market.z
    if callable(choice):
        made = Moments(f, g, f, g, market.capacity, np.arange(0), [], errors, choice)
        if not np.isfinite(values := made.observed()).all():
            raise DataError("The function given as moments returned missing or infinite values.")
        return replace(made, names=[f"moment {k + 1}" for k in range(len(values))])
    if isinstance(choice, str):
        pairs = list(product(f.names, g.names)) * (choice != "within")
        if choice != "sorting":
            within = combinations_with_replacement(f.names, 2)
            pairs += [(a, b) for a, b in within if a == b or choice != "paper"]
    else:
        pairs, columns = [(a, b) for a, b in choice], columns_of(choice)
        fixed = market.frame[columns].groupby(market.firm).nunique().max() == 1
        values, names = matrix_of(market.frame, [c for c in columns if not fixed[c]], "moment")
        f = Standardised.of(values, names)
        g = market.of_firms(list(fixed.index[fixed]), "moment") if fixed.any() else g
        if bad := [p for p in pairs if p[0] not in f.names or p[1] not in f.names + g.names]:
            raise DataError(
                f"In {bad[0]!r}, both columns must be numeric, and the first must vary within "
                f"firms."
            )
    second = g.names + f.names
    keep = np.array([f.names.index(a) * len(second) + second.index(b) for a, b in pairs])
    labels = [f"{'sorting' if b in g.names else 'within'}: {a} × {b}" for a, b in pairs]
    return Moments(market.x, market.z, f, g, market.capacity, keep, labels, errors)
