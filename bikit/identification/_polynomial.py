"""What a cycle of any length says about the Tukey model's β (Crippa 2025, Theorem 1)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from bikit._base import checks
from bikit.errors import DataError, NotIdentifiedError
from bikit.network import fundamental_cycles
from bikit.panel import Panel, matches_of
from bikit.tables import as_numbers

_ROUNDING = 1e-11
_TOLERANCE = 1e-7


def _alternating(outcomes: Sequence[float] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    theta = as_numbers(pd.Series(outcomes), "list of outcomes")
    if len(theta) < 4 or len(theta) % 2 or np.isnan(theta).any():
        raise DataError(
            "A cycle has an even number of outcomes, at least 4 and none missing, "
            f"not {checks.examples(theta, 8)}."
        )
    return theta[0::2], theta[1::2]


def _symmetric_sums(values: np.ndarray) -> np.ndarray:
    """Coefficients 1 to K of the product of (1 + βθ)."""
    return np.poly(-values)[1:]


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
    odd, even = _alternating(outcomes)
    deltas = _symmetric_sums(odd) - _symmetric_sums(even)
    size = _symmetric_sums(abs(odd)) + _symmetric_sums(abs(even))
    return Polynomial(np.where(abs(deltas) <= 1e-14 * size, 0.0, deltas), symbol="β")


def _is_uninformative(outcomes: Sequence[float] | np.ndarray) -> bool:
    odd, even = _alternating(outcomes)
    return bool(abs(np.sort(odd) - np.sort(even)).max() <= _ROUNDING * abs(odd).max())


def cycle_roots(outcomes: Sequence[float] | np.ndarray) -> np.ndarray:
    """The values of β that one cycle allows: the real roots of `cycle_polynomial`, sorted.

    Raises
    ------
    NotIdentifiedError
        If the cycle allows every β, as when its workers are equally productive.
    """
    if _is_uninformative(outcomes):
        raise NotIdentifiedError(
            "This cycle fits every β, as happens when its workers, or its firms, are equally "
            "productive. Use another cycle."
        )
    roots: np.ndarray = cycle_polynomial(outcomes).trim().roots()
    real = np.sort(roots.real[abs(roots.imag) <= _TOLERANCE * abs(roots)]) + 0.0
    return real[np.diff(real, prepend=-np.inf) > _TOLERANCE * abs(real)]


def _allows(outcomes: np.ndarray, beta: float) -> bool:
    polynomial = cycle_polynomial(outcomes)
    size = Polynomial(_symmetric_sums(abs(outcomes[0::2])) + _symmetric_sums(abs(outcomes[1::2])))
    slack = _ROUNDING * size(abs(beta)) + _TOLERANCE * abs(beta * polynomial.deriv()(beta))
    return bool(abs(polynomial(beta)) <= slack)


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
    graph, theta = sample.graph, sample.match_means
    keys = graph.worker * graph.n_firms + graph.firm
    informative = []
    for nodes in fundamental_cycles(graph):
        workers = np.roll(np.repeat(nodes[0::2], 2), -1)
        firms = np.repeat(nodes[1::2], 2) - graph.n_workers
        outcomes = theta[np.searchsorted(keys, workers * graph.n_firms + firms)]
        if not _is_uninformative(outcomes):
            informative.append(outcomes)
    if not informative:
        why = "the agents in its cycles do not differ" if graph.cycle_rank else "it has no cycle"
        raise NotIdentifiedError(f"Every β fits this network, because {why}. It needs more movers.")
    # The shortest cycles give the most accurate roots, and of those the one with the widest gaps.
    informative.sort(key=lambda cycle: (len(cycle), -abs(cycle_polynomial(cycle).coef[1])))
    roots = cycle_roots(informative[0])
    return roots[[all(_allows(cycle, root) for cycle in informative[1:]) for root in roots]]
