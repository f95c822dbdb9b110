"""The ratios of coefficients, which sorting alone identifies (section 3.1)."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize

from bikit._base import Names
from bikit._linear import Clusters
from bikit.assortative import _market
from bikit.errors import ConvergenceError, DataError, NotIdentifiedError
from bikit.results import Estimate, inference

_STEP = 1e-4  # of numerical derivatives, for standardised traits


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
    s. The firms' ratios come from the same problem with the sides exchanged. Where a discrete trait
    breaks the index into clumps, the link has fewer terms, and the ratios rest on its being smooth
    from one clump to the next.

    References
    ----------
    Diamond and Agarwal (2017), Lemma 1 and Proposition 1.
    """
    match = _market.read(frame, firm, worker_traits, firm_traits)
    x = match.x.values
    z = match.z.values[match.firm]
    z -= z.mean(axis=0)
    most_traits = max(x.shape[1], z.shape[1])
    if most_traits == 1:
        raise NotIdentifiedError("With one trait a side there is no ratio. Name a second trait.")
    if len(match.firms) < 20 + most_traits:
        raise DataError(
            f"{len(match.firms)} firms are too few: the sieve needs 20 more than the traits."
        )
    workers, firms = _canonical(x, z)
    params = []
    influences = []
    for traits, own, partners in (match.x, workers, firms), (match.z, firms, workers):
        if len(traits.names) > 1:
            coefficients, influence = _single_index(own, partners)
            coefficients /= traits.scale
            influence /= traits.scale * coefficients[0]
            values = coefficients[1:] / coefficients[0]
            params.append(pd.Series(values, traits.names[1:]).add_suffix(f" / {traits.names[0]}"))
            influences.append(influence[:, 1:] - influence[:, :1] * values)  # the delta method
    clusters = Clusters([firm], [match.firm])
    covariance = clusters.covariance(np.hstack(influences))
    return Ratios(
        **inference(pd.concat(params), covariance, clusters.count - 1),
        diagnostics=match.facts,
        notes=(*match.notes, *clusters.notes()),
    )


class _Variate(NamedTuple):
    """A combination of one side's traits, and each row's part in the error of its weights."""

    traits: np.ndarray
    weights: np.ndarray
    influence: np.ndarray


def _canonical(x: np.ndarray, z: np.ndarray) -> tuple[_Variate, _Variate]:
    """The combinations of each side's traits that are most correlated, with variance one."""
    white_x, to_x = np.linalg.qr(x)
    white_z, to_z = np.linalg.qr(z)
    white = np.hstack([white_x, white_z])
    # With the two sides' traits whitened, the weights are the leading eigenvector of their Gram
    # matrix. Its eigenvalue is one plus the correlation.
    values, vectors = np.linalg.eigh(white.T @ white)
    if values[-1] - values[-2] < 1e-10:
        raise NotIdentifiedError(
            "No one combination of each side's traits is sorted on more than the others, so there "
            "are no indices to compare. Check that the two sides' columns belong together."
        )
    first = vectors[:, -1]
    cut = [x.shape[1]]
    a, b = np.split(first, cut)
    correlation = values[-1] - 1
    scores = np.hstack(
        [
            white_x * (white_z @ b - correlation * white_x @ a)[:, None],
            white_z * (white_x @ a - correlation * white_z @ b)[:, None],
        ]
    )
    others = vectors[:, :-1]
    influence = scores @ others / (values[-1] - values[:-1]) @ others.T
    to_traits = np.sqrt(2 * len(x)) * np.linalg.inv(linalg.block_diag(to_x, to_z))
    weights = np.split(to_traits @ first, cut)
    influences = np.hsplit(influence @ to_traits.T, cut)
    return _Variate(x, weights[0], influences[0]), _Variate(z, weights[1], influences[1])


def _sieve(index: np.ndarray) -> np.ndarray:
    """The link's terms, with those that can best be spared last."""
    s = index / index.std()
    return np.column_stack([np.polynomial.legendre.legvander(np.tanh(s / 2), 4), s])


def _unexplained(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    return values - basis @ np.linalg.lstsq(basis, values, rcond=None)[0]


def _affordable_terms(index: np.ndarray, others: np.ndarray) -> int:
    """The most that leave half of the other traits' variance, beside what the index explains.

    A discrete trait can break the index into clumps. A link that could give each clump its own
    level and slope would mimic any ratio.
    """
    sieve = _sieve(index)
    beside_index = _unexplained(others, index[:, None])
    for terms in range(sieve.shape[1], 2, -1):
        left = _unexplained(others, sieve[:, :terms])
        if linalg.eigvalsh(left.T @ left, beside_index.T @ beside_index)[0] > 0.5:
            return terms
    return 2


def _single_index(own: _Variate, partners: _Variate) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients up to scale, and each row's part in their error."""
    x = own.traits
    lead = abs(own.weights).argmax()  # held at one
    start = np.delete(own.weights / own.weights[lead], lead)
    terms = _affordable_terms(x @ own.weights, np.delete(x, lead, axis=1))

    def residuals(others: np.ndarray, weights: np.ndarray = partners.weights) -> np.ndarray:
        link = _sieve(x @ np.insert(others, lead, 1))[:, :terms]
        return _unexplained(partners.traits @ weights, link)

    best = optimize.least_squares(residuals, start, xtol=1e-12, ftol=1e-14, max_nfev=5_000)
    if not best.success:
        raise ConvergenceError(
            "The single-index fit did not converge. The traits may not be sorted on."
        )

    # If one index a side is only roughly right, the residuals bend the objective, and the error
    # in the partners' weights matters too. The Hessian in both sets of weights allows for that.
    k = len(start)

    def loss(both: np.ndarray) -> float:
        return np.sum(residuals(both[:k], both[k:]) ** 2) / 2

    slope = partial(optimize.approx_fprime, f=loss, epsilon=_STEP)
    hessian = optimize.approx_fprime(np.r_[best.x, partners.weights], slope, _STEP)
    scores = best.jac.T * best.fun + hessian[:k, k:] @ partners.influence.T
    influence = -np.linalg.solve(hessian[:k, :k], scores)
    return np.insert(best.x, lead, 1), np.insert(influence.T, lead, 0, axis=1)
