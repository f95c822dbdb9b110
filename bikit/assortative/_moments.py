"""Moments of a match: in the data, by simulation (equations 9 and 11), and by equation (13)."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, combinations_with_replacement, product

import numpy as np

from bikit._base import checks
from bikit._linear import Standardised
from bikit.assortative._errors import STEP, Errors
from bikit.assortative._market import Match, matrix_of, within_markets
from bikit.errors import DataError

NAMED = ("all", "paper", "sorting", "within")
_CELLS_AT_ONCE = 300_000  # simulated workers in memory
_MAX_GRID = 20_000

Custom = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
Choice = str | Sequence[tuple[Hashable, Hashable]] | Custom


@dataclass(frozen=True)
class Moments:
    """Means of products of a worker feature f with a firm feature g, or with another f about its
    firm's mean. ``keep`` picks from all of these, listed row by row. θ is for the standardised
    traits x and z."""

    x: Standardised
    z: Standardised
    f: Standardised
    g: Standardised
    capacity: np.ndarray
    market: np.ndarray  # of each firm
    keep: np.ndarray
    names: list[str]
    errors: tuple[Errors, Errors]
    custom: Custom | None = None

    @property
    def within_share(self) -> float:
        """Of the degrees of freedom that workers have, those that are left within firms."""
        n = len(self.x.values)
        return (n - len(self.capacity)) / (n - self.market.max())

    @property
    def scale(self) -> np.ndarray:
        """What θ is divided by to be in the traits' own units."""
        return np.r_[self.x.scale, self.z.scale]

    @property
    def units(self) -> np.ndarray:
        """What the moments are multiplied by to be in the columns' own units."""
        if self.custom:
            return np.ones(len(self.names))
        return np.outer(self.f.scale, np.r_[self.g.scale, self.f.scale]).take(self.keep)

    @property
    def error_scale(self) -> np.ndarray:
        """For each coefficient, the standard deviation of the error on its side."""
        return np.repeat([law.sd for law in self.errors], [len(self.x.names), len(self.z.names)])

    @property
    def is_symmetric(self) -> bool:
        """Whether θ and -θ give the same matches."""
        return all(law.is_symmetric for law in self.errors)

    def indices(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x'α and z'β."""
        alpha, beta = np.split(theta, [len(self.x.names)])
        return self.x.values @ alpha, self.z.values @ beta

    def matches(
        self, theta: np.ndarray, draws: int, seed: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of simulated matches, each as its workers and its firms from worst to best.

        One market follows another, so that its workers fill exactly its own firms.
        """
        rng = np.random.default_rng(seed)
        of_workers, of_firms = self.indices(theta)
        workers_market = np.repeat(self.market, self.capacity)
        at_once = max(1, _CELLS_AT_ONCE // len(of_workers))
        for done in range(0, draws, at_once):
            count = min(at_once, draws - done)
            v = of_workers + self.errors[0].draw((count, len(of_workers)), rng)  # equation (1)
            u = of_firms + self.errors[1].draw((count, len(of_firms)), rng)  # equation (2)
            v += 2 * np.ptp(v) * workers_market
            u += 2 * np.ptp(u) * self.market
            yield np.argsort(v), np.argsort(u)

    def firm_sums(self, values: np.ndarray, workers: np.ndarray, firms: np.ndarray) -> np.ndarray:
        """Each column's total at each firm, as (draws, firms in their given order, columns)."""
        places = self.capacity[firms].ravel()
        sums = np.add.reduceat(values.take(workers.ravel(), axis=0), np.cumsum(places) - places)
        return sums.reshape(*firms.shape, -1)

    def of(self, workers: np.ndarray, firms: np.ndarray) -> np.ndarray:
        """One row for each draw, in which the firms, in order, take the workers in order."""
        if self.custom:
            employers = (np.repeat(row, self.capacity[row]) for row in firms)
            values = [
                self.custom(self.x.original[i], self.z.original[j], j)
                for i, j in zip(workers, employers, strict=True)
            ]
            return np.array(values, dtype=float).reshape(len(firms), -1)
        f = self.f.values
        sums = self.firm_sums(f, workers, firms)
        across = sums.swapaxes(1, 2)
        sorting = across @ self.g.values[firms]  # equation (8)
        within = f.T @ f - across @ (sums / self.capacity[firms, None])  # equation (10)
        return np.dstack([sorting, within]).reshape(len(firms), -1)[:, self.keep] / len(f)

    def observed(self) -> np.ndarray:
        return self.of(np.arange(len(self.x.values))[None], np.arange(len(self.capacity))[None])[0]

    def simulated(self, theta: np.ndarray, draws: int, seed: int) -> np.ndarray:
        return np.vstack([self.of(*batch) for batch in self.matches(theta, draws, seed)])

    def quadrature(self, theta: np.ndarray) -> np.ndarray:
        """Equation (13): integrate over the quantile q at which workers and firms meet.

        Firms' quantiles are weighted by capacity. Colleagues are independent given q, so the
        variance within firms is what E[f | q] leaves, less a degree of freedom for each firm.
        Several markets count as one here, and the correction of `_finite` makes up for that.
        """
        f = self.f.values
        of_workers, of_firms = self.indices(theta)
        ends_f, mean_f = _given_quantile(of_workers, np.ones(len(f)), f, self.errors[0])
        ends_g, mean_g = _given_quantile(of_firms, self.capacity, self.g.values, self.errors[1])
        q = np.sort(np.r_[ends_f, ends_g])
        f_given_q = mean_f[np.searchsorted(ends_f, q)]
        g_given_q = mean_g[np.searchsorted(ends_g, q)]
        f_dq = f_given_q.T * np.diff(q, prepend=0)
        sorting = f_dq @ g_given_q
        within = self.within_share * (f.T @ f / len(f) - f_dq @ f_given_q)
        return np.hstack([sorting, within]).take(self.keep)


def _given_quantile(
    index: np.ndarray, weight: np.ndarray, features: np.ndarray, errors: Errors
) -> tuple[np.ndarray, np.ndarray]:
    """Cut index + error into narrow cells. Return their upper quantiles and mean features.

    Sharing each agent between the two nearest points of a grid makes this linear in their number.
    """
    place = index / (STEP * errors.sd)
    place -= np.floor(place.min())
    if place.max() > _MAX_GRID:  # close the empty stretches around outliers, which changes nothing
        order = np.argsort(place)
        gaps = np.maximum(np.diff(place[order], prepend=0) - len(errors.cells) - 2, 0)
        place[order] -= np.cumsum(np.floor(gaps))
    below = place.astype(int)
    share_above = place - below
    sums = []
    for values in (weight, *(weight * features.T)):
        above = np.bincount(below, values * share_above)
        on_grid = np.append(np.bincount(below, values) - above, 0) + np.append(0, above)
        sums.append(np.convolve(on_grid, errors.cells))
    mass = np.maximum(sums[0], 1e-300)
    ends = np.cumsum(mass)
    return ends / ends[-1], np.transpose(sums[1:] / mass)


def columns_of(choice: Choice) -> list[Hashable]:
    """Those that the moments need, besides the traits."""
    if isinstance(choice, str):
        checks.choice("moments", choice, NAMED)
    if isinstance(choice, str) or callable(choice):
        return []
    if not choice or any(isinstance(pair, str) or len(pair) != 2 for pair in choice):
        raise DataError(
            f"moments must be pairs of column names, such as [('ses', 'size')], not {choice!r}."
        )
    return list(dict.fromkeys(chain(*choice)))


def chosen(match: Match, choice: Choice, errors: tuple[Errors, Errors]) -> Moments:
    f = match.x
    g = match.z
    capacity = np.bincount(match.firm)
    if callable(choice):
        made = Moments(f, g, f, g, capacity, match.market, np.arange(0), [], errors, choice)
        if not np.isfinite(values := made.observed()).all():
            raise DataError("The function given as moments returned missing or infinite values.")
        return replace(made, names=[f"moment {k + 1}" for k in range(len(values))])
    if isinstance(choice, str):
        pairs = list(product(f.names, g.names)) * (choice != "within")
        if choice != "sorting":
            within = combinations_with_replacement(f.names, 2)
            pairs += [(a, b) for a, b in within if a == b or choice != "paper"]
    else:
        pairs = list(choice)
        columns = columns_of(choice)
        fixed = match.frame[columns].groupby(match.firm).nunique().max() == 1
        features = matrix_of(match.frame, list(fixed.index[~fixed]), "moment")
        f = within_markets(*features, match.market[match.firm])
        if fixed.any():
            first_rows = match.frame.groupby(match.firm).head(1)
            g = within_markets(
                *matrix_of(first_rows, list(fixed.index[fixed]), "moment"), match.market
            )
        if bad := [p for p in pairs if p[0] not in f.names or p[1] not in f.names + g.names]:
            raise DataError(
                f"In {bad[0]!r}, both columns must be numeric, and the first must vary within "
                f"firms."
            )
    second = g.names + f.names
    keep = np.array([f.names.index(a) * len(second) + second.index(b) for a, b in pairs])
    labels = [f"{'sorting' if b in g.names else 'within'}: {a} × {b}" for a, b in pairs]
    return Moments(match.x, match.z, f, g, capacity, match.market, keep, labels, errors)
