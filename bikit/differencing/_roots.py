"""The equations of `gmm`: their roots, and the values of θ that they do not reject.

With m(θ) the sum of the restrictions and V(θ) its variance, S(θ) = m'V⁻¹m is χ² at the true θ
however flat or bent the equations are (Stock and Wright 2000). Here θ is measured in `units`.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from itertools import compress, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh

from bikit._base import checks, newton, progress
from bikit._linear import overlapping, overlaps
from bikit.differencing._general import InvalidProbabilities
from bikit.differencing._projection import Projected, Tables, project
from bikit.errors import ConvergenceError, NotIdentifiedError
from bikit.results import Pieces, not_rejected

EXACT = 1e-6  # an S below this is a root, to a thousandth of a standard error
_FAR = 10  # units, over which the probabilities have long gone as far as they can


class Root(NamedTuple):
    """A local minimum of S."""

    theta: np.ndarray
    statistic: float


class Equations:
    """For rows whose covariates are number ``cell`` and whose outcome is number ``y``."""

    def __init__(
        self,
        tables: Tables,
        cell: np.ndarray,
        y: np.ndarray,
        agents: np.ndarray,
        start: np.ndarray,
        names: list[Hashable],
    ) -> None:
        self.tables = tables
        self.rows = cell, y
        self.names = names
        self.overlaps = list(overlaps(agents))
        self.units = tables.units(start, names)
        self.start = start / self.units + 0.02  # a round θ may be special, as 0 is in a probit
        self.usual = project(tables, self.start * self.units, self.units).n_restrictions
        self.at_start = self.values(self.start)

    def restrictions(self, theta: np.ndarray, target: np.ndarray | None = None) -> Projected:
        return project(self.tables, theta * self.units, self.units, self.usual, target)

    def values(self, theta: np.ndarray, target: np.ndarray | None = None) -> np.ndarray:
        """A row for each configuration, and a column for each parameter."""
        return self.restrictions(theta, target).functions[self.rows]

    def have_faded(self, values: np.ndarray) -> bool:
        """Whether some combination of the moments has all but vanished since the start."""
        return eigvalsh(values.T @ values, self.at_start.T @ self.at_start)[0] < 1e-8

    def slope(
        self, theta: np.ndarray, values: np.ndarray, target: np.ndarray | None = None
    ) -> np.ndarray:
        """Minus the derivative of m, which has these ``values`` at θ."""
        steps = 1e-4 * np.eye(len(theta))
        falls = [(values - self.values(theta + step, target)).sum(axis=0) for step in steps]
        return np.column_stack(falls) / 1e-4

    def standardised(self, theta: np.ndarray) -> np.ndarray:
        """A vector whose squared length is S. It is long where the model or V is invalid."""
        with suppress(InvalidProbabilities, np.linalg.LinAlgError):
            values = self.values(theta)
            root = np.linalg.cholesky(overlapping(values, self.overlaps))
            return np.linalg.solve(root, values.sum(axis=0))
        return np.full(len(theta), 1e4)

    def descend(
        self, theta: np.ndarray, held: int | None = None, known: Callable = lambda theta: False
    ) -> Root:
        """The minimum of S that lies downhill, with one parameter ``held`` if asked.

        It stops early where θ is ``known`` to be at a root.
        """
        from scipy.optimize import approx_fprime, least_squares

        free = np.eye(len(theta))[np.arange(len(theta)) != held]

        def residuals(move: np.ndarray) -> np.ndarray:
            point = theta + move @ free
            return 0 * point if known(point) else self.standardised(point)

        def jacobian(move: np.ndarray) -> np.ndarray:
            return approx_fprime(move, residuals, 1e-5).reshape(len(theta), -1)

        move = np.zeros(len(free))
        if len(free):
            move = least_squares(residuals, move, jacobian, ftol=1e-3, gtol=1e-4, max_nfev=30).x
        return Root(theta + move @ free, np.sum(residuals(move) ** 2))

    def confidence_set(self, k: int, roots: list[Root], z: float) -> Pieces:
        """The values of parameter k at which S, minimised over the rest, is at most z².

        It walks from each root in growing steps, both ways, up to the first value that is rejected.
        """
        limit = max(z**2, roots[0].statistic + 1)  # so that the set is never empty
        visited = {root.theta[k]: root for root in roots}

        def excess(value: float) -> float:
            if value not in visited:
                start = visited[min(visited, key=lambda near: abs(near - value))].theta.copy()
                start[k] = value
                visited[value] = self.descend(start, held=k)
            return visited[value].statistic ** 0.5 - limit**0.5

        for root, direction in product(roots, (-1, 1)):
            distance = 2 / len(self.rows[0]) ** 0.5  # about the least standard error
            while excess(root.theta[k] + direction * distance) <= 0 and distance < _FAR:
                distance *= 1.5
        return not_rejected(excess, list(visited))


def first_root(equations: Equations) -> Root:
    """The root that the start leads to or, if there is none, where S is least."""
    from scipy.special import chdtri

    start = equations.start
    end, statistic = _follow(equations)
    if statistic < EXACT:
        return Root(end, 0.0)
    axes = np.eye(len(start))
    minima = map(equations.descend, [end, start, *start + axes, *start - axes])
    best = min(minima, key=lambda root: root.statistic)
    path = end - start
    # Restrictions can also vanish by coincidence at one θ, and come back past it.
    if best.statistic > EXACT and equations.have_faded(equations.values(end + path / 9)):
        runaways = compress(equations.names, abs(path) > abs(path).max() / 3)
        raise NotIdentifiedError(
            f"The estimate of {checks.examples(runaways)} runs away: the moments fade and do not "
            "cross zero. A covariate may predict the outcome perfectly. Use more data, or try "
            "another start."
        )
    if best.statistic > chdtri(len(start), 0.001):
        raise ConvergenceError(
            "The data reject every θ that the search reached. The moments came nearest to zero at "
            f"{np.round(best.theta * equations.units, 3)}, and miss by {best.statistic**0.5:.1f} "
            "standard errors there. Check the model, try another start, centre the covariates so "
            "that the grid spans the effects, or write a bounded parameter as exp of another."
        )
    return best


def all_roots(equations: Equations, first: Root, covariance: np.ndarray) -> list[Root]:
    """Look for more from the start and, if the equations bend, along the weakest direction."""
    roots = [first]
    if not covariance.diagonal().min() > 1e-14:  # too few rows, or no root
        return roots

    def known(theta: np.ndarray) -> bool:
        return any(
            (400 * (theta - root.theta) ** 2 < covariance.diagonal()).all() for root in roots
        )

    variances, directions = np.linalg.eigh(covariance)
    error = directions[:, -1] * variances[-1] ** 0.5
    starts = [equations.start]
    # Were the equations straight, √S would be 4 at four standard errors.
    sizes = [np.linalg.norm(equations.standardised(first.theta + k * error)) for k in (-4, 4)]
    if not np.allclose(sizes, 4, rtol=0.25):
        starts += [first.theta + k * error for k in (-8, -2, 2, 8)]
    for start in starts:
        root = equations.descend(start, known=known)
        if root.statistic < EXACT and not known(root.theta):
            roots.append(root)
    return roots


def _follow(equations: Equations) -> Root:
    """Newton's method where the moments fall as θ rises, as they usually do near the truth.

    Elsewhere it follows them as a score. It gives up, with an infinite S, once they have faded.
    """

    def size(values: np.ndarray, spread: np.ndarray) -> float:
        return values.sum(axis=0) @ np.linalg.solve(spread, values.sum(axis=0))

    def step_from(point: tuple) -> newton.Step[tuple]:
        theta, values = point
        spread = values.T @ values
        if equations.have_faded(values):
            return newton.Step(np.inf, lambda _: None)
        slope = equations.slope(theta, values)
        falls = np.linalg.eigvals(np.linalg.solve(spread, slope)).real.min() > 1e-3
        change = np.linalg.solve(slope if falls else spread, values.sum(axis=0))
        change /= max(1, abs(change).max())

        def take(share: float) -> tuple | None:
            with suppress(InvalidProbabilities):
                new = equations.values(theta + share * change)
                if not falls or size(new, spread) < size(values, spread):
                    return theta + share * change, new
            return None

        return newton.Step(abs(change).max() / 1e-9, take)

    start = equations.start, equations.at_start
    rounds = progress.steps(range(60), "step")
    (theta, values), settled = newton.damped_newton(start, step_from, rounds)
    return Root(theta, size(values, values.T @ values) if settled else np.inf)
