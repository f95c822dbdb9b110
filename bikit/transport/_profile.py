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
from bikit.transport._problem import Problem, Solution
from bikit.transport._search import CEILING, FLOOR, ROUGH, Axes, Entry, descend, other_starts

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


class Profile:
    """``unit`` is the rise in the objective that counts as one unit of χ²."""

    def __init__(
        self, problem: Problem, best: Solution, entry: Entry, level: float, unit: float
    ) -> None:
        self.problem, self.best, self.entry = problem, best, entry
        self.level, self.unit, self.estimate = level, unit, best.a[entry]
        self.terms = problem.sieve.n_curved_terms(entry[0])
        self.most = special.chdtri(self.terms, 1 - level)
        self.grid = np.unique([*-_SIZES, self.estimate, *_SIZES])
        self.rise = cache(self._rise)

    def _above_best(self, other: Solution) -> float:
        return (other.distance - self.best.distance) / self.unit

    def _rise(self, value: float) -> float:
        """The other entries start as they are, in proportion, or at a middling size."""
        problem, starts = self.problem, []
        axes = Axes.of(self.best.a, problem.diagonal)
        ratio = abs(value) / max(abs(self.estimate), FLOOR)
        # The demands fix the ratios of entries, so the floor must sink with the one that is held.
        floor = FLOOR * np.clip(ratio, 1e-3, 1)
        sizes = axes.sizes, ratio * axes.sizes, np.full_like(axes.sizes, 0.1)
        turned = [] if problem.diagonal else other_starts(self.best.a, diagonal=False)
        for a in (*(axes.matrix(size.clip(floor, CEILING)) for size in sizes), *turned):
            a[self.entry] = value
            if np.linalg.matrix_rank(a) == len(axes.sizes):
                starts.append(problem.given(a))
        start = min(starts, key=lambda found: found.distance)
        if abs(value) == CEILING and self._above_best(start) > _HOPELESS * self.most:
            return self._above_best(start)
        return self._above_best(descend(problem, start, ROUGH, self.entry, floor=floor)[0])

    @cached_property
    def at_infinity(self) -> float:
        """A full A can grow along any direction, and then takes all its entries with it."""
        if self.problem.diagonal:
            return self.rise(np.copysign(CEILING, self.estimate))
        axes = Axes.of(self.best.a, diagonal=False)
        start = self.problem.given(axes.matrix(np.r_[CEILING, axes.sizes[1:]]))
        return self._above_best(descend(self.problem, start, ROUGH, infinite=True)[0])

    @cached_property
    def in_ratios(self) -> float:
        """The most that the objective rises with flat wages, at even and at uneven ratios of sizes.

        Noise in the demands' cross effects pulls on those ratios, and only this signal resists.
        """
        axes = Axes.of(self.best.a, self.problem.diagonal)
        if (count := len(axes.sizes)) == 1:
            return np.inf
        ratios = [np.ones(count), *(1 - 0.99 * np.eye(count))]
        return max(self._above_best(self.problem.given(axes.matrix(FLOOR * r))) for r in ratios)

    @cached_property
    def critical(self) -> float:
        """The rise at infinity measures the demand's signal, and that at zero the wage's."""
        at_zero = self.rise(np.copysign(FLOOR, self.estimate)) if self.problem.diagonal else 0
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

    def interval(self) -> tuple[float, float]:
        """The piece around the estimate, left open if the set is unbounded."""
        if not self.reaches_infinity():
            return self._end(self.estimate, -1), self._end(self.estimate, 1)
        if not self.problem.diagonal:
            return -np.inf, np.inf
        if self.estimate > 0:
            return self._end(self.estimate, -1), np.inf
        return -np.inf, self._end(self.estimate, 1)

    def pieces(self) -> list[tuple[float, float]]:
        if not self.problem.diagonal and self.reaches_infinity():
            return [(-np.inf, np.inf)]
        inside = (value for value in self.grid if self._excess(value) <= 0)
        return sorted({(self._end(value, -1), self._end(value, 1)) for value in inside})


class Profiles(NamedTuple):
    """What makes the profile of any free entry of A, by its place in the parameters."""

    problem: Problem
    best: Solution
    inflation: np.ndarray  # each sandwich variance, over what the objective's curvature implies
    freedom: int | None  # of Student's t, for clusters

    def of(self, k: int, level: float) -> Profile:
        normal = critical_value(level)
        student = special.stdtrit(self.freedom, (1 + level) / 2) if self.freedom else normal
        skill, demand = np.argwhere(self.problem.free)[k]
        unit = self.inflation[k] * (student / normal) ** 2
        return Profile(self.problem, self.best, (skill, demand), level, unit)

    def weak_and_unbounded(self) -> np.ndarray:
        """Two rows of flags, at the 95% level. The entries of a full A stand or fall together."""
        count = self.problem.free.sum()
        tested = range(count) if self.problem.diagonal else [int(self.inflation[:count].argmax())]
        profiles = [self.of(k, 0.95) for k in tested]
        flags = [[p.is_weak() for p in profiles], [p.reaches_infinity() for p in profiles]]
        return np.broadcast_to(flags, (2, count))
