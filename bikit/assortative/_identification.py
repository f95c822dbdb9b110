"""What sorting alone identifies, and what a second worker adds (section 3)."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bikit._base import Names, checks
from bikit._linear import clustered
from bikit.assortative import _errors, _market, _moments
from bikit.errors import ConvergenceError, DataError, NotIdentifiedError
from bikit.results import Estimate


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
    """
    market = _market.read(frame, firm, worker_traits, firm_traits)
    x, z = market.x.values, market.z.values[market.firm]
    z = z - z.mean(axis=0)
    if x.shape[1] == z.shape[1] == 1:
        raise NotIdentifiedError("With one trait a side there is no ratio. Name a second trait.")
    if len(market.firms) < 20 + max(x.shape[1], z.shape[1]):
        raise DataError(
            f"{len(market.firms)} firms are too few: the sieve needs 20 more than the traits."
        )
    (q_x, r_x), (q_z, r_z) = np.linalg.qr(x), np.linalg.qr(z)
    left, _, right = np.linalg.svd(q_x.T @ q_z)
    a, b = np.linalg.solve(r_x, left[:, 0]), np.linalg.solve(r_z, right[0])
    found = {}
    for side, own, first, target in ((market.x, x, a, z @ b), (market.z, z, b, x @ a)):
        if len(first) > 1:
            values, errors = _single_index(own, target / target.std(), first, market.firm)
            units = side.scale[0] / side.scale[1:]
            for name, *row in zip(side.names[1:], values * units, errors * units, strict=True):
                found[f"{name} / {side.names[0]}"] = row
    table = pd.DataFrame(found).T
    return Ratios(
        params=table[0].rename(None),
        std_errors=table[1].rename(None),
        diagnostics=market.facts,
        notes=market.notes,
    )


def _single_index(
    x: np.ndarray, target: np.ndarray, direction: np.ndarray, cluster: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    from scipy.optimize import least_squares

    lead = int(abs(direction).argmax())  # held at one while searching

    def sieve(index: np.ndarray) -> np.ndarray:
        return np.column_stack([index, np.polynomial.legendre.legvander(np.tanh(index / 2), 4)])

    def fitted(free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        index = x @ np.insert(free, lead, 1)
        basis = sieve(index / index.std())
        return index, basis, np.linalg.lstsq(basis, target, rcond=None)[0]

    def residuals(free: np.ndarray) -> np.ndarray:
        _, basis, link = fitted(free)
        return target - basis @ link

    best = least_squares(
        residuals, np.delete(direction / direction[lead], lead), xtol=1e-12, ftol=1e-14
    )
    if not best.success:
        raise ConvergenceError(
            "The single-index fit did not converge. The traits may not be sorted on."
        )
    index, basis, link = fitted(best.x)
    slope = (sieve(index / index.std() + 1e-6) - basis) @ link / (1e-6 * index.std())
    influence = np.linalg.pinv(np.column_stack([slope[:, None] * np.delete(x, lead, 1), basis]))
    coefficients = np.insert(best.x, lead, 1)
    values, scores = coefficients[1:] / coefficients[0], influence[: len(best.x)] * best.fun
    scores = np.insert(scores, lead, 0, axis=0)
    scores = (scores[1:] - np.outer(values, scores[0])) / coefficients[0]  # the delta method
    n = cluster.max() + 1
    return values, np.sqrt(clustered([cluster], scores.T).diagonal() * n / (n - len(influence)))


def equivalent_models(correlation: float, n: int = 5) -> pd.DataFrame:
    """Example 2: pairs of noises that all give one correlation between x and z.

    They run from all noise on the firms' side to all on the workers'. The last column is the
    correlation between two colleagues' traits, which tells them apart.

    Examples
    --------
    >>> equivalent_models(0.5, 3).round(2)
       worker_noise  firm_noise  colleagues
    0          0.00        1.73        1.00
    1          1.00        1.00        0.50
    2          1.73        0.00        0.25
    """
    kappa = 1 / checks.between("correlation", correlation, 0, 1, ends=False) ** 2
    share = np.linspace(0, 1, checks.whole("n", n, 2))
    noises = {
        "worker_noise": np.sqrt(kappa**share - 1),
        "firm_noise": np.sqrt(kappa ** (1 - share) - 1),
    }
    return pd.DataFrame(noises | {"colleagues": kappa**-share})


def separate_noises(correlation: float, colleagues: float) -> pd.Series:
    """Example 2's two noises, from the correlation of x with z and that between two colleagues.

    Examples
    --------
    >>> separate_noises(0.5, colleagues=0.5).to_dict()
    {'worker_noise': 1.0, 'firm_noise': 1.0}
    """
    correlation = checks.between("correlation", correlation, 0, 1, ends=False)
    if not correlation**2 <= checks.between("colleagues", colleagues, -1, 1):
        raise NotIdentifiedError(
            f"Colleagues' correlation is {colleagues:.3g}, but the model needs at least the square "
            f"of that with the firm, {correlation**2:.3g}. The sample may be too small."
        )
    noises = {"worker_noise": 1 / colleagues - 1, "firm_noise": colleagues / correlation**2 - 1}
    return pd.Series(noises) ** 0.5


def objective(
    frame: pd.DataFrame,
    firm: Hashable,
    worker_trait: Hashable,
    firm_trait: Hashable,
    alphas: Sequence[float] | np.ndarray,
    betas: Sequence[float] | np.ndarray,
) -> pd.DataFrame:
    """The surfaces of Figure 1, for one trait a side and normal errors.

    Returns
    -------
    DataFrame
        By ``alpha`` and ``beta``, the distance from the data of the ``sorting`` moment, of the
        ``within`` moment, and of ``both``, for standardised traits.
    """
    market = _market.read(frame, firm, [worker_trait], [firm_trait])
    if len(market.x.names + market.z.names) != 2:
        raise DataError("The objective can be drawn for one numeric trait a side only.")
    moments = _moments.chosen(market, "paper", _errors.both_sides("normal"))
    grid = pd.MultiIndex.from_product([alphas, betas], names=["alpha", "beta"])
    points = grid.to_frame().to_numpy() * moments.scale
    gaps = abs(np.array([moments.quadrature(theta) for theta in points]) - moments.observed())
    return pd.DataFrame(gaps, grid, ["sorting", "within"]).assign(both=np.hypot(*gaps.T))
