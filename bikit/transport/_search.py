"""The search over A, in standard units.

The objective is smooth in A⁻¹, and its minimum may lie on the far side of an infinite A. So a large
complementarity moves by steps in its inverse, and can come back from infinity with the other sign.
At zero the convexity constraints turn over and the objective jumps, so other starts try that side.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from bikit._base import newton
from bikit.errors import ConvergenceError, NotIdentifiedError
from bikit.transport._problem import Problem, Solution

FLOOR, CEILING = 1e-4, 1e4  # the sizes that stand for zero and for infinity
ROUGH, FINE = 1e-5, 1e-9  # a descent stops when a step promises this share of the objective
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
        if self.sizes.max() <= 1:
            return self.matrix(self.sizes) + step
        inverse = self.matrix((self.sizes > 1) / self.sizes).T
        return self.matrix(self.sizes) + step @ np.linalg.pinv(
            np.eye(len(inverse)) - inverse @ step
        )


def descend(
    problem: Problem,
    start: Solution,
    tolerance: float,
    held: Entry | None = None,
    infinite: bool = False,
    floor: float = FLOOR,
) -> tuple[Solution, bool]:
    """Gauss-Newton to a local minimum, and whether it settled.

    ``held`` is an entry that keeps its value. ``infinite`` keeps a full A's largest size infinite.
    """
    movable = problem.free.copy()
    if held or infinite:
        movable[held or (0, 0)] = False
    if not movable.any():
        return start, True

    def step_from(tolerance: float, here: Solution) -> newton.Step[Solution]:
        axes = Axes.of(here.a, problem.diagonal)
        if held and not problem.diagonal:  # no other axes would leave that entry alone
            directions = np.eye(here.a.size)[movable.ravel()].reshape(-1, *here.a.shape)
            move: Callable[[np.ndarray], np.ndarray] = partial(np.add, here.a)
        else:
            directions = np.array([axes.direction(i, j) for i, j in np.argwhere(movable)])
            move = axes.moved

        gains = _gains(problem, here, directions, move, floor / 100)
        change = np.linalg.lstsq(gains, here.gap, rcond=None)[0]
        if problem.diagonal:
            least = np.where(axes.sizes > 1, -np.inf, floor - axes.sizes)[movable.diagonal()]
            if (change < least).any():
                change = optimize.lsq_linear(gains, here.gap, (least, np.inf), "bvls").x
        promise = np.sum((gains @ change) ** 2)  # the fall in the objective, were it quadratic

        def take(share: float) -> Solution | None:
            there = Axes.of(move(np.tensordot(share * change, directions, 1)), problem.diagonal)
            sizes = there.sizes.clip(floor, CEILING)
            sizes[0] = CEILING if infinite else sizes[0]
            trial = problem.given(there.matrix(sizes))
            return trial if trial.distance < here.distance - share**2 * promise / 10 else None

        return newton.Step(np.sqrt(promise / (tolerance * max(here.distance, 1))), take)

    best, settled = newton.damped_newton(start, partial(step_from, tolerance), range(50))
    if settled:
        return best, True
    return newton.damped_newton(best, partial(step_from, ROUGH), range(150))  # in a flat valley


def _gains(
    problem: Problem,
    at: Solution,
    directions: np.ndarray,
    move: Callable[[np.ndarray], np.ndarray],
    nudge: float,
) -> np.ndarray:
    """How fast the gap closes in each direction: by differences, if constraints move with A."""
    if problem.sieve.n_skills > at.a.shape[1] or at.open.shape[1] < len(at.weights):
        nearby = [problem.given(move(nudge * way)).gap for way in directions]
        return (at.gap - nearby).T / nudge
    gains = problem.root @ problem.slopes(at, directions)
    return gains - at.open @ (at.open.T @ gains)


def minimum(problem: Problem, start: np.ndarray, thorough: bool, tolerance: float) -> Solution:
    """The best of the descents from ``start`` and, if thorough, from the likeliest other starts."""
    best, settled = descend(problem, problem.given(start), tolerance)
    others = map(problem.given, other_starts(best.a, problem.diagonal) if thorough else [])
    for other in sorted(others, key=lambda found: found.distance)[: 2 * problem.free.sum()]:
        if other.distance < 3 * best.distance:
            rival = descend(problem, other, ROUGH)[0]
            if rival.distance < best.distance * (1 - ROUGH):
                best, settled = descend(problem, rival, tolerance)
    if not settled:
        raise ConvergenceError(
            "The search for the complementarities did not settle. A may be close to singular: try "
            "diagonal=True or a lower degree."
        )
    return best


def other_starts(found: np.ndarray, diagonal: bool) -> Iterator[np.ndarray]:
    """Small and middling matrices with the signs found, one turned or all; then uneven ones."""
    axes = Axes.of(found, diagonal)
    same = np.ones(len(axes.sizes))
    for signs in np.unique([same, -same, *(same - 2 * np.diag(same))], axis=0):
        yield from (axes.matrix(size * signs) for size in (0.03, 0.5))
    yield from (axes.matrix(sizes) for sizes in 0.03 * (1 - 0.95 * np.diag(same)))
    if not diagonal:
        yield from (size * np.eye(*found.shape) for size in (0.03, 0.5))


def first_guess(x: np.ndarray, outcomes: np.ndarray, diagonal: bool) -> np.ndarray:
    """A from a quadratic wage and a linear assignment: curvature = A × slope."""
    (n, d), (one, other) = x.shape, np.triu_indices(x.shape[1])
    terms = np.column_stack([np.ones(n), x, x[:, one] * x[:, other]])
    found = np.linalg.lstsq(terms.T @ terms, terms.T @ outcomes, rcond=None)[0]
    slope, half = found[1 : 1 + d, 1:].T, np.zeros((d, d))
    half[one, other] = found[1 + d :, 0]
    if np.linalg.svd(slope, compute_uv=False)[-1] < 1e-8:
        raise NotIdentifiedError(
            "Some combination of the demands does not vary with the skills. Leave one demand out."
        )
    if diagonal:
        steepness = np.copysign(abs(slope.diagonal()).clip(0.02), slope.diagonal())
        return np.diag(np.maximum(2 * half.diagonal(), 0.02) / steepness)
    values, vectors = np.linalg.eigh(half + half.T)
    return vectors * np.maximum(values, 0.02) @ vectors.T @ np.linalg.pinv(slope)
