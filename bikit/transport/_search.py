"""The search over A, in standard units.

The objective is smooth in A⁻¹, and its minimum may lie on the far side of an infinite A. So a large
complementarity moves by steps in its inverse, and can come back from infinity with the other sign.
At zero the convexity constraints turn over and the objective jumps, so other starts try that side.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bikit._base import newton
from bikit.errors import ConvergenceError, NotIdentifiedError
from bikit.transport._objective import Objective, Solution, unit_changes

FLOOR = 1e-4  # the size that stands for zero
CEILING = 1e4  # and for infinity
FINE = 1e-9  # a descent stops when a step promises this share of the objective
ROUGH = 1e-5  # or this share, where only the objective's value matters
Entry = tuple[int, int]


class Axes(NamedTuple):
    """A = left · diag(sizes) · right, with positive sizes and orthogonal factors."""

    left: np.ndarray
    sizes: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, a: np.ndarray, diagonal: bool) -> "Axes":
        if diagonal:
            return cls(np.diag(np.copysign(1, a.diagonal())), abs(a.diagonal()), np.eye(len(a)))
        return cls(*np.linalg.svd(a))

    def matrix(self, sizes: np.ndarray) -> np.ndarray:
        return self.left[:, : len(sizes)] * sizes @ self.right[: len(sizes)]

    def direction(self, i: int, j: int) -> np.ndarray:
        """Long enough to be a unit step in the inverse, where sizes exceed one."""
        stretch = np.prod([max(self.sizes[k], 1) for k in (i, j) if k < len(self.sizes)])
        return stretch * np.outer(self.left[:, i], self.right[j])

    def moved(self, step: np.ndarray) -> np.ndarray:
        """A + step to first order, and exactly linear in the inverses of sizes above one."""
        inverse = self.matrix((self.sizes > 1) / self.sizes).T
        bend = np.linalg.pinv(np.eye(len(inverse)) - inverse @ step)
        return self.matrix(self.sizes) + step @ bend


def descend(
    objective: Objective,
    start: Solution,
    tolerance: float,
    held: Entry | None = None,
    infinite: bool = False,
    floor: float = FLOOR,
) -> tuple[Solution, bool]:
    """Gauss-Newton to a local minimum, and whether it settled.

    ``held`` is an entry that keeps its value. ``infinite`` keeps a full A's largest size infinite.
    """
    movable = objective.free.copy()
    if held or infinite:
        movable[held or (0, 0)] = False
    if not movable.any():
        return start, True

    def step_from(tolerance: float, here: Solution) -> newton.Step[Solution]:
        axes = Axes.of(here.a, objective.diagonal)
        directions = np.array([axes.direction(*entry) for entry in np.argwhere(movable)])
        move = axes.moved
        if held and not objective.diagonal:  # no other axes would leave that entry alone
            directions = unit_changes(movable)
            move = partial(np.add, here.a)

        # How fast the gap closes in each direction: by differences, if constraints bind.
        if here.binding:
            nudge = floor / 100
            nearby = [objective.given(move(nudge * way)).gap for way in directions]
            gains = (here.gap - nearby).T / nudge
        else:
            gains = objective.root @ here.derivatives(directions)
            gains -= here.allowed @ (here.allowed.T @ gains)

        change = np.linalg.lstsq(gains, here.gap, rcond=None)[0]
        if objective.diagonal:
            least = np.where(axes.sizes > 1, -np.inf, floor - axes.sizes)[movable.diagonal()]
            if (change < least).any():
                change = optimize.lsq_linear(gains, here.gap, (least, np.inf), "bvls").x
        promise = np.sum((gains @ change) ** 2)  # the fall in the objective, were it quadratic

        def take(share: float) -> Solution | None:
            there = Axes.of(move(np.tensordot(share * change, directions, 1)), objective.diagonal)
            sizes = there.sizes.clip(floor, CEILING)
            if infinite:
                sizes[0] = CEILING
            trial = objective.given(there.matrix(sizes))
            return trial if trial.distance < here.distance - share**2 * promise / 10 else None

        return newton.Step(np.sqrt(promise / tolerance / max(here.distance, 1)), take)

    best, settled = newton.damped_newton(start, partial(step_from, tolerance), range(50))
    if settled:
        return best, True
    return newton.damped_newton(best, partial(step_from, ROUGH), range(150))  # in a flat valley


def minimum(objective: Objective, start: np.ndarray, thorough: bool, tolerance: float) -> Solution:
    """The best of the descents from ``start`` and, if thorough, from the likeliest other starts."""
    best, settled = descend(objective, objective.given(start), tolerance)
    others = map(objective.given, other_starts(best.a, objective.diagonal) if thorough else [])
    for other in sorted(others, key=lambda other: other.distance)[: 2 * objective.free.sum()]:
        if other.distance < 3 * best.distance:
            rival = descend(objective, other, ROUGH)[0]
            if rival.distance < best.distance * (1 - ROUGH):
                best, settled = descend(objective, rival, tolerance)
    if not settled:
        raise ConvergenceError(
            "The search for the complementarities did not settle. A may be close to singular: try "
            "diagonal=True or a lower degree."
        )
    return best


def other_starts(a: np.ndarray, diagonal: bool) -> Iterator[np.ndarray]:
    """Small and middling matrices with the signs of A, one turned or all; then uneven ones."""
    axes = Axes.of(a, diagonal)
    same = np.ones(len(axes.sizes))
    for signs in np.unique([same, -same, *(same - 2 * np.diag(same))], axis=0):
        yield from (axes.matrix(size * signs) for size in (0.03, 0.5))
    yield from map(axes.matrix, 0.03 * (1 - 0.95 * np.diag(same)))
    if not diagonal:
        yield from (size * np.eye(*a.shape) for size in (0.03, 0.5))


def first_guess(x: np.ndarray, outcomes: np.ndarray, diagonal: bool) -> np.ndarray:
    """A from a quadratic wage and a linear assignment: curvature = A × slope."""
    n, d = x.shape
    one, other = np.triu_indices(d)
    terms = np.column_stack([np.ones(n), x, x[:, one] * x[:, other]])
    coefficients = np.linalg.lstsq(terms, outcomes, rcond=None)[0]
    slope = coefficients[1 : 1 + d, 1:].T
    half = np.zeros((d, d))
    half[one, other] = coefficients[1 + d :, 0]
    if np.linalg.norm(slope, -2) < 1e-8:  # its least singular value
        raise NotIdentifiedError(
            "Some combination of the demands does not vary with the skills. Leave one demand out."
        )
    if diagonal:
        steepness = np.copysign(abs(slope.diagonal()).clip(0.02), slope.diagonal())
        return np.diag(np.maximum(2 * half.diagonal(), 0.02) / steepness)
    values, vectors = np.linalg.eigh(half + half.T)
    return vectors * np.maximum(values, 0.02) @ vectors.T @ np.linalg.pinv(slope)
