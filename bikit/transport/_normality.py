"""Making margins normal, and a test of joint normality (section 7)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtri

from bikit._base import Names, listed
from bikit.errors import DataError
from bikit.results import two_sided_p
from bikit.tables import as_pandas, resolve
from bikit.transport import _model
from bikit.transport._equilibrium import as_rows


def normal_scores(frame: pd.DataFrame, columns: Names) -> pd.DataFrame:
    """A copy in which each of these columns is replaced by the normal quantile of its rank.

    Ties share a score, and missing values stay missing.
    """
    scored = as_pandas(frame).copy()
    names = [resolve(scored.columns, name, "column") for name in listed(columns)]
    ranks = pd.DataFrame(_model.columns(scored, names, "column")).rank()
    scored[names] = ndtri((ranks / (ranks.count() + 1)).to_numpy())
    return scored


def mardia(values: Any) -> pd.DataFrame:
    """Mardia's tests of joint normality, for a table or array with one column a variable.

    Returns
    -------
    DataFrame
        ``statistic`` and ``p_value`` for ``skewness``, which is χ² under normality, and for
        ``kurtosis``, which is standard normal.
    """
    x = as_rows("values", values)
    n, d = x.shape
    white, size, _ = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    if n <= d or size[-1] <= 1e-10 * size[0]:
        raise DataError("The columns are collinear or constant, so they have no joint density.")
    white *= np.sqrt(n)
    third = np.array([(white.T * column) @ white / n for column in white.T])  # no n-by-n matrix
    skewness = n * (third**2).sum() / 6
    kurtosis = (((white**2).sum(axis=1) ** 2).mean() - d * (d + 2)) / np.sqrt(8 * d * (d + 2) / n)
    p_values = chdtrc(d * (d + 1) * (d + 2) / 6, skewness), two_sided_p(kurtosis)
    return pd.DataFrame(
        {"statistic": (skewness, kurtosis), "p_value": p_values}, ["skewness", "kurtosis"]
    )
