"""The ratios of coefficients, which sorting alone identifies (section 3.1)."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import optimize

from bikit._base import Names
from bikit._linear import Clusters
from bikit.assortative import _market
from bikit.errors import ConvergenceError, DataError, NotIdentifiedError
from bikit.results import Estimate, inference


class Ratios(Estimate):
    """Each trait's coefficient, divided by that of the first trait on its side."""

    _title = "Ratios of coefficients"


def ratios(
    frame: pd.DataFrame,
    worker_traits: Names,
    firm_traits: Names,
    firm: Hashable | None = None,
) -> Ratios:
    """Estimate the trade-offs between traits, which even one-to-one matches identify (Lemma 1).

    Workers with the same x'α have the same prospects. So the mean of any firm trait, given x, is
    an unknown function of x'α, which is fitted with a small sieve; and likewise for firms. Unlike
    canonical correlation, this needs neither normal traits nor known errors.

    Parameters
    ----------
    frame : DataFrame
        One row a worker.
    worker_traits, firm_traits : list of column names
        Put a trait that surely matters first on each side.
    firm : column name, optional
        If firms have several workers, to cluster the standard errors.

    Notes
    -----
    Let t be the firms' first canonical variate. The workers' ratios are those of the α in

        min Σ (t - m(x'α))²,

    over α and the link m, which is a line plus a quartic in tanh(s/2), for the standardised index
    s. The firms' ratios come from the same problem with the sides exchanged.

    References
    ----------
    Diamond and Agarwal (2017), Lemma 1 and Proposition 1.
    """
    market = _market.read(frame, firm, worker_traits, firm_traits)
    x = market.x.values
    z = market.z.values[market.firm]
    z -= z.mean(axis=0)
    most_traits = max(x.shape[1], z.shape[1])
    if most_traits == 1:
        raise NotIdentifiedError("With one trait a side there is no ratio. Name a second trait.")
    if len(market.firms) < 20 + most_traits:
        raise DataError(
            f"{len(market.firms)} firms are too few: the sieve needs 20 more than the traits."
        )
    alpha, beta = _canonical(x, z)
    sides = [(market.x, alpha, z @ beta), (market.z._replace(values=z), beta, x @ alpha)]
    params = []
    influences = []
    for traits, start, target in sides:
        if len(start) > 1:
            coefficients, influence = _single_index(traits.values, target / target.std(), start)
            first, *others = coefficients / traits.scale
            values = np.divide(others, first)
            params.append(pd.Series(values, traits.names[1:]).add_suffix(f" / {traits.names[0]}"))
            influence /= traits.scale
            influences.append(
                (influence[:, 1:] - influence[:, :1] * values) / first
            )  # delta method
    clusters = Clusters([firm], [market.firm])
    covariance = clusters.covariance(np.hstack(influences))
    return Ratios(
        **inference(pd.concat(params), covariance, clusters.count - 1),
        diagnostics=market.facts,
        notes=(*market.notes, *clusters.notes()),
    )


def _canonical(x: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The combinations of each side's traits that are most correlated."""
    basis_x, to_x = np.linalg.qr(x)
    basis_z, to_z = np.linalg.qr(z)
    left, _, right = np.linalg.svd(basis_x.T @ basis_z)
    return np.linalg.solve(to_x, left[:, 0]), np.linalg.solve(to_z, right[0])


def _sieve(index: np.ndarray) -> np.ndarray:
    return np.column_stack([index, np.polynomial.legendre.legvander(np.tanh(index / 2), 4)])


def _single_index(
    x: np.ndarray, target: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients up to scale, and each row's part in their error."""
    lead = abs(start).argmax()  # held at one

    def index_at(others: np.ndarray) -> np.ndarray:
        return x @ np.insert(others, lead, 1)

    def residuals(others: np.ndarray) -> np.ndarray:
        index = index_at(others)
        basis = _sieve(index / index.std())
        return target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]

    first = np.delete(start / start[lead], lead)
    best = optimize.least_squares(residuals, first, xtol=1e-12, ftol=1e-14)
    if not best.success:
        raise ConvergenceError(
            "The single-index fit did not converge. The traits may not be sorted on."
        )
    influence = -np.linalg.pinv(best.jac) * best.fun
    return np.insert(best.x, lead, 1), np.insert(influence.T, lead, 0, axis=1)
