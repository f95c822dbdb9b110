"""The loop of a damped Newton or Gauss-Newton search. Each estimator brings its own step."""

from collections.abc import Callable, Iterable
from math import isfinite
from typing import Generic, NamedTuple, TypeVar

_Point = TypeVar("_Point")


class Step(NamedTuple, Generic[_Point]):
    """A full step from one point.

    Attributes
    ----------
    length : float
        In units of the caller's tolerance, so that a step of length one or less is negligible.
    take : callable
        Given a share of the step, the point that it leads to, or None if that is no better.
    """

    length: float
    take: Callable[[float], _Point | None]


def damped_newton(
    start: _Point, step_from: Callable[[_Point], Step[_Point]], rounds: Iterable = range(100)
) -> tuple[_Point, bool]:
    """Take step after step, each halved until it leads somewhere better.

    Returns the last point, and whether the search settled there before the ``rounds`` ran out.
    It has settled when the step is negligible, or has become so by halving. A step of infinite or
    undefined length ends it unsettled.

    Examples
    --------
    >>> from math import atan
    >>> def step_from(x):  # towards the root of atan, which full steps would overshoot
    ...     change = -atan(x) * (1 + x**2)
    ...     def take(share):
    ...         return x + share * change if abs(x + share * change) < abs(x) else None
    ...     return Step(abs(change) / 1e-9, take)
    >>> root, settled = damped_newton(10.0, step_from)
    >>> abs(root) < 1e-9, settled
    (True, True)
    """
    point = start
    for _ in rounds:
        step = step_from(point)
        if not isfinite(step.length):
            break
        share = 1.0
        while share * step.length > 1:
            if (better := step.take(share)) is not None:
                break
            share /= 2
        else:
            return point, True
        point = better
    return point, False
