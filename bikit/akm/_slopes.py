"""How an error in a sketched leverage passes into the bias through the controls.

A match's mean error moves the effects by S⁻¹z - Γu, with u its mean of U. The bias is ω times a
quadratic form in that vector, and the sketch's batches see only the term without u. The other
terms are found here. They leave out how U varies inside a match, and serve the simulation error
alone.
"""

import numpy as np

from bikit._base import summing
from bikit._linear import Regression

_TOLERANCE = 1e-5


def through_controls(model: Regression, matches: np.ndarray) -> np.ndarray:
    """The derivatives, in the ω of these matches, of the six moments of `_bias`.

    The two covariances with Xβ have no simulation error in the result, and are left at zero.
    """
    x, twoway, graph = model.controls, model.twoway, model.graph
    assert x is not None
    match, total = x.sample.match, twoway.weight.sum()
    average = summing(match, x.sample.w / twoway.weight[match]).tocsr()[matches]
    share, found = twoway.weight[:, None] / total, np.zeros((6, len(matches)))
    to_workers, to_firms = (
        summing(end, sign * share[:, 0]) for end, sign in ((graph.worker, 1), (graph.firm, -1))
    )
    for block in x.column_blocks():
        columns = np.eye(len(x.names))[:, block]
        u, (alpha, psi) = average @ x.residuals(columns), twoway.effects(x.potentials(columns))
        alpha, psi = (v - share.T @ v for v in (alpha[graph.worker], psi[graph.firm]))
        loadings = [(0 * psi, psi), (alpha, 0 * psi), (psi / 2, alpha / 2)]
        for k, (on_workers, on_firms) in enumerate(loadings):
            totals = np.vstack([to_workers @ on_workers, to_firms @ on_firms])
            reach = twoway.design @ twoway.laplacian.solve(totals, _TOLERANCE)
            by_beta = average @ x.residuals(x.gather(reach[match]))
            found[k] += (u * (by_beta - 2 * reach[matches])).sum(axis=1)
        found[5] += (u**2).sum(axis=1) / total
    return found
