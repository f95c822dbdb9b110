"""Confidence sets for one complementarity that need no normal approximation, in standard units.

A value is in the set if the objective, minimised over all else, rises there by less than a critical
value. With a strong signal that is the χ²(1) quantile. With a weak one the sieve's many terms fit
noise, as many weak instruments do, and it is larger.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bikit.results import critical_value
from bikit.transport._objective import Objective, Solution
from bikit.transport._search import CEILING, FLOOR, ROUGH, Axes, descend, other_starts

_SIZES = np.array([FLOOR, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 100, CEILING])
_WEAK = 1.5  # a signal is weak up to this many times the largest critical value
_HOPELESS = 10  # no descent is tried from a start at infinity that is this many times too high


def conditional_critical_value(level: float, terms: int, signal: float) -> float:
    """Moreira's (2003), for a ratio with ``terms`` instruments that peaks at ``signal``."""
    noise = special.chdtri(max(terms - 1, 1), np.arange(0.5, 400) / 400) * (terms > 1)
    shares = (1 - noise / max(signal + terms - 1, 1e-9)).clip(0)

    def excess(value: float) -> float:
        return special.chdtrc(1, value * shares).mean() - (1 - level)

    most = special.chdtri(terms, 1 - level)  # with no signal at all
    return most if excess(most) >= 0 else optimize.brentq(excess, 0, most)


class Minimum(NamedTuple):
    """What the profiles of all entries of A start from."""

    objective: Objective
    best: Solution
    inflation: np.ndarray  # each entry's sandwich variance, over that which the objective implies
    freedom: int | None  # of Student's t, for clusters


class Profile:
    """Of the free entry of A at this place among the parameters."""

    def __init__(self, minimum: Minimum, place: int, level: float) -> None:
        self.objective, self.best, inflation, freedom = minimum
        self.level = level
        self.diagonal = self.objective.diagonal
        self.axes = Axes.of(self.best.a, self.diagonal)
        self.entry = tuple(np.argwhere(self.objective.free)[place])
        self.estimate = self.best.a[self.entry]
        self.grid = np.unique([*-_SIZES, self.estimate, *_SIZES])
        self.rise = cache(self._rise)

        normal = critical_value(level)
        student = special.stdtrit(freedom, (1 + level) / 2) if freedom else normal
        self.unit = inflation[place] * (student / normal) ** 2  # the rise that is one unit of χ²
        # The instruments are the terms that make the wage's slope in this skill vary.
        self.terms = self.objective.sieve.slopes[self.entry[0], 1:].any(axis=0).sum()
        self.most = special.chdtri(self.terms, 1 - level)

    def _above_best(self, other: Solution) -> float:
        return (other.distance - self.best.distance) / self.unit

    def _rise(self, value: float) -> float:
        """The other entries start as they are, in proportion, or at a middling size."""
        ratio = abs(value) / max(abs(self.estimate), FLOOR)
        # The demands fix the ratios of entries, so the floor must sink with the one that is held.
        floor = FLOOR * np.clip(ratio, 1e-3, 1)
        sizes = self.axes.sizes
        choices = np.clip([sizes, ratio * sizes, np.full_like(sizes, 0.1)], floor, CEILING)
        turned = [] if self.diagonal else other_starts(self.best.a, diagonal=False)
        starts = []
        for a in (*map(self.axes.matrix, choices), *turned):
            a[self.entry] = value
            if np.linalg.matrix_rank(a) == len(sizes):
                starts.append(self.objective.given(a))
        best = min(starts, key=self._above_best)
        if abs(value) < CEILING or self._above_best(best) <= _HOPELESS * self.most:
            best = descend(self.objective, best, ROUGH, self.entry, floor=floor)[0]
        return self._above_best(best)

    @cached_property
    def at_infinity(self) -> float:
        """A full A can grow along any direction, and then takes all its entries with it."""
        if self.diagonal:
            return self.rise(np.copysign(CEILING, self.estimate))
        start = self.objective.given(self.axes.matrix(np.r_[CEILING, self.axes.sizes[1:]]))
        return self._above_best(descend(self.objective, start, ROUGH, infinite=True)[0])

    @cached_property
    def in_ratios(self) -> float:
        """The most that the objective rises with flat wages, at even and at uneven ratios of sizes.

        Noise in the demands' cross effects pulls on those ratios, and only this signal resists.
        """
        if (count := len(self.axes.sizes)) == 1:
            return np.inf
        ratios = np.vstack([np.ones(count), 1 - 0.99 * np.eye(count)])
        flat = map(self.axes.matrix, FLOOR * ratios)
        return max(self._above_best(self.objective.given(a)) for a in flat)

    @cached_property
    def critical(self) -> float:
        """The rise at infinity measures the demand's signal, and that at zero the wage's."""
        at_zero = self.rise(np.copysign(FLOOR, self.estimate)) if self.diagonal else 0
        signal = min(max(at_zero, self.at_infinity), self.in_ratios)
        return conditional_critical_value(self.level, self.terms, max(signal, 0))

    def is_weak(self) -> bool:
        return min(self.at_infinity, self.in_ratios) <= _WEAK * self.most

    def reaches_infinity(self) -> bool:
        return self.at_infinity <= self.most and self.at_infinity <= self.critical

    def _excess(self, value: float) -> float:
        return self.rise(value) - self.critical

    def _end(self, value: float, direction: int) -> float:
        """Walk along the grid from a value in the set, until the set is left."""
        for outer in self.grid[direction * self.grid > direction * value][::direction]:
            if self._excess(outer) > 0:
                if max(abs(value), abs(outer)) <= FLOOR:
                    return 0.0
                return optimize.brentq(self._excess, value, outer, xtol=1e-7, rtol=1e-5)
            value = outer
        return direction * np.inf

    def _piece(self, value: float) -> tuple[float, float]:
        return self._end(value, -1), self._end(value, 1)

    def interval(self) -> tuple[float, float]:
        """The piece around the estimate, left open if the set is unbounded."""
        if not self.reaches_infinity():
            return self._piece(self.estimate)
        if not self.diagonal:
            return -np.inf, np.inf
        if self.estimate > 0:
            return self._end(self.estimate, -1), np.inf
        return -np.inf, self._end(self.estimate, 1)

    def pieces(self) -> list[tuple[float, float]]:
        if not self.diagonal and self.reaches_infinity():
            return [self.interval()]
        return sorted({self._piece(value) for value in self.grid if self._excess(value) <= 0})
