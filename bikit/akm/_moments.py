"""From the fitted effects and their bias to the tables of a decomposition."""

import numpy as np
import pandas as pd

from bikit._linear import Regression
from bikit.akm import _bias, _components

_COLUMNS = ["plug_in", "homoskedastic", "leave_out"]


def total_variance(model: Regression) -> float:
    sample = model.sample
    between = _components.variance(sample.match_means, sample.match_weights)
    return between + sample.within.squares.sum() / sample.match_weights.sum()


def corrected(model: Regression, weights: list[np.ndarray], bias: _bias.Bias) -> np.ndarray:
    """The six moments of `_bias`, by weighting and by column of the result."""
    (alpha, psi), graph = model.effects, model.graph
    explained, sides = (
        model.sample.match_means - model.means,
        (psi[graph.firm], alpha[graph.worker]),
    )
    fitted = total_variance(model) - model.squared_residuals / model.twoway.weight.sum()
    plug_in = np.array(
        [
            [
                *model.twoway.moments(w, model.effects),
                *(_components.covariance(explained, side, w) for side in sides),
                fitted,
            ]
            for w in weights
        ]
    )
    return np.stack([plug_in, plug_in - model.sigma2 * bias.equal, plug_in - bias.leave_out], 1)


def table(moments: np.ndarray, total: float) -> pd.DataFrame:
    made = _components.table(dict(zip(_COLUMNS, moments[:, :3], strict=True)), total)
    made.loc["var_noise"] = total - moments[:, 5]
    return made


def control_terms(moments: np.ndarray) -> dict[str, np.ndarray]:
    with_firms, with_workers = 2 * moments[:, 3], 2 * moments[:, 4]
    own = moments[:, 5] - moments[:, :3] @ _components.SIGNAL - with_firms - with_workers
    return {
        "controls": own,
        "controls with firms": with_firms,
        "controls with workers": with_workers,
    }
