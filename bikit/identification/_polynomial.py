"""What a cycle of any length says about the Tukey model's β (Crippa 2025, Theorem 1)."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from numpy.polynomial.polynomial import polyder, polyval
from scipy import sparse

from bikit._base import checks
from bikit.errors import DataError, NotIdentifiedError
from bikit.network import fundamental_cycles
from bikit.panel import Graph, Panel, matches_of
from bikit.tables import as_numbers

_ROUNDING = 1e-11
_TOLERANCE = 1e-7


def _checked(outcomes: Sequence[float] | np.ndarray) -> np.ndarray:
    theta = as_numbers(pd.Series(outcomes), "list of outcomes")
    if len(theta) < 4 or len(theta) % 2 or np.isnan(theta).any():
        raise DataError(
            "A cycle has an even number of outcomes, at least 4 and none missing, "
            f"not {checks.examples(theta, 8)}."
        )
    return theta


def _symmetric_sums(values: np.ndarray) -> np.ndarray:
    """Coefficients 1 to K of the product of (1 + βθ). Here and below, a column is one cycle."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    sums[0] = 1
    for k, value in enumerate(values, 1):
        sums[1 : k + 1] += value * sums[:k]
    return sums[1:]


def _coefficients(outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Δ, and the size of the terms that each is the difference of."""
    odd = outcomes[0::2]
    even = outcomes[1::2]
    deltas = _symmetric_sums(odd) - _symmetric_sums(even)
    size = _symmetric_sums(abs(odd)) + _symmetric_sums(abs(even))
    return np.where(abs(deltas) <= 1e-14 * size, 0.0, deltas), size


def cycle_polynomial(outcomes: Sequence[float] | np.ndarray) -> Polynomial:
    """The polynomial Δ₁ + Δ₂β + … + Δ_K β^(K-1), which is zero at the true β.

    Parameters
    ----------
    outcomes : sequence of float
        The 2K noiseless outcomes, in the order in which a walk around the cycle meets them.

    Examples
    --------
    >>> cycle_polynomial([120, 100, 90, 100]).coef
    array([ 10., 800.])
    """
    return Polynomial(_coefficients(_checked(outcomes))[0], symbol="β")


def _is_uninformative(outcomes: np.ndarray) -> np.ndarray:
    odd = np.sort(outcomes[0::2], axis=0)
    even = np.sort(outcomes[1::2], axis=0)
    return abs(odd - even).max(axis=0) <= _ROUNDING * abs(odd).max(axis=0)


def cycle_roots(outcomes: Sequence[float] | np.ndarray) -> np.ndarray:
    """The values of β that one cycle allows: the real roots of `cycle_polynomial`, sorted.

    Raises
    ------
    NotIdentifiedError
        If the cycle allows every β, as when its workers are equally productive.
    """
    if _is_uninformative(_checked(outcomes)):
        raise NotIdentifiedError(
            "This cycle fits every β, as happens when its workers, or its firms, are equally "
            "productive. Use another cycle."
        )
    roots: np.ndarray = cycle_polynomial(outcomes).trim().roots()
    real = np.sort(roots.real[abs(roots.imag) <= _TOLERANCE * abs(roots)]) + 0.0
    return real[np.diff(real, prepend=-np.inf) > _TOLERANCE * abs(real)]


def _all_allow(outcomes: np.ndarray, beta: float) -> bool:
    deltas, size = _coefficients(outcomes)
    slack = _ROUNDING * polyval(abs(beta), size)
    slack += _TOLERANCE * abs(beta * polyval(beta, polyder(deltas)))
    return bool((abs(polyval(beta, deltas)) <= slack).all())


def _outcomes_by_length(graph: Graph, theta: np.ndarray) -> Iterator[np.ndarray]:
    """The outcomes along independent cycles: a table for each length, from the shortest."""
    outcomes = sparse.csr_array((theta, (graph.worker, graph.firm_node)))
    for _, cycles in groupby(sorted(fundamental_cycles(graph), key=len), len):
        nodes = np.transpose(list(cycles))
        following = np.roll(nodes, -1, axis=0)  # workers have the lower numbers
        yield outcomes[np.minimum(nodes, following), np.maximum(nodes, following)].toarray()


def beta_set(panel: Panel) -> np.ndarray:
    """The identified set of β: the roots that the network's cycles share, from noiseless outcomes.

    The set is empty when no Tukey model fits exactly, as is the rule with noisy data.

    Raises
    ------
    NotIdentifiedError
        If the set is the whole line, because there is no informative cycle.

    Examples
    --------
    >>> from bikit.network import from_matches
    >>> beta_set(from_matches({"A": {"C": 120, "D": 100}, "B": {"C": 100, "D": 90}}))
    array([-0.0125])
    """
    sample = matches_of(panel)
    graph = sample.graph
    informative = []
    for outcomes in _outcomes_by_length(graph, sample.match_means):
        if not (useless := _is_uninformative(outcomes)).all():
            informative.append(outcomes[:, ~useless])
    if not informative:
        why = "the agents in its cycles do not differ" if graph.cycle_rank else "it has no cycle"
        raise NotIdentifiedError(f"Every β fits this network, because {why}. It needs more movers.")
    # The shortest cycles give the most accurate roots, and of those the one with the widest gaps.
    shortest = informative[0]
    best = abs(_coefficients(shortest)[0][1]).argmax()
    roots = cycle_roots(shortest[:, best])
    informative[0] = np.delete(shortest, best, axis=1)
    return roots[[all(_all_allow(cycles, root) for cycles in informative) for root in roots]]
