"""What sorting alone leaves open, and what a second worker adds (sections 3.2 to 3.4)."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bikit._base import checks
from bikit.assortative import _errors, _market, _moments
from bikit.errors import DataError, NotIdentifiedError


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
    match = _market.read(frame, firm, [worker_trait], [firm_trait])
    if len(match.x.names + match.z.names) != 2:
        raise DataError("The objective can be drawn for one numeric trait a side only.")
    moments = _moments.chosen(match, "paper", _errors.both_sides("normal"))
    grid = pd.MultiIndex.from_product([alphas, betas], names=["alpha", "beta"])
    points = grid.to_frame().to_numpy() * moments.scale
    gaps = abs(np.array([moments.quadrature(theta) for theta in points]) - moments.observed())
    return pd.DataFrame(gaps, grid, ["sorting", "within"]).assign(both=np.hypot(*gaps.T))
